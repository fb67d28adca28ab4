"""A neuron's error of voltage along the cell's own traces, and the fit that makes it least.

The neuron is carried along with the cell, and takes its spikes from it. Only the difference of
their states is integrated, so the steps can be long: its gates and pools follow the cell's V by
the neuron's own equations, and the error of V itself acts to first order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.cells import equations
from bio2if.cells.kernels import evaluate_rows
from bio2if.expressions.native import compile_formulas
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.kinetic.runs import RESUMED, Runs
from bio2if.reduction import tables
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.reduction.kinetics import Kinetics
from bio2if.runtime.compiling import call, kernel, pointer
from bio2if.units import Array

# An error of V is made to fade in so many ms, and one of so many mV in 1 ms. Else it would grow
# without bound wherever the cell nearly spikes.
_FADING, _LARGE = 20.0, 3.0
_ROOM = 0.8  # of the way from a gate or a pool to 0 or 1, that its error may take it
_FAST = 3.0  # mV/ms; where V moves faster, an error in V counts as one in time
_KNEE = 2.0  # errors beyond this many times their mean size count linearly
# One unit of each kind of parameter: a follower's weight, and its change over so many mV; the log
# of a pace and of C; the reset of V in mV, and of a state as a share of its range at spikes.
_WEIGHT, _SPAN, _PACE, _CAPACITANCE, _V_RESET, _JUMP = 0.3, 30.0, 0.3, 0.1, 2.0, 0.03
_PULL = 0.004  # the share of the first cost that a unit of change costs; it keeps channels apart
_NUDGE = 1e-4
_DAMPING = Damping(1e-2, tries=5, growth=8, eased=lambda d, _: d / 5, patience=1, stall=0.02)


class _Course(NamedTuple):
    """The cell's side of the equations of the difference, with a row for each point."""

    rows: Array  # its state in the neuron's variables, then what the field reads of V alone
    field: Array  # dy/dt without input
    along_V: Array  # the derivative of the neuron's dy/dt in V
    spread: Array  # what turns a dy/dt into the change over the step to this point
    step: Array  # ms, or STARTED or RESUMED
    speed: Array  # dV/dt
    setting: Array
    first_pool: int


@kernel
def _errors(
    address: int, parameters: Array, course: _Course, ratio: float, retention: Array, jumps: Array
) -> Array:
    """Return the error of V at each point. `ratio` is the cell's capacitance over the neuron's."""
    size, errors = len(jumps), np.zeros(len(course.step))
    off, f, row = np.zeros(size), np.empty(size), np.empty(course.rows.shape[1])
    for n in range(len(errors)):
        if course.step[n] <= 0:
            for i in range(size):
                off[i] = retention[i] * off[i] + jumps[i] if course.step[n] == RESUMED else 0.0
            continue
        for i in range(len(row)):
            row[i] = course.rows[n, i]
        for i in range(1, size):
            room = 1 - row[i] if i < course.first_pool else np.inf
            off[i] = min(max(off[i], -_ROOM * abs(row[i])), _ROOM * abs(room))
            row[i] += off[i]
        call(address, pointer(row), pointer(parameters[int(course.setting[n])]), pointer(f))
        for i in range(size):
            f[i] += course.along_V[n, i] * off[0] - course.field[n, i]
        f[0] = ratio * f[0] + (ratio - 1) * course.speed[n]
        for i in range(size):
            change = 0.0
            for j in range(size):
                change += course.spread[n, i, j] * f[j]
            off[i] += change
        errors[n] = off[0] = off[0] / np.sqrt(1 + 2 * course.step[n] * (off[0] / _LARGE) ** 2)
    return errors


class _Problem:
    """The numbers that a neuron may change, each 0 at its start, and the errors that they leave."""

    def __init__(self, neuron: KineticNeuron, runs: Runs) -> None:
        assert runs.traces is not None
        self.neuron, core, kinetics = neuron, neuron.core, neuron.kinetics
        self._links = [(x, k) for x, leaders in kinetics.followers.items() for k in leaders]
        own = equations.equations(core)
        self._paced = [k for k in kinetics.kept if k in own.gates and kinetics.stands_for(k)]
        states, setting, _, shunt, weight, step, speed = runs.traces
        self._centre = float(np.average(states[:, 0], weights=np.maximum(step, 0)))
        self._cells = np.array([list(cell.parameters.values()) for cell in runs.cells])
        s = neuron.structure
        jumps = _JUMP * neuron.spreads * np.minimum(3.0 / np.array(s.tau[1:]), 1.0)
        self._jumps, self._retention = np.append(_V_RESET, jumps), np.append(0, s.reset_retention)
        self._formulas = 2 * len(self._links) + len(self._paced)
        self.size = self._formulas + 1 + s.timescales

        free = [f"_free{k}" for k in range(self._formulas)]
        known = self._kinetics(free).definitions(core)
        currents = " + ".join(core.current_names)
        field = [f"-({currents}) / {float(core.capacitance)!r}"] + [
            f"_change_{x}" if x in core.pools else f"(_steady_{x} - _state_{x}) * _rate_{x}"
            for x in kinetics.kept
        ]
        slots, given = ["V", *(f"_state_{x}" for x in kinetics.kept)], [*own.parameters, *free]
        of_V = tables.of_voltage(field, known, own.parameters)
        table = compile_formulas(of_V or ["V"], ["V"], own.parameters, known)
        rest = {name: text for name, text in known.items() if name not in of_V}
        self._address = compile_formulas(field, [*slots, *of_V], given, rest)
        parameters = self._parameters(np.zeros(self.size))

        def at(address: int, rows: Array, count: int) -> Array:
            values = np.empty((len(rows), count))
            for k, numbers in enumerate(parameters):
                values[setting == k] = evaluate_rows(address, rows[setting == k], numbers, count)
            return values

        def with_table(y: Array) -> Array:
            return np.hstack([y, at(table, y[:, :1], max(len(of_V), 1))])

        y = states[:, [own.states.index(name) for name in neuron.state_names]]
        truth = at(own.compile(field), np.ascontiguousarray(states), s.timescales)
        rows, sizes = with_table(y), 1e-6 * np.abs(y).mean(axis=0) + 1e-300
        base, J = at(self._address, rows, s.timescales), []
        for k, size in enumerate(sizes):
            moved = rows + size * (np.arange(rows.shape[1]) == k)
            moved = moved if k else with_table(moved[:, : s.timescales])
            J.append((at(self._address, moved, s.timescales) - base) / size)
        J[0][:, 0] -= shunt / core.capacitance + 1 / _FADING
        spread = _spread(np.nan_to_num(np.stack(J, axis=-1)), np.maximum(step, 0))
        places = setting.astype(float), s.timescales - len(core.pools)
        self._course = _Course(rows, truth, J[0], spread, step, speed, *places)
        self._weight = weight * np.sqrt(np.maximum(step, 0)) / np.hypot(1, speed / _FAST)
        self._weight /= np.linalg.norm(self._weight)

    def _kinetics(self, values: list[str] | list[float]) -> Kinetics:
        """Return the kinetics with these weights and paces, as numbers or as names."""
        numbers, kinetics = iter(values), self.neuron.kinetics
        followers = {
            gate: {k: (next(numbers), next(numbers)) for k in leaders}
            for gate, leaders in kinetics.followers.items()
        }
        paces = dict(zip(self._paced, numbers, strict=True))
        return replace(kinetics, followers=followers, paces=paces)  # type: ignore[arg-type]

    def _values(self, x: Array) -> Array:
        followers, count = self.neuron.kinetics.followers, 2 * len(self._links)
        start = np.array([followers[gate][k] for gate, k in self._links]).reshape(-1, 2)
        level, slope = _WEIGHT * x[:count].reshape(-1, 2).T
        change = np.column_stack([level - slope * self._centre / _SPAN, slope / _SPAN])
        return np.append(start + change, np.exp(_PACE * x[count : self._formulas]))

    def _parameters(self, x: Array) -> Array:
        return np.hstack([self._cells, np.tile(self._values(x), (len(self._cells), 1))])

    def errors(self, x: Array) -> Array:
        """Return the weighted errors, whose norm is their root mean square in mV."""
        log_C, *jumps = x[self._formulas :]
        given = np.exp(-_CAPACITANCE * log_C), self._retention, self._jumps * jumps
        errors = _errors(self._address, self._parameters(x), self._course, *given)
        return self._weight * np.nan_to_num(errors, nan=_LARGE)

    def result(self, x: Array) -> KineticNeuron:
        """Return the neuron at `x`."""
        s, (log_C, *jumps) = self.neuron.structure, x[self._formulas :]
        kinetics = self._kinetics([float(f"{value:.7g}") for value in self._values(x)])
        reset = np.array([s.V_r, *s.reset_offset]) + self._jumps * jumps
        V_r, *offsets = (float(f"{value:.7g}") for value in reset)
        taus = zip(self.neuron.state_names, s.tau, strict=True)
        structure = replace(
            s,
            C=float(f"{s.C * np.exp(_CAPACITANCE * log_C):.5g}"),
            tau=tuple(float(f"{tau / kinetics.paces.get(name, 1):.4g}") for name, tau in taus),
            V_r=min(V_r, s.V_max),
            reset_offset=tuple(offsets),
        )
        return replace(self.neuron, structure=structure, kinetics=kinetics)


def _spread(J: Array, step: Array) -> Array:
    """Return ``(exp(h J) - 1) / J``, with the exponential as 1 over its series to second order.

    That is stable at any rate, and has no pole where V runs away.
    """
    Z, one = J * step[:, None, None], np.eye(J.shape[1])
    return (
        np.asarray(np.linalg.solve(one - Z + Z @ Z / 2, one - Z / 2), float) * step[:, None, None]
    )


def refined_on_traces(neuron: KineticNeuron, runs: Runs) -> KineticNeuron:
    """Fit the followers, the paces of their leaders, C and shifts of the reset, all together.

    None of them moves a steady state. `runs` are of the neuron's `core`.
    """
    problem = _Problem(neuron, runs)
    start = np.zeros(problem.size)
    first = problem.errors(start)
    pull = _PULL * float(first @ first)

    def quadratic(point: tuple[Array, Array], *_: int) -> Quadratic[tuple[Array, Array]]:
        x, now = point
        knee = _KNEE * np.abs(now).mean() + 1e-100
        weight = np.hypot(1, now / knee) ** -0.5
        units = np.eye(len(x)) * _NUDGE
        J = np.array([problem.errors(x + unit) - now for unit in units]) * (weight / _NUDGE)
        ridge = min(pull, _PULL * float(((now * weight) ** 2).sum()))
        curvature = J @ J.T + ridge * np.eye(len(x))

        def cost(x: Array, errors: Array) -> float:
            return float(2 * knee * (np.hypot(knee, errors) - knee).sum() + ridge * x @ x)

        def moved(move: Array) -> tuple[tuple[Array, Array], float]:
            errors = problem.errors(x + move)
            return (x + move, errors), cost(x + move, errors)

        def padding(damping: float) -> Array:
            return damping * np.diag(curvature) + 1e-100

        return Quadratic(cost(x, now), J @ (now * weight) + ridge * x, curvature, padding, moved)

    x, _ = minimise(quadratic, (start, first), tuning.TRACE_ITERATIONS, _DAMPING)
    return problem.result(x)
