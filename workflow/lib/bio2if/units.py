"""The `units` attributes of every dataset, and the array type that carries the numbers."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Single = NDArray[np.float32]

VOLTAGE = "mV"
TIME = "ms"
CURRENT = "µA/cm²"
CONDUCTANCE = "mS/cm²"
CAPACITANCE = "µF/cm²"
RATE = "Hz"
NONE = "1"
