"""Reduce a cell, as `bio2if reduce` does."""

from _library import running

from bio2if.cli.terminal import show_scorecard
from bio2if.importing.whole import load_for_reduction
from bio2if.plots.scorecard import scorecard_figure
from bio2if.plots.style import save
from bio2if.reducing import reduce
from bio2if.reduction.storage import write_neuron

snakemake = globals()["snakemake"]

with running(snakemake):
    cell_options = dict(snakemake.params.cell)
    model = cell_options.pop("model")
    cell = load_for_reduction(model, **cell_options)
    neuron = reduce(cell, **snakemake.params.options, threads=snakemake.threads, progress=True)
    write_neuron(neuron, snakemake.output.neuron)
    save(scorecard_figure(neuron), snakemake.output.scorecard, kind="scorecard")
    show_scorecard(neuron)
