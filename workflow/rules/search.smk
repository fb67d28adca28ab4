"""The search for the test data that the paper does not state."""


rule search_protocols:
    """Fit a case on each protocol of its search, and measure the distance from Table 1."""
    input:
        initial=rules.initialise.output.neuron,
        stale=stale("search_protocols"),
    output:
        table="results/search/cases/{case}.csv",
    params:
        case=case_keys("data", "transient", "search"),
        row=lambda wildcards: published_row(wildcards.case),
        code=code_of("search_protocols.py"),
    resources:
        **RESOURCES | {"runtime": 30},
    message:
        MESSAGE
    log:
        **logs("search_protocols/{case}"),
    benchmark:
        "results/benchmarks/search_protocols/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/search_protocols.py"


rule search_summary:
    """Map the distances, and fit the three-timescale case on the two-timescale one's protocol."""
    input:
        tables=expand(rules.search_protocols.output.table, case=settings.searched),
        predicted=expand(rules.initialise.output.neuron, case=settings.predicted),
        stale=stale("search_summary"),
    output:
        table=report("results/search/chosen.csv", caption="../report/search_table.rst", category="Tables"),
        figure=report("results/search/distances.png", caption="../report/search.rst", category="Figures"),
    params:
        searched=settings.searched,
        predicted=settings.predicted,
        cases=search_cases,
        code=code_of("search_summary.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("search_summary"),
    benchmark:
        "results/benchmarks/search_summary.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/search_summary.py"
