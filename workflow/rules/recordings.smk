"""Neurons fitted to patch-clamp recordings, with a generalised integrate-and-fire model (GIF) as the baseline."""

RECORDING_METHODS = ["ridges", "gif"]


rule fetch_recording:
    """Get a cell's files, and no others, from their repository or from what stands in for that."""
    input:
        stale=stale("fetch_recording"),
    output:
        folder=directory("results/recordings/{name}/files"),
    params:
        origin=recording_origin,
        content=recording_origin_digests,
        code=code_of("fetch_recording.py"),
    localrule: True
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("fetch_recording/{name}"),
    benchmark:
        "results/benchmarks/fetch_recording/{name}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/fetch_recording.py"


rule read_recording:
    """Read a cell's files into one dataset, with what was assumed."""
    input:
        files=recording_inputs,
        stale=stale("read_recording"),
    output:
        dataset="results/recordings/{name}/recordings.nc",
    params:
        files=training_and_test_files,
        fetched=lambda wildcards: recorded_cell(wildcards).repository is not None,
        options=lambda wildcards: recorded_cell(wildcards).options,
        code=code_of("read_recording.py"),
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("read_recording/{name}"),
    benchmark:
        "results/benchmarks/read_recording/{name}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/read_recording.py"


rule fit_recording:
    """Fit one cell by one method."""
    input:
        recordings=rules.read_recording.output.dataset,
        stale=stale("fit_recording"),
    output:
        neuron="results/recordings/{name}/{method}/fit.nc",
    params:
        threshold=lambda wildcards: recorded_cell(wildcards).threshold,
        optional=True,
        code=code_of("fit_recording.py"),
    wildcard_constraints:
        method="|".join(RECORDING_METHODS),
    threads: lambda wildcards: 1 if wildcards.method == "gif" else 2
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("fit_recording/{name}_{method}"),
    benchmark:
        "results/benchmarks/fit_recording/{name}_{method}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/fit_recording.py"


rule score_recording:
    """Score a fit on the data that it never saw, and write what `bio2if fit` does."""
    input:
        recordings=rules.read_recording.output.dataset,
        neuron=rules.fit_recording.output.neuron,
        stale=stale("score_recording"),
    output:
        neuron="results/recordings/{name}/{method}/neuron.nc",
        scorecard=report("results/recordings/{name}/{method}/scorecard.png", caption="../report/recording.rst", category="Recordings"),
        table="results/recordings/{name}/{method}/scores.csv",
    params:
        threshold=lambda wildcards: recorded_cell(wildcards).threshold,
        optional=True,
        code=code_of("score_recording.py", "bio2if.fast.fit"),  # `save` calls that by name
    wildcard_constraints:
        method="|".join(RECORDING_METHODS),
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MESSAGE
    log:
        **logs("score_recording/{name}_{method}"),
    benchmark:
        "results/benchmarks/score_recording/{name}_{method}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/score_recording.py"


rule recordings_table:
    """Put the scores of all cells into one table."""
    input:
        tables=expand(rules.score_recording.output.table, name=settings.recordings, method=RECORDING_METHODS),
        stale=stale("recordings_table"),
    output:
        table=report("results/tables/recordings.csv", caption="../report/recordings_table.rst", category="Recordings"),
        markdown="results/tables/recordings.md",
    params:
        code=code_of("recordings_table.py"),
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("recordings_table"),
    benchmark:
        "results/benchmarks/recordings_table.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/recordings_table.py"
