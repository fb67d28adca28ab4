name: closed_ions
description: Squid channels whose currents all feed pools, with a pump, as in a model of the heart.
definitions:
  ENa: 26 * log(140 / Nai)
  EK: 26 * log(7 / Ki)
channels:
  Na:
    conductance: 120
    reversal: ENa
    gates:
      m: {power: 3, alpha: 0.1 * (V + 40) / (1 - exp(-(V + 40) / 10)), beta: 4 * exp(-(V + 65) / 18)}
      h: {alpha: 0.07 * exp(-(V + 65) / 20), beta: 1 / (1 + exp(-(V + 35) / 10))}
  K:
    conductance: 36
    reversal: EK
    gates:
      n: {power: 4, alpha: 0.01 * (V + 55) / (1 - exp(-(V + 55) / 10)), beta: 0.125 * exp(-(V + 65) / 80)}
  NaL: {conductance: 0.15, reversal: ENa}
  KL: {conductance: 0.2, reversal: EK}
  pump: {conductance: 1, driving_force: Nai / 10}
pools:
  Nai: {derivative: -1e-5 * (I_Na + I_NaL + 3 * I_pump), initial: 20, units: mM}
  Ki: {derivative: -1e-5 * (I_K + I_KL - 2 * I_pump), initial: 135, units: mM}
