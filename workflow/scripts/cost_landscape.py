"""Map the cost functions."""

from _library import running

from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.case_stages import cost_landscape
from bio2if.study.paper.catalogue import ALTERNATIVE

snakemake = globals()["snakemake"]

with running(snakemake):
    neuron, data = read_neuron(snakemake.input.neuron), read_arrays(snakemake.input.data)
    close = snakemake.wildcards.parameters != ALTERNATIVE  # only Figure 6 shows the close-up
    landscape = cost_landscape.arrays(neuron, data, snakemake.params.points, close)
    print(f"The residual current's cost is at least {landscape['current_cost'].values.min():.4g}")
    write_dataset(landscape, snakemake.output.landscape)
