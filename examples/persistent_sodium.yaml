name: persistent_sodium
description: >-
  The persistent sodium plus potassium model with a high-threshold potassium current
  (Izhikevich 2007, Dynamical Systems in Neuroscience), with a slower potassium gate.
area: 1000             # µm², so that currents can be given in nA
spike_threshold: -20

parameters:
  g_Na: 20
  g_K: 10
  g_L: 8

channels:
  Na:
    conductance: g_Na
    reversal: 60
    gates:
      m:
        steady_state: 1 / (1 + exp((-20 - V) / 15))
  K:
    conductance: g_K
    reversal: -90
    gates:
      n:
        steady_state: 1 / (1 + exp((-25 - V) / 5))
        tau: 2
  L:
    conductance: g_L
    reversal: -80
