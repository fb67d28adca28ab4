"""What I_ion says about each timescale: dynamic input conductances and I-V curves."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.files.outputs import labelled_dataset
from bio2if.reduction.neuron import Neuron

TIMESCALES = ("fast", "slow", "ultraslow", "slowest")
_DIFFERENCE_STEP = 1e-3  # mV, for central differences


def timescale_curves(neuron: Neuron, V: ArrayLike, holding: float) -> xr.Dataset:
    """Return each timescale's `conductance` and I-V curve (`current`) at the voltages `V`.

    A dynamic input conductance (equations 28 to 30) is the partial derivative of I_ion in one
    voltage, at a steady state; a negative one is regenerative. A timescale's I-V curve (section
    7.4) has its own and all faster voltages at V, and the slower ones at `holding`.

    Parameters
    ----------
    neuron
        A reduced neuron with linear filters.
    V
        A row of voltages, in mV.
    holding
        The voltage of the slower variables, in mV.

    Returns
    -------
    xarray.Dataset
        `conductance` in mS/cm² and `current` in µA/cm², along `timescale` and `V`.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> neuron = bio2if.identify(cell, tau=(0.022, 6.7), C=0.58, V_max=-40, V_s_reset=-25)
    >>> curves = timescale_curves(neuron, [-70, -55], holding=-60)
    >>> curves["timescale"].values.tolist(), curves["conductance"].shape
    (['fast', 'slow'], (2, 2))
    """
    V = np.asarray(V, dtype=float)
    count = neuron.structure.timescales
    # The axes of these arrays are the argument of I_ion, the timescale, and V.
    shifts = _DIFFERENCE_STEP * np.eye(count)[:, :, None]
    is_as_fast = np.triu(np.ones((count, count), dtype=bool))[:, :, None]
    rise = neuron.I_ion(*(V + shifts)) - neuron.I_ion(*(V - shifts))
    conductance = rise / (2 * _DIFFERENCE_STEP)
    current = neuron.I_ion(*np.where(is_as_fast, V, holding))
    entries = {
        "conductance": (("timescale", "V"), conductance, units.CONDUCTANCE),
        "current": (("timescale", "V"), current, units.CURRENT),
        "timescale": (("timescale",), list(TIMESCALES[:count]), units.NONE),
        "V": (("V",), V, units.VOLTAGE),
    }
    curves = labelled_dataset(entries, **neuron.describe(), holding=holding)
    curves["current"].attrs["long_name"] = "I-V curve of each timescale"
    return curves
