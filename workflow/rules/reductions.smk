"""Automatic reductions, the live-modulation example and the comparison of methods."""


rule reduce:
    """Do what `bio2if reduce` does."""
    input:
        cell=lambda w: model_files(reduction(w.name).model),
        code=code("reduce.py"),
    output:
        neuron="results/reductions/{name}.nc",
        scorecard=report("results/reductions/{name}.png", caption="../report/scorecard.rst", category="Reductions"),
    params:
        reduction=lambda w: reduction(w.name).model_dump(),
        sources=sources("reduce.py", lambda w: reduction(w.name).model),
    threads: 2
    resources:
        mem_mb=2000,
        runtime=20,
    log:
        "results/logs/reduce/{name}.log",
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
        code=code("modulation_figure.py"),
    output:
        figures=multiext("results/figures/modulation", ".png", ".pdf"),
    params:
        sources=sources("modulation_figure.py"),
    threads: 2
    resources:
        mem_mb=2000,
        runtime=20,
    log:
        "results/logs/modulation_figure.log",
    benchmark:
        "results/benchmarks/modulation_figure.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/modulation_figure.py"


rule fetch_cell:
    """Get a public cell's files from its repository, or from what stands in for that."""
    input:
        code=code("fetch_cell.py"),
    output:
        folder=directory("results/cells/{name}"),
    params:
        origin=origin,
        sources=origin_digest,
    localrule: True
    resources:
        mem_mb=1000,
        runtime=20,
    log:
        "results/logs/fetch_cell/{name}.log",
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
        code=code("compare_method.py"),
    output:
        table="results/comparison/{name}/{method}.csv",
    params:
        cell=compared_cell,
        sources=compared_digest,
        adex_effort=settings.adex_effort,
    threads: 1
    resources:
        mem_mb=2000,
        runtime=20,
    log:
        "results/logs/compare_method/{name}_{method}.log",
    benchmark:
        "results/benchmarks/compare_method/{name}_{method}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/compare_method.py"


rule comparison_table:
    """Put all cells and methods into one table."""
    input:
        tables=comparison_tables,
        code=code("comparison_table.py"),
    output:
        table="results/tables/comparison.csv",
        markdown="results/tables/comparison.md",
    params:
        missing=missing_cells(),
        sources=sources("comparison_table.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/comparison_table.log",
    benchmark:
        "results/benchmarks/comparison_table.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/comparison_table.py"
