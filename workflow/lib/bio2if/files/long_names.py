"""What each variable of a dataset is, in words: its attribute `long_name`."""

import re

_NAMES = {
    # Runs and neurons
    "time": "time",
    "V": "membrane potential",
    "V_s": "slow voltage",
    "V_us": "ultraslow voltage",
    "V_uus": "slowest voltage",
    "I_app": "applied current",
    "I_syn": "synaptic current",
    "I_ion": "ionic current, outward positive",
    "I_channel": "each channel's share of I_ion",
    "spike_time": "time of each spike",
    "channel": "ion channel",
    "C": "capacitance",
    "tau": "time constants, from fast to slow",
    "tau_f": "fast time constant",
    "tau_s": "slow time constant",
    "tau_us": "ultraslow time constant",
    "tau_uus": "slowest time constant",
    "clamp_tau": "time constants of the clamp protocol",
    "V_max": "voltage at which a spike is cut",
    "V_r": "voltage after a reset",
    "V_s_reset": "slow voltage after a reset",
    "delta_V_us": "jump of the ultraslow voltage at a reset",
    "reset_retention": "share of each variable that a reset keeps",
    "reset_offset": "what a reset adds to each variable",
    "spike_duration": "time for which a reset is held",
    "ranges": "lowest and highest value of each voltage",
    "correction_weights": "weights of the factor on each channel",
    "correction_gains": "gains of the factor on each channel",
    "kinetics_links": "link of each kept state to its voltage",
    "reset_weights": "weights of the reset map",
    "reset_amplitudes": "amplitudes of the reset map",
    "reset_bounds": "range of the reset map's inputs",
    "reset_limits": "range of the reset map's outputs",
    "fast_weights": "weights of the fast form",
    "fast_amplitudes": "amplitudes of the fast form",
    "fast_bounds": "voltages within which the fast form holds",
    "fast_leak": "conductance of the fast form beyond its bounds",
    "fast_hold_bias": "correction of the hold for a fixed step",
    "fast_reset_bias": "correction of the reset for a fixed step",
    "fast_reset_speed": "typical speed of V after a reset",
    "fast_error": "relative error of the fast form's I_ion",
    "fast_current_error": "error of the fast form's I_ion",
    "fast_rate_error": "error of the fast form's steady rates",
    "fast_trusted": "whether the fast form is as good as the closed form",
    "fast_units": "terms of the fast form",
    # Recordings
    "I": "injected current",
    "sweep": "number of the sweep",
    # The paper's fit
    "singular_value": "Hankel singular values over the largest",
    "realised": "realised time constants, for each number of timescales",
    "timescales": "number of timescales",
    "precompensation": "pre-compensation of the clamp protocol",
    "cost": "mean square of the residual current",
    "at_bounds": "parameters that ended on a bound",
    "test_data": "current of the test data",
    "view": "width of the grid of time constants",
    "current_cost": "mean square of the residual current",
    "voltage_cost": "mean square of the residual voltage",
    # Analyses
    "status": "ok, or what is missing or doubtful",
    "model": "the cell, its neuron as the paper writes it, or that with a spike duration",
    "type": "excitability type",
    "bifurcation": "bifurcation at which rest is lost",
    "onset_current": "current at which rest is lost",
    "onset_voltage": "voltage at which rest is lost",
    "lowest_current": "lowest current at which firing lasts",
    "bistable_width": "range of currents with both rest and firing",
    "span": "width of the operating range",
    "cycle_end": "bifurcation in which firing ends",
    "period_growth": "growth of the period there, over that of a homoclinic orbit",
    "current": "applied current",
    "even": "whether the current is one of the evenly spaced ones",
    "rate": "steady rate",
    "rate_up": "steady rate under a rising current",
    "rate_down": "steady rate under a falling current",
    "fi_current": "currents across the operating range",
    "fi_rate": "steady rate across the operating range",
    "fi_error": "mean relative error of the steady rates",
    "side": "the cell or its reduced neuron",
    "diagram_currents": "range of currents of the bifurcation diagram",
    "branch_voltage": "voltage along the branch of equilibria",
    "branch_current": "current that makes each voltage an equilibrium",
    "branch_stable": "whether that equilibrium is stable",
    "point_name": "kind of each bifurcation of the equilibria",
    "point_current": "current of each bifurcation of the equilibria",
    "point_voltage": "voltage of each bifurcation of the equilibria",
    "cycle_current": "current along the branches of cycles",
    "cycle_lowest": "lowest voltage of each cycle",
    "cycle_highest": "highest voltage of each cycle",
    "cycle_period": "period of each cycle",
    "cycle_stable": "whether each cycle is stable",
    "timescale": "timescale",
    "conductance": "dynamic input conductance",
    "V0": "V of the transcritical point",
    "Vs0": "V_s of the transcritical point",
    "I0": "I_ion at the transcritical point",
    "mqif_g_f": "fast coefficient of the MQIF, half the Hessian's",
    "mqif_g_s": "slow coefficient of the MQIF, half the Hessian's",
    "mqif_g_f_paper": "fast coefficient of the MQIF as the paper defines it",
    "mqif_g_s_paper": "slow coefficient of the MQIF as the paper defines it",
    "hessian_mixed": "mixed term of the Hessian, which the MQIF drops",
    "holding": "holding voltage",
    "clamp_current": "ionic current after a clamp step",
    "pattern": "firing pattern",
    "burst_spikes": "spikes in a burst",
    "burst_period": "period of the bursts",
    "burst_duration": "duration of a burst",
    "burst_rate": "rate within a burst",
    "rests_while_tonic": "whether a stable rest coexists with tonic firing",
    "V_us_tonic": "mean V_us in tonic firing",
    "V_us_burst": "range of V_us in a burst",
    "rest_ends_in": "bifurcation in which the fast subsystem's rest ends",
    "V_us_rest": "V_us at which the fast subsystem's rest ends",
    "cycle_ends_in": "bifurcation in which the fast subsystem's spiking ends",
    "V_us_cycle": "V_us at which the fast subsystem's spiking ends",
    # Scorecards
    "gamma": "coincidence factor",
    "gamma_twin": "coincidence factor of the twin",
    "gamma_error": "standard error of the coincidence factor",
    "gamma_fast": "coincidence factor of the fast form",
    "block_current": "current at which the cell's cycles end",
    "step_block_current": "step from rest at which the cell's spikes stop",
    "conductance_current": "current beside the conductances",
    "conductance_mean": "mean of each synaptic conductance",
    "conductance_reversal": "reversal of each synaptic conductance",
    "voltage_error": "RMS error of the voltage between spikes",
    "noise_mean": "mean of the noisy current",
    "noise_sd": "standard deviation of the noisy current",
    "noise_rate": "rate under the noisy current",
    "operations": "arithmetic operations in a simulated millisecond",
    "pattern_agreement": "share of currents with the right firing pattern",
    "spikes": "spikes in each sample",
}
# Names that are built from others, with the words around the inner one's.
_COMPOUNDS = (
    (r"whole_(\w+)", "{}, of the whole neuron"),
    (r"score_(\w+)", "scorecard: {}"),
    (r"(\w+)_biophysical", "{}, of the cell"),
    (r"(\w+)_reduced", "{}, of the reduced neuron"),
    (r"(\w+)_at_onset", "{} at the onset"),
    (r"varied_(\w+)", "{} at each setting"),
    (r"conductance_(\w+)", "{} under conductances"),
)
_FAMILIES = (
    (r"dic_(\w+)", "{} dynamic input conductance"),
    (r"(?:setting|parameter)_(\w+)", "the cell's parameter {}"),
    (r"V_(u\d+s)", "voltage of the variable {}"),
    (r"tau_(u\d+s)", "time constant of the variable {}"),
)


def long_name(name: str) -> str | None:
    """Return a variable in words, or None if it is none of bio2if's own.

    Examples
    --------
    >>> long_name("dic_slow_at_onset"), long_name("type_reduced")
    ('slow dynamic input conductance at the onset', 'excitability type, of the reduced neuron')
    """
    if name in _NAMES:
        return _NAMES[name]
    for pattern, words in _COMPOUNDS:
        if (found := re.fullmatch(pattern, name)) and (inner := long_name(found[1])):
            return words.format(inner)
    for pattern, words in _FAMILIES:
        if found := re.fullmatch(pattern, name):
            return words.format(found[1])
    return None
