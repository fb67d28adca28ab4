"""Judge the paper's claims with each set of parameters."""

from _library import running

import pandas as pd

from bio2if.files.outputs import read_result_table, write_table
from bio2if.study.paper.choices import tabulate_claims
from bio2if.study.paper.results import open_study
from bio2if.study.pipeline.claim_tables import tally_in_words

snakemake = globals()["snakemake"]

with running(snakemake):
    params = snakemake.params
    parameters = pd.concat(map(read_result_table, snakemake.input.tables))
    for parameter_set, file in zip(params.sets, snakemake.output.sets, strict=True):
        study = open_study(
            params.cases,
            parameter_set,
            files=dict(snakemake.input),
            with_alternative=params.with_alternative,
            with_inferred_data=params.with_inferred_data,
        )
        table = tabulate_claims(study, parameters, params.row_is_borrowed)
        print(f"With the {parameter_set} parameters: {tally_in_words(table['verdict'])}")
        write_table(table, file)
        if parameter_set == params.config["headline"]:
            write_table(table, snakemake.output.headline)
