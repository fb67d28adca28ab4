"""Copy the figures with the headline parameters to the top of results/figures."""

import shutil
from pathlib import Path

from _library import running

from bio2if.files.outputs import atomic_write

snakemake = globals()["snakemake"]

with running(snakemake):
    target_of_name = {Path(file).name: file for file in snakemake.output}
    for source in snakemake.input.figures:
        with atomic_write(target_of_name[Path(source).name]) as temporary:
            shutil.copyfile(source, temporary)
