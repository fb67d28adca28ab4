"""The `units` attributes of every dataset, and the array types that carry the numbers."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Single = NDArray[np.float32]  # single precision, where speed matters more than digits

VOLTAGE = "mV"
TIME = "ms"
CURRENT = "µA/cm²"
CONDUCTANCE = "mS/cm²"
CAPACITANCE = "µF/cm²"
RATE = "Hz"
NONE = "1"  # of counts and ratios
