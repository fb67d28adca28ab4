"""Self-contained HTML pages with captions."""


rule report:
    """Put the claims, tables, figures and finished sweeps on one page."""
    input:
        claims=rules.claims.output,
        tables=rules.parameter_table.output,
        figures=rules.headline.output,
        others=expand(rules.figure.output, figure=FIGURES),
        cases=rules.case_figures.output,
        templates=captions(*sorted(os.listdir(ROOT / "workflow/report"))),
        code=code("report.py"),
    output:
        page="results/report.html",
    params:
        sweeps=finished_sweeps,
        search=finished_search,
        sources=digest([*code("report.py"), *captions(*sorted(os.listdir(ROOT / "workflow/report")))]),
        settings=settings.model_dump(exclude={"sweeps", "comparison", "reductions", "mirrors"}),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/report.log",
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
        templates=captions("page.html", "sweep.rst", "sweep_table.rst", "refit_cost.rst"),
        code=code("sweep_report.py"),
    output:
        page="results/sweeps/report.html",
    params:
        sources=sources("sweep_report.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/sweep_report.log",
    benchmark:
        "results/benchmarks/sweep_report.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/sweep_report.py"
