# Every rule once, quickly: two of the paper's cases on short data, and a user's own cell.
landscape_points: 5
adex_effort: 0.05
cases:
  cs_gA0: null
  cs_gA200: null
  cs_gA47_three: null
  cs_gA200_three: null
  cs_gA47:
    data: {start: 30, stop: 5, at: 20, duration: 220}
    transient: 20
    other_ramps: [[20, 5]]
    search: {start: [3, 45], stop: [0]}
    alternative: {start: 45, stop: 5, at: 20, duration: 220, transient: 20}
    currents: [7, 9, 12, 20]
  drion:
    data: {kind: step, start: 0, stop: -1.6, at: 500, duration: 1300}
    transient: 400
    search: null
    alternative: null
    currents: [-1.6, 0]
  mine: {model: mine.yaml}
paper:
  type_II: cs_gA47
  type_II_star: cs_gA47
  three_timescales: cs_gA47
  three_timescales_star: cs_gA47
reductions:
  connor_stevens: {model: connor_stevens, method: paper, timescales: 2, precompensation: none}
  drion2018: {model: drion2018, method: paper, timescales: 3, precompensation: none, V_max: -45}
sweeps:
  small:
    model: connor_stevens
    base: cs_gA47
    method: paper
    parameters: {g_A: [0, 200], g_Na: [0, 120]}
    currents: [12]
    points_per_job: 2
  refitted:
    model: mine.yaml
    method: paper
    parameters: {g_K: [10, 12]}
    refit_at: [{g_K: 12}]
comparison:
  mine: {model: cells/mine.yaml, repository: "https://example.org/cells", commit: "@COMMIT@"}
  gone: {model: gone.yaml}
mirrors: {"https://example.org/cells": public}
