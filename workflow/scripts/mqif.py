"""Find a neuron's transcritical point, and the MQIF around it."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import fit_mqif

snakemake = globals()["snakemake"]

with running(snakemake):
    fit = fit_mqif(read_neuron(snakemake.input.neuron))
    V0 = fit["V0"].item()
    Vs0 = fit["Vs0"].item()
    print(f"V0 = {V0:.2f} mV, Vs0 = {Vs0:.2f} mV; {fit.attrs['status']}")
    write_dataset(fit, snakemake.output.fit)
