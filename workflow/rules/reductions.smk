"""Automatic reductions, the live-modulation example and the comparison of methods."""


rule reduce:
    """Do what `bio2if reduce` does."""
    input:
        cell=lambda w: [local(file) for file in reduced_files(reduction(w.name))],
        stale=stale("reduce"),
    output:
        neuron="results/reductions/{name}.nc",
        scorecard=report("results/reductions/{name}.png", caption="../report/scorecard.rst", category="Reductions"),
    params:
        cell=lambda w: reduction(w.name).model_dump(include=Reduction.MODEL),
        options=lambda w: reduction(w.name).model_dump(exclude={"files", *Reduction.MODEL}),
        code=code("reduce.py"),
    threads: 2
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("reduce/{name}"),
    benchmark:
        "results/benchmarks/reduce/{name}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/reduce.py"


rule modulation_figure:
    """Change a conductance during the run of a population."""
    input:
        bursting=modulated("drion2018", "g_CaT"),
        types=modulated("connor_stevens", "g_A"),
        stale=stale("modulation_figure"),
    output:
        figures=expand("results/figures/modulation.{suffix}", suffix=["png", "pdf"]),
    params:
        code=code("modulation_figure.py"),
    threads: 2
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("modulation_figure"),
    benchmark:
        "results/benchmarks/modulation_figure.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/modulation_figure.py"


rule fetch_cell:
    """Get a public cell's files from its repository, or from what stands in for that."""
    input:
        stale=stale("fetch_cell"),
    output:
        folder=directory("results/cells/{name}"),
    params:
        origin=origin,
        content=origin_digest,
        code=code("fetch_cell.py"),
    localrule: True
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("fetch_cell/{name}"),
    benchmark:
        "results/benchmarks/fetch_cell/{name}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/fetch_cell.py"


rule compare_method:
    """Fit one cell by one method, and score it."""
    input:
        cell=compared_files,
        stale=stale("compare_method"),
    output:
        table="results/comparison/{name}/{method}.csv",
    params:
        cell=lambda w: cell_of(settings.comparison[w.name]),
        fetched=lambda w: settings.comparison[w.name].repository is not None,
        adex_effort=settings.adex_effort,
        code=code("compare_method.py"),
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("compare_method/{name}_{method}"),
    benchmark:
        "results/benchmarks/compare_method/{name}_{method}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/compare_method.py"


rule comparison_table:
    """Put all cells and methods into one table."""
    input:
        tables=lambda _: expand(rules.compare_method.output.table, name=compared_names(), method=["paper", "refined", "adex"]),
        stale=stale("comparison_table"),
    output:
        table="results/tables/comparison.csv",
        markdown="results/tables/comparison.md",
    params:
        missing=missing_cells(),
        code=code("comparison_table.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("comparison_table"),
    benchmark:
        "results/benchmarks/comparison_table.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/comparison_table.py"
