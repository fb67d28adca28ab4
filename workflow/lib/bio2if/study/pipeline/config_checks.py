"""The checks of a config that have to read its cells, made before any job starts."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache

from bio2if.cells.cell import Cell
from bio2if.cells.reading import has_dendrites, needs_neuron, read_cell, read_with_dendrites
from bio2if.errors import InputError
from bio2if.study.pipeline.config import OWN_STUDY_ADVICE, Case, Config, Reduction, Sweep

# Reads a cell, given its model and its temperature.
_CellReader = Callable[[str, float | None], Cell]


def check_cells(config: Config) -> None:
    """Raise an `InputError` for the first mistake, with its dotted key before the message."""

    @cache
    def read(model: str, temperature: float | None) -> Cell:
        return read_cell(model, None, temperature)

    for name, case in config.cases.items():
        _check_case(f"cases.{name}", case, read)
    for name, reduction in config.reductions.items():
        _check_reduction(f"reductions.{name}", reduction, read)
    for name, sweep in config.sweeps.items():
        _check_sweep(f"sweeps.{name}", sweep, read)
    for role, name in config.roles.items():
        with reported_at(f"paper.{role}"):
            _check_role(role, name, config.cases[name], read)


@contextmanager
def reported_at(key: str) -> Iterator[None]:
    """Put a dotted key before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_each_parameter(key: str, cell: Cell, parameters: Mapping[str, float]) -> None:
    """Refuse an unknown name or a value that is too low. Of several values, give the lowest."""
    for name, value in parameters.items():
        with reported_at(f"{key}.{name}"):
            cell.with_parameters({name: value})


def _check_case(key: str, case: Case, read: _CellReader) -> None:
    with reported_at(f"{key}.model"):
        cell = read(case.model, case.temperature)
    lowest = case.parameters | {name: min(values) for name, values in case.listed.items()}
    _check_each_parameter(f"{key}.parameters", cell, lowest)


def _check_reduction(key: str, reduction: Reduction, read: _CellReader) -> None:
    with reported_at(f"{key}.model"):
        if needs_neuron(reduction.model, None, reduction.run_model):
            if has_dendrites(reduction.model):
                read_with_dendrites(reduction.model, reduction.temperature)
            return  # its parameters are known only once it runs
        cell = read(reduction.model, reduction.temperature)
    _check_each_parameter(f"{key}.parameters", cell, reduction.parameters)
    lowest = {name: low for name, (low, _) in reduction.vary.items()}
    _check_each_parameter(f"{key}.vary", cell, lowest)


def _check_sweep(key: str, sweep: Sweep, read: _CellReader) -> None:
    with reported_at(f"{key}.model"):
        cell = read(sweep.model, sweep.temperature)
    with reported_at(f"{key}.fixed"):
        cell.with_parameters(sweep.fixed)
    lowest = {name: min(values) for name, values in sweep.parameters.items()}
    _check_each_parameter(f"{key}.parameters", cell, lowest)
    with reported_at(f"{key}.refit_at"):
        for point in sweep.refit_at:
            cell.with_parameters(point)


def _check_role(role: str, name: str, case: Case, read: _CellReader) -> None:
    """Refuse a case that the paper's figures and claims on `role` cannot be about."""
    is_bursting = role == "bursting"
    papers_model = "drion2018" if is_bursting else "connor_stevens"
    papers_channels = read(papers_model, None).channels.keys()
    if papers_channels - read(case.model, case.temperature).channels.keys():
        raise InputError(
            f"that part is about the channels of {papers_model}, and the case {name} is another "
            f"cell; {OWN_STUDY_ADVICE}"
        )
    # The figures of these roles draw a (V, V_s) plane, or one for each V_us.
    timescales = 3 if is_bursting else 2
    if not role.startswith("three_timescales") and case.timescales != timescales:
        raise InputError(f"the case {name} needs {timescales} timescales for that part")
    if is_bursting and not (case.simulation or case.data):
        raise InputError(f"the case {name} needs a simulation that steps into bursting")
