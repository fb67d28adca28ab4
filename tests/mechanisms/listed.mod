: A gate whose kinetics are FUNCTION_TABLEs.
NEURON {
    SUFFIX listed
    NONSPECIFIC_CURRENT i
    RANGE gbar
}
PARAMETER { gbar = 5e-4 (S/cm2) }
ASSIGNED { v (mV) i (mA/cm2) }
STATE { n }
FUNCTION_TABLE opened(v (mV))
FUNCTION_TABLE tau(v (mV)) (ms)
INITIAL { n = opened(v) }
BREAKPOINT {
    SOLVE change METHOD cnexp
    i = gbar * n * (v + 85)
}
DERIVATIVE change { n' = (opened(v) - n) / tau(v) }
