"""The paper's own studies, figures and claims."""


rule cost_landscape:
    """Map both cost functions over tau_f and tau_s; more coarsely on the alternative data."""
    input:
        data=test_data_of,
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        stale=stale("cost_landscape"),
    output:
        landscape="results/cases/{case}/{parameters}/landscape.nc",
    params:
        points=lambda w: settings.landscape_points * 2 // 3 + 2 if w.parameters == ALTERNATIVE else settings.landscape_points,
        code=code("cost_landscape.py"),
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
        study="results/cases/{case}/{parameters}/bursting.nc",
        held="results/cases/{case}/{parameters}/bursting_held.nc",
    params:
        case=case_keys("simulation", "data"),
        code=code("bursting.py"),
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
        files=expand("results/figures/{own}/{{figure}}.{suffix}", own=SETS, suffix=["png", "pdf"]),
    params:
        cases=lambda w: {role: role_case(role) for role in FIGURES[w.figure].roles},
        code=lambda w: code("figure.py", FIGURES[w.figure].module)(w),
    priority: 1  # those without inputs compile other kernels than the first jobs of the cases do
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
        figures=expand("results/figures/{own}/{figure}.{suffix}", own=settings.headline, suffix=["png", "pdf"], figure=FIGURES),
        stale=stale("headline"),
    output:
        png=[report(f"results/figures/{figure}.png", caption=f"../report/{figure}.rst", category="Figures") for figure in FIGURES],
        pdf=expand("results/figures/{figure}.pdf", figure=FIGURES),
    params:
        config=paper_config,
        code=code("headline.py"),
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
        tables=claim_tables,
        stale=stale("claims"),
    output:
        headline=report("results/tables/claims.csv", caption="../report/claims.rst", category="Tables"),
        sets=expand("results/tables/claims_{own}.csv", own=SETS),
    params:
        cases=ROLES,
        sets=SETS,
        config=keys(settings, "headline"),
        refitted=REFITTED,
        inferred=[*SEARCHED, *PREDICTED],
        borrowed=bool(settings.borrowed),
        code=code("claims.py"),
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
