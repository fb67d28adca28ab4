"""Fit a case's structural parameters."""

from _library import running

from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import write_rows
from bio2if.reduction.storage import read_neuron, write_neuron
from bio2if.study.paper.case_stages import optimised_by_cost, optimised_by_firing

snakemake = globals()["snakemake"]

with running(snakemake):
    data, initial = read_arrays(snakemake.input.data), read_neuron(snakemake.input.initial)
    name, files = snakemake.wildcards.parameters, snakemake.output
    if snakemake.params.by_cost:
        fit = optimised_by_cost(initial, data, stride=1 if name == "fitted" else 5)
    else:
        hankel = read_arrays(snakemake.input.hankel)
        fit = optimised_by_firing(initial, hankel, data, **snakemake.params.case)
    status = str(fit.row["status"])
    print(f"{fit.held.structure.summary()}\nCost {fit.row['cost']:.4g}; status: {status}")
    write_neuron(fit.held.with_structure(spike_duration=0.0), files.neuron, status=status)
    write_neuron(fit.held, files.held, status=status)
    rows = {"initial": fit.start, name: fit.row} if name == "fitted" else {name: fit.row}
    case = snakemake.wildcards.case
    write_rows([{"case": case, "parameters": key, **row} for key, row in rows.items()], files.table)
