"""Put tables under each other."""

import pandas as pd

from bio2if.outputs import write_table
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    write_table(pd.concat(map(pd.read_csv, snakemake.input.tables)), snakemake.output.table)
