: cnexp, a TABLE, a GLOBAL, an INCLUDE, FUNCTIONs with if, and two currents.
NEURON {
    SUFFIX spiking
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    RANGE gnabar, gkbar
    GLOBAL onset
}
PARAMETER {
    gnabar = 0.05 (mho/cm2)
    gkbar = 8 (mmho/cm2)
    onset = -55 (mV)
}
ASSIGNED { v (mV) celsius (degC) ena (mV) ek (mV) ina (mA/cm2) ik (mA/cm2) am bm hinf htau ninf ntau }
STATE { m h n }
INITIAL {
    rates(v)
    m = am / (am + bm)
    h = hinf
    n = 0.05
}
BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gnabar * m * m * m * h * (v - ena)
    ik = (0.001) * gkbar * n ^ 4 * (v - ek)
}
DERIVATIVE gates {
    rates(v)
    m' = am * (1 - m) - bm * m
    h' = (hinf - h) / htau
    n' = (ninf - n) / ntau
}
PROCEDURE rates(v (mV)) {
    LOCAL x
    TABLE am, bm, hinf, htau, ninf, ntau DEPEND celsius, onset FROM -120 TO 80 WITH 4000
    x = v - onset
    am = 0.3 * warmth(1.2) * linoid(x - 13, 4)
    bm = 0.3 * warmth(1.2) * linoid(40 - x, 5)
    hinf = 1 / (1 + exp((x - 17) / 4))
    ninf = 1 / (1 + exp((20 - x) / 12))
    ntau = 2 / warmth(1.5)
    if (x < 10) {
        htau = 4
    } else if (x < 40) {
        htau = 4 - (x - 10) * 0.12
    } else {
        htau = 0.4
    }
}
INCLUDE "helpers.inc"
