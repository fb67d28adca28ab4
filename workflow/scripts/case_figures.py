"""Draw an overview of each case."""

from pathlib import Path

from bio2if.paper.excitability_figures import case_figure
from bio2if.paper.results import CaseResults
from bio2if.pipeline.jobs import logged
from bio2if.plots.style import save

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    for folder, file in zip(snakemake.params.folders, snakemake.output.figures, strict=True):
        save(case_figure(CaseResults(Path(folder), "fitted")), file)
