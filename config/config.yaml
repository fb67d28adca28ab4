# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Units: mV, ms, µA/cm², mS/cm². docs/configuration.md explains every key.

# The parameters behind results/figures/fig*.png and claims.csv: fitted or published.
headline: fitted

# Reductions by the paper's method. The paper does not state its ramps; these are ours.
cases:
  cs_gA0:
    model: connor_stevens
    parameters: {g_A: 0}
    V_max: -45
    data: {start: 10, stop: -10, at: 50, duration: 550}
    other_ramps: [[0, -10], [20, -10], [40, -10]]
    currents: {start: -10, stop: 10, num: 41}
    published: g_A_0
  cs_gA47:
    model: connor_stevens
    V_max: -40
    data: {start: 30, stop: 5, at: 50, duration: 550}
    other_ramps: [[12, 8], [20, 5], [50, 5], [80, 5]]
    currents: {start: 6, stop: 30, num: 49}
    published: g_A_47.7
  cs_gA200:
    model: connor_stevens
    parameters: {g_A: 200}
    V_max: -35
    data: {start: 120, stop: 60, at: 50, duration: 550}
    other_ramps: [[90, 60], [105, 60], [150, 60]]
    currents: {start: 20, stop: 100, num: 41}
    published: g_A_200
  cs_gA47_three:
    model: connor_stevens
    timescales: 3
    precompensation: full
    V_max: -40
    data: {start: 30, stop: 5, at: 50, duration: 550}
    simulation: {start: 8, stop: 12, duration: 500}
    currents: {start: 6, stop: 30, num: 49}
    published: three_timescales
  cs_gA200_three:
    model: connor_stevens
    parameters: {g_A: 200}
    timescales: 3
    precompensation: full
    V_max: -40
    data: {start: 120, stop: 60, at: 50, duration: 550}
    currents: {start: 20, stop: 100, num: 41}
    published: three_timescales  # Table 1 has no row for this case, so it borrows the one above
  drion:
    model: drion2018
    timescales: 3
    V_max: -45
    data: {kind: step, start: 0, stop: -1.6, at: 1500, duration: 3000}
    transient: 1000
    simulation: {kind: step, start: 0, stop: -1.6, at: 500, duration: 2500}
    currents: {start: -2, stop: 2, num: 21}
    published: drion

paper:
  type_II: cs_gA0
  type_I: cs_gA47
  type_II_star: cs_gA200
  three_timescales: cs_gA47_three
  three_timescales_star: cs_gA200_three
  bursting: drion

# Automatic reductions: `make reductions`.
reductions:
  connor_stevens: {model: connor_stevens}
  drion2018: {model: drion2018}
  # `make modulation` runs these two.
  connor_stevens_g_A: {model: connor_stevens, vary: {g_A: [0, 200]}}
  drion2018_g_CaT: {model: drion2018, vary: {g_CaT: [0.3, 0.65]}}

# `make sweep`
sweeps:
  a_current:
    model: connor_stevens
    mode: vary
    parameters:
      g_A: {start: 0, stop: 200, num: 21}
    refit_at: [{g_A: 0}, {g_A: 200}]
  bursting:
    model: drion2018
    mode: vary
    parameters:
      g_CaT: {start: 0.1, stop: 0.85, num: 6}
      g_KCa: {start: 1, stop: 8, num: 8}
    currents: [-1.6, -1, 0]

# `make comparison`: the paper's method, the refined one and AdEx. Missing files are left out.
comparison:
  connor_stevens_gA0: {model: connor_stevens, parameters: {g_A: 0}}
  connor_stevens: {model: connor_stevens}
  connor_stevens_gA200: {model: connor_stevens, parameters: {g_A: 200}}
  drion2018: {model: drion2018}
  nml2_hh: {model: ../shared/neuroml/nml2_hh/examples/NML2_SingleCompHHCell.nml}
  hh_tutorial: {model: ../shared/neuroml/hh_tutorial/Tutorial/Source/hhcell.cell.nml}
  nml2_ghk: {model: ../shared/neuroml/nml2_ghk/LEMSexamples/LEMS_NML2_Ex18_GHK.xml}
  pospischil_rs: {model: ../shared/neuroml/pospischil_rs/NeuroML2/cells/RS/RS.cell.nml, temperature: 36}
  pospischil_lts: {model: ../shared/neuroml/pospischil_lts/NeuroML2/cells/LTS/LTS.cell.nml, temperature: 36}
  prinz_abpd: {model: ../shared/neuroml/prinz_abpd/neuroConstruct/generatedNeuroML2/AB_PD.cell.nml, temperature: 10}
  smith_l23_soma: {model: ../shared/neuroml/smith_l23_soma/NeuroML2/singleCompAllChans.cell.nml, temperature: 35}
  bbp_soma: {model: ../shared/neuroml/bbp_soma/NMC/NeuroML2/Soma_AllNML2.cell.nml, temperature: 6.3}
