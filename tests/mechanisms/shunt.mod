: A point process that is a plain conductance.
NEURON {
    POINT_PROCESS Shunt
    NONSPECIFIC_CURRENT i
    RANGE g, e
}
PARAMETER {
    g = 0.001 (uS)
    e = -80 (mV)
}
ASSIGNED { v (mV) i (nA) }
BREAKPOINT { i = g * (v - e) }
