# Table 1 of Van Pottelbergh, Drion and Sepulchre (2021). For comparison only: no fit starts here.
published:
  g_A_47.7: {C: 0.58, tau: [0.022, 6.7], V_max: -40, V_s_reset: -25}
  g_A_0: {C: 0.86, tau: [0.03, 3], V_max: -45, V_s_reset: -24}
  g_A_200: {C: 0.3, tau: [0.027, 23], V_max: -35, V_s_reset: -24}
  three_timescales: {C: 1.2, tau: [0.037, 1.7, 2.8], V_max: -40, V_s_reset: -20, delta_V_us: 0}
  drion: {C: 0.82, tau: [0.89, 4.3, 278], V_max: -45, V_s_reset: 7.5, delta_V_us: 1.7}
