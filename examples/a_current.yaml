# A study of one cell along one conductance: snakemake --cores 2 --configfile examples/a_current.yaml
paper: null
cases:
  a_current:
    model: connor_stevens
    parameters: {g_A: [0, 47.7, 200]}
