"""The numbers that weigh a reduction's time against its accuracy, each with its reason.

A *span* is the width of the operating range, and currents in spans count from its start. Constants
of one algorithm alone, such as a damping factor, stay beside that algorithm.
"""

import numpy as np

# Training data

# How far the training currents reach, in spans, so that noise stays inside the fitted range.
TRAINED_SPANS = 1.6
# The noisy training run lasts so many of the cell's slowest time constant,
TRAINING_TIME_CONSTANTS = 80
# within these ms: enough spikes for a fast cell, and a bound on memory.
TRAINING_DURATION_LIMITS = (10_000.0, 24_000.0)
# One stretch in so many has almost no noise, which shows the fit slow approaches to threshold.
QUIET_EVERY = 5
# A stretch's mean is placed by a uniform number to this power. Most then lie near the onset, where
# the input decides spike times; strong firing needs few examples.
NOISY_MEAN_POWER = 6
QUIET_MEAN_POWER = 3
# Constant currents, as shares of `TRAINED_SPANS`. They crowd where the f-I curve is steep.
STEADY_LEVELS = np.linspace(0.14, 1, 16) ** 2.5
# Further currents below the onset, as shares of the range in which rest and firing coexist.
BISTABLE_LEVELS = np.array([0.3, 0.6, 0.85])
# A slow cell needs its filters for slower things, so its hold is this much longer than its spike.
SLOW_CELL_HOLD_FACTOR = 1.35
# AMPA- and GABA-like synapses: the driving force at threshold in mV, and the time constant in ms.
SYNAPSES = ((55.0, 3.0), (-25.0, 8.0))
# A conductance's sd over its mean. More would often be clipped at 0.
SYNAPTIC_VARIATION = 0.4
# Synapses are so many times stronger for a phasic cell, which a mean current does not make fire.
PHASIC_SYNAPSE_FACTOR = 3.0
# One stretch in so many has synapses too, which show the fit a high-conductance state,
SYNAPTIC_EVERY = 5
# at up to so many times the scorecard's strength.
SYNAPTIC_STRENGTH = 2.0
# The ms of hyperpolarising steps, and what the time far below rest counts beside other data.
REBOUND_DURATION = 7000.0
REBOUND_IMPORTANCE = 0.3

# Linear filters

# Points and iterations: enough to rank the starts, and then to fit a finalist's currents.
FIRST_LOOK = (2500, 10)
CURRENT_FIT = (8000, 20)
# Each costs a pass over all the data, and later ones gain little.
VOLTAGE_ITERATIONS = 10
# A start whose error is this many times the best is dropped.
DROPPED_START_ERROR = 1.7
# Good filters of this merit end the search.
SUFFICIENT_FILTER_MERIT = 0.955
# A size whose first two finalists reach this merit gets two more.
SECOND_CHANCE_MERIT = 0.92
# By default filters are tried only if no kinetic neuron has more merit than this.
FAILED_KINETICS_MERIT = 0.1
# The merit that better steady periods may cost.
POLISH_MERIT_LOSS = 0.01

# The paper's fit

# Samples and evaluations for each start, and then for each minimum.
PAPER_ROUGH_EFFORT = (1500, 50)
PAPER_FINE_EFFORT = (8000, 6)
# The same two, for the neuron that the size comparison only shows.
PAPER_BRIEF_EFFORTS = ((400, 20), (1000, 3))
# The currents at which minima are compared, in spans. They lie between the scored ones.
PAPER_LEVELS = np.array([0.03, 0.12, 0.25, 0.39, 0.53, 0.8, 1.07])
# The paper resets V to V_max itself, from where it may fire again. So this many of the best fits
PAPER_REPEATED_FITS = 3
# are repeated with a V_max that is so many mV lower,
PAPER_V_MAX_DROPS = (7.0, 11.0, 15.0)
# as long as that lies so many mV above the onset of firing.
PAPER_CLEARANCE = 3.0
# Penalties, counted as relative errors of the rates.
PAPER_THIRD_TIMESCALE_PENALTY = 0.04
PAPER_BOUND_PENALTY = 0.01  # for each parameter on a bound
PAPER_LOWER_V_MAX_PENALTY = 0.001  # for each mV
PAPER_SILENCE_PENALTY = 10.0  # for a neuron that never fires
PAPER_TYPE_PENALTY = 0.12  # the method is meant to keep the type, more than the rates
# If no fit within the cell's time constants fires well, and none of those is this slow (ms),
PAPER_SLOW_TAU = 30.0
# the fit may take them this many times as long. Table 1 has six times Connor-Stevens's slowest.
PAPER_WIDER_TAU_FACTOR = 10.0

# Validation and scoring

# The constant currents of validation, in spans.
VALIDATION_LEVELS = np.linspace(0.14, 1.1, 8) ** 2
# The ms of one run under noise.
NOISE_DURATION = 10_000.0
# Runs under fresh noise are added until Γ is so many standard errors from its limit,
DECIDED_SE = 2.0
# up to so many under currents, and as many under conductances.
MOST_NOISE_RUNS = 12
# Likewise for the firing pattern, with currents at these shares of the way between the first ones.
PATTERN_DECIDED_SE = 1.5
INTERMEDIATE_SHARES = (0.5, 0.25, 0.75)
# A candidate whose Γ misses its limit by more than this needs no further currents.
HOPELESS_GAMMA_MARGIN = 0.2
# A candidate passes if its Γ is so many standard errors above the limit, and its rebound error is
# within this share of the limit. A scorecard on other inputs will then most likely agree.
ACCEPT_SE = 2.0
ACCEPT_REBOUND_SHARE = 0.75
# Validation stops adding runs before the last only at so many standard errors above the limit.
ACCEPT_EARLY_SE = 3.5
# A candidate fails if its Γ is so many below it.
REJECT_SE = 1.0
# A candidate that is only for the size comparison has its steady rates taken to this precision,
ROUGH_RATE_PRECISION = 1e-2
# or from so many spikes.
ROUGH_SPIKES = 40

# The merit ranks neurons of one size, and all if none is good. It is the mean Γ, less penalties.

# Merits closer than this tie. It is about twice their standard error.
MERIT_TIE = 0.02
# 1 % of rate costs as much as 0.03 of Γ.
RATE_PENALTY = 3.0
# A wrong firing pattern counts as this relative error of the rate.
PATTERN_PENALTY = 0.15
# These two are small, so that they decide between near ties only.
TYPE_PENALTY = 0.05
RUNAWAY_PENALTY = 0.02

# Nonlinear kinetics

# What inputs far beyond the operating range count. They need only come out sane.
HARSH_IMPORTANCE = 0.25
# States between spikes. A dependent gate has at most eight weights to fit to them.
KINETIC_POINTS = 12_000
# The kept gates that one dependent gate may read. More make it slow, and hard to read.
MOST_GATES_READ = 4
DEPENDENT_GATE_ITERATIONS = 10
# The fit on traces. A spike takes about 40 points.
TRACE_POINTS = 30_000
TRACE_ITERATIONS = 8
# About ten for each of the reset map's weights; twice as many with `vary`.
SINGLE_SPIKES = 3000
RESET_ITERATIONS = 40
# The reset map's hidden units: at least this many,
RESET_UNITS = 14
# or so many for each variable and the hold, which many slow states need,
RESET_UNITS_PER_OUTPUT = 2
# and so many more for each varied parameter.
RESET_UNITS_PER_PARAMETER = 4
# The units of a neuron that is only for the size comparison.
ROUGH_RESET_UNITS = 3
# The currents at which a reset is adjusted in closed loop, in spans.
TIMED_LEVELS = np.linspace(0.1, 1.2, 11) ** 2.2
# Giving up gates is expected to cause an error of V. No validation could see this many mV.
HARMLESS_ERROR = 0.004
# Of the sizes whose errors lie within this factor, the smallest is validated.
ERROR_BAND = 1.6
# The search starts at the smallest size with fewer mV than this, to save time.
PROMISING_ERROR = 0.25
# No size with more mV than this comes near "good", so it is validated roughly.
HOPELESS_ERROR = 1.0
# A cell with up to so many variables has every smaller size in the size comparison.
COMPARE_EVERY_SIZE_UP_TO = 8
# The fit on traces is tried on a neuron with at least this share of the twin's Γ,
TRACE_FIT_GAMMA_SHARE = 0.6
# unless it passes with this merit already.
AMPLE_MERIT = 0.97
# That fit may cause this error in % of the rates at an export's step, before corrections.
TRACE_FIT_STEP_ERROR = 3.0
# Neurons with so many more variables are tried where the chosen one's fast form fails.
EXTRA_SIZES_FOR_EXPORT = (2, 4)

# Settings of varied parameters: so many, and so many more for each parameter

FITTED_SETTINGS = (2, 6)  # besides the corners; single spikes fill the gaps between them
VALIDATED_SETTINGS = (1, 2)
SCORED_SETTINGS = (4, 3)
# A setting's noise lasts this share of the usual time. Together they give enough spikes.
SETTING_DURATION_SHARE = 0.5
