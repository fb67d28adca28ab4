name: slow_gate
description: >-
  A persistent sodium and a potassium current make rest and spiking coexist, and a very slow
  potassium gate moves the cell between them. With tau_n = 1 it only adapts.
initial_voltage: -65
spike_threshold: -30
parameters: {g_M: 5, tau_M: 15000, tau_n: 0.152}
channels:
  NaP:
    conductance: 20
    reversal: 60
    gates:
      m: {steady_state: 1 / (1 + exp((-20 - V) / 15))}
  K:
    conductance: 9
    reversal: -90
    gates:
      n: {steady_state: 1 / (1 + exp((-25 - V) / 5)), tau: tau_n}
  M:
    conductance: g_M
    reversal: -90
    gates:
      w: {steady_state: 1 / (1 + exp((-20 - V) / 5)), tau: tau_M}
  L: {conductance: 8, reversal: -80}
