"""Tabulate the comparison of methods."""

import pandas as pd

from bio2if.fitting.comparison import markdown_table
from bio2if.outputs import write_table, write_text
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    table = pd.concat(map(pd.read_csv, snakemake.input.tables))
    write_table(table, snakemake.output.table)
    missing = "".join(
        f"\nLeft out: {name}, whose file is missing.\n" for name in snakemake.params.missing
    )
    write_text(markdown_table(table) + missing, snakemake.output.markdown)
