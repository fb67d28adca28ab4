"""Get a public cell's files."""

from _library import running

from bio2if.study.pipeline.repositories import fetch_model_files

snakemake = globals()["snakemake"]

with running(snakemake):
    fetch_model_files(**snakemake.params.origin, target=snakemake.output.folder)
