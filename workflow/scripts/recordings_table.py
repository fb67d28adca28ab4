"""Tabulate the scores of the recorded cells."""

from _library import running

from bio2if.files.outputs import write_table, write_text
from bio2if.methods.recordings.table import cell_table, failures, markdown_table
from bio2if.study.pipeline.jobs import warn
from bio2if.study.pipeline.study_tables import read_rows

snakemake = globals()["snakemake"]

with running(snakemake):
    rows = []
    for file in snakemake.input.tables:
        rows += read_rows(file)
    table = cell_table(rows)
    write_table(table, snakemake.output.table)
    write_text(markdown_table(table), snakemake.output.markdown)
    for line in failures(table):
        warn(line)
