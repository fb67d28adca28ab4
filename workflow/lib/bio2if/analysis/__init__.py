"""What a cell or a neuron does under a constant current, and how two spike trains compare.

docs/analysis.md defines the terms. The modules, by topic:

- rest: `equilibria`, `bifurcations`, `lyapunov`
- firing, by simulation: `firing`, with `rhythms`, `oscillations` and `adaptation`
- cycles, by continuation: `cyclic`, `orbits`, `continuation`, `ends`
- where firing starts and stops: `first_firing`, `firing_range`, `excitability`, `phasic`,
  `operating_range`, `cycles`, `simulated_ends`, `edge`
- for figures: `branches`, `diagrams`, `portraits`, `mqif`, `conductances`
- for the rest of the library: `scores`, `thresholds`, and the status of a reduction in the study
"""
