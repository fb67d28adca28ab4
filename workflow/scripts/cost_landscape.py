"""Map the paper's two cost functions around a neuron's time constants."""

from _library import running

from bio2if.files.netcdf import read_dataset
from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.catalogue import ALTERNATIVE
from bio2if.study.paper.cost_landscapes import map_costs

snakemake = globals()["snakemake"]

with running(snakemake):
    neuron = read_neuron(snakemake.input.neuron)
    data = read_dataset(snakemake.input.data)
    is_in_figure_6 = snakemake.wildcards.parameters != ALTERNATIVE
    landscape = map_costs(neuron, data, snakemake.params.points, close_up=is_in_figure_6)
    print(f"The residual current's cost is at least {landscape['current_cost'].values.min():.4g}")
    write_dataset(landscape, snakemake.output.landscape)
