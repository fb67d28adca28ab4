"""The validated settings, and the functions that rules share."""

import hashlib
import os
import sys
from functools import cache
from pathlib import Path

from snakemake.exceptions import WorkflowError

# The library need not be installed; see scripts/bio2if.py.
sys.path.append(os.path.join(workflow.basedir, "workflow", "scripts"))

from bio2if.errors import InputError
from bio2if.paper.catalogue import FIGURES
from bio2if.pipeline.config import Reduction
from bio2if.pipeline.dependencies import digest, library_files
from bio2if.pipeline.repositories import is_plain_folder, model_files_in
from bio2if.pipeline.settings import load_config, model_files, workflow_root
from bio2if.sweeps.plan import POINTS_PER_JOB, grid_points, identity, plan_batches

try:
    settings = load_config(workflow.config_settings.configfiles, workflow.config_settings.config)
except InputError as error:
    raise WorkflowError(str(error)) from None
config.update(settings.model_dump(mode="json", exclude={"sweeps": {"__all__": {"parameters"}}}))

ROOT = workflow_root()
ENVIRONMENT = str(ROOT / "envs/environment.yaml")
SETS = ["fitted", "published"]
ROLES = settings.paper.model_dump()
STAGES = ["neuron", "grid", "simulation", "excitability", "mqif"]
RAMP_CASES = [name for name, case in settings.cases.items() if case.other_ramps and case.data]
REFITTED = [name for name, case in settings.cases.items() if case.alternative and name in ROLES.values()]
SEARCHED, PREDICTED = settings.searched, settings.predicted


wildcard_constraints:
    case=r"[\w-]+",
    name=r"[\w-]+",
    sweep=r"[\w-]+",
    parameters="|".join(SETS),
    figure="|".join(FIGURES),
    batch="[0-9a-f]{16}",
    point="[0-9a-f]{16}",
    method="paper|refined|adex",


def code(script, *modules):
    """Snakemake does not see imports, so each rule lists the library files that it runs."""
    return library_files(ROOT / "workflow/scripts" / script, *modules)


def sources(script, cell=None):
    """Name the content behind a rule. Snakemake compares dates, and misses a file that got older."""
    return lambda wildcards: digest([*code(script), *(model_files(cell(wildcards)) if cell else [])])


def captions(*names):
    return [str(ROOT / "workflow/report" / name) for name in names]


def keys(entry, *names):
    """Give a rule only the settings that it uses, so that others do not rerun it."""
    return entry.model_dump(mode="json", include=set(names))


def cell_of(entry):
    return keys(entry, "model", "parameters", "temperature")


def case_keys(*names):
    return lambda wildcards: keys(settings.cases[wildcards.case], *names)


def published_row(name):
    row = settings.published.get(settings.cases[name].published)
    return row and row.model_dump()


def sets_of(name):
    return SETS if settings.cases[name].published else SETS[:1]


def case_files(names, stages=STAGES):
    return [
        file
        for name in names
        for file in (
            f"results/cases/{name}/data.nc",
            *(f"results/cases/{name}/{own}/{stage}.nc" for own in sets_of(name) for stage in stages),
        )
    ]


def search_case(name):
    case = settings.cases[name]
    return {"title": settings.title(name), "row": published_row(name), "protocol": case.data.model_dump() | keys(case, "transient")}


def role_folders(roles):
    return {role: f"results/cases/{ROLES[role]}" for role in roles}


def figure_inputs(wildcards):
    entry = FIGURES[wildcards.figure]
    return case_files([ROLES[role] for role in entry.roles], [*STAGES, *entry.extras])


def reduction(name):
    """A built-in cell's name needs no entry in the config."""
    return settings.reductions.get(name) or Reduction(model=name)


def modulated(model, parameter):
    """The config's reduction across a parameter's range, or else the cell's plain one."""
    name = f"{model}_{parameter}"
    return f"results/reductions/{name if name in settings.reductions else model}.nc"


def sweep_keys(wildcards):
    sweep = settings.sweeps[wildcards.sweep]
    return {"cell": cell_of(sweep.cell), **keys(sweep, "mode", "method", "currents")}


def sweep_base(wildcards):
    sweep = settings.sweeps[wildcards.sweep]
    if sweep.mode == "refit":
        return []
    if sweep.base:
        return [f"results/cases/{sweep.base}/fitted/held.nc"] * 2
    return [f"results/sweeps/{wildcards.sweep}/{name}.nc" for name in ("base", "base_portrait")]


@cache
def batches(name):
    sweep = settings.sweeps[name]
    size = sweep.points_per_job or POINTS_PER_JOB[sweep.mode]
    return plan_batches(grid_points(sweep.parameters), size, Path("results/sweeps", name, "batches"))


def batch_points(wildcards):
    return batches(wildcards.sweep)[wildcards.batch]


def batch_minutes(wildcards, attempt):
    seconds = {"keep": 10, "vary": 10, "refit": 300}[settings.sweeps[wildcards.sweep].mode]
    return attempt * (5 + len(batch_points(wildcards)) * seconds // 60)


def refit_points(name):
    return {identity(point): point for point in settings.sweeps[name].refit_at}


def sweep_files(name):
    files = ["summary.csv", "summary.png", *["refit_cost.csv"] * bool(refit_points(name))]
    return [f"results/sweeps/{name}/{file}" for file in files]


def finished(files):
    """The main report shows what has been run, without asking for it to be."""
    if all(map(os.path.exists, files)):
        return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


def finished_sweeps(_wildcards):
    return {name: content for name in settings.sweeps if (content := finished(sweep_files(name)))}


def finished_search(_wildcards):
    return SEARCHED and finished(["results/search/chosen.csv", "results/search/distances.png"])


def origin(wildcards):
    entry = settings.comparison[wildcards.name]
    return {"source": settings.mirrors.get(entry.repository, entry.repository), "commit": entry.commit, "path": entry.model}


def origin_digest(wildcards):
    """A commit pins a repository's files, but not those of a plain folder."""
    source = origin(wildcards)["source"]
    return digest([*code("fetch_cell.py"), *(model_files_in(source) if is_plain_folder(source) else [])])


def compared_files(wildcards):
    entry = settings.comparison[wildcards.name]
    return [f"results/cells/{wildcards.name}"] if entry.repository else model_files(entry.model)


def compared_cell(wildcards):
    entry = settings.comparison[wildcards.name]
    return cell_of(entry) | ({"model": f"results/cells/{wildcards.name}/{entry.model}"} if entry.repository else {})


def compared_digest(wildcards):
    own = [] if settings.comparison[wildcards.name].repository else compared_files(wildcards)
    return digest([*code("compare_method.py"), *own])


def missing_cells():
    local = {name: entry.model.partition("#")[0] for name, entry in settings.comparison.items() if not entry.repository}
    return [name for name, file in local.items() if Path(file).suffix and not os.path.exists(file)]


def comparison_tables(_wildcards):
    for name in missing_cells():
        logger.warning(f"Warning: the comparison leaves out {name}: there is no {settings.comparison[name].model}")
    names = [name for name in settings.comparison if name not in missing_cells()]
    return expand("results/comparison/{name}/{method}.csv", name=names, method=["paper", "refined", "adex"])
