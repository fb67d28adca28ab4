"""Get a public cell's files."""

from _library import running

from bio2if.study.pipeline.repositories import fetch

snakemake = globals()["snakemake"]

with running(snakemake):
    fetch(**snakemake.params.origin, target=snakemake.output.folder)
