"""The validated settings, and the functions that rules share, such as the check of their results."""

import os
import runpy
import sys
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from snakemake.exceptions import WorkflowError

runpy.run_path(str(workflow.current_basedir.join("../scripts/_library.py").get_path_or_uri(secret_free=True)))

from bio2if.errors import InputError, unknown
from bio2if.files.inputs import read_yaml
from bio2if.study.paper.catalogue import ALTERNATIVE, CLAIM_STAGES, FIGURES, SHARED
from bio2if.study.pipeline import records
from bio2if.study.pipeline.config import Reduction
from bio2if.study.pipeline.dependencies import digest, library_files
from bio2if.study.pipeline.patterns import files_of, local_files, stimulus_files
from bio2if.study.pipeline.repositories import is_plain_folder, model_files_in
from bio2if.study.pipeline.settings import command_line_config, load_config, model_files, module_config, reduced_files, workflow_root
from bio2if.study.sweeps.plan import POINTS_PER_JOB, grid_points, identity, plan_batches

try:
    if workflow.modifier.is_main_snakefile():
        given = workflow.config_settings
        overrides = command_line_config(given.config_args) if given.config_args else given.config
        settings = load_config(given.configfiles, overrides)
    else:
        settings = module_config(config)
except InputError as error:
    raise WorkflowError(str(error)) from None

ROOT = workflow_root()
ENVIRONMENT = str(ROOT / "envs/environment.yaml")
RESOURCES = read_yaml(ROOT / "workflow/profiles/default/config.yaml")[0]["default-resources"]
MESSAGE = "rule {rule} {wildcards}"
SETS = ["fitted", "published"]


wildcard_constraints:
    case=r"[\w-]+(?:/\w+~[-+.\de]+)*",
    name=r"[\w-]+",
    sweep=r"[\w-]+",
    parameters="|".join([*SETS, ALTERNATIVE]),
    figure="|".join(FIGURES),
    batch="[0-9a-f]{16}",
    point="[0-9a-f]{16}",
    method="paper|refined|adex",


def code(script, *modules):
    """Snakemake does not see imports, so each rule has a digest of the code that it runs."""
    return lambda _wildcards: _code(script, *modules)


@cache
def _code(script, *modules):
    return digest(library_files(ROOT / "workflow/scripts" / script, *modules))


def logs(stem):
    """A job's log, and its record of what made its outputs."""
    return {"text": f"results/logs/{stem}.log", "record": f"results/records/{stem}.json"}


def keys(entry, *names):
    """Give a rule only the settings that it uses, so that others do not rerun it."""
    return entry.model_dump(mode="json", include=set(names))


def cell_of(entry):
    return {"source": entry.model, **keys(entry, "parameters", "temperature")}


def cell_files(model):
    return [local(file) for file in model_files(model)]


def planned(name, wildcards):
    """Fill in a rule's files and parameters, as Snakemake will for its job."""
    own, given = getattr(rules, name), SimpleNamespace(**wildcards)

    def files(items):
        named = (item(given) if callable(item) else str(item).format(**wildcards) for item in items)
        return list(records.flattened(named))

    inputs = files(item for item in own.input if item is not own.input.stale)
    params = {key: value(given) if callable(value) else value for key, value in own.params.items()}
    return records.Job(name, wildcards, params, inputs, files(own.output), *files([own.log.record]))


@cache
def _signal(raised):
    """Make the file that Snakemake compares; once raised, it is newer than every result."""
    if raised or not os.path.exists(records.SIGNAL):
        Path(records.SIGNAL).parent.mkdir(exist_ok=True)
        Path(records.SIGNAL).write_text(str(time.time_ns()))
    return local(records.SIGNAL) if raised else ancient(local(records.SIGNAL))


def stale(name):
    """An input that reruns the rule `name` wherever a result is not what the config would make.

    Snakemake's own triggers rest on dates and on its hidden folder, and take a result whose input
    has gone for finished.
    """

    def check(wildcards):
        if not workflow.is_main_process:  # a cluster's job has been decided on
            return _signal(False)
        job = planned(name, dict(wildcards))
        present = [file for file in job.outputs if os.path.exists(file)]
        if not present or job.is_current():
            return _signal(False)
        if any(word.split("=")[0] in ("--report", "--reporter") for word in sys.argv):
            raise WorkflowError(f"{present[0]} is not of this config; run the workflow before its report")
        raised = _signal(True)
        now = os.path.getmtime(records.SIGNAL)
        for file in (file for file in present if os.path.getmtime(file) >= now):
            os.utime(file, (now - 10, now - 10))  # it came from a clock that runs ahead
        return raised

    return check


@cache
def _makers():
    return records.makers(Path(str(rules.report.log.record)).parent)


@cache
def is_current(file):
    """Tell, without asking for it, whether a result and all behind it are of this config."""
    if file not in _makers():
        return False
    try:
        job = planned(*_makers()[file])
    except (KeyError, AttributeError):  # the config no longer has its case, sweep or point
        return False
    return job.is_current() and all(is_current(one) for one in job.inputs if one in _makers())


# Cases

ROLES = settings.roles
SETTINGS = {key: point for name in settings.cases for key, point in settings.settings(name).items()}
STAGES = ["neuron", "grid", "simulation", "excitability", "mqif"]
RAMP_CASES = [name for name, case in settings.cases.items() if case.other_ramps and case.data]
REFITTED = [name for name, case in settings.cases.items() if case.alternative and name in ROLES.values()]
SEARCHED, PREDICTED = settings.searched, settings.predicted


def case_of(wildcards):
    if wildcards.case not in SETTINGS:
        raise KeyError(f"the config has no case or setting {wildcards.case}; it has {', '.join(list(SETTINGS)[:20])}")
    return settings.cases[wildcards.case.partition("/")[0]]


def case_keys(*names):
    return lambda wildcards: keys(case_of(wildcards), *names)


def case_cell(wildcards):
    return cell_of(case_of(wildcards).cell(SETTINGS[wildcards.case]))


def case_cell_files(wildcards):
    return cell_files(case_of(wildcards).model)


def optional(wildcards):
    """A case that is held against Table 1 must succeed; any other may end in a reason."""
    return case_of(wildcards).published is None


def test_data_of(wildcards):
    folder = f"{ALTERNATIVE}/" * (wildcards.parameters == ALTERNATIVE)
    return f"results/cases/{wildcards.case}/{folder}data.nc"


def published_row(name):
    row = settings.published.get(settings.cases[name].published)
    return row and row.model_dump()


def sets_of(name):
    return SETS if settings.cases[name].published else SETS[:1]


def case_files(names):
    return [
        f"results/cases/{key}/{own}/{stage}.nc"
        for name in names
        for key in settings.settings(name)
        for own in sets_of(name)
        for stage in STAGES
    ]


def setting_files(file):
    """One file of each setting of a case, and last that of its published parameters."""

    def files(wildcards):
        folders = settings.settings(wildcards.name)
        return [f"results/cases/{key}/{own}/{file}" for own in sets_of(wildcards.name) for key in folders]

    return files


def gathered_case(wildcards):
    case, points = settings.cases[wildcards.name], list(settings.settings(wildcards.name).values())
    return {"cell": cell_of(case.cell()), "points": [list(point.items()) for point in points], "title": settings.title(wildcards.name)}


def cycle_ends(wildcards):
    """How cycles end is slow to find, and of other parameters than ours only claims 3 and 7 ask."""
    return wildcards.parameters == "fitted" or wildcards.case in (ROLES.get("type_I"), ROLES.get("type_II_star"))


def search_case(name):
    case = settings.cases[name]
    return {"title": settings.title(name), "row": published_row(name), "protocol": case.data.model_dump() | keys(case, "transient")}


# The paper


def role_case(role):
    if not ROLES:
        raise KeyError("the config has `paper: null`, so there are no figures or claims of the paper")
    return ROLES[role]


def role_files(role, stages, sets=SETS):
    """Name each stage's file as `bio2if.study.paper.results.study` looks for it."""
    parts = [(stage,) if stage in SHARED else (own, stage) for stage in stages for own in sets]
    return {f"{role}__{'_'.join(p)}": f"results/cases/{role_case(role)}/{'/'.join(p)}.nc" for p in parts}


def figure_inputs(wildcards):
    entry = FIGURES[wildcards.figure]
    return {key: file for role in entry.roles for key, file in role_files(role, entry.stages).items()}


def claim_inputs(_wildcards):
    files = {}
    for role, stages in CLAIM_STAGES.items():
        files |= role_files(role, stages, [*SETS, *[ALTERNATIVE] * (role_case(role) in REFITTED)])
    return files


def claim_tables(_wildcards):
    names = dict.fromkeys(ROLES.values())
    return [f"results/cases/{name}/{own}/parameters.csv" for name in names for own in [*SETS, *[ALTERNATIVE] * (name in REFITTED)]]


def paper_config(_wildcards):
    """What the captions quote."""
    cases = {name: keys(settings.cases[name], "data", "simulation") for name in ROLES.values()}
    return keys(settings, "headline", "paper", "landscape_points") | {"cases": cases}


# Reductions and the comparison


def reduction(name):
    """A built-in cell's name needs no entry in the config."""
    return settings.reductions.get(name) or Reduction(model=name)


def modulated(model, parameter):
    """The config's reduction across a parameter's range, or else the cell's plain one."""
    name = f"{model}_{parameter}"
    return f"results/reductions/{name if name in settings.reductions else model}.nc"


def origin(wildcards):
    entry = settings.comparison[wildcards.name]
    return {"source": settings.mirrors.get(entry.repository, entry.repository), "commit": entry.commit, "path": entry.model}


def origin_digest(wildcards):
    """A commit pins a repository's files, but not those of a plain folder."""
    source = origin(wildcards)["source"]
    return digest(model_files_in(source) if is_plain_folder(source) else [])


def compared_files(wildcards):
    entry = settings.comparison[wildcards.name]
    return [f"results/cells/{wildcards.name}"] if entry.repository else cell_files(entry.model)


def missing_cells():
    files = {name: entry.model.partition("#")[0] for name, entry in settings.comparison.items() if not entry.repository}
    return [name for name, file in files.items() if Path(file).suffix and not os.path.exists(file)]


@cache
def compared_names():
    for name in missing_cells():
        logger.warning(f"Warning: the comparison leaves out {name}: there is no {settings.comparison[name].model}")
    return [name for name in settings.comparison if name not in missing_cells()]


# Recordings


def recorded(wildcards):
    if wildcards.name not in settings.recordings:
        raise KeyError(f"recordings: {unknown('cell', wildcards.name, settings.recordings)}")
    return settings.recordings[wildcards.name]


def recording_origin(wildcards):
    entry = recorded(wildcards)
    paths = sorted({path for part in entry.files.values() for path in part})
    return {"source": settings.mirrors.get(entry.repository, entry.repository), "commit": entry.commit, "paths": paths}


def recording_origin_digests(wildcards):
    """A commit pins a repository's files, but not those of a plain folder."""
    source, _, paths = recording_origin(wildcards).values()
    files = [file for path in paths for file in files_of(path, source)] if is_plain_folder(source) else []
    return {file: records.content(file) for file in files}


def recording_names(wildcards):
    """Local patterns are filled in here, so that a file that comes, goes or is renamed counts."""
    entry = recorded(wildcards)
    return entry.files if entry.repository else {part: local_files(paths) for part, paths in entry.files.items()}


def recording_files(wildcards):
    if recorded(wildcards).repository:
        return [f"results/recordings/{wildcards.name}/files"]
    files = list(records.flattened(recording_names(wildcards)))
    return [local(file) for file in dict.fromkeys([*files, *stimulus_files(files)])]


# Sweeps


def sweep_keys(wildcards):
    sweep = settings.sweeps[wildcards.sweep]
    return {"cell": cell_of(sweep.cell), **keys(sweep, "mode", "method", "currents")}


def sweep_cell_files(wildcards):
    return cell_files(settings.sweeps[wildcards.sweep].model)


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
    folder = Path(str(rules.sweep_batch.output.rows).format(sweep=name, batch="")).parent
    return plan_batches(grid_points(sweep.parameters), size, folder)


def batch_points(wildcards):
    return batches(wildcards.sweep)[wildcards.batch]


def batch_minutes(wildcards, attempt):
    seconds = {"keep": 10, "vary": 10, "refit": 300}[settings.sweeps[wildcards.sweep].mode]
    return attempt * (5 + len(batch_points(wildcards)) * seconds // 60)


def refit_points(name):
    return {identity(point): point for point in settings.sweeps[name].refit_at}


def sweep_files(name):
    own = rules.sweep_summary.output
    files = [own.table, own.figure, own.settings, *[rules.sweep_refit_cost.output.table] * bool(refit_points(name))]
    return expand(files, sweep=name)


def sweep_config(names):
    return {"sweeps": {name: keys(settings.sweeps[name], "model", "mode", "refit_at") for name in names}}


# The report


@cache
def extras():
    """Sort the search and the sweeps into those that the report shows, and those left out as stale.

    It shows what this run is asked for or an earlier one has finished, and asks for nothing itself.
    """
    parts = {("sweep", name): sweep_files(name) for name in settings.sweeps}
    parts |= {("search", ""): list(rules.search_summary.output)} if SEARCHED else {}
    shown, left_out = {}, []
    for (target, name), files in parts.items():
        if target in workflow.dag_settings.targets or all(is_current(str(file)) for file in files):
            shown[target, name] = files
        elif any(map(os.path.exists, files)):
            left_out.append(f"the {target} {name}".strip())
    return shown, left_out


def report_config(_wildcards):
    names = [name for target, name in extras()[0] if target == "sweep"]
    return settings.model_dump(mode="json", exclude={"sweeps", "comparison", "reductions", "recordings", "mirrors"}) | sweep_config(names)


def paper_results(_wildcards):
    own = [rules.claims.output, rules.headline.output, expand(rules.figure.output, figure=FIGURES)]
    return [file for files in own for file in files] if ROLES else []


def templates():
    return sorted(map(str, (ROOT / "workflow/report").iterdir()))
