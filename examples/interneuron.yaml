name: interneuron
description: The fast-spiking hippocampal interneuron of Wang and Buzsáki (1996).
capacitance: 1         # µF/cm²
initial_voltage: -65   # mV

parameters:
  g_Na: 35             # mS/cm²
  g_K: 9
  g_L: 0.1
  phi: 5               # a factor on the rates of h and n

definitions:           # rates are per ms
  alpha_m: 0.1 * (V + 35) / (1 - exp(-0.1 * (V + 35)))
  beta_m: 4 * exp(-(V + 60) / 18)

channels:
  Na:
    conductance: g_Na
    reversal: 55
    gates:
      m:               # without rates or a tau, a gate is instantaneous
        power: 3
        steady_state: alpha_m / (alpha_m + beta_m)
      h:
        alpha: phi * 0.07 * exp(-(V + 58) / 20)
        beta: phi / (1 + exp(-0.1 * (V + 28)))
  K:
    conductance: g_K
    reversal: -90
    gates:
      n:
        power: 4
        alpha: phi * 0.01 * (V + 34) / (1 - exp(-0.1 * (V + 34)))
        beta: phi * 0.125 * exp(-(V + 44) / 80)
  leak:
    conductance: g_L
    reversal: -65
