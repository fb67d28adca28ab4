"""Pick each case's nearest protocol, and fit the case that it has to predict."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table
from bio2if.plots.style import save
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.protocol_search import KEYS, fitted_row, nearest
from bio2if.study.paper.search_figure import search_figure

snakemake = globals()["snakemake"]

with running(snakemake):
    cases, rows = snakemake.params.cases, []
    tables = dict(
        zip(snakemake.params.searched, map(pd.read_csv, snakemake.input.tables), strict=True)
    )
    for name, table in tables.items():
        if (protocol := nearest(table)) is None:
            continue
        rows.append({"case": name, "role": "chosen", **table.loc[table["distance"].idxmin()]})
        for other, file in zip(snakemake.params.predicted, snakemake.input.predicted, strict=True):
            if snakemake.params.predicted[other] == name:
                row = fitted_row(read_neuron(file), protocol, cases[other]["row"])
                rows.append({"case": other, "role": "predicted", **row})
    for row in rows:
        row["in_use"] = all(row[key] == cases[row["case"]]["protocol"][key] for key in KEYS)
    write_table(pd.DataFrame(rows), snakemake.output.table)
    titled = {cases[name]["title"]: table for name, table in tables.items()}
    save(search_figure(titled), snakemake.output.figure)
