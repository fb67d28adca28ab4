"""Simulate a case's test data, or its alternative ones."""

from _library import running

from bio2if.errors import InputError, ReductionError
from bio2if.files.outputs import write_dataset
from bio2if.loading import load_cell
from bio2if.study.paper.case_stages import simulate_test_data

snakemake = globals()["snakemake"]

with running(snakemake):
    try:
        cell = load_cell(**snakemake.params.cell)
    except InputError as error:  # the config was checked, so the kinetics fail at this setting
        raise ReductionError(str(error)) from None
    case = snakemake.params.case
    protocol = dict(case.get("alternative") or case["data"] or {})
    transient = protocol.pop("transient", case.get("transient"))  # an alternative has its own
    data = simulate_test_data(cell, protocol or None, transient, case["V_max"])

    V_max = data.attrs["V_max"]
    spike_duration = data.attrs["spike_duration"]
    print(f"{data['spike_time'].size} spikes under {data.attrs['test_data']}")
    print(f"V_max = {V_max:.1f} mV, and a spike stays above it for {spike_duration:.2f} ms")
    write_dataset(data, snakemake.output.data)
