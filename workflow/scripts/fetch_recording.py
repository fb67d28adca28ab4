"""Get a public cell's recordings."""

from _library import running

from bio2if.study.pipeline.repositories import fetch_files

snakemake = globals()["snakemake"]

with running(snakemake):
    fetch_files(**snakemake.params.origin, target=snakemake.output.folder)
