"""Copy the headline figures."""

import shutil

from bio2if.outputs import atomic
from bio2if.pipeline.jobs import logged

snakemake = globals()["snakemake"]

with logged(snakemake.log[0]):
    targets = {file.rpartition("/")[2]: file for file in snakemake.output}
    for source in snakemake.input.figures:
        with atomic(targets[source.rpartition("/")[2]]) as temporary:
            shutil.copyfile(source, temporary)
