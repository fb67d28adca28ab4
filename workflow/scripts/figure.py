"""Draw one of the paper's figures."""

from importlib import import_module
from pathlib import Path

from bio2if.paper.catalogue import FIGURES
from bio2if.paper.results import study
from bio2if.pipeline.jobs import logged
from bio2if.plots.style import save

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    name = snakemake.wildcards.figure
    draw = getattr(import_module(FIGURES[name].module), name)
    figure = None
    for png in map(Path, snakemake.output.files[::2]):
        if figure is None or FIGURES[name].roles:  # without cases, both sets have the same one
            figure = draw(study(snakemake.params.folders, png.parent.name))
        save(figure, png, png.with_suffix(".pdf"))
