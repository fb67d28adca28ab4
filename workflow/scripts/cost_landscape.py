"""Map the cost functions."""

import xarray as xr

from bio2if.outputs import write_dataset
from bio2if.paper.case_stages import cost_landscape
from bio2if.pipeline.jobs import logged
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    neuron, data = read_neuron(snakemake.input.neuron), xr.load_dataset(snakemake.input.data)
    write_dataset(cost_landscape(neuron, data, snakemake.params.points), snakemake.output.landscape)
