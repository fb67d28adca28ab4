"""The paper's own studies, figures and claims."""


rule cost_landscape:
    """Map both cost functions over tau_f and tau_s; more coarsely on the alternative data."""
    input:
        data=test_data_file,
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        stale=stale("cost_landscape"),
    output:
        landscape="results/cases/{case}/{parameters}/landscape.nc",
    params:
        points=landscape_points,
        code=code_of("cost_landscape.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("cost_landscape/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/cost_landscape/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/cost_landscape.py"


rule bursting:
    """Clamp a bursting cell, and analyse its fast subsystem along V_us."""
    input:
        held="results/cases/{case}/{parameters}/held.nc",
        stale=stale("bursting"),
    output:
        as_written="results/cases/{case}/{parameters}/bursting.nc",
        held="results/cases/{case}/{parameters}/bursting_held.nc",
    params:
        case=case_keys("simulation", "data"),
        code=code_of("bursting.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("bursting/{case}_{parameters}"),
    benchmark:
        "results/benchmarks/bursting/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/bursting.py"


rule figure:
    """Draw one figure with each set of parameters."""
    input:
        unpack(figure_inputs),
        stale=stale("figure"),
    output:
        png=expand("results/figures/{parameter_set}/{{figure}}.png", parameter_set=PARAMETER_SETS),
        pdf=expand("results/figures/{parameter_set}/{{figure}}.pdf", parameter_set=PARAMETER_SETS),
    params:
        cases=figure_cases,
        sets=PARAMETER_SETS,
        code=figure_code,
    # Figures without inputs should start first: they compile other kernels than the cases' first jobs.
    priority: 1
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("figure/{figure}"),
    benchmark:
        "results/benchmarks/figure/{figure}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/figure.py"


rule headline:
    """Put the figures of the headline set at the top of results/figures."""
    input:
        figures=expand("results/figures/{parameter_set}/{figure}.{suffix}", parameter_set=settings.headline, suffix=["png", "pdf"], figure=FIGURES),
        stale=stale("headline"),
    output:
        png=[report(f"results/figures/{figure}.png", caption=f"../report/{figure}.rst", category="Figures") for figure in FIGURES],
        pdf=expand("results/figures/{figure}.pdf", figure=FIGURES),
    params:
        config=caption_config,
        code=code_of("headline.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("headline"),
    benchmark:
        "results/benchmarks/headline.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/headline.py"


rule claims:
    """Judge every claim with each set of parameters."""
    input:
        unpack(claim_inputs),
        tables=claim_parameter_tables,
        stale=stale("claims"),
    output:
        headline=report("results/tables/claims.csv", caption="../report/claims.rst", category="Tables"),
        sets=expand("results/tables/claims_{parameter_set}.csv", parameter_set=PARAMETER_SETS),
    params:
        cases=ROLES,
        sets=PARAMETER_SETS,
        config=only_keys(settings, "headline"),
        with_alternative=CASES_WITH_ALTERNATIVE,
        with_inferred_data=[*settings.searched, *settings.predicted],
        row_is_borrowed=bool(settings.borrowed),
        code=code_of("claims.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("claims"),
    benchmark:
        "results/benchmarks/claims.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/claims.py"
