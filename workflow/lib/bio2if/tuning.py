"""The numbers that trade a reduction's time against its accuracy, each with its reason.

Constants of one algorithm alone, such as a damping factor, stay beside it.
"""

import numpy as np

# Training data

TRAINED_SPANS = 1.6  # operating ranges above the onset that it reaches, so that noise stays inside
NOISY_DURATION = (10_000.0, 24_000.0)  # ms: enough spikes for a fast cell, and a bound on memory
MEMORIES = 80  # of the cell's slowest time constant, between those two
QUIET_EVERY = 5  # one stretch in so many has almost no noise, which teaches slow passages
# A uniform number to these powers places a stretch's mean. Most lie near the onset, where spike
# times are decided by the input; strong firing needs few examples.
NOISY_MEAN_POWER, QUIET_MEAN_POWER = 6, 3
# Constant currents, in trained spans above the onset. They crowd where the f-I curve is steep.
STEADY_LEVELS = np.linspace(0.14, 1, 16) ** 2.5
BISTABLE_LEVELS = np.array([0.3, 0.6, 0.85])  # of the bistable range, below the onset
SLOW_SPIKE_STRETCH = 1.35  # a slow cell needs its filters elsewhere, so its reset skips the trough
# The driving force at threshold (mV) and the time constant (ms) of AMPA- and GABA-like synapses.
SYNAPSES = ((55.0, 3.0), (-25.0, 8.0))
SYNAPTIC_VARIATION = 0.4  # a conductance's sd over its mean; more would often be clipped at 0
PHASIC_SYNAPSES = 3.0  # times as strong for a phasic cell, which a mean current does not help
# One stretch in so many has them too, at up to so many times the scorecard's strength. They show
# the fit the fast excursions of a high-conductance state.
SYNAPTIC_EVERY, SYNAPTIC_STRENGTH = 5, 2.0
# Steps below rest take so many ms, and count so much while they last.
REBOUND_DURATION, REBOUND_IMPORTANCE = 7000.0, 0.3

# The search

FIRST_LOOK = (2500, 10)  # points and iterations that are enough to rank the starts
CURRENT_FIT = (8000, 20)  # the same, for a finalist
VOLTAGE_ITERATIONS = 10  # each costs a pass over all the data, and later ones gain little
HOPELESS = 1.7  # a start whose error is this many times the best is not pursued
FILTERS_SUFFICE = 0.955  # good filters of this merit end their search
SECOND_CHANCE = 0.92  # a size whose first two finalists reach this merit gets two more
FAILED = 0.1  # a slow cell gets filters only if no kinetic neuron has more merit than this
# A fourth filter is tried if, by adding so much, it could reach this merit.
FOURTH_GAIN, BEST_FILTERS = 0.05, 0.935
LOWER_V_MAX = 7.0  # mV; the paper's reset is to V_max itself, and may fire again unless that is low

# The paper's fit

PAPER_ROUGH, PAPER_FINE = (1500, 50), (8000, 6)  # samples and evaluations: each start, each minimum
PAPER_BRIEF = (400, 20), (1000, 3)  # the same, for the neuron that a trade shows for comparison
PAPER_LEVELS = np.array([0.03, 0.12, 0.25, 0.39, 0.53, 0.8, 1.07])  # spans; between those scored
# So many of the best fits are repeated so many mV lower, while that is so far above the onset.
PAPER_LEADERS, PAPER_DEPTHS, PAPER_CLEARANCE = 3, (LOWER_V_MAX, 11.0, 15.0), 3.0
# As relative errors of the rates: the price of a third timescale, of each parameter on a bound, of
# each mV that V_max is lowered, and of a neuron that never fires.
PAPER_THIRD_PRICE, PAPER_BOUND_PRICE, PAPER_LOWER_PRICE, PAPER_SILENT = 0.04, 0.01, 0.001, 10.0
PAPER_TYPE_PRICE = 0.12  # the method is meant to keep the type, more than the rates
# If no fit within the cell's time constants fires well, and none of those is this slow (ms), the
# fit may take them this many times as long. Table 1 itself has six times Connor-Stevens's slowest.
PAPER_SLOW, PAPER_WIDER = 30.0, 10.0

# The choice

VALIDATION_LEVELS = np.linspace(0.14, 1.1, 8) ** 2  # constant currents, in spans above the onset
VALIDATION_DURATION = 10_000.0  # ms at each level of noise, in one take
# Fresh noise is added, up to so many runs of the currents and as many of the conductances, until Γ
# is so many standard errors from its limit.
MOST_RUNS, CLEAR = 12, 2.0
# Likewise for the firing pattern, with currents these shares of the way between the first ones.
BETWEEN, CLEAR_PATTERNS = (0.5, 0.25, 0.75), 1.5
HOPELESS_MARGIN = 0.2  # of Γ; a candidate that misses the limit by more needs no further currents
# A candidate is good for sure if its Γ is so many errors above the limit, and its rebound is within
# this share of the limit. Then a scorecard on other inputs will most likely agree.
SURE, SURE_REBOUND = 2.0, 0.75
# Takes end early only at so many errors, and a candidate is out at so many below the limit.
SURE_AT_ONCE, SHORT = 3.5, 1.0
AS_WELL = 0.02  # merits closer than this tie: it is about twice their error on that much data
# The merit ranks neurons where none is good, and those of one size.
RATE_PRICE = 3.0  # 1 % of rate costs a merit as much as 0.03 of Γ
PATTERN_PRICE = 0.15  # a wrong pattern counts as this relative error of the rate
TYPE_PRICE, RUNAWAY_PRICE = 0.05, 0.02  # small, so that they decide between near ties only
POLISH_LOSS = 0.01  # of merit, that better steady periods may cost

# Neurons with nonlinear kinetics

HARSH_IMPORTANCE = 0.25  # of inputs far beyond the operating range, which need only come out sane
KINETIC_POINTS = 12_000  # states between spikes; a follower has at most eight weights
MOST_LEADERS = 4  # kept gates that move a follower; more make it slow, and hard to read
FOLLOWER_ITERATIONS = 10
TRACE_POINTS, TRACE_ITERATIONS = 30_000, 8  # of the fit on traces; a spike takes about 40 points
SINGLE_SPIKES = 3000  # about ten for each of the reset's weights; twice as many with `vary`
RESET_UNITS, RESET_ITERATIONS = 14, 40
UNITS_AN_OUTPUT = 2  # at least, for each variable and the hold: many slow states need that many
# A neuron that is far too small is only for the trade. Its reset has fewer units, and its steady
# firing is taken to this precision, or for so many spikes.
ROUGH_UNITS, ROUGH_PROBE = 3, (1e-2, 40)
UNITS_A_PARAMETER = 4  # more of them for each one that varies
TIMED_LEVELS = np.linspace(0.1, 1.2, 11) ** 2.2  # currents, in spans, at which a reset is polished
HARMLESS = 0.004  # mV of error from giving up gates that no validation could see
ERROR_BAND = 1.6  # of the sizes whose errors lie within this factor, the smallest is judged
PROMISING = 0.25  # mV of error; the search starts at the smallest size with less, to save time
FAR_OFF = 1.0  # mV of error; no such size comes near "good", and it is judged roughly
EVERY_SIZE = 8  # a cell with up to so many variables has each smaller size judged for the trade
# A fit on traces is tried on a neuron with this share of the twin's Γ, and less than this merit.
NEAR, AMPLE_MERIT = 0.6, 0.97
FOR_THE_STEP = (2, 4)  # more variables that are tried where the chosen size's fast form fails
STEP_ERROR = 3.0  # % of the rates at an export's step that such a fit may cause, before corrections

# Settings of varied parameters: so many, and so many more for each parameter

FITTED_SETTINGS = (2, 6)  # besides the corners; single spikes fill the gaps between them
VALIDATED_SETTINGS = (1, 2)
SCORED_SETTINGS = (4, 3)
SETTING_DURATION = 5000.0  # ms at each level of noise; the settings together give enough spikes

# Released names on which no choice rests

VARIABLE_PRICE, FEW, MANY_PRICE = 0.01, 5, 0.025  # of `Candidate.worth`
ADEQUATE_GAMMA, ADEQUATE_RATES, SENSITIVE, GIVE_UP = 0.95, 0.02, 0.9, 0.12
