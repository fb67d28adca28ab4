# ARGS go to Snakemake, pytest or a benchmark, as in: make ARGS="--configfile mine.yaml"
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
SIMULATORS := .venv-simulators/.ready
NEURON8 := .venv-neuron8/.ready
TEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile
RUN := $(BIN)/bio2if reproduce
VERSION := -c 'import sys; print(*sys.version_info[:2], sep=".")'

# Makes the environment $(1), and anew if another Python made it.
define environment
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { echo "bio2if needs Python \
3.11 or later, and $(PYTHON) is $$($(PYTHON) $(VERSION)); name another: make PYTHON=python3.11" >&2; exit 1; }
@[ "$$($(1)/bin/python $(VERSION) 2>/dev/null)" = "$$($(PYTHON) $(VERSION))" ] \
	&& [ -x $(1)/bin/pip ] || $(PYTHON) -m venv --clear $(1)
endef

.PHONY: all setup example search sweep reductions modulation comparison recordings cobahh test test-extended lint benchmark benchmark-cells benchmark-seeds benchmark-all docs schema clean

all: $(READY)
	$(RUN) $(ARGS)

setup: $(READY)

# The main report takes in a finished search or sweep, so it is refreshed if there is one.
search sweep: $(READY)
	$(RUN) $@ $(ARGS)
	@if [ -f results/report.html ]; then $(RUN) $(ARGS); fi

# The docs' study along g_A, in a folder of its own.
example: $(READY)
	mkdir -p results/example
	cd results/example && ../../$(RUN) --configfile ../../examples/a_current.yaml

reductions modulation comparison recordings: $(READY)
	$(RUN) $@ $(ARGS)

cobahh: $(READY) $(SIMULATORS)
	$(BIN)/bio2if reduce examples/cobahh/cell.yaml -o results/cobahh/cell.nc
	$(BIN)/bio2if export results/cobahh/cell.nc --to brian2 -o results/cobahh/export
	.venv-simulators/bin/python examples/cobahh/network.py results/cobahh/export results/cobahh

test: $(READY) $(SIMULATORS)
	$(TEST) -m "not extended"

test-extended: $(READY) $(SIMULATORS) $(NEURON8)
	$(TEST) -m extended $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakemake --lint

benchmark: $(READY) $(SIMULATORS)
	$(BIN)/python benchmarks/speed.py

benchmark-cells: $(READY) $(SIMULATORS)
	$(BIN)/python benchmarks/cells.py $(ARGS)

benchmark-seeds: $(READY)
	$(BIN)/python benchmarks/seeds.py $(ARGS)

benchmark-all: benchmark benchmark-cells benchmark-seeds
	$(BIN)/python benchmarks/costs.py
	$(BIN)/python benchmarks/tables.py

docs: $(READY)
	$(BIN)/python docs/update.py

schema: $(READY)
	$(BIN)/python -m bio2if.study.pipeline.schemas

clean:
	rm -rf .snakemake
	find results -mindepth 1 ! -name README.md -delete

$(READY): envs/requirements.txt pyproject.toml
	$(call environment,.venv)
	$(BIN)/pip install --quiet -r envs/requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q workflow/lib
	touch $@

$(SIMULATORS): envs/simulators.txt
	$(call environment,.venv-simulators)
	.venv-simulators/bin/pip install --quiet -r envs/simulators.txt
	touch $@

$(NEURON8): envs/neuron8.txt
	$(call environment,.venv-neuron8)
	.venv-neuron8/bin/pip install --quiet -r envs/neuron8.txt
	touch $@
