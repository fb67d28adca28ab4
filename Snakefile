"""Reproduce the paper, run sweeps and reduce cells. See docs/configuration.md."""


include: "workflow/rules/common.smk"
include: "workflow/rules/cases.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/reductions.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        rules.report.output,


rule figures:
    input:
        rules.headline.output,


rule tables:
    input:
        rules.parameter_table.output,
        rules.claims.output,


rule search:
    input:
        rules.search_summary.output,


rule sweep:
    input:
        rules.sweep_report.output,


rule reductions:
    input:
        expand(rules.reduce.output, name=settings.reductions),


rule modulation:
    input:
        rules.modulation_figure.output,


rule comparison:
    input:
        rules.comparison_table.output,
