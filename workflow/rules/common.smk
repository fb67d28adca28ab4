"""The checked config, and the functions that all rules share."""

import runpy
from functools import cache

from snakemake.exceptions import WorkflowError

# This must come before any import of bio2if: it picks the library that lies beside this workflow.
library_script = workflow.current_basedir.join("../scripts/_library.py")
runpy.run_path(str(library_script.get_path_or_uri(secret_free=True)))

from bio2if.errors import InputError
from bio2if.files.inputs import read_yaml
from bio2if.study.paper.catalogue import ALTERNATIVE, FIGURES
from bio2if.study.pipeline.dependencies import digest_files, library_files
from bio2if.study.pipeline.model_inputs import model_files
from bio2if.study.pipeline.settings import command_line_config, load_config, module_config, workflow_root


def load_settings():
    """Read the config with bio2if's own reader, which keeps names as text and places mistakes."""
    if not workflow.modifier.is_main_snakefile():
        return module_config(config)
    given = workflow.config_settings
    overrides = command_line_config(given.config_args) if given.config_args else given.config
    return load_config(given.configfiles, overrides)


try:
    settings = load_settings()
except InputError as error:
    raise WorkflowError(str(error)) from None

ROOT = workflow_root()
ENVIRONMENT = str(ROOT / "envs/environment.yaml")
DEFAULT_PROFILE, _ = read_yaml(ROOT / "workflow/profiles/default/config.yaml")
RESOURCES = DEFAULT_PROFILE["default-resources"]
MESSAGE = "rule {rule} {wildcards}"
PARAMETER_SETS = ["fitted", "published"]
COMPARED_METHODS = ["paper", "refined", "adex"]


# `name` is a key of the config. `case` is the folder of one setting, such as "mine/g_A~47.7".
wildcard_constraints:
    case=r"[\w-]+(?:/\w+~[-+.\de]+)*",
    name=r"[\w-]+",
    sweep=r"[\w-]+",
    parameters="|".join([*PARAMETER_SETS, ALTERNATIVE]),
    figure="|".join(FIGURES),
    batch="[0-9a-f]{16}",
    point="[0-9a-f]{16}",
    method="|".join(COMPARED_METHODS),


def code_of(script, *modules):
    """Return a parameter that changes with the code that a script runs, since Snakemake sees no imports.

    `modules` are those that the script reaches only by name. The digest is computed only for rules
    that a run needs.
    """
    return lambda _wildcards: digest_code(script, *modules)


@cache
def digest_code(script, *modules):
    return digest_files(library_files(ROOT / "workflow/scripts" / script, *modules))


def logs(stem):
    """Return a job's log, and its record of what made its outputs."""
    return {"text": f"results/logs/{stem}.log", "record": f"results/records/{stem}.json"}


def only_keys(entry, *names):
    """Return the keys of a config entry that a rule uses, so that a change to others does not rerun it."""
    return entry.model_dump(mode="json", include=set(names))


def cell_options(entry):
    """Return the arguments with which `load_cell` gives a config entry's cell."""
    return {"source": entry.model, **only_keys(entry, "parameters", "temperature")}


def cell_files(model):
    return [local(file) for file in model_files(model)]


def repository_source(entry):
    """Return an entry's repository, or the mirror that stands in for it."""
    return settings.mirrors.get(entry.repository, entry.repository)
