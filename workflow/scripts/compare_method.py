"""Score one method on one cell."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table
from bio2if.loading import load_cell
from bio2if.study.comparison import score_method

snakemake = globals()["snakemake"]

with running(snakemake):
    cell_options = dict(snakemake.params.cell)
    if snakemake.params.fetched:
        fetched_folder = snakemake.input.cell[0]
        cell_options["source"] = f"{fetched_folder}/{cell_options['source']}"
    scores = score_method(
        load_cell(**cell_options),
        method=snakemake.wildcards.method,
        threads=snakemake.threads,
        adex_effort=snakemake.params.adex_effort,
    )
    row = {"cell": snakemake.wildcards.name, **scores}
    print(row)
    write_table(pd.DataFrame([row]), snakemake.output.table)
