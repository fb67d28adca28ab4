"""The files of a sweep's base reductions, which carry their status."""

from bio2if.analysis.doubts import OK
from bio2if.files.netcdf import MISSING, read_attributes
from bio2if.files.outputs import labelled, write_dataset
from bio2if.reduction.storage import read_neuron, write_neuron
from bio2if.study.sweeps.point import Reductions


def write_reductions(reductions: Reductions, neuron: str, portrait: str) -> None:
    """Write both neurons, or in place of the portrait why there is none."""
    write_neuron(reductions.neuron, neuron, status=reductions.doubts)
    if reductions.portrait is None:
        reason = {MISSING: reductions.doubts}
        write_dataset(labelled({}, **reductions.neuron.describe()).assign_attrs(reason), portrait)
    else:
        write_neuron(reductions.portrait, portrait)


def read_reductions(neuron: str, portrait: str) -> Reductions:
    """Read what `write_reductions` wrote, or twice the neuron of a case."""
    plane = None if MISSING in read_attributes(portrait) else read_neuron(portrait)
    return Reductions(read_neuron(neuron), plane, read_attributes(neuron).get("status", OK))
