: A KINETIC scheme with a loop, two open states and a rate that reads calcium.
NEURON {
    SUFFIX markov
    USEION k READ ek WRITE ik
    USEION ca READ cai
    RANGE gbar
}
PARAMETER {
    gbar = 0.001 (S/cm2)
    binding = 40 (/mM-ms)
}
ASSIGNED { v (mV) ek (mV) cai (mM) ik (mA/cm2) }
STATE { C1 C2 O1 O2 }
INITIAL { SOLVE scheme STEADYSTATE sparse }
BREAKPOINT {
    SOLVE scheme METHOD sparse
    ik = gbar * (O1 + 0.5 * O2) * (v - ek)
}
KINETIC scheme {
    ~ C1 <-> C2 (binding * cai, 0.1)
    ~ C2 <-> O1 (0.5 * exp(v / 30), 0.3)
    ~ O1 <-> O2 (300, 200)
    ~ O2 <-> C1 (0.02, 0.01 * exp(v / 15))
    CONSERVE C1 + C2 + O1 + O2 = 1
}
