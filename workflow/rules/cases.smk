"""The stages of a case at each of its settings, and the results that gather them."""


rule test_data:
    """Simulate the cell in current clamp at 100 kHz."""
    input:
        cell=case_cell_files,
        stale=stale("test_data"),
    output:
        data="results/cases/{case}/data.nc",
    params:
        cell=case_cell,
        case=case_keys("data", "transient", "V_max"),
        optional=may_fail,
        code=code_of("test_data.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("test_data/{case}"),
    benchmark:
        "results/benchmarks/test_data/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/test_data.py"


rule alternative_data:
    """Simulate a case's other test data, on which its claims are judged again."""
    input:
        cell=case_cell_files,
        stale=stale("alternative_data"),
    output:
        data="results/cases/{case}/alternative/data.nc",
    params:
        cell=case_cell,
        case=case_keys("alternative", "V_max"),
        optional=may_fail,
        code=code_of("test_data.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("alternative_data/{case}"),
    benchmark:
        "results/benchmarks/alternative_data/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/test_data.py"


rule initialise:
    """Find the fit's start: time constants from voltage-clamp steps, and defaults for the rest."""
    input:
        cell=case_cell_files,
        data=rules.test_data.output.data,
        stale=stale("initialise"),
    output:
        neuron="results/cases/{case}/initial.nc",
        hankel="results/cases/{case}/hankel.nc",
    params:
        cell=case_cell,
        case=case_keys("timescales", "precompensation"),
        optional=may_fail,
        code=code_of("initialise.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("initialise/{case}"),
    benchmark:
        "results/benchmarks/initialise/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/initialise.py"


rule optimise:
    """Minimise the residual current, starting from the initialisation."""
    input:
        data=test_data_file,
        initial=rules.initialise.output.neuron,
        hankel=rules.initialise.output.hankel,
        stale=stale("optimise"),
    output:
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        held="results/cases/{case}/{parameters}/held.nc",
        table="results/cases/{case}/{parameters}/parameters.csv",
    params:
        case=case_keys("precompensation", "V_max"),
        by_cost=has_published_row,
        optional=may_fail,
        code=code_of("optimise.py"),
    wildcard_constraints:
        parameters=f"fitted|{ALTERNATIVE}",
    resources:
        **RESOURCES | {"runtime": 30},
    message:
        MESSAGE
    log:
        **logs("optimise/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/optimise/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/optimise.py"


rule published:
    """Identify I_ion with the parameters of Table 1."""
    input:
        data=rules.test_data.output.data,
        initial=rules.initialise.output.neuron,
        stale=stale("published"),
    output:
        neuron="results/cases/{case}/published/neuron.nc",
        held="results/cases/{case}/published/held.nc",
        table="results/cases/{case}/published/parameters.csv",
    params:
        row=lambda wildcards: published_row(wildcards.case),
        code=code_of("published.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("published/{case}"),
    benchmark:
        "results/benchmarks/published/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/published.py"


rule grid:
    """Tabulate I_ion and each channel's share of it."""
    input:
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        stale=stale("grid"),
    output:
        grid="results/cases/{case}/{parameters}/grid.nc",
    params:
        optional=may_fail,
        code=code_of("grid.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("grid/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/grid/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/grid.py"


rule simulation:
    """Run the cell and its neuron under one current."""
    input:
        held="results/cases/{case}/{parameters}/held.nc",
        stale=stale("simulation"),
    output:
        traces="results/cases/{case}/{parameters}/simulation.nc",
    params:
        case=case_keys("simulation"),
        optional=may_fail,
        code=code_of("simulation.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("simulation/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/simulation/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/simulation.py"


rule excitability:
    """Find the bifurcations, the type and the f-I curves of the cell and its neuron."""
    input:
        held="results/cases/{case}/{parameters}/held.nc",
        stale=stale("excitability"),
    output:
        curves="results/cases/{case}/{parameters}/excitability.nc",
    params:
        case=case_keys("currents"),
        with_cycle_ends=needs_cycle_ends,
        optional=may_fail,
        code=code_of("excitability.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("excitability/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/excitability/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/excitability.py"


rule mqif:
    """Find the transcritical point, the MQIF parameters and the input conductances."""
    input:
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        stale=stale("mqif"),
    output:
        fit="results/cases/{case}/{parameters}/mqif.nc",
    params:
        optional=may_fail,
        code=code_of("mqif.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("mqif/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/mqif/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/mqif.py"


rule settings:
    """Gather a case's settings into one dataset, its rows of the table, and its figure."""
    input:
        cell=lambda wildcards: cell_files(settings.cases[wildcards.name].model),
        parameters=in_each_setting("parameters.csv"),
        held=in_each_setting("held.nc"),
        excitability=in_each_setting("excitability.nc"),
        mqif=in_each_setting("mqif.nc"),
        simulation=in_each_setting("simulation.nc"),
        stale=stale("settings"),
    output:
        dataset="results/cases/{name}/settings.nc",
        table="results/cases/{name}/settings.csv",
        figure=report("results/cases/{name}/settings.png", caption="../report/case.rst", category="Cases"),
        pdf="results/cases/{name}/settings.pdf",
        gallery="results/figures/cases/{name}.png",
    params:
        case=case_with_points,
        code=code_of("settings.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("settings/{name}"),
    benchmark:
        "results/benchmarks/settings/{name}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/settings.py"


rule ramp_study:
    """Fit again on other ramps, since the paper does not state its own."""
    input:
        initial=rules.initialise.output.neuron,
        stale=stale("ramp_study"),
    output:
        table="results/cases/{case}/ramps.csv",
    params:
        case=case_keys("data", "transient", "other_ramps"),
        optional=may_fail,
        code=code_of("ramp_study.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("ramp_study/{case}"),
    benchmark:
        "results/benchmarks/ramp_study/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/ramp_study.py"


rule parameter_table:
    """Gather the rows of every case, with Table 1, and the fits on other ramps."""
    input:
        tables=expand(rules.settings.output.table, name=settings.cases),
        ramps=expand(rules.ramp_study.output.table, case=RAMP_CASES),
        stale=stale("parameter_table"),
    output:
        table=report("results/tables/parameters.csv", caption="../report/parameters.rst", category="Tables"),
        ramps=report("results/tables/ramps.csv", caption="../report/ramps.rst", category="Tables"),
        figure="results/figures/ramps.png",
    params:
        ramps={name: only_keys(settings.cases[name].data, "start", "stop") for name in RAMP_CASES},
        titles=lambda _wildcards: {name: settings.title(name) for name in RAMP_CASES},
        code=code_of("parameter_table.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("parameter_table"),
    benchmark:
        "results/benchmarks/parameter_table.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/parameter_table.py"
