"""Simulate a case's test data."""

from bio2if.loading import load_cell
from bio2if.outputs import write_dataset
from bio2if.paper.case_stages import case_data
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    cell = load_cell(*snakemake.params.cell.values())
    case = snakemake.params.case
    write_dataset(
        case_data(cell, case["data"], case["transient"], case["V_max"]), snakemake.output.data
    )
