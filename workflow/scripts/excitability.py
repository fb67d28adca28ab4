"""Find how a cell and its neuron start and stop firing."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import firing_curves

snakemake = globals()["snakemake"]

with running(snakemake):
    held = read_neuron(snakemake.input.held)
    neuron, duration = held.with_structure(spike_duration=0.0), held.structure.spike_duration
    currents, fitted = snakemake.params.case["currents"], snakemake.wildcards.parameters == "fitted"
    curves = firing_curves.arrays(neuron, duration, currents, snakemake.params.ends, diagram=fitted)
    shown = (
        curves[name].values
        for name in ("model", "type", "bifurcation", "onset_current", "fi_error")
    )
    for row in zip(*shown, strict=True):
        print("{}: Type {}, {} at {:.5g} µA/cm², f-I error {:.1f} %".format(*row))
    write_dataset(curves, snakemake.output.curves)
