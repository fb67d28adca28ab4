: An update that a PROCEDURE writes out, and gates in an array.
NEURON {
    SUFFIX stepped
    USEION k READ ek WRITE ik
    RANGE gbar
}
PARAMETER { gbar = 3 (pS/um2) }
ASSIGNED { v (mV) dt (ms) ek (mV) ik (mA/cm2) inf[2] share[2] }
STATE { p q }
INITIAL {
    rates(v)
    p = inf[0]
    q = inf[1]
}
BREAKPOINT {
    SOLVE advance
    ik = (1e-4) * gbar * (0.7 * p + 0.3 * q) * (v - ek)
}
PROCEDURE advance() {
    rates(v)
    p = p + share[0] * (inf[0] - p)
    q = q + share[1] * (inf[1] - q)
    VERBATIM
    return 0;
    ENDVERBATIM
}
PROCEDURE rates(v (mV)) {
    FROM i = 0 TO 1 {
        inf[i] = 1 / (1 + exp(-(v + 35 + 10 * i) / 8))
        share[i] = 1 - exp(-dt / (15 + 40 * i))
    }
}
