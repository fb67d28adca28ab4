"""Find how a cell and its neuron start and stop firing."""

from _library import running

from bio2if.files.outputs import write_dataset
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.analyses import analyse_excitability

snakemake = globals()["snakemake"]

with running(snakemake):
    results = analyse_excitability(
        read_neuron(snakemake.input.held),
        currents=snakemake.params.case["currents"],
        with_cycle_ends=snakemake.params.with_cycle_ends,
        with_diagram=snakemake.wildcards.parameters == "fitted",
    )
    for model in results["model"].values:
        firing = results.sel(model=model)
        print(
            f"{model}: Type {firing['type'].item()}, {firing['bifurcation'].item()} at "
            f"{firing['onset_current'].item():.5g} µA/cm², "
            f"f-I error {firing['fi_error'].item():.1f} %"
        )
    write_dataset(results, snakemake.output.curves)
