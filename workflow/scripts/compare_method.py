"""Score one method on one cell."""

from _library import running

from bio2if.files.outputs import write_rows
from bio2if.loading import load_cell
from bio2if.study.comparison import method_row

snakemake = globals()["snakemake"]

with running(snakemake):
    choice = dict(snakemake.params.cell)
    if snakemake.params.fetched:
        choice["source"] = f"{snakemake.input.cell[0]}/{choice['source']}"
    cell = load_cell(**choice)
    row = {
        "cell": snakemake.wildcards.name,
        **method_row(
            cell, snakemake.wildcards.method, snakemake.threads, snakemake.params.adex_effort
        ),
    }
    print(row)
    write_rows([row], snakemake.output.table)
