"""Sweeps: a base reduction, batches of points, and their summary."""


rule sweep_base:
    """Reduce the base cell, alone or across the swept ranges."""
    input:
        cell=sweep_cell_files,
        stale=stale("sweep_base"),
    output:
        neuron="results/sweeps/{sweep}/base.nc",
        portrait="results/sweeps/{sweep}/base_portrait.nc",
    params:
        cell=lambda wildcards: cell_options(sweep_of(wildcards).cell),
        method=lambda wildcards: sweep_of(wildcards).method,
        vary=lambda wildcards: sweep_of(wildcards).varied,
        code=code_of("sweep_base.py"),
    threads: 2
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("sweep_base/{sweep}"),
    benchmark:
        "results/benchmarks/sweep_base/{sweep}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_base.py"


rule sweep_batch:
    """Analyse a batch of points in one process."""
    input:
        cell=sweep_cell_files,
        base=sweep_base_files,
        stale=stale("sweep_batch"),
    output:
        rows="results/sweeps/{sweep}/batches/{batch}.json",
    params:
        sweep=sweep_keys,
        points=batch_points,
        code=code_of("sweep_batch.py"),
    resources:
        mem_mb=1500,
        runtime=batch_minutes,
    message:
        MESSAGE
    log:
        **logs("sweep_batch/{sweep}_{batch}"),
    benchmark:
        "results/benchmarks/sweep_batch/{sweep}_{batch}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_batch.py"


rule sweep_refit:
    """Measure one point with the base neuron, and again with a new fit."""
    input:
        cell=sweep_cell_files,
        base=sweep_base_files,
        stale=stale("sweep_refit"),
    output:
        table="results/sweeps/{sweep}/refits/{point}.csv",
    params:
        sweep=sweep_keys,
        point=lambda wildcards: refit_points(wildcards)[wildcards.point],
        code=code_of("sweep_refit.py"),
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("sweep_refit/{sweep}_{point}"),
    benchmark:
        "results/benchmarks/sweep_refit/{sweep}_{point}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_refit.py"


rule sweep_refit_cost:
    """Tabulate what keeping the structure costs in accuracy."""
    input:
        tables=refit_files,
        stale=stale("sweep_refit_cost"),
    output:
        table=report("results/sweeps/{sweep}/refit_cost.csv", caption="../report/refit_cost.rst", category="Sweeps"),
    params:
        code=code_of("join_tables.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("sweep_refit_cost/{sweep}"),
    benchmark:
        "results/benchmarks/sweep_refit_cost/{sweep}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/join_tables.py"


rule sweep_summary:
    """Gather all points into datasets, a table and a figure."""
    input:
        cell=sweep_cell_files,
        batches=batch_files,
        stale=stale("sweep_summary"),
    output:
        dataset="results/sweeps/{sweep}/summary.nc",
        settings="results/sweeps/{sweep}/settings.nc",
        table="results/sweeps/{sweep}/summary.csv",
        figure=report("results/sweeps/{sweep}/summary.png", caption="../report/sweep.rst", category="Sweeps"),
        pdf="results/sweeps/{sweep}/summary.pdf",
    params:
        sweep=sweep_keys,
        grid=lambda wildcards: list(sweep_of(wildcards).parameters.items()),
        config=lambda wildcards: sweep_caption_config([wildcards.sweep]),
        code=code_of("sweep_summary.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("sweep_summary/{sweep}"),
    benchmark:
        "results/benchmarks/sweep_summary/{sweep}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_summary.py"
