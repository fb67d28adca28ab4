"""Draw one of the paper's figures with each set of parameters."""

from importlib import import_module

from _library import running

from bio2if.plots.style import save
from bio2if.study.paper.catalogue import FIGURES
from bio2if.study.paper.results import open_study

snakemake = globals()["snakemake"]

with running(snakemake):
    name = snakemake.wildcards.figure
    draw = getattr(import_module(FIGURES[name].module), name)
    differs_between_sets = bool(FIGURES[name].roles)
    figure = None
    for index, parameter_set in enumerate(snakemake.params.sets):
        if figure is None or differs_between_sets:
            figure = draw(open_study(snakemake.params.cases, parameter_set, dict(snakemake.input)))
        save(figure, snakemake.output.png[index], snakemake.output.pdf[index])
