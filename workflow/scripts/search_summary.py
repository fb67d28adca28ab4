"""Pick each case's protocol that comes nearest to Table 1, and fit any predicted case on it."""

from _library import running

import pandas as pd

from bio2if.files.outputs import write_table
from bio2if.plots.style import save
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.protocol_search import (
    PROTOCOL_KEYS,
    fit_on_protocol,
    nearest_fit,
    protocol_of,
)
from bio2if.study.paper.search_figure import draw_search_figure

snakemake = globals()["snakemake"]

with running(snakemake):
    params = snakemake.params
    cases = params.cases
    tables = {
        name: pd.read_csv(file)
        for name, file in zip(params.searched, snakemake.input.tables, strict=True)
    }
    initial_files = dict(zip(params.predicted, snakemake.input.predicted, strict=True))

    rows = []
    for name, table in tables.items():
        nearest = nearest_fit(table)
        if nearest is None:
            continue
        rows.append({"case": name, "role": "chosen", **nearest})
        for predicted, chosen_by in params.predicted.items():
            if chosen_by == name:
                initial = read_neuron(initial_files[predicted])
                fit = fit_on_protocol(initial, protocol_of(nearest), cases[predicted]["row"])
                rows.append({"case": predicted, "role": "predicted", **fit})
    for row in rows:
        configured = cases[row["case"]]["protocol"]
        row["in_use"] = all(row[key] == configured[key] for key in PROTOCOL_KEYS)
    write_table(pd.DataFrame(rows), snakemake.output.table)

    tables_by_title = {cases[name]["title"]: table for name, table in tables.items()}
    save(draw_search_figure(tables_by_title), snakemake.output.figure)
