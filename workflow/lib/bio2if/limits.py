"""Sizes past which input is refused at once. All lie well above real use.

Kernels size their buffers by some of these, so an edit here makes all kernels compile again.
"""

# Files that are read
MAX_FILE_BYTES = 20_000_000  # of a cell file or a config
MAX_TABLE_BYTES = 500_000_000
MAX_RECORDING_BYTES = 2_000_000_000
MAX_YAML_NODES = 200_000  # values, with each use of an alias counted
MAX_INCLUDES = 500  # files that a NeuroML document includes
MAX_NESTING = 60  # levels, in YAML and XML

# Cells
MAX_EXPRESSION_LENGTH = 10_000  # characters
MAX_EXPRESSION_DEPTH = 100  # operations inside each other
MAX_STATES = 128  # V, gates and pools together
MAX_CHANNELS = 64
MAX_SCHEMES = 16  # kinetic schemes
MAX_SCHEME_STATES = 40  # of one scheme
MAX_RATES = 200  # of one scheme
MAX_COUPLED_POOLS = 40  # pools, if any of them depend on each other
MAX_COMPARTMENTS = 30_000  # of a NeuroML cell

# Reductions and runs
MAX_TIMESCALES = 4  # of a neuron with linear filters
MAX_VARIED = 8  # parameters of the cell that a neuron keeps adjustable
MAX_SAMPLES = 50_000_000  # of a stimulus, a run or a recording
MAX_GRID_POINTS = 50_000_000  # values in a table of the ionic current
MAX_DURATION = 1e8  # ms
MAX_NEURONS = 10_000_000  # of a population

# The workflow's config
MAX_SWEEP_POINTS = 100_000
MAX_SETTINGS = 1_000  # of one case
MAX_PROTOCOLS = 10_000

# A stored neuron
MAX_NEURON_BYTES = 200_000_000
MAX_NEURON_VARIABLES = 1_000
MAX_NEURON_VALUES = 10_000_000  # in all variables together
MAX_NEURON_TEXTS = 10_000  # of those values
MAX_CELL_VALUES = 20_000  # numbers and formulas of the cell that it holds
MAX_TEXT_LENGTH = 1_000_000  # characters
MAX_TERMS = 1_000  # along one side of an array of weights
MAX_NUMBER = 3e38  # about the largest in single precision, in which exports compute
MAX_VOLTAGE = 1_000.0  # mV
