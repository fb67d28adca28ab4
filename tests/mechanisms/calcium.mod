: derivimplicit, and a calcium current that is part GHK and part Nernst.
NEURON {
    SUFFIX calcium
    USEION ca READ cai, cao, eca WRITE ica
    RANGE pbar, gbar
}
UNITS {
    F = (faraday) (coulomb)
    R = (k-mole) (joule/degC)
}
PARAMETER {
    pbar = 3e-5 (cm/s)
    gbar = 1e-4 (S/cm2)
}
ASSIGNED { v (mV) celsius (degC) cai (mM) cao (mM) eca (mV) ica (mA/cm2) }
STATE { s }
INITIAL { s = steady(v) }
BREAKPOINT {
    SOLVE gate METHOD derivimplicit
    ica = s * s * (pbar * ghk(v, cai, cao) + gbar * (v - eca)) / (1 + cai / 0.002)
}
DERIVATIVE gate { s' = (steady(v) - s) / 0.8 }
FUNCTION steady(v (mV)) { steady = 1 / (1 + exp(-(v + 25) / 7)) }
FUNCTION ghk(v (mV), inside (mM), outside (mM)) {
    LOCAL z
    z = 0.002 * F * v / (R * (celsius + 273.15))
    if (fabs(z) < 1e-4) {
        ghk = 0.002 * F * (inside - outside)
    } else {
        ghk = 0.002 * F * z * (inside - outside * exp(-z)) / (1 - exp(-z))
    }
}
