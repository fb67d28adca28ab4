: The Connor-Stevens currents, with tabulated rates as is usual in NEURON.
NEURON {
    THREADSAFE
    SUFFIX connor_stevens
    NONSPECIFIC_CURRENT i
    GLOBAL minf, hinf, ninf, ainf, binf, mtau, htau, ntau, atau, btau
}
ASSIGNED { v i minf hinf ninf ainf binf mtau htau ntau atau btau }
STATE { m h n a b }

INITIAL {
    rates(v)
    m = minf  h = hinf  n = ninf  a = ainf  b = binf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = 0.001 * (120*m*m*m*h*(v - 55) + 20*n*n*n*n*(v + 72) + 47.7*a*a*a*b*(v + 75) + 0.3*(v + 17))
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m) / mtau
    h' = (hinf - h) / htau
    n' = (ninf - n) / ntau
    a' = (ainf - a) / atau
    b' = (binf - b) / btau
}

PROCEDURE rates(v) {
    LOCAL alpha
    TABLE minf, hinf, ninf, ainf, binf, mtau, htau, ntau, atau, btau FROM -100.013 TO 60.013 WITH 3200
    alpha = 0.38 * (v + 29.7) / (1 - exp(-(v + 29.7)/10))
    mtau = 1 / (alpha + 15.2 * exp(-(v + 54.7)/18))
    minf = alpha * mtau
    alpha = 0.266 * exp(-(v + 48)/20)
    htau = 1 / (alpha + 3.8 / (1 + exp(-(v + 18)/10)))
    hinf = alpha * htau
    alpha = 0.019 * (v + 45.7) / (1 - exp(-(v + 45.7)/10))
    ntau = 1 / (alpha + 0.2375 * exp(-(v + 55.7)/80))
    ninf = alpha * ntau
    ainf = (0.0761 * exp((v + 94.22)/31.84) / (1 + exp((v + 1.17)/28.93)))^(1/3)
    atau = 0.3632 + 1.158 / (1 + exp((v + 55.96)/20.12))
    binf = (1 / (1 + exp((v + 53.3)/14.54)))^4
    btau = 1.24 + 2.678 / (1 + exp((v + 50)/16.027))
}
