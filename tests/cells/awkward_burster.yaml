name: awkward
description: >-
  A burster after Drion et al. (2018), written with what a fast form has to cope with: a 0/0 below
  threshold, a branch, a root, two pools, tiny units and a current that is not ohmic.
parameters: {g_CaT: 0.55, g_KCa: 4}
channels:
  Na:
    conductance: 170
    reversal: 50
    gates:
      m:
        power: 3
        steady_state: 1 / (1 + exp(-(V + 35.5) / 5.29))
        tau: 0.06 + 0.002 * (V + 60) / (exp((V + 60) / 30) - 1)
      h:
        steady_state: 0.5 - 0.5 * tanh((V + 48.9) / 10.36)
        tau: 0.67 / (1 + exp(-(V + 62.9) / 10)) * (1.5 + 1 / (1 + exp((V + 34.9) / 3.6)))
  Kd:
    conductance: 40
    reversal: -85
    gates:
      m:
        power: 4
        steady_state: 1 / (1 + exp(-(V + 12.3) / 11.8))
        tau: 7.2 - 6.4 / (1 + exp(-(V + 28.3) / 19.2))
  CaT:
    conductance: g_CaT
    driving_force: V - 120 + log(1 + 1e12 * Ca / 500)
    gates:
      m:
        power: 3
        steady_state: 1 / (1 + exp(-(V + 67.1) / 7.2))
        tau: 21.7 - 21.3 / (1 + exp(-(V + 68.1) / 20.5))
      h:
        steady_state: 1 / (1 + exp((V + 80.1) / 5.5))
        tau: 400 if V < -80 else 400 - 20 * sqrt(V + 80)
  KCa:
    conductance: g_KCa
    reversal: -85
    gates:
      m:
        steady_state: bound^4 / (bound^2 + 340e-12 * bound + 170e-12^2) / max(bound^2, 1e-30)
  L: {conductance: 0.055, reversal: -55}
pools:
  Ca: {derivative: -1e-13 * I_CaT - 0.01 * Ca, minimum: 0, initial: 5e-11}
  bound: {derivative: (Ca - bound) / 2, initial: 5e-11}
