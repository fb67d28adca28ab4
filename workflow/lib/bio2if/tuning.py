"""The numbers that weigh a reduction's time against its accuracy, each with its reason.

A *span* is the width of the operating range, and currents in spans count from its start. Γ is the
coincidence factor of spike times, and SE stands for standard errors. Constants of one algorithm
alone, such as a damping factor, stay beside that algorithm.
"""

from typing import NamedTuple

import numpy as np


class Effort(NamedTuple):
    """The data points that a fit uses, and the most iterations that it takes."""

    points: int
    iterations: int


# Training data

# How far the training currents reach, in spans, so that noise stays inside the fitted range.
TRAINED_SPANS = 1.6
# The length of the noisy training run, in units of the cell's slowest time constant.
TRAINING_TIME_CONSTANTS = 80
# Its least and greatest length in ms: enough spikes for a fast cell, and a bound on memory.
TRAINING_DURATION_LIMITS = (10_000.0, 24_000.0)
# Every n-th stretch of that run has almost no noise, to show slow approaches to the threshold.
QUIET_EVERY = 5
# A stretch's mean current is placed by a uniform random number to this power. Most means then lie
# near the onset of firing, where the input decides spike times; strong firing needs few examples.
NOISY_MEAN_POWER = 6
QUIET_MEAN_POWER = 3
# Constant currents, as shares of `TRAINED_SPANS`. They crowd where the f-I curve is steep.
STEADY_LEVELS = np.linspace(0.14, 1, 16) ** 2.5
# Further currents below the onset, as shares of the range in which rest and firing coexist.
BISTABLE_LEVELS = np.array([0.3, 0.6, 0.85])
# A slow cell's hold over its spike's width. Its filters are needed for slower things than the
# aftermath of a spike.
SLOW_CELL_HOLD_FACTOR = 1.35
# AMPA- and GABA-like synapses: the driving force at threshold in mV, and the time constant in ms.
SYNAPSES = ((55.0, 3.0), (-25.0, 8.0))
# A synaptic conductance's sd over its mean. More would often be clipped at 0.
SYNAPTIC_VARIATION = 0.4
# The factor on the synapses of a phasic cell, which a mean current does not make fire.
PHASIC_SYNAPSE_FACTOR = 3.0
# Every n-th stretch has synapses too, which show the fit a high-conductance state.
SYNAPTIC_EVERY = 5
# The strongest synapses of the training, relative to those of the scorecard.
SYNAPTIC_STRENGTH = 2.0
# The ms of hyperpolarising steps in the training.
REBOUND_DURATION = 7000.0
# The weight of data far below rest, relative to other data.
REBOUND_IMPORTANCE = 0.3

# Linear filters

# Enough to rank the starts of the fit.
FIRST_LOOK = Effort(points=2500, iterations=10)
# Enough to fit the currents of a start that has been kept.
CURRENT_FIT = Effort(points=8000, iterations=20)
# Iterations of the fit to the voltage. Each costs a pass over all data, and later ones gain little.
VOLTAGE_ITERATIONS = 10
# A start whose error is this many times the best is dropped.
DROPPED_START_ERROR = 1.7
# A neuron that passes with this merit ends the search.
SUFFICIENT_FILTER_MERIT = 0.955
# If the first two starts of a size reach this merit, two more are fitted.
SECOND_CHANCE_MERIT = 0.92
# By default filters are tried only if no kinetic neuron has more merit than this.
FAILED_KINETICS_MERIT = 0.1
# The merit that may be given up for better periods of steady firing.
POLISH_MERIT_LOSS = 0.01

# The paper's fit. Its iterations are evaluations of the residual current.

# For the descent from each start.
PAPER_ROUGH_EFFORT = Effort(points=1500, iterations=50)
# For the descent from each distinct minimum that those reach.
PAPER_FINE_EFFORT = Effort(points=8000, iterations=6)
# The same two, for a neuron that is only shown in the size comparison.
PAPER_BRIEF_ROUGH_EFFORT = Effort(points=400, iterations=20)
PAPER_BRIEF_FINE_EFFORT = Effort(points=1000, iterations=3)
# The currents at which minima are compared, in spans. They lie between the scored ones.
PAPER_LEVELS = np.array([0.03, 0.12, 0.25, 0.39, 0.53, 0.8, 1.07])
# The number of best fits that are repeated with a lower V_max. The paper resets V to V_max itself,
# from where the neuron may fire again at once.
PAPER_REPEATED_FITS = 3
# The mV by which V_max is lowered for those.
PAPER_V_MAX_DROPS = (7.0, 11.0, 15.0)
# The mV that a lowered V_max must stay above the voltage at the onset of firing.
PAPER_CLEARANCE = 3.0
# Penalties, counted as relative errors of the rates.
PAPER_THIRD_TIMESCALE_PENALTY = 0.04
PAPER_BOUND_PENALTY = 0.01  # for each parameter on a bound
PAPER_LOWER_V_MAX_PENALTY = 0.001  # for each mV
PAPER_SILENCE_PENALTY = 10.0  # for a neuron that never fires
PAPER_TYPE_PENALTY = 0.12  # the method is meant to keep the type, more than the rates
# A cell counts as fast if none of its time constants reaches this many ms.
PAPER_SLOW_TAU = 30.0
# If no fit within a fast cell's time constants fires well, they may be this many times as long.
# Table 1 has six times Connor-Stevens's slowest.
PAPER_WIDER_TAU_FACTOR = 10.0

# Validation and scoring

# The constant currents of validation, in spans.
VALIDATION_LEVELS = np.linspace(0.14, 1.1, 8) ** 2
# The ms of one run under noise.
NOISE_DURATION = 10_000.0
# Runs under fresh noise are added until Γ is this far from its limit.
DECIDED_SE = 2.0
# The most runs under noisy currents. There may be as many under conductances.
MOST_NOISE_RUNS = 12
# Constant currents are added until the share of right firing patterns is this far from its limit.
PATTERN_DECIDED_SE = 1.5
# Where those currents lie, as shares of the way between two of the first ones.
INTERMEDIATE_SHARES = (0.5, 0.25, 0.75)
# A candidate whose Γ misses its limit by more than this needs no further currents.
HOPELESS_GAMMA_MARGIN = 0.2
# A candidate passes only if its Γ is this far above the limit. A scorecard on other inputs will
# then most likely agree.
ACCEPT_SE = 2.0
# For the same reason, its rebound error must be within this share of the limit.
ACCEPT_REBOUND_SHARE = 0.75
# Validation stops before its last run if Γ is this far above the limit.
ACCEPT_EARLY_SE = 3.5
# A candidate fails if its Γ is this far below the limit.
REJECT_SE = 1.0
# The relative precision of the steady rates of a candidate that is only for the size comparison.
ROUGH_RATE_PRECISION = 1e-2
# The most spikes from which such a rate is taken.
ROUGH_SPIKES = 40
# Its spike times are scored on so many ms of each noise.
ROUGH_NOISE_DURATION = 4000.0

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

# The weight of inputs far beyond the operating range. Their responses need only be plausible.
HARSH_IMPORTANCE = 0.25
# The number of states between spikes. A dependent gate has at most eight weights to fit to them.
KINETIC_POINTS = 12_000
# The kept gates that one dependent gate may read. More make it slow, and hard to read.
MOST_GATES_READ = 4
# Iterations of the joint fit of all dependent gates.
DEPENDENT_GATE_ITERATIONS = 10
# The fit on traces. A spike takes about 40 points.
TRACE_POINTS = 30_000
TRACE_ITERATIONS = 8
# Spikes to fit the reset map to: about ten for each of its weights, and twice as many with `vary`.
SINGLE_SPIKES = 3000
RESET_ITERATIONS = 40
# The least number of hidden units in the reset map.
RESET_UNITS = 14
# The least number for each variable and the hold, which a neuron with many slow states needs.
RESET_UNITS_PER_OUTPUT = 2
# Further units for each varied parameter.
RESET_UNITS_PER_PARAMETER = 4
# The units of a neuron that is only for the size comparison.
ROUGH_RESET_UNITS = 3
# The currents at which a reset is adjusted in closed loop, in spans.
TIMED_LEVELS = np.linspace(0.1, 1.2, 11) ** 2.2
# An expected error of V, from giving up gates, that no validation could see. In mV.
HARMLESS_ERROR = 0.004
# Of the sizes whose expected errors lie within this factor, only the smallest is validated.
ERROR_BAND = 1.6
# To save time, the search starts at the smallest size whose expected error is below this, in mV.
PROMISING_ERROR = 0.25
# No size with a larger expected error in mV comes near "good", so it is validated roughly.
HOPELESS_ERROR = 1.0
# A cell with up to this many variables has every smaller size in the size comparison.
COMPARE_EVERY_SIZE_UP_TO = 8
# The fit on traces is tried only on a neuron with at least this share of the twin's Γ.
TRACE_FIT_GAMMA_SHARE = 0.6
# A neuron that passes with this merit needs no fit on traces.
AMPLE_MERIT = 0.97
# The error in % that this fit may cause in the rates at an export's time step, before corrections.
TRACE_FIT_STEP_ERROR = 3.0
# If the selected neuron's fast form fails, neurons with this many more variables are tried.
EXTRA_SIZES_FOR_EXPORT = (2, 4)

# Settings of varied parameters. Each pair is (a, b), for a + b · (number of parameters) settings.

FITTED_SETTINGS = (2, 6)  # besides the corners; single spikes fill the gaps between them
VALIDATED_SETTINGS = (1, 2)
SCORED_SETTINGS = (4, 3)
# A setting's noise lasts this share of the usual time. Together they give enough spikes.
SETTING_DURATION_SHARE = 0.5
