"""The two files that hold the reductions of a sweep's base cell."""

from bio2if.analysis.caveats import OK
from bio2if.files.netcdf import NO_RESULT_ATTRIBUTE, read_attributes
from bio2if.files.outputs import labelled_dataset, write_dataset
from bio2if.reduction.storage import read_neuron, write_neuron
from bio2if.study.sweeps.point import Reductions


def write_reductions(reductions: Reductions, neuron_file: str, portrait_file: str) -> None:
    """Write both neurons. Without a neuron for the portrait, its file says why there is none."""
    write_neuron(reductions.neuron, neuron_file, status=reductions.status)
    if reductions.portrait is None:
        empty = labelled_dataset({}, **reductions.neuron.describe())
        write_dataset(empty.assign_attrs({NO_RESULT_ATTRIBUTE: reductions.status}), portrait_file)
    else:
        write_neuron(reductions.portrait, portrait_file)


def read_reductions(neuron_file: str, portrait_file: str) -> Reductions:
    """Read what `write_reductions` wrote. A case's fitted neuron may serve as both files."""
    portrait = None
    if NO_RESULT_ATTRIBUTE not in read_attributes(portrait_file):
        portrait = read_neuron(portrait_file)
    status = read_attributes(neuron_file).get("status", OK)
    return Reductions(read_neuron(neuron_file), portrait, status)
