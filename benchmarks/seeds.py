"""The size and the verdict of default reductions under several seeds.

Usage: python benchmarks/seeds.py [CONFIG.yaml...]

It reduces the cells under `comparison` in the config that have five to eight states.
"""

import sys
from pathlib import Path

import bio2if
from bio2if.cells.equations import state_names
from measuring import compared_cells, report

SEEDS = (0, 1, 2)
STATE_COUNTS = range(5, 9)  # smaller cells leave little choice, and larger ones take long


def main() -> None:
    """Reduce, and write the table."""
    rows = []
    for name, cell in compared_cells([Path(argument) for argument in sys.argv[1:]]):
        state_count = len(state_names(cell))
        if state_count not in STATE_COUNTS:
            continue
        row = [name, str(state_count)]
        for seed in SEEDS:
            neuron = bio2if.reduce(cell, seed=seed)
            row.append(f"{len(neuron.state_names)}, {neuron.scorecard.attrs['verdict']}")
        print(row, flush=True)
        rows.append(row)
    report("seeds", ["Cell", "States", *(f"Seed {seed}" for seed in SEEDS)], rows)


if __name__ == "__main__":
    main()
