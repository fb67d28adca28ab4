"""The paper's own studies, figures, table and claims."""


rule cost_landscape:
    """Map both cost functions over tau_f and tau_s."""
    input:
        data=rules.test_data.output.data,
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        code=code("cost_landscape.py"),
    output:
        landscape="results/cases/{case}/{parameters}/landscape.nc",
    params:
        points=settings.landscape_points,
        sources=sources("cost_landscape.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/cost_landscape/{case}_{parameters}.log",
    benchmark:
        "results/benchmarks/cost_landscape/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/cost_landscape.py"


rule bursting:
    """Clamp a bursting cell, and analyse its fast subsystem along V_us."""
    input:
        data=rules.test_data.output.data,
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        code=code("bursting.py"),
    output:
        study="results/cases/{case}/{parameters}/bursting.nc",
        held="results/cases/{case}/{parameters}/bursting_held.nc",
    params:
        case=case_keys("simulation", "data"),
        sources=sources("bursting.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/bursting/{case}_{parameters}.log",
    benchmark:
        "results/benchmarks/bursting/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/bursting.py"


rule alternative:
    """Fit on a case's other test data, and repeat what its claims read; see its folder."""
    input:
        initial=rules.initialise.output.neuron,
        code=code("alternative.py"),
    output:
        table="results/cases/{case}/alternative/parameters.csv",
    params:
        case=case_keys("alternative", "currents", "simulation", "data"),
        roles=lambda w: [role for role, name in ROLES.items() if name == w.case],
        points=lambda w: (settings.landscape_points * 2 // 3 + 2) * (w.case == ROLES["type_II"]),
        sources=sources("alternative.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/alternative/{case}.log",
    benchmark:
        "results/benchmarks/alternative/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/alternative.py"


rule figure:
    """Draw one figure with each set of parameters."""
    input:
        results=figure_inputs,
        code=lambda w: code("figure.py", FIGURES[w.figure].module),
    output:
        files=expand("results/figures/{own}/{{figure}}.{suffix}", own=SETS, suffix=["png", "pdf"]),
    params:
        folders=lambda w: role_folders(FIGURES[w.figure].roles),
        sources=lambda w: digest(code("figure.py", FIGURES[w.figure].module)),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/figure/{figure}.log",
    benchmark:
        "results/benchmarks/figure/{figure}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/figure.py"


rule headline:
    """Put the figures of the headline set at the top of results/figures."""
    input:
        figures=expand("results/figures/{own}/{figure}.{suffix}", own=settings.headline, suffix=["png", "pdf"], figure=FIGURES),
        code=code("headline.py"),
    output:
        png=[report(f"results/figures/{figure}.png", caption=f"../report/{figure}.rst", category="Figures") for figure in FIGURES],
        pdf=expand("results/figures/{figure}.pdf", figure=FIGURES),
    params:
        sources=sources("headline.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/headline.log",
    benchmark:
        "results/benchmarks/headline.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/headline.py"


rule case_figures:
    """Draw the traces and f-I curves of every case."""
    input:
        results=case_files(settings.cases),
        code=code("case_figures.py"),
    output:
        figures=expand("results/figures/cases/{case}.png", case=settings.cases),
    params:
        folders=expand("results/cases/{case}", case=settings.cases),
        sources=sources("case_figures.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/case_figures.log",
    benchmark:
        "results/benchmarks/case_figures.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/case_figures.py"


rule parameter_table:
    """Gather Table 1 and the fits on other ramps."""
    input:
        tables=[f"results/cases/{name}/{own}/parameters.csv" for name in settings.cases for own in reversed(sets_of(name))],
        ramps=expand(rules.ramp_study.output.table, case=RAMP_CASES),
        code=code("parameter_table.py"),
    output:
        table=report("results/tables/parameters.csv", caption="../report/parameters.rst", category="Tables"),
        ramps=report("results/tables/ramps.csv", caption="../report/ramps.rst", category="Tables"),
        figure="results/figures/ramps.png",
    params:
        ramps={name: keys(settings.cases[name].data, "start", "stop") for name in RAMP_CASES},
        titles={name: settings.title(name) for name in RAMP_CASES},
        sources=sources("parameter_table.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/parameter_table.log",
    benchmark:
        "results/benchmarks/parameter_table.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/parameter_table.py"


rule claims:
    """Judge every claim with each set of parameters."""
    input:
        cases=case_files(ROLES.values()),
        landscape=case_files([ROLES["type_II"]], ["landscape"]),
        bursting=case_files([ROLES["bursting"]], ["bursting", "bursting_held"]),
        alternatives=expand(rules.alternative.output.table, case=REFITTED),
        table=rules.parameter_table.output.table,
        code=code("claims.py"),
    output:
        headline=report("results/tables/claims.csv", caption="../report/claims.rst", category="Tables"),
        sets=expand("results/tables/claims_{own}.csv", own=SETS),
    params:
        folders=role_folders(ROLES),
        sets=SETS,
        headline=settings.headline,
        refitted=REFITTED,
        inferred=[*SEARCHED, *PREDICTED],
        borrowed=bool(settings.borrowed),
        sources=sources("claims.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/claims.log",
    benchmark:
        "results/benchmarks/claims.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/claims.py"
