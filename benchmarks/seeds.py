"""The size and the verdict of default reductions under several seeds.

Usage: python benchmarks/seeds.py [CONFIG.yaml...]

It reduces the cells under `comparison` in the config whose states number within `STATES`.
"""

import sys
from pathlib import Path

import bio2if
from bio2if.cells.equations import state_names
from measuring import compared_cells, report

SEEDS, STATES = (0, 1, 2), range(5, 9)


def main() -> None:
    """Reduce, and write the table."""
    rows = []
    for name, cell in compared_cells([Path(one) for one in sys.argv[1:]]):
        if (states := len(state_names(cell))) in STATES:
            rows.append([name, str(states)])
            for seed in SEEDS:
                neuron = bio2if.reduce(cell, seed=seed)
                rows[-1].append(f"{len(neuron.state_names)}, {neuron.scorecard.attrs['verdict']}")
            print(rows[-1], flush=True)
    report("seeds", ["Cell", "States", *(f"Seed {seed}" for seed in SEEDS)], rows)


if __name__ == "__main__":
    main()
