"""Self-contained HTML pages with captions."""


rule report:
    """Put the claims, tables, figures, cases and finished sweeps on one page."""
    input:
        paper=paper_results,
        tables=rules.parameter_table.output,
        cases=expand([rules.settings.output.dataset, rules.settings.output.figure], name=settings.cases),
        extras=lambda _: [file for files in extras()[0].values() for file in files],
        templates=templates(),
        stale=stale("report"),
    output:
        page="results/report.html",
        summary="results/summary.txt",
    params:
        config=report_config,
        searched=lambda _: ("search", "") in extras()[0],
        left_out=lambda _: extras()[1],
        code=code("report.py"),
    localrule: True
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("report"),
    benchmark:
        "results/benchmarks/report.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/report.py"


rule sweep_report:
    """Put every sweep on one page."""
    input:
        results=[file for name in settings.sweeps for file in sweep_files(name)],
        templates=templates(),
        stale=stale("sweep_report"),
    output:
        page="results/sweeps/report.html",
    params:
        config=lambda _: sweep_config(settings.sweeps),
        code=code("sweep_report.py"),
    localrule: True
    resources:
        **RESOURCES,
    message:
        MESSAGE
    log:
        **logs("sweep_report"),
    benchmark:
        "results/benchmarks/sweep_report.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_report.py"
