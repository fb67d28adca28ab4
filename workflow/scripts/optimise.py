"""Fit a case's structural parameters, on its own or on its alternative test data."""

from _library import running

import pandas as pd

from bio2if.files.netcdf import read_dataset
from bio2if.files.outputs import write_table
from bio2if.reduction.storage import read_neuron, write_neuron
from bio2if.study.paper.case_stages import SIDE_STUDY_STRIDE, optimise_by_cost, optimise_by_firing

snakemake = globals()["snakemake"]

with running(snakemake):
    data = read_dataset(snakemake.input.data)
    initial = read_neuron(snakemake.input.initial)
    parameter_set = snakemake.wildcards.parameters
    is_main_fit = parameter_set == "fitted"
    if snakemake.params.by_cost:
        fit = optimise_by_cost(initial, data, stride=1 if is_main_fit else SIDE_STUDY_STRIDE)
    else:
        hankel = read_dataset(snakemake.input.hankel)
        fit = optimise_by_firing(initial, hankel, data, **snakemake.params.case)

    status = str(fit.fitted_row["status"])
    print(f"{fit.held.structure.summary()}\nCost {fit.fitted_row['cost']:.4g}; status: {status}")
    as_written = fit.held.with_structure(spike_duration=0.0)
    write_neuron(as_written, snakemake.output.neuron, status=status)
    write_neuron(fit.held, snakemake.output.held, status=status)

    case = snakemake.wildcards.case
    rows = []
    if is_main_fit:
        rows.append({"case": case, "parameters": "initial", **fit.initial_row})
    rows.append({"case": case, "parameters": parameter_set, **fit.fitted_row})
    write_table(pd.DataFrame(rows), snakemake.output.table)
