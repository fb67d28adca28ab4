"""Score a neuron on the recordings that its fit never saw."""

import textwrap
from dataclasses import replace

from _library import running

import pandas as pd
from matplotlib.figure import Figure

from bio2if.cli.terminal import show_scorecard
from bio2if.errors import Bio2ifError, printable
from bio2if.files.outputs import write_table
from bio2if.files.paths import without_folders
from bio2if.methods.recordings.fit import divide_sweeps
from bio2if.methods.recordings.table import score_row
from bio2if.methods.recordings.test_set import recorded_scorecard
from bio2if.plots.scorecard import scorecard_figure
from bio2if.plots.style import save
from bio2if.reduction.storage import read_neuron
from bio2if.study.pipeline.recordings import read_bundle, refusal_as_failed_fit

snakemake = globals()["snakemake"]

with running(snakemake):
    try:
        neuron = read_neuron(snakemake.input.neuron)
        training, test = read_bundle(snakemake.input.recordings)
        threshold = snakemake.params.threshold
        with refusal_as_failed_fit():
            fitted_sweeps, scored_sweeps, assumptions = divide_sweeps(training, test, threshold)
            card = recorded_scorecard(neuron, scored_sweeps, fitted_sweeps)
        card = card.assign_attrs(assumed="\n".join(assumptions))
        neuron = replace(neuron, scorecard=card)
        neuron.save(snakemake.output.neuron)
    except Bio2ifError as error:
        # The picture shows the reason, and `running` writes it into the other outputs.
        reason = f"{snakemake.wildcards.name} has no fit: {getattr(error, 'reason', error)}"
        text = textwrap.fill(printable(without_folders(reason)), width=90)
        figure = Figure(figsize=(7, 1.2))
        figure.text(0.03, 0.5, text, va="center", size=9, parse_math=False)
        save(figure, snakemake.output.scorecard, kind="scorecard")
        raise
    save(scorecard_figure(neuron), snakemake.output.scorecard, kind="scorecard")
    row = dict(snakemake.wildcards) | score_row(card)
    write_table(pd.DataFrame([row]), snakemake.output.table)
    show_scorecard(neuron)
