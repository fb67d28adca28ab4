"""Judge the paper's claims."""

from _library import running

import pandas as pd

from bio2if.files.outputs import read_table, write_table
from bio2if.study.paper.choices import judged_claims
from bio2if.study.paper.results import study
from bio2if.study.pipeline.console import tally

snakemake = globals()["snakemake"]

with running(snakemake):
    given, files = snakemake.params, dict(snakemake.input)
    parameters = pd.concat(map(read_table, snakemake.input.tables))
    for name, file in zip(given.sets, snakemake.output.sets, strict=True):
        results = study(given.cases, name, given.refitted, given.inferred, files)
        table = judged_claims(results, parameters, given.borrowed)
        print(f"With the {name} parameters: {tally(table['verdict'])}")
        write_table(table, file)
        if name == given.config["headline"]:
            write_table(table, snakemake.output.headline)
