# hh_modern.yaml with the equivalent schemes for m³h and n⁴. The flickering state changes nothing.
name: hh_schemes
parameters: {g_Na: 120, g_K: 36, g_L: 0.3}
definitions:
  u: V + 65
  am: 0.1*(25-u)/(exp((25-u)/10)-1)
  bm: 4*exp(-u/18)
  ah: 0.07*exp(-u/20)
  bh: 1/(exp((30-u)/10)+1)
  an: 0.01*(10-u)/(exp((10-u)/10)-1)
  bn: 0.125*exp(-u/80)
channels:
  Na:
    conductance: g_Na
    reversal: 50
    schemes:
      mh:
        transitions:
          C0 <-> C1: [3 * am, bm]
          C1 <-> C2: [2 * am, 2 * bm]
          C2 <-> O: [am, 3 * bm]
          I0 <-> I1: [3 * am, bm]
          I1 <-> I2: [2 * am, 2 * bm]
          I2 <-> I3: [am, 3 * bm]
          C0 <-> I0: [bh, ah]
          C1 <-> I1: [bh, ah]
          C2 <-> I2: [bh, ah]
          O <-> I3: [bh, ah]
        open: O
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
          n4 <-> flicker: [500, 300]
          flicker -> n3: 4 * bn
        open: [n4, flicker]
  L: {conductance: g_L, reversal: -54.387}
