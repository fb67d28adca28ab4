"""Tabulate the comparison of methods."""

from _library import running

import pandas as pd

from bio2if.files.outputs import read_result_table, write_table, write_text
from bio2if.study.comparison import markdown_table

snakemake = globals()["snakemake"]

with running(snakemake):
    table = pd.concat(map(read_result_table, snakemake.input.tables))
    write_table(table, snakemake.output.table)
    markdown = markdown_table(table)
    for name in snakemake.params.missing:
        markdown += f"\nLeft out: {name}, whose file is missing.\n"
    write_text(markdown, snakemake.output.markdown)
