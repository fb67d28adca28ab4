"""Sweeps: a base reduction, batches of points, and their summary."""


rule sweep_base:
    """Reduce the base cell, alone or across the swept ranges."""
    input:
        cell=lambda w: model_files(settings.sweeps[w.sweep].model),
        code=code("sweep_base.py"),
    output:
        neuron="results/sweeps/{sweep}/base.nc",
        portrait="results/sweeps/{sweep}/base_portrait.nc",
    params:
        cell=lambda w: cell_of(settings.sweeps[w.sweep].cell),
        method=lambda w: settings.sweeps[w.sweep].method,
        vary=lambda w: settings.sweeps[w.sweep].varied,
        sources=sources("sweep_base.py", lambda w: settings.sweeps[w.sweep].model),
    threads: 2
    resources:
        mem_mb=2000,
        runtime=20,
    log:
        "results/logs/sweep_base/{sweep}.log",
    benchmark:
        "results/benchmarks/sweep_base/{sweep}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_base.py"


rule sweep_batch:
    """Analyse a batch of points in one process."""
    input:
        cell=lambda w: model_files(settings.sweeps[w.sweep].model),
        base=sweep_base,
        code=code("sweep_batch.py"),
    output:
        rows="results/sweeps/{sweep}/batches/{batch}.json",
    params:
        sweep=sweep_keys,
        points=batch_points,
        sources=sources("sweep_batch.py", lambda w: settings.sweeps[w.sweep].model),
    threads: 1
    resources:
        mem_mb=1500,
        runtime=batch_minutes,
    log:
        "results/logs/sweep_batch/{sweep}_{batch}.log",
    benchmark:
        "results/benchmarks/sweep_batch/{sweep}_{batch}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_batch.py"


rule sweep_refit:
    """Measure one point in both modes."""
    input:
        cell=lambda w: model_files(settings.sweeps[w.sweep].model),
        base=sweep_base,
        code=code("sweep_refit.py"),
    output:
        table="results/sweeps/{sweep}/refits/{point}.csv",
    params:
        sweep=sweep_keys,
        point=lambda w: refit_points(w.sweep)[w.point],
        sources=sources("sweep_refit.py", lambda w: settings.sweeps[w.sweep].model),
    threads: 1
    resources:
        mem_mb=2000,
        runtime=20,
    log:
        "results/logs/sweep_refit/{sweep}_{point}.log",
    benchmark:
        "results/benchmarks/sweep_refit/{sweep}_{point}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_refit.py"


rule sweep_refit_cost:
    """Tabulate what keeping the structure costs in accuracy."""
    input:
        tables=lambda w: expand(rules.sweep_refit.output.table, sweep=w.sweep, point=refit_points(w.sweep)),
        code=code("join_tables.py"),
    output:
        table=report("results/sweeps/{sweep}/refit_cost.csv", caption="../report/refit_cost.rst", category="Sweeps"),
    params:
        sources=sources("join_tables.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/sweep_refit_cost/{sweep}.log",
    benchmark:
        "results/benchmarks/sweep_refit_cost/{sweep}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/join_tables.py"


rule sweep_summary:
    """Gather all points into a dataset, a table and a figure."""
    input:
        cell=lambda w: model_files(settings.sweeps[w.sweep].model),
        batches=lambda w: expand(rules.sweep_batch.output.rows, sweep=w.sweep, batch=batches(w.sweep)),
        code=code("sweep_summary.py"),
    output:
        dataset="results/sweeps/{sweep}/summary.nc",
        table="results/sweeps/{sweep}/summary.csv",
        figure=report("results/sweeps/{sweep}/summary.png", caption="../report/sweep.rst", category="Sweeps"),
        pdf="results/sweeps/{sweep}/summary.pdf",
    params:
        sweep=sweep_keys,
        grid=lambda w: settings.sweeps[w.sweep].parameters,
        sources=sources("sweep_summary.py", lambda w: settings.sweeps[w.sweep].model),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/sweep_summary/{sweep}.log",
    benchmark:
        "results/benchmarks/sweep_summary/{sweep}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_summary.py"
