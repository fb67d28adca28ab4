"""Score one method on one cell."""

import pandas as pd

from bio2if.fitting.comparison import method_row
from bio2if.loading import load_cell
from bio2if.outputs import write_table
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    cell = load_cell(*snakemake.params.cell.values())
    row = {
        "cell": snakemake.wildcards.name,
        **method_row(
            cell, snakemake.wildcards.method, snakemake.threads, snakemake.params.adex_effort
        ),
    }
    write_table(pd.DataFrame([row]), snakemake.output.table)
