"""Find a neuron's transcritical point, and the MQIF around it."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import local_fit

snakemake = globals()["snakemake"]

with running(snakemake):
    fit = local_fit.arrays(read_neuron(snakemake.input.neuron))
    print(
        f"V0 = {fit['V0'].values:.2f} mV, Vs0 = {fit['Vs0'].values:.2f} mV; {fit.attrs['status']}"
    )
    write_dataset(fit, snakemake.output.fit)
