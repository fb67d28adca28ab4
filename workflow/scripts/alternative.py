"""Fit a case on its alternative test data, and repeat the analyses that its claims read."""

from pathlib import Path

import pandas as pd

from bio2if.fitting.paper_method.residual_current import fit_structure
from bio2if.outputs import write_dataset, write_table
from bio2if.paper import analyses
from bio2if.paper.case_stages import case_data, cost_landscape, residual_of, table_row
from bio2if.pipeline.jobs import logged
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    case, roles = dict(snakemake.params.case), snakemake.params.roles
    initial, folder = read_neuron(snakemake.input.initial), Path(snakemake.output.table).parent
    protocol = dict(case["alternative"])
    transient = protocol.pop("transient")
    data = case_data(initial.cell, protocol, transient, initial.structure.V_max)
    residual = residual_of(initial.cell, data)
    fit = fit_structure(residual, initial.structure, stride=5, restarts=True)
    neuron, held_for = ReducedNeuron(fit.structure, initial.cell), residual.spike_duration
    step = case["simulation"] or case["data"]
    results = {}
    if set(roles) - {"bursting"}:
        ends = bool({"type_I", "type_II_star"} & set(roles))
        results["excitability"] = analyses.firing_curves(neuron, held_for, case["currents"], ends)
    if "type_I" in roles:
        results["mqif"] = analyses.local_fit(neuron)
    if "type_II" in roles:
        results["landscape"] = cost_landscape(neuron, data, snakemake.params.points, close=False)
    if "three_timescales" in roles:
        results["simulation"] = analyses.traces(neuron, held_for, case["simulation"])
    if "bursting" in roles:
        results["bursting"] = analyses.bursting_study(neuron, step["start"], step["stop"])
    for name, dataset in results.items():
        write_dataset(dataset, folder / f"{name}.nc")
    row = table_row(
        fit.structure, residual, case=snakemake.wildcards.case, parameters="alternative"
    )
    write_table(
        pd.DataFrame([row | {"at_bounds": " ".join(fit.at_bounds)}]), snakemake.output.table
    )
