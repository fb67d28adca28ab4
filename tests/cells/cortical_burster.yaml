name: cortical_burster
description: The intrinsically bursting cell of Pospischil et al. (2008), with an h-current added.
initial_voltage: -75
parameters: {g_Na: 50, g_K: 5, g_M: 0.03, g_CaL: 0.17, g_L: 0.01, g_H: 0.005}
definitions: {u: V + 55}
channels:
  Na:
    conductance: g_Na
    reversal: 50
    gates:
      m: {power: 3, alpha: 0.32*(13-u)/(exp((13-u)/4)-1), beta: 0.28*(u-40)/(exp((u-40)/5)-1)}
      h: {alpha: 0.128*exp((17-u)/18), beta: 4/(1+exp((40-u)/5))}
  K:
    conductance: g_K
    reversal: -100
    gates:
      n: {power: 4, alpha: 0.032*(15-u)/(exp((15-u)/5)-1), beta: 0.5*exp((10-u)/40)}
  M:
    conductance: g_M
    reversal: -100
    gates:
      p: {steady_state: 1/(1+exp(-(V+35)/10)), tau: 1000/(3.3*exp((V+35)/20)+exp(-(V+35)/20))}
  CaL:
    conductance: g_CaL
    reversal: 120
    gates:
      q: {power: 2, alpha: 0.055*(-27-V)/(exp((-27-V)/3.8)-1), beta: 0.94*exp((-75-V)/17)}
      r: {alpha: 0.000457*exp((-13-V)/50), beta: 0.0065/(exp((-15-V)/28)+1)}
  H:
    conductance: g_H
    reversal: -40
    gates:
      s: {steady_state: 1/(1+exp((V+80)/6)), tau: 1/(exp(-14.59-0.086*V)+exp(-1.87+0.0701*V))}
  L: {conductance: g_L, reversal: -85}
