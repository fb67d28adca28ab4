"""Draw one of the paper's figures."""

from importlib import import_module
from pathlib import Path

from _library import running

from bio2if.plots.style import save
from bio2if.study.paper.catalogue import FIGURES
from bio2if.study.paper.results import study

snakemake = globals()["snakemake"]

with running(snakemake):
    name = snakemake.wildcards.figure
    draw = getattr(import_module(FIGURES[name].module), name)
    figure = None
    for png in map(Path, snakemake.output.files[::2]):
        if figure is None or FIGURES[name].roles:  # without cases, both sets have the same one
            figure = draw(
                study(snakemake.params.cases, png.parent.name, files=dict(snakemake.input))
            )
        save(figure, png, png.with_suffix(".pdf"))
