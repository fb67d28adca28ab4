# hh_modern.yaml with the equivalent schemes for m³h and n⁴.
name: hh_schemes
parameters: {g_Na: 120, g_K: 36, g_L: 0.3}
definitions:
  u: V + 65
  am: 0.1*(25-u)/(exp((25-u)/10)-1)
  bm: 4*exp(-u/18)
  h_rates: 0.07*exp(-u/20) + 1/(exp((30-u)/10)+1)
  an: 0.01*(10-u)/(exp((10-u)/10)-1)
  bn: 0.125*exp(-u/80)
channels:
  Na:
    conductance: g_Na
    reversal: 50
    gates:
      h: {steady_state: 0.07*exp(-u/20) / h_rates, tau: 1 / h_rates}
    schemes:
      m:
        transitions: {C -> O: am, O -> C: bm}
        open: O
        power: 3
  K:
    conductance: g_K
    reversal: -77
    schemes:
      n:
        transitions:
          n0 <-> n1: [4 * an, bn]
          n1 <-> n2: [3 * an, 2 * bn]
          n2 <-> n3: [2 * an, 3 * bn]
          n3 <-> n4: [an, 4 * bn]
        open: n4
  L: {conductance: g_L, reversal: -54.387}
