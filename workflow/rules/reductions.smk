"""Automatic reductions, the live-modulation example and the comparison of methods."""


rule reduce:
    """Do what `bio2if reduce` does."""
    input:
        cell=reduction_inputs,
        stale=stale("reduce"),
    output:
        neuron="results/reductions/{name}.nc",
        scorecard=report("results/reductions/{name}.png", caption="../report/scorecard.rst", category="Reductions"),
    params:
        cell=reduction_cell,
        options=reduction_options,
        code=code_of("reduce.py"),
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
        bursting=neuron_to_modulate("drion2018", "g_CaT"),
        types=neuron_to_modulate("connor_stevens", "g_A"),
        stale=stale("modulation_figure"),
    output:
        figures=expand("results/figures/modulation.{suffix}", suffix=["png", "pdf"]),
    params:
        code=code_of("modulation_figure.py"),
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
        origin=compared_origin,
        content=compared_origin_digest,
        code=code_of("fetch_cell.py"),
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
        cell=lambda wildcards: cell_options(settings.comparison[wildcards.name]),
        fetched=lambda wildcards: settings.comparison[wildcards.name].repository is not None,
        adex_effort=settings.adex_effort,
        code=code_of("compare_method.py"),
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
        tables=comparison_rows,
        stale=stale("comparison_table"),
    output:
        table="results/tables/comparison.csv",
        markdown="results/tables/comparison.md",
    params:
        missing=missing_cells(),
        code=code_of("comparison_table.py"),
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
