name: connor_stevens
description: >-
  Gastropod neuron with an A-type potassium current (Connor, Walter and McKown 1977).
  The rates include the temperature factor 3.8, unrounded.
capacitance: 1
initial_voltage: -65

parameters:
  g_Na: 120
  g_K: 20
  g_A: 47.7
  g_L: 0.3
  V_Na: 55
  V_K: -72
  V_A: -75
  V_L: -17

channels:
  Na:
    conductance: g_Na
    reversal: V_Na
    gates:
      m:
        power: 3
        alpha: 0.38 * (V + 29.7) / (1 - exp(-(V + 29.7) / 10))
        beta: 15.2 * exp(-(V + 54.7) / 18)
      h:
        alpha: 0.266 * exp(-(V + 48) / 20)
        beta: 3.8 / (1 + exp(-(V + 18) / 10))
  K:
    conductance: g_K
    reversal: V_K
    gates:
      n:
        power: 4
        alpha: 0.019 * (V + 45.7) / (1 - exp(-(V + 45.7) / 10))
        beta: 0.2375 * exp(-(V + 55.7) / 80)
  A:
    conductance: g_A
    reversal: V_A
    gates:
      a:
        power: 3
        steady_state: (0.0761 * exp((V + 94.22) / 31.84) / (1 + exp((V + 1.17) / 28.93)))^(1/3)
        tau: 0.3632 + 1.158 / (1 + exp((V + 55.96) / 20.12))
      b:
        steady_state: (1 / (1 + exp((V + 53.3) / 14.54)))^4
        tau: 1.24 + 2.678 / (1 + exp((V + 50) / 16.027))
  L:
    conductance: g_L
    reversal: V_L
