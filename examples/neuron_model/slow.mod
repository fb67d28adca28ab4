: A slow potassium current, which makes the firing adapt.
NEURON {
    SUFFIX slow
    USEION k READ ek WRITE ik
    RANGE gbar
}
PARAMETER {
    gbar = 0.0005 (S/cm2)
    tau = 40 (ms)
}
ASSIGNED { v (mV) ek (mV) ik (mA/cm2) }
STATE { p }
INITIAL { p = steady(v) }
BREAKPOINT {
    SOLVE gate METHOD cnexp
    ik = gbar * p * (v - ek)
}
DERIVATIVE gate { p' = (steady(v) - p) / tau }
FUNCTION steady(v (mV)) { steady = 1 / (1 + exp(-(v + 35) / 10)) }
