name: cobahh
description: >-
  The Hodgkin-Huxley cell of benchmark 3 in Brette et al. (2007, J. Comput. Neurosci. 23:349),
  with kinetics after Traub and Miles (1991).
area: 20000            # µm²
initial_voltage: -65
spike_threshold: -20

parameters:
  g_Na: 100
  g_K: 30
  g_L: 0.05
  V_T: -63
parameter_units:
  V_T: mV

definitions:
  u: V - V_T

channels:
  Na:
    conductance: g_Na
    reversal: 50
    gates:
      m:
        power: 3
        alpha: 0.32 * (13 - u) / (exp((13 - u) / 4) - 1)
        beta: 0.28 * (u - 40) / (exp((u - 40) / 5) - 1)
      h:
        alpha: 0.128 * exp((17 - u) / 18)
        beta: 4 / (1 + exp((40 - u) / 5))
  K:
    conductance: g_K
    reversal: -90
    gates:
      n:
        power: 4
        alpha: 0.032 * (15 - u) / (exp((15 - u) / 5) - 1)
        beta: 0.5 * exp((10 - u) / 40)
  L:
    conductance: g_L
    reversal: -60
