"""Put tables under each other."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table

snakemake = globals()["snakemake"]

with running(snakemake):
    write_table(pd.concat(map(pd.read_csv, snakemake.input.tables)), snakemake.output.table)
