"""An export in NEST, beside NEST's own AdEx, `aeif_cond_exp`."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.reduction.filter_neuron import ReducedNeuron
from measuring import SYNAPSE_RATE, count_error
from side_by_side import DURATION, SIZE, input_jobs, time_in_turns, true_count

_EARLIEST_EVENT = 1.1  # ms: a step, and the synapse's delay


def _poisson_events(rng: np.random.Generator, rate: float) -> list[list[float]]:
    """Return each neuron's event times in ms, on NEST's grid, at a `rate` in Hz."""
    trains = []
    for count in rng.poisson(rate * DURATION / 1000, SIZE):
        times = np.sort(rng.uniform(_EARLIEST_EVENT, DURATION, count))
        trains.append(times.round(1).tolist())
    return trains


def measure(neuron: ReducedNeuron) -> list[dict[str, Any]]:
    """Return a row for each input: the export's speed-up over the AdEx, and its error in %."""
    rng = np.random.default_rng(0)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        neuron.export("nest", folder)
        for input_name, job in input_jobs(neuron).items():
            job["events"] = _poisson_events(rng, SYNAPSE_RATE if job["weight"] else 0.0)
            cell_spikes = true_count(neuron.cell, job, job["events"])
            job["firing"] = 1000 * cell_spikes / SIZE / DURATION  # Hz that the AdEx is driven to
            speed_up, spikes, _ = time_in_turns(
                "nest_cells.py",
                Path(folder),
                export=job | {"export": True},
                baseline=job | {"export": False},
            )
            rows.append(
                {
                    "simulator": "NEST",
                    "input": input_name,
                    "speed_up": speed_up,
                    "count_error": count_error(spikes, cell_spikes),
                }
            )
    return rows
