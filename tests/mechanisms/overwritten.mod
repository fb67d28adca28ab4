: A pool that its own mechanism's current feeds, through a state that each step overwrites.
NEURON {
    SUFFIX overwritten
    USEION ca READ cai WRITE ica, cai
    RANGE gbar
}
PARAMETER { gbar = 2e-4 (S/cm2) }
ASSIGNED { v (mV) ica (mA/cm2) cai (mM) dt (ms) pumped (mM) }
STATE { shell (mM) buffer (mM) bound (mM) }
INITIAL {
    shell = cai
    buffer = 0.001
}
BREAKPOINT {
    shell = cai
    SOLVE react METHOD sparse
    ica = gbar * (v - 100) / (1 + exp(-(v + 20) / 6)) / (1 + cai / 0.0005)
}
KINETIC react {
    ~ shell << (-0.02 * ica)
    ~ shell + buffer <-> bound (100, 0.1)
    pumped = dt * cai / 50
    cai = shell - pumped
}
