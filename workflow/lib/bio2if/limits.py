"""Sizes past which input is refused at once. All lie well above real use."""

MAX_FILE_BYTES = 20_000_000
MAX_EXPRESSION_LENGTH = 10_000
MAX_EXPRESSION_DEPTH = 100
MAX_STATES = 128
MAX_CHANNELS = 64
MAX_SCHEME_STATES = 40
MAX_RATES = 200  # of one scheme
MAX_SCHEMES = 16
MAX_COUPLED_POOLS = 40
MAX_COMPARTMENTS = 30_000  # of a NeuroML cell
MAX_TIMESCALES = 4  # of a neuron with linear filters
MAX_VARIED = 8
MAX_SAMPLES = 50_000_000
MAX_GRID_POINTS = 50_000_000
MAX_DURATION = 1e8  # ms
MAX_TABLE_BYTES = 500_000_000
MAX_RECORDING_BYTES = 2_000_000_000
MAX_YAML_NODES = 200_000
MAX_INCLUDES = 500
MAX_NESTING = 60
MAX_SWEEP_POINTS = 100_000
MAX_SETTINGS = 1_000  # of one case
MAX_PROTOCOLS = 10_000
MAX_NEURONS = 10_000_000

# Of a neuron's file.
MAX_NEURON_BYTES = 200_000_000
MAX_NEURON_VARIABLES = 1_000
MAX_NEURON_VALUES = 10_000_000  # in all variables together
MAX_NEURON_TEXTS = 10_000  # of those values
MAX_CELL_VALUES = 20_000  # numbers and formulas
MAX_TEXT_LENGTH = 1_000_000
MAX_TERMS = 1_000  # along one side of an array of weights
MAX_NUMBER = 3e38  # about the largest in single precision, in which exports compute
MAX_VOLTAGE = 1_000.0  # mV
