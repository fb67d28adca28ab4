"""Build a case's neuron from Table 1."""

from _library import running

from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import write_rows
from bio2if.reduction.neuron import identify
from bio2if.reduction.storage import read_neuron, write_neuron
from bio2if.study.paper.case_stages import residual_of, table_row

snakemake = globals()["snakemake"]

with running(snakemake):
    initial, files = read_neuron(snakemake.input.initial), snakemake.output
    residual = residual_of(initial.cell, read_arrays(snakemake.input.data))
    form = initial.structure.precompensation
    neuron = identify(initial.cell, **snakemake.params.row, precompensation=form)
    held = neuron.with_structure(spike_duration=residual.spike_duration)
    row = table_row(
        neuron.structure, residual, case=snakemake.wildcards.case, parameters="published"
    )
    print(f"{held.structure.summary()}\nCost {row['cost']:.4g}")
    write_neuron(neuron, files.neuron)
    write_neuron(held, files.held)
    write_rows([row], files.table)
