: Reads a concentration that nothing writes, so NEURON sets ek from it at the start only.
NEURON {
    SUFFIX inward
    USEION k READ ko, ek WRITE ik
    RANGE gbar
}
PARAMETER { gbar = 1e-5 (S/cm2) }
ASSIGNED { v (mV) ko (mM) ek (mV) ik (mA/cm2) }
BREAKPOINT { ik = gbar * sqrt(ko / 5.4) * (v - ek) }
