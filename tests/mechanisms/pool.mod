: Writes a concentration, from an influx that may not be negative.
NEURON {
    SUFFIX pool
    USEION ca READ ica WRITE cai
    RANGE depth
}
UNITS { F = (faraday) (coulomb) }
PARAMETER {
    depth = 0.5 (um)
    tau = 30 (ms)
    rest = 1e-4 (mM)
}
ASSIGNED { ica (mA/cm2) influx (mM/ms) }
STATE { cai (mM) }
INITIAL { cai = 2 * rest }
BREAKPOINT { SOLVE decay METHOD derivimplicit }
DERIVATIVE decay {
    influx = -(10000) * ica / (2 * F * depth)
    if (influx < 0) { influx = 0 }
    cai' = influx + (rest - cai) / tau
}
