"""Score a neuron on the recordings that its fit never saw."""

import textwrap
from dataclasses import replace

from _library import running

from matplotlib.figure import Figure

from bio2if.cli.terminal import show_scorecard
from bio2if.errors import Bio2ifError, printable
from bio2if.files.outputs import write_rows
from bio2if.files.paths import without_folders
from bio2if.methods.recordings.fit import divided
from bio2if.methods.recordings.table import score_row
from bio2if.methods.recordings.test_set import recorded_scorecard
from bio2if.plots.scorecard import scorecard_figure
from bio2if.plots.style import save
from bio2if.reduction.storage import read_neuron
from bio2if.study.pipeline.recordings import blaming_the_cell, training_and_test

snakemake = globals()["snakemake"]

with running(snakemake):
    files = snakemake.output
    try:
        neuron = read_neuron(snakemake.input.neuron)
        recordings = training_and_test(snakemake.input.recordings)
        with blaming_the_cell():
            fitted, scored, assumed = divided(*recordings, snakemake.params.threshold)
            card = recorded_scorecard(neuron, scored, fitted).assign_attrs(
                assumed="\n".join(assumed)
            )
        neuron = replace(neuron, scorecard=card)
        neuron.save(files.neuron)
    except Bio2ifError as error:
        reason = f"{snakemake.wildcards.name} has no fit: {getattr(error, 'reason', error)}"
        reason = printable(without_folders(reason))
        page = Figure(figsize=(7, 1.2))
        page.text(0.03, 0.5, textwrap.fill(reason, 90), va="center", size=9, parse_math=False)
        save(page, files.scorecard, kind="scorecard")
        raise
    save(scorecard_figure(neuron), files.scorecard, kind="scorecard")
    write_rows([dict(snakemake.wildcards) | score_row(card)], files.table)
    show_scorecard(neuron)
