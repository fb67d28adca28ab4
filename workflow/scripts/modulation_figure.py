"""Draw populations in which a conductance changes during the run."""

from _library import running

from bio2if.plots.modulation import modulation_figure
from bio2if.plots.style import save
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.modulation import simulate_tonic_to_bursting, simulate_type_II_to_type_I

snakemake = globals()["snakemake"]

with running(snakemake):
    examples = [
        simulate_tonic_to_bursting(read_neuron(snakemake.input.bursting)),
        simulate_type_II_to_type_I(read_neuron(snakemake.input.types)),
    ]
    save(modulation_figure(examples), *snakemake.output.figures)
