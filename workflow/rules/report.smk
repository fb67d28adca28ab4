"""Self-contained HTML pages with captions."""


rule report:
    """Put the claims, tables, figures, cases and finished sweeps on one page."""
    input:
        paper=paper_results,
        tables=rules.parameter_table.output,
        cases=expand([rules.settings.output.dataset, rules.settings.output.figure], name=settings.cases),
        optional_parts=shown_part_files,
        templates=report_templates(),
        stale=stale("report"),
    output:
        page="results/report.html",
        summary="results/summary.txt",
    params:
        config=report_config,
        with_search=shows_search,
        left_out=lambda _wildcards: stale_parts(),
        code=code_of("report.py"),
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
        results=flatten_files([sweep_results(name) for name in settings.sweeps]),
        templates=report_templates(),
        stale=stale("sweep_report"),
    output:
        page="results/sweeps/report.html",
    params:
        config=lambda _wildcards: sweep_caption_config(settings.sweeps),
        code=code_of("sweep_report.py"),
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
