"""Reduce a cell automatically."""

from bio2if.fitting.reduce import reduce
from bio2if.loading import load_cell
from bio2if.pipeline.jobs import logged
from bio2if.plots.scorecard import scorecard_figure
from bio2if.plots.style import save
from bio2if.reduction.storage import write_neuron
from bio2if.terminal import show_scorecard

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    options = dict(snakemake.params.reduction)
    cell = load_cell(*(options.pop(key) for key in ("model", "parameters", "temperature")))
    neuron = reduce(cell, **options, threads=snakemake.threads, progress=True)
    write_neuron(neuron, snakemake.output.neuron)
    save(scorecard_figure(neuron), snakemake.output.scorecard, kind="scorecard")
    show_scorecard(neuron)
