# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Units: mV, ms, µA/cm², mS/cm². docs/configuration.md explains every key.

# The parameters behind results/figures/fig*.png and claims.csv: fitted or published.
headline: fitted

# Reductions by the paper's method; docs/study.md shows how to add your own. A case with a `published`
# row has two timescales and no pre-compensation unless it says otherwise.
# The paper does not state its test data. Each `data` is the protocol of its `search` that comes nearest
# to Table 1 (`make search`), so it is inferred from that table.
# Each `alternative` was picked without regard to Table 1, and shows which verdicts hinge on the data.
cases:
  cs_gA0:
    title: Connor-Stevens, g_A = 0
    model: connor_stevens
    parameters: {g_A: 0}
    V_max: -45
    data: {start: 25, stop: -5, at: 50, duration: 550}
    search: {start: [0, 10, 15, 20, 25, 30, 40, 60], stop: [-15, -10, -5, 0]}
    alternative: {start: 10, stop: -10, at: 50, duration: 550}
    currents: {start: -10, stop: 10, num: 41}
    published: g_A_0
  cs_gA47:
    title: Connor-Stevens, g_A = 47.7
    model: connor_stevens
    V_max: -40
    data: {start: 45, stop: 5, at: 50, duration: 550}
    search: {start: [12, 20, 30, 40, 45, 50, 60, 80], stop: [-5, 0, 5, 8]}
    alternative: {start: 30, stop: 5, at: 50, duration: 550}
    currents: {start: 6, stop: 30, num: 49}
    published: g_A_47.7
  cs_gA200:
    title: Connor-Stevens, g_A = 200
    model: connor_stevens
    parameters: {g_A: 200}
    V_max: -35
    data: {start: 100, stop: 65.5, at: 50, duration: 550}
    search: {start: [90, 100, 105, 110, 120, 150], stop: [60, 64, 65, 65.5, 66, 67, 70]}
    alternative: {start: 120, stop: 60, at: 50, duration: 550}
    currents: {start: 20, stop: 100, num: 41}
    published: g_A_200
  cs_gA47_three:  # it has no search: the two-timescale row alone chooses its data
    title: Connor-Stevens, g_A = 47.7, three timescales
    model: connor_stevens
    timescales: 3
    precompensation: full
    V_max: -40
    data: {start: 45, stop: 5, at: 50, duration: 550}
    alternative: {start: 30, stop: 5, at: 50, duration: 550}
    simulation: {start: 8, stop: 12, duration: 500}
    currents: {start: 6, stop: 30, num: 49}
    published: three_timescales
  cs_gA200_three:
    title: Connor-Stevens, g_A = 200, three timescales
    model: connor_stevens
    parameters: {g_A: 200}
    timescales: 3
    precompensation: full
    V_max: -40
    data: {start: 100, stop: 65.5, at: 50, duration: 550}
    alternative: {start: 120, stop: 60, at: 50, duration: 550}
    currents: {start: 20, stop: 100, num: 41}
    published: three_timescales  # Table 1 has no row for this case, so it borrows the one above
  drion:
    title: Drion et al., three timescales
    model: drion2018
    timescales: 3
    V_max: -45
    data: {kind: step, start: 0, stop: -1.6, at: 1500, duration: 2000}
    transient: 1000
    search: {duration: [2000, 2200, 2400, 2600, 3000], transient: [100, 500, 1000, 1250]}
    alternative: {kind: step, start: 0, stop: -1.6, at: 1500, duration: 3000, transient: 1000}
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

# `make comparison`: the paper's method, the refined one and AdEx. It gets the public cells with git.
comparison:
  connor_stevens_gA0: {model: connor_stevens, parameters: {g_A: 0}}
  connor_stevens: {model: connor_stevens}
  connor_stevens_gA200: {model: connor_stevens, parameters: {g_A: 200}}
  drion2018: {model: drion2018}
  nml2_hh:
    repository: https://github.com/NeuroML/NeuroML2
    commit: "ed6b8b7994e06f99be33fdc9c1acd333618692c9"
    model: examples/NML2_SingleCompHHCell.nml
  hh_tutorial:
    repository: https://github.com/openworm/hodgkin_huxley_tutorial
    commit: "598a17f48b2236a593f1b1f38c9b4f46f631d34c"
    model: Tutorial/Source/hhcell.cell.nml
  nml2_ghk:
    repository: https://github.com/NeuroML/NeuroML2
    commit: "ed6b8b7994e06f99be33fdc9c1acd333618692c9"
    model: LEMSexamples/LEMS_NML2_Ex18_GHK.xml
  pospischil_rs:
    repository: https://github.com/OpenSourceBrain/PospischilEtAl2008
    commit: "a81a3e13d6e8d73d188121a1f594aafb10992182"
    model: NeuroML2/cells/RS/RS.cell.nml
    temperature: 36
  pospischil_lts:
    repository: https://github.com/OpenSourceBrain/PospischilEtAl2008
    commit: "a81a3e13d6e8d73d188121a1f594aafb10992182"
    model: NeuroML2/cells/LTS/LTS.cell.nml
    temperature: 36
  prinz_abpd:
    repository: https://github.com/OpenSourceBrain/PyloricNetwork
    commit: "7693be2e5e1a38686bb6eb6393a715c195b5b019"
    model: neuroConstruct/generatedNeuroML2/AB_PD.cell.nml
    temperature: 10
  smith_l23_soma:
    repository: https://github.com/OpenSourceBrain/SmithEtAl2013-L23DendriticSpikes
    commit: "2d05242211d1b59e9a5889e19dccef281f07eecb"
    model: NeuroML2/singleCompAllChans.cell.nml
    temperature: 35
  bbp_soma:
    repository: https://github.com/OpenSourceBrain/BlueBrainProjectShowcase
    commit: "9ab1b3935e6df511bd84837c1b20f99a4b97555a"
    model: NMC/NeuroML2/Soma_AllNML2.cell.nml
    temperature: 6.3

# `make recordings`: serotonin neurons of the dorsal raphe (MIT licence). It gets these files with git.
recordings:
  DRN157:
    repository: https://github.com/apayeur/GIF-K
    commit: "391293e5e92d689970d869c942c28c9245de8845"
    training: data/eighth_set/DRN157_5HT/DRN157_5ht_training.abf
    test: data/eighth_set/DRN157_5HT/DRN157_5ht_test.abf
  DRN160:
    repository: https://github.com/apayeur/GIF-K
    commit: "391293e5e92d689970d869c942c28c9245de8845"
    training: data/eighth_set/DRN160_5HT/DRN160_5ht_training.abf
    test: data/eighth_set/DRN160_5HT/DRN160_5ht_test.abf
  DRN164:
    repository: https://github.com/apayeur/GIF-K
    commit: "391293e5e92d689970d869c942c28c9245de8845"
    training: data/eighth_set/DRN164_5HT/DRN164_5ht_training.abf
    test: data/eighth_set/DRN164_5HT/DRN164_5ht_test.abf
