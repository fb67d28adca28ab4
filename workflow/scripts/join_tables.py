"""Put tables under each other."""

from _library import running

import pandas as pd

from bio2if.files.outputs import read_result_table, write_table

snakemake = globals()["snakemake"]

with running(snakemake):
    write_table(pd.concat(map(read_result_table, snakemake.input.tables)), snakemake.output.table)
