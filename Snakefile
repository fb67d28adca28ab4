"""Study cells by the paper's method, reproduce the paper, run sweeps and fit recordings.

The rules in this file are the targets. See docs/configuration.md.
"""

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


# Functions, which give the rules their inputs and parameters.
include: "workflow/rules/common.smk"
include: "workflow/rules/staleness.smk"
include: "workflow/rules/inputs/cases.smk"
include: "workflow/rules/inputs/paper.smk"
include: "workflow/rules/inputs/reductions.smk"
include: "workflow/rules/inputs/recordings.smk"
include: "workflow/rules/inputs/sweeps.smk"
include: "workflow/rules/inputs/report.smk"
# Rules.
include: "workflow/rules/cases.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/reductions.smk"
include: "workflow/rules/recordings.smk"
include: "workflow/rules/report.smk"


rule all:
    """Every stage of every case, the paper's figures and claims, and the report."""
    default_target: True
    input:
        rules.report.output,
        final_stage_files(),
    message:
        MESSAGE


rule cases:
    """Each case's dataset and figure along its settings."""
    input:
        expand(rules.settings.output.dataset, name=settings.cases),


rule figures:
    """The paper's 14 figures, or without the paper those of the cases."""
    input:
        rules.headline.output if ROLES else expand(rules.settings.output.figure, name=settings.cases),


rule tables:
    """The table of parameters, and the verdicts on the paper's claims."""
    input:
        rules.parameter_table.output,
        rules.claims.output if ROLES else [],


rule search:
    """The search for the test data that give Table 1."""
    input:
        rules.search_summary.output,


rule sweep:
    """Every sweep, and a page of their maps."""
    input:
        rules.sweep_report.output,


rule reductions:
    """Every automatic reduction, with its scorecard."""
    input:
        expand(rules.reduce.output, name=settings.reductions),


rule modulation:
    """The figure of populations under a changing conductance."""
    input:
        rules.modulation_figure.output,


rule comparison:
    """The table of the paper's method, the refined one and AdEx on each cell."""
    input:
        rules.comparison_table.output,


rule recordings:
    """A neuron and a GIF for each recorded cell, and the table of their scores."""
    input:
        rules.recordings_table.output,
