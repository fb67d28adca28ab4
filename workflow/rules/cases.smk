"""The stages of a case, from test data to the analysis of each set of parameters."""


rule test_data:
    """Simulate the cell in current clamp at 100 kHz."""
    input:
        cell=lambda w: model_files(settings.cases[w.case].model),
        code=code("test_data.py"),
    output:
        data="results/cases/{case}/data.nc",
    params:
        cell=lambda w: cell_of(settings.cases[w.case]),
        case=case_keys("data", "transient", "V_max"),
        sources=sources("test_data.py", lambda w: settings.cases[w.case].model),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/test_data/{case}.log",
    benchmark:
        "results/benchmarks/test_data/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/test_data.py"


rule initialise:
    """Realise the time constants from clamp steps, and set the other parameters."""
    input:
        cell=lambda w: model_files(settings.cases[w.case].model),
        data=rules.test_data.output.data,
        code=code("initialise.py"),
    output:
        neuron="results/cases/{case}/initial.nc",
        hankel="results/cases/{case}/hankel.nc",
    params:
        cell=lambda w: cell_of(settings.cases[w.case]),
        case=case_keys("timescales", "precompensation"),
        sources=sources("initialise.py", lambda w: settings.cases[w.case].model),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/initialise/{case}.log",
    benchmark:
        "results/benchmarks/initialise/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/initialise.py"


rule optimise:
    """Minimise the residual current, starting from the initialisation."""
    input:
        data=rules.test_data.output.data,
        initial=rules.initialise.output.neuron,
        code=code("optimise.py"),
    output:
        neuron="results/cases/{case}/fitted/neuron.nc",
        held="results/cases/{case}/fitted/held.nc",
        table="results/cases/{case}/fitted/parameters.csv",
    params:
        sources=sources("optimise.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/optimise/{case}.log",
    benchmark:
        "results/benchmarks/optimise/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/optimise.py"


rule published:
    """Identify I_ion with the parameters of Table 1."""
    input:
        data=rules.test_data.output.data,
        initial=rules.initialise.output.neuron,
        code=code("published.py"),
    output:
        neuron="results/cases/{case}/published/neuron.nc",
        table="results/cases/{case}/published/parameters.csv",
    params:
        row=lambda w: published_row(w.case),
        sources=sources("published.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/published/{case}.log",
    benchmark:
        "results/benchmarks/published/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/published.py"


rule excitability:
    """Analyse a neuron: I_ion, traces, bifurcations, f-I curves and MQIF fit."""
    input:
        data=rules.test_data.output.data,
        neuron="results/cases/{case}/{parameters}/neuron.nc",
        code=code("excitability.py"),
    output:
        curves="results/cases/{case}/{parameters}/excitability.nc",
        grid="results/cases/{case}/{parameters}/grid.nc",
        traces="results/cases/{case}/{parameters}/simulation.nc",
        fit="results/cases/{case}/{parameters}/mqif.nc",
    params:
        case=case_keys("currents", "simulation"),
        sources=sources("excitability.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/excitability/{case}_{parameters}.log",
    benchmark:
        "results/benchmarks/excitability/{case}_{parameters}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/excitability.py"


rule ramp_study:
    """Fit again on other ramps, since the paper does not state its own."""
    input:
        initial=rules.initialise.output.neuron,
        code=code("ramp_study.py"),
    output:
        table="results/cases/{case}/ramps.csv",
    params:
        case=case_keys("data", "transient", "other_ramps"),
        sources=sources("ramp_study.py"),
    resources:
        mem_mb=1000,
        runtime=10,
    log:
        "results/logs/ramp_study/{case}.log",
    benchmark:
        "results/benchmarks/ramp_study/{case}.tsv"
    conda:
        ENVIRONMENT
    script:
        "../scripts/ramp_study.py"
