: Calcium that diffuses between three buffered shells, and is pumped out of the outermost.
NEURON {
    SUFFIX shells
    USEION ca READ cai, ica WRITE cai
    GLOBAL volume
}
DEFINE N 3
UNITS {
    F = (faraday) (10000 coulomb)
    PI = (pi) (1)
}
PARAMETER {
    D = 0.3 (um2/ms)
    on = 100 (/mM-ms)
    off = 0.2 (/ms)
    sites = 0.005 (mM)
    pump = 0.05 (um/ms)
}
ASSIGNED { diam (um) ica (mA/cm2) cai (mM) volume[N] (um2) }
STATE { ca[N] (mM) free[N] (mM) bound[N] (mM) }
LOCAL border[N]
INITIAL {
    FROM i = 0 TO N - 1 {
        volume[i] = PI * (diam / 2) ^ 2 * (i + 1) / 6
        border[i] = 20 / (i + 1)
        ca[i] = cai
        bound[i] = sites * on * cai / (off + on * cai)
        free[i] = sites - bound[i]
    }
}
BREAKPOINT { SOLVE spread METHOD sparse }
KINETIC spread {
    COMPARTMENT i, volume[i] { ca free bound }
    ~ ca[0] << (-PI * diam * (ica / (2 * F) + pump * (ca[0] - 5e-5)))
    FROM i = 0 TO N - 2 {
        ~ ca[i] <-> ca[i + 1] (D * border[i], D * border[i])
    }
    FROM i = 0 TO N - 1 {
        ~ ca[i] + free[i] <-> bound[i] (on * volume[i], off * volume[i])
    }
    cai = ca[0]
}
