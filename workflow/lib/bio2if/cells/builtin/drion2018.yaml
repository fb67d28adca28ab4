name: drion2018
description: >-
  Neuron with a T-type calcium current that bursts when hyperpolarised (Drion et al. 2018).
capacitance: 1
initial_voltage: -65

parameters:
  g_Na: 170
  g_Kd: 40
  g_CaT: 0.55
  g_KCa: 4
  g_H: 0.01
  g_L: 0.055
  V_Na: 50
  V_K: -85
  V_Ca: 120
  V_H: -20
  V_L: -55
  K_D: 170
  k_1: 0.1
  k_2: 0.01
parameter_units:
  k_1: cm²/(µA ms)
  k_2: 1/ms

channels:
  Na:
    conductance: g_Na
    reversal: V_Na
    gates:
      m:
        power: 3
        steady_state: 1 / (1 + exp(-(V + 35.5) / 5.29))
        tau: 1.32 - 1.26 / (1 + exp(-(V + 120) / 25))
      h:
        steady_state: 1 / (1 + exp((V + 48.9) / 5.18))
        tau: 0.67 / (1 + exp(-(V + 62.9) / 10)) * (1.5 + 1 / (1 + exp((V + 34.9) / 3.6)))
  Kd:
    conductance: g_Kd
    reversal: V_K
    gates:
      m:
        power: 4
        steady_state: 1 / (1 + exp(-(V + 12.3) / 11.8))
        tau: 7.2 - 6.4 / (1 + exp(-(V + 28.3) / 19.2))
  CaT:
    conductance: g_CaT
    reversal: V_Ca
    gates:
      m:
        power: 3
        steady_state: 1 / (1 + exp(-(V + 67.1) / 7.2))
        tau: 21.7 - 21.3 / (1 + exp(-(V + 68.1) / 20.5))
      h:
        steady_state: 1 / (1 + exp((V + 80.1) / 5.5))
        tau: 410 - 179.6 / (1 + exp(-(V + 55) / 16.9))
  KCa:
    conductance: g_KCa
    reversal: V_K
    gates:
      m:
        power: 2
        steady_state: Ca / (Ca + K_D)
  H:
    conductance: g_H
    reversal: V_H
    gates:
      m:
        steady_state: 1 / (1 + exp((V + 80) / 6))
        tau: 272 + 1149 / (1 + exp(-(V + 42.2) / 8.73))
  L:
    conductance: g_L
    reversal: V_L

pools:
  Ca:
    derivative: -k_1 * I_CaT - k_2 * Ca
