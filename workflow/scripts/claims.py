"""Judge the paper's claims."""

import pandas as pd

from bio2if.outputs import write_table
from bio2if.paper.claims import claims_table
from bio2if.paper.results import study
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    parameters = pd.read_csv(snakemake.input.table, dtype={"case": str})
    for name, file in zip(snakemake.params.sets, snakemake.output.sets, strict=True):
        table = claims_table(study(snakemake.params.folders, name), parameters)
        write_table(table, file)
        if name == snakemake.params.headline:
            write_table(table, snakemake.output.headline)
