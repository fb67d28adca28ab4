: Writes a concentration, from an influx that may not be negative, up to a ceiling.
NEURON {
    SUFFIX pool
    USEION ca READ ica WRITE cai
    RANGE depth, top
}
UNITS { F = (faraday) (coulomb) }
PARAMETER {
    depth = 0.5 (um)
    tau = 30 (ms)
    rest = 1e-4 (mM)
    top = 1 (mM)
}
ASSIGNED { ica (mA/cm2) influx (mM/ms) }
STATE { cai (mM) }
INITIAL { cai = 2 * rest }
BREAKPOINT {
    SOLVE decay METHOD derivimplicit
    if (cai > top) { cai = top }
}
DERIVATIVE decay {
    influx = -(10000) * ica / (2 * F * depth)
    if (influx < 0) { influx = 0 }
    cai' = influx + (rest - cai) / tau
}
