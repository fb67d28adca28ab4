"""Read a cell's recordings into one file."""

import warnings

from _library import running

from bio2if.errors import Assumption
from bio2if.files.outputs import write_dataset
from bio2if.study.pipeline.jobs import warn
from bio2if.study.pipeline.recordings import bundle_recordings

snakemake = globals()["snakemake"]

with running(snakemake):
    params = snakemake.params
    folder = snakemake.input.files[0] if params.fetched else ""
    with warnings.catch_warnings(record=True, action="always", category=Assumption) as caught:
        bundle = bundle_recordings(params.files, folder, params.options)
    write_dataset(bundle, snakemake.output.dataset)
    for warning in caught or ():
        if warning.category is Assumption:
            warn(str(warning.message))
        else:
            print(warning.message)
