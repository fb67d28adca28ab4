"""A neuron's default export beside its cell in Brian2, on one thread.

Usage: python cells_brian2.py [--cython] NEURON.nc ...

The constant currents span the fitted ones. Under synaptic input each neuron has a current below
them, and a conductance synapse with its own Poisson spikes. Every model gets the same spikes.
"""

import argparse
import ast
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import bio2if
from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations, initial_state
from bio2if.expressions.parsing import parse, reads
from bio2if.reduction.neuron import ReducedNeuron
from speed import PEERS, call

SIZE, COPIES, DURATION = 200, 5, 1000.0  # times are those of SIZE * COPIES neurons
RATE, TAU, GRID = 200.0, 5.0, 0.1  # of the synapse, in Hz and ms; it reverses at 0 mV
STEPS, USUAL = (0.1, 0.05, 0.025, 0.0125), 0.025
GOOD_ENOUGH = 0.5  # % of the spikes


class _ForBrian2(ast.NodeTransformer):
    """Rewrites a cell's formula with Brian2's functions, and with the parameters as numbers."""

    def __init__(self, numbers: dict[str, float]) -> None:
        self.numbers = numbers

    def text(self, node: ast.expr) -> str:
        return f"({ast.unparse(self.visit(ast.parse(ast.unparse(node))))})"

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return parse(repr(self.numbers[node.id]) if node.id in self.numbers else f"x{node.id}")

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name, given = ast.unparse(node.func), [self.text(one) for one in node.args]
        own = {"min": "clip({}, -inf, {})", "max": "clip({}, {}, inf)", "pow": "{} ** {}"}
        return ast.parse(own.get(name, name + "({})").format(*given), mode="eval").body

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        test, first, second = map(self.text, (node.test, node.body, node.orelse))
        either = f"int({test}) * {first} + int(not {test}) * {second}"
        if isinstance(node.test, ast.Compare):  # an equality guards a 0/0, which no run meets
            either = {ast.NotEq: first, ast.Eq: second}.get(type(node.test.ops[0]), either)
        return ast.parse(either, mode="eval").body


def cell_equations(cell: Cell) -> tuple[str, dict[str, float]]:
    """Return a cell's equations in plain numbers, and its initial state.

    Exponential Euler needs each equation linear in its own variable, so the kinetics and whatever
    else is nonlinear are constant over a step. That also computes each formula only once.
    """
    own = equations(cell)
    formulas, slopes = dict(own.definitions), {}
    held = {f"_{part}_{name}" for name in cell.channels for part in ("g", "reversal")}
    held |= {f"_drive_{name}" for name, one in cell.channels.items() if one.driving_force}
    for name, gate in own.gates.items():  # without bio2if's guards against a division by 0
        a, b = f"_a_{name}", f"_b_{name}"
        formulas[f"_rate_{name}"] = f"1 / {a}" if gate.alpha is None else f"{a} + {b}"
        if gate.alpha is not None:
            formulas[f"_steady_{name}"] = f"{a} / ({a} + {b})"
        held.add(f"_steady_{name}")
    for name in own.states[1:]:
        if name in cell.pools:
            slopes[f"_state_{name}"] = f"_change_{name}"
        else:
            slopes[f"_state_{name}"] = f"(_steady_{name} - _state_{name}) * _rate_{name}"
        held |= {f"_{part}_{name}" for part in ("change", "steady", "rate")}
    formulas["_total"] = " + ".join(cell.current_names)

    writer = _ForBrian2(dict(zip(own.parameters, cell.parameters.values(), strict=True)))
    lines = [f"dv/dt = (I - x_total) / {cell.capacitance!r} * mV / ms : volt", "xV = v / mV : 1"]
    lines += [f"dx{name}/dt = {writer.text(parse(x))} / ms : 1" for name, x in slopes.items()]
    varies = {"V": True} | dict.fromkeys(slopes, True)

    def define(name: str) -> bool:
        if name not in varies and name in formulas:
            parts = [define(one) for one in sorted(reads(formulas[name]))]
            varies[name] = any(parts)
            flag = " (constant over dt)" * (varies[name] and name in held)
            lines.append(f"x{name} = {writer.text(parse(formulas[name]))} : 1{flag}")
        return varies.get(name, False)

    for name in ("_total", *(one for text in slopes.values() for one in sorted(reads(text)))):
        define(name)
    V, *others = initial_state(cell).tolist()
    start = {f"x{name}": x for name, x in zip(slopes, others, strict=True)}
    return "\n".join(lines), start | {"v": 1e-3 * (V + 1e-4)}  # in volts, and beside any 0/0


def _true_count(cell: Cell, currents: list[float], weight: float, events: np.ndarray) -> int:
    decay = np.exp(-GRID / TAU)
    means = lfilter([weight * (1 - decay) * TAU / GRID], [1, -decay], events)
    runs = bio2if.simulate_population(
        cell,
        np.repeat(np.array(currents)[:, None], events.shape[1], axis=1),
        sample_interval=GRID,
        conductances=[bio2if.Conductance(means, reversal=0)] if weight else None,
        method="exact",
        threads=1,
    )
    return int(runs["spike_time"].size)


def measure(neuron: ReducedNeuron, target: str = "standalone") -> list[dict[str, Any]]:
    """Return a row for each input: speed-ups in CPU time, and errors of the spike count in %.

    `equal_step` is the longest at which the cell is as accurate as the export, or good enough.
    With the `target` "cython", Brian2 runs in its default mode, which takes far longer.
    """
    assert neuron.fitted is not None
    cell, (low, high) = neuron.cell, neuron.fitted.currents_for(neuron.varied, neuron.used({}))
    inputs: dict[str, Any] = {
        "constant": (np.linspace(low, high, SIZE).tolist(), 0.0),
        "synaptic": ([low - 0.25 * (high - low)] * SIZE, (high - low) / 90),
    }
    events = np.random.default_rng(0).random((SIZE, round(DURATION / GRID))) < 1e-3 * RATE * GRID
    truth = {kind: _true_count(cell, a, b, events) for kind, (a, b) in inputs.items()}
    text, start = cell_equations(cell)
    neurons, steps = np.nonzero(events)
    shared = {"target": target, "duration": DURATION, "tau": TAU}
    shared |= {"events": [neurons.tolist(), (GRID * steps).tolist()]}

    def run(kinds: list[str], copies: int, **model: Any) -> dict[str, tuple[float, float]]:
        """Return the seconds and the error under each kind of input."""
        job = shared | model | {"copies": copies, "inputs": {k: inputs[k] for k in kinds}}
        found = json.loads(call("python", PEERS / "brian2_cells.py", job=job))
        return {
            kind: (seconds * COPIES / copies, 100 * (count / copies / truth[kind] - 1))
            for kind, (seconds, count) in found.items()
        }

    with tempfile.TemporaryDirectory() as folder:
        neuron.export("brian2", folder)
        export = run([*inputs], COPIES, export=folder, step=0.1, repeats=5, build=f"{folder}/a")
        model: dict[str, Any] = {"cell": text, "start": start, "threshold": cell.spike_threshold}
        model["repeats"] = 1
        # In C++ a cell's time is proportional to their number, so one copy is enough.
        model |= {"build": f"{folder}/b", "copies": 1 if target == "standalone" else COPIES}
        usual, equal = run([*inputs], step=USUAL, **model), {}
        cost = USUAL * min(seconds for seconds, _ in usual.values())
        for step in STEPS:
            left = [kind for kind in inputs if kind not in equal]
            found = usual if step == USUAL or not left else run(left, step=step, **model)
            for kind in left:
                seconds, error = found[kind]
                cost = min(cost, step * seconds)  # every step costs the same; take the shortest
                if abs(error) <= max(abs(export[kind][1]), GOOD_ENOUGH) or step == STEPS[-1]:
                    equal[kind] = step
    return [
        {
            "simulator": "Brian2" if target == "standalone" else "Brian2, Cython",
            "input": kind,
            "speed_up": cost / USUAL / seconds,
            "count_error": error,
            "cell_count_error": usual[kind][1],
            "equal_step": equal[kind],
            "equal_speed_up": cost / equal[kind] / seconds,
            "seconds": seconds,
        }
        for kind, (seconds, error) in export.items()
    ]


def main() -> None:
    """Print the rows of each neuron."""
    parser = argparse.ArgumentParser(description="Time exports beside their cells in Brian2.")
    parser.add_argument("neurons", nargs="+", type=Path, help="files from `bio2if reduce`")
    parser.add_argument("--cython", action="store_true", help="in place of C++ standalone")
    options = parser.parse_args()
    for file in options.neurons:
        neuron = bio2if.load(file)
        assert isinstance(neuron, ReducedNeuron)
        for row in measure(neuron, "cython" if options.cython else "standalone"):
            shown = (f"{x:.3g}" if isinstance(x, float) else x for x in row.values())
            print(file.stem, *shown, sep="\t", flush=True)


if __name__ == "__main__":
    main()
