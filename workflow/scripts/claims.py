"""Judge the paper's claims."""

import pandas as pd

from bio2if.outputs import write_table
from bio2if.paper.choices import judged_claims
from bio2if.paper.results import study
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    files, given = [snakemake.input.table, *snakemake.input.alternatives], snakemake.params
    parameters = pd.concat(pd.read_csv(file, dtype={"case": str}) for file in files)
    for name, file in zip(given.sets, snakemake.output.sets, strict=True):
        results = study(given.folders, name, given.refitted, given.inferred)
        table = judged_claims(results, parameters, given.borrowed)
        write_table(table, file)
        if name == snakemake.params.headline:
            write_table(table, snakemake.output.headline)
