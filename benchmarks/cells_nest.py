"""An export in NEST, beside NEST's own `aeif_cond_exp`."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.reduction.neuron import ReducedNeuron
from cells_neuron import DURATION, RATE, SIZE, inputs, side_by_side, true_count


def measure(neuron: ReducedNeuron) -> list[dict[str, Any]]:
    """Return a row for each input: the export's speed-up over the AdEx, and its error in %."""
    rows, generator = [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        neuron.export("nest", folder)
        for kind, job in inputs(neuron).items():
            counts = generator.poisson(RATE * DURATION / 1000 * bool(job["weight"]), SIZE)
            events = [
                np.sort(generator.uniform(1.1, DURATION, n)).round(1).tolist() for n in counts
            ]
            truth = true_count(neuron.cell, job, events)
            job |= {"events": events, "firing": 1000 * truth / SIZE / DURATION}
            jobs = job | {"export": True}, job | {"export": False}
            speed_up, (spikes, _) = side_by_side("nest_cells.py", Path(folder), *jobs)
            row = {"speed_up": speed_up, "count_error": 100 * (spikes / truth - 1)}
            rows.append({"simulator": "NEST", "input": kind, **row})
    return rows
