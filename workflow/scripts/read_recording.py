"""Read a cell's recordings."""

import warnings

from _library import running

from bio2if.errors import Assumption
from bio2if.files.outputs import write_dataset
from bio2if.study.pipeline.jobs import warn
from bio2if.study.pipeline.recordings import gathered

snakemake = globals()["snakemake"]

with running(snakemake):
    given = snakemake.params
    folder = snakemake.input.files[0] if given.fetched else ""
    with warnings.catch_warnings(record=True, action="always", category=Assumption) as doubts:
        arrays = gathered(given.files, folder, given.options)
    write_dataset(arrays, snakemake.output.dataset)
    for doubt in doubts or ():
        (warn if doubt.category is Assumption else print)(str(doubt.message))
