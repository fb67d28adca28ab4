"""Get a public cell's files."""

from bio2if.pipeline.jobs import logged
from bio2if.pipeline.repositories import fetch

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    fetch(**snakemake.params.origin, target=snakemake.output.folder)
