: A TABLE that ends far below the peak of a spike.
NEURON {
    SUFFIX clipped
    USEION k READ ek WRITE ik
    RANGE gbar
}
PARAMETER {
    gbar = 0.0004 (mho/cm2)
    top = -30 (mV)
}
ASSIGNED { v (mV) ek (mV) ik (mA/cm2) }
STATE { w }
INITIAL { w = 0 }
BREAKPOINT {
    SOLVE gate METHOD cnexp
    ik = gbar * w * (v - ek)
}
DERIVATIVE gate { w' = opening(v) * (1 - w) - w / 30 }
FUNCTION opening(u (mV)) {
    TABLE FROM -100 TO top WITH 7000
    opening = 0.03 * exp(u / 15)
}
