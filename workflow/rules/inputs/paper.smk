"""The inputs and parameters of the rules in paper.smk."""

from bio2if.study.paper.catalogue import ALTERNATIVE, CLAIM_STAGES, FIGURES, input_name, stage_path

CASES_WITH_ALTERNATIVE = [name for name, case in settings.cases.items() if case.alternative and name in ROLES.values()]


def case_in_role(role):
    if not ROLES:
        raise KeyError("the config has `paper: null`, so there are no figures or claims of the paper")
    return ROLES[role]


def role_files(role, stages, parameter_sets):
    """Return the files of a role's stages, under the names by which `CaseResults` looks for them."""
    folder = f"results/cases/{case_in_role(role)}"
    files = {}
    for stage in stages:
        for parameter_set in parameter_sets:
            files[input_name(role, stage, parameter_set)] = f"{folder}/{stage_path(stage, parameter_set)}"
    return files


def landscape_points(wildcards):
    """The alternative fit's map is in no figure and only tests claim 10, so it is coarser."""
    if wildcards.parameters == ALTERNATIVE:
        return settings.landscape_points * 2 // 3 + 2
    return settings.landscape_points


def figure_inputs(wildcards):
    source = FIGURES[wildcards.figure]
    files = {}
    for role in source.roles:
        files |= role_files(role, source.stages, PARAMETER_SETS)
    return files


def figure_cases(wildcards):
    return {role: case_in_role(role) for role in FIGURES[wildcards.figure].roles}


def figure_code(wildcards):
    return digest_code("figure.py", FIGURES[wildcards.figure].module)


def judged_sets(name):
    """Return the sets of parameters with which the claims on a case are judged."""
    return [*PARAMETER_SETS, ALTERNATIVE] if name in CASES_WITH_ALTERNATIVE else PARAMETER_SETS


def claim_inputs(_wildcards):
    files = {}
    for role, stages in CLAIM_STAGES.items():
        files |= role_files(role, stages, judged_sets(case_in_role(role)))
    return files


def claim_parameter_tables(_wildcards):
    tables = []
    for name in dict.fromkeys(ROLES.values()):
        tables += [f"results/cases/{name}/{parameter_set}/parameters.csv" for parameter_set in judged_sets(name)]
    return tables


def caption_config(_wildcards):
    """Return the part of the config that the figures' captions quote."""
    cases = {name: only_keys(settings.cases[name], "data", "simulation") for name in ROLES.values()}
    return only_keys(settings, "headline", "paper", "landscape_points") | {"cases": cases}
