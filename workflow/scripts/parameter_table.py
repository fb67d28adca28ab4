"""Gather the parameter tables."""

from _library import running

import pandas as pd

from bio2if.files.outputs import read_table, write_table
from bio2if.plots.style import save
from bio2if.study.paper.case_summary import joined_tables
from bio2if.study.paper.excitability_figures import ramp_figure

snakemake = globals()["snakemake"]

with running(snakemake):
    table = joined_tables(snakemake.input.tables)
    write_table(table, snakemake.output.table)
    fitted = table[(table["parameters"] == "fitted") & table["case"].isin(snakemake.params.ramps)]
    own = pd.DataFrame(
        [{"case": name, **ends} for name, ends in snakemake.params.ramps.items()],
        columns=["case", "start", "stop"],
    )
    ramps = pd.concat(
        [
            own.merge(fitted.loc[:, :"at_bounds"].drop(columns="parameters")),
            *map(read_table, snakemake.input.ramps),
        ]
    )
    ramps = ramps.sort_values(["case", "start"]).dropna(axis=1, how="all") if len(ramps) else ramps
    write_table(ramps, snakemake.output.ramps)
    published = table[table["parameters"] == "published"]
    save(ramp_figure(ramps, published, snakemake.params.titles), snakemake.output.figure)
