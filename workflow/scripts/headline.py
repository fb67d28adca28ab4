"""Copy the headline figures."""

import shutil

from _library import running

from bio2if.files.outputs import atomic

snakemake = globals()["snakemake"]

with running(snakemake):
    targets = {file.rpartition("/")[2]: file for file in snakemake.output}
    for source in snakemake.input.figures:
        with atomic(targets[source.rpartition("/")[2]]) as temporary:
            shutil.copyfile(source, temporary)
