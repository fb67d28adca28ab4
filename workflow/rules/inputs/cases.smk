"""The inputs and parameters of the rules in cases.smk and search.smk."""

from bio2if.study.paper.catalogue import ALTERNATIVE

ROLES = settings.roles
FINAL_STAGES = ["neuron", "grid", "simulation", "excitability", "mqif"]
RAMP_CASES = [name for name, case in settings.cases.items() if case.other_ramps and case.data]

# The values of the listed parameters at every setting of every case, by the setting's folder.
POINT_OF_FOLDER = {}
for case_name in settings.cases:
    POINT_OF_FOLDER |= settings.settings(case_name)


def case_of(wildcards):
    if wildcards.case not in POINT_OF_FOLDER:
        some_folders = ", ".join(list(POINT_OF_FOLDER)[:20])
        raise KeyError(f"the config has no case or setting {wildcards.case}; it has {some_folders}")
    name, _, _ = wildcards.case.partition("/")
    return settings.cases[name]


def case_keys(*names):
    """Return a parameter with these keys of a job's case."""
    return lambda wildcards: only_keys(case_of(wildcards), *names)


def case_cell(wildcards):
    case = case_of(wildcards)
    return cell_options(case.cell(POINT_OF_FOLDER[wildcards.case]))


def case_cell_files(wildcards):
    return cell_files(case_of(wildcards).model)


def has_published_row(wildcards):
    return case_of(wildcards).published is not None


def may_fail(wildcards):
    """A case that is compared with Table 1 must succeed; any other may end in a reason."""
    return not has_published_row(wildcards)


def needs_cycle_ends(wildcards):
    """How cycles end is slow to find. With other parameters than the fitted, only claims 3 and 7 ask."""
    cases_of_claims = (ROLES.get("type_I"), ROLES.get("type_II_star"))
    return wildcards.parameters == "fitted" or wildcards.case in cases_of_claims


def test_data_file(wildcards):
    if wildcards.parameters == ALTERNATIVE:
        return f"results/cases/{wildcards.case}/{ALTERNATIVE}/data.nc"
    return f"results/cases/{wildcards.case}/data.nc"


def published_row(name):
    """Return a case's row of Table 1, or None."""
    row = settings.published.get(settings.cases[name].published)
    return None if row is None else row.model_dump()


def result_folders(name):
    """Return the folder of each setting's fit, and then that of any published parameters."""
    parameter_sets = PARAMETER_SETS if settings.cases[name].published else ["fitted"]
    folders = []
    for parameter_set in parameter_sets:
        folders += [f"results/cases/{setting}/{parameter_set}" for setting in settings.settings(name)]
    return folders


def final_stage_files():
    files = []
    for name in settings.cases:
        for folder in result_folders(name):
            files += [f"{folder}/{stage}.nc" for stage in FINAL_STAGES]
    return files


def in_each_setting(file):
    """Return an input with this file from each of a case's `result_folders`."""
    return lambda wildcards: [f"{folder}/{file}" for folder in result_folders(wildcards.name)]


def case_with_points(wildcards):
    """A point is a list of pairs, since the order of a mapping would not count in a job's digest."""
    points = settings.settings(wildcards.name).values()
    return {
        "cell": cell_options(settings.cases[wildcards.name].cell()),
        "points": [list(point.items()) for point in points],
        "title": settings.title(wildcards.name),
    }


def search_cases(_wildcards):
    """Return the title, the row of Table 1 and the configured protocol of each case in the search."""
    cases = {}
    for name in (*settings.searched, *settings.predicted):
        case = settings.cases[name]
        cases[name] = {
            "title": settings.title(name),
            "row": published_row(name),
            "protocol": case.data.model_dump() | only_keys(case, "transient"),
        }
    return cases
