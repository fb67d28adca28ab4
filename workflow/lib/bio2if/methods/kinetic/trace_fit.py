"""A neuron's error of voltage along the cell's own traces, and the fit that makes it least.

The neuron is carried along with the cell, and takes its spikes from it. Only the difference of
their states is integrated, so the steps can be long: its gates and pools follow the cell's V by
the neuron's own equations, and the error of V itself acts to first order.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.cells import equations
from bio2if.cells.kernels import evaluate_rows
from bio2if.expressions.native import compile_formulas
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.kinetic.polish import slow_state_factors
from bio2if.methods.kinetic.runs import AFTER_SPIKE, Runs
from bio2if.reduction import tables
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.reduction.kinetics import Kinetics
from bio2if.runtime.compiling import call, kernel, pointer
from bio2if.units import Array

# An error of V is made to fade. Else it would grow without bound wherever the cell nearly spikes.
_FADING_TIME = 20.0  # ms, for a small error
_LARGE_ERROR = 3.0  # mV; an error of this size fades in 1 ms
_MOST_STATE_ERROR = 0.8  # as a share of the way from a gate or a pool to 0 or 1
_FAST_SLOPE = 3.0  # mV/ms; where V moves faster, an error in V counts as one in time
_OUTLIER_FACTOR = 2.0  # errors beyond this many times their mean size count linearly

# One unit of each kind of adjustment.
_WEIGHT_UNIT = 0.3  # of a dependent gate's weight, and of its change over `_WEIGHT_SPAN`
_WEIGHT_SPAN = 30.0  # mV
_LOG_RATE_FACTOR_UNIT = 0.3
_LOG_C_UNIT = 0.1
_V_RESET_UNIT = 2.0  # mV
_STATE_RESET_UNIT = 0.03  # of the state's range at spikes

_UNIT_COST = 0.004  # of a squared unit, as a share of the first cost; it keeps channels apart
_NUDGE = 1e-4  # units, for the Jacobian
_DAMPING = Damping(
    1e-2, tries=5, growth=8, eased=lambda damping, _: damping / 5, patience=1, stall=0.02
)


class _CellCourse(NamedTuple):
    """The cell's side of the equations of the difference, with a row for each point.

    Attributes
    ----------
    rows
        Its state y in the neuron's variables, then all terms of dy/dt that depend on V alone.
    derivatives
        Its dy/dt without input.
    by_V
        The slope in V of the neuron's dy/dt.
    propagators
        The matrix that turns a dy/dt into the change over the step to this point.
    step, dV_dt
        As in `SampledTraces`.
    first_pool
        The index in y from which the variables are pools, which have no upper end.
    """

    rows: Array
    derivatives: Array
    by_V: Array
    propagators: Array
    step: Array
    dV_dt: Array
    setting: Array
    first_pool: int


@kernel
def _voltage_errors(
    field_address: int,
    parameters: Array,
    course: _CellCourse,
    capacitance_ratio: float,
    retention: Array,
    reset_shifts: Array,
) -> Array:
    """Return the error of V at each point. `capacitance_ratio` is the cell's over the neuron's.

    With y as the cell's state, the error e of the neuron's state obeys::

        de/dt = f_neuron(V, y + e) + e_V df_neuron/dV - f_cell(V, y)
        at a spike:  e = retention e + reset_shifts
    """
    size = len(reset_shifts)
    voltage_errors = np.zeros(len(course.step))
    error = np.zeros(size)
    drift = np.empty(size)
    row = np.empty(course.rows.shape[1])
    for n in range(len(voltage_errors)):
        if course.step[n] <= 0:
            after_spike = course.step[n] == AFTER_SPIKE
            for i in range(size):
                error[i] = retention[i] * error[i] + reset_shifts[i] if after_spike else 0.0
            continue

        for i in range(len(row)):
            row[i] = course.rows[n, i]
        for i in range(1, size):
            room_above = 1 - row[i] if i < course.first_pool else np.inf
            error[i] = max(error[i], -_MOST_STATE_ERROR * abs(row[i]))
            error[i] = min(error[i], _MOST_STATE_ERROR * abs(room_above))
            row[i] += error[i]
        setting = int(course.setting[n])
        call(field_address, pointer(row), pointer(parameters[setting]), pointer(drift))
        for i in range(size):
            drift[i] += course.by_V[n, i] * error[0] - course.derivatives[n, i]
        drift[0] = capacitance_ratio * drift[0] + (capacitance_ratio - 1) * course.dV_dt[n]

        for i in range(size):
            change = 0.0
            for j in range(size):
                change += course.propagators[n, i, j] * drift[j]
            error[i] += change
        error[0] /= np.sqrt(1 + 2 * course.step[n] * (error[0] / _LARGE_ERROR) ** 2)
        voltage_errors[n] = error[0]
    return voltage_errors


class _KineticAdjustments:
    """What a vector of adjustments does to a neuron. Each is in its unit, and 0 at the start.

    The vector holds two numbers for each source of each dependent gate, the log rate factor of
    each gate that is a source, log C, and the shifts of the reset. The first two kinds enter the
    neuron's formulas.
    """

    def __init__(self, neuron: KineticNeuron, mean_V: float) -> None:
        self._neuron = neuron
        self._mean_V = mean_V
        kinetics = neuron.kinetics
        weights: list[tuple[float, float]] = []
        for by_source in kinetics.dependent_gates.values():
            weights += by_source.values()
        self._start_weights = np.array(weights).reshape(-1, 2)
        gates = equations.equations(neuron.core).gates
        self._sources = [
            name for name in kinetics.kept if name in gates and kinetics.gates_moved_by(name)
        ]
        slowness = slow_state_factors(neuron.structure.tau[1:])
        self._reset_units = np.append(_V_RESET_UNIT, _STATE_RESET_UNIT * neuron.spreads * slowness)
        self.formula_count = self._start_weights.size + len(self._sources)
        self.size = self.formula_count + 1 + neuron.structure.timescales

    def formula_values(self, vector: Array) -> Array:
        """Return the weights (a, b) of all sources, and then the rate factors."""
        weight_count = self._start_weights.size
        at_mean_V, over_span = _WEIGHT_UNIT * vector[:weight_count].reshape(-1, 2).T
        a_change = at_mean_V - over_span * self._mean_V / _WEIGHT_SPAN
        b_change = over_span / _WEIGHT_SPAN
        weights = self._start_weights + np.column_stack([a_change, b_change])
        rate_factors = np.exp(_LOG_RATE_FACTOR_UNIT * vector[weight_count : self.formula_count])
        return np.append(weights, rate_factors)

    def log_C_change(self, vector: Array) -> float:
        return _LOG_C_UNIT * vector[self.formula_count]

    def reset_shifts(self, vector: Array) -> Array:
        return self._reset_units * vector[self.formula_count + 1 :]

    def kinetics(self, values: Sequence[Any]) -> Kinetics:
        """Return the kinetics with these `formula_values`, given as numbers or as names."""
        remaining = iter(values)
        weights = {}
        for gate, sources in self._neuron.kinetics.dependent_gates.items():
            weights[gate] = {source: (next(remaining), next(remaining)) for source in sources}
        factors = dict(zip(self._sources, remaining, strict=True))
        return replace(self._neuron.kinetics, dependent_gates=weights, rate_factors=factors)

    def neuron(self, vector: Array) -> KineticNeuron:
        """Return the adjusted neuron, with its numbers rounded."""
        structure = self._neuron.structure
        kinetics = self.kinetics([float(f"{value:.7g}") for value in self.formula_values(vector)])
        reset = np.array([structure.V_r, *structure.reset_offset]) + self.reset_shifts(vector)
        V_r, *offsets = (float(f"{value:.7g}") for value in reset)
        taus = [
            float(f"{tau / kinetics.rate_factors.get(name, 1):.4g}")
            for name, tau in zip(self._neuron.state_names, structure.tau, strict=True)
        ]
        adjusted = replace(
            structure,
            C=float(f"{structure.C * np.exp(self.log_C_change(vector)):.5g}"),
            tau=tuple(taus),
            V_r=min(V_r, structure.V_max),
            reset_offset=tuple(offsets),
        )
        return replace(self._neuron, structure=adjusted, kinetics=kinetics)


class _TraceErrors:
    """The weighted errors of V along the traces, as a function of a vector of `adjustments`."""

    def __init__(self, neuron: KineticNeuron, runs: Runs) -> None:
        self._neuron = neuron
        self._traces = traces = runs.traces
        durations = np.maximum(traces.step, 0)
        mean_V = float(np.average(traces.samples.states[:, 0], weights=durations))
        self.adjustments = _KineticAdjustments(neuron, mean_V)
        self._cell_parameters = np.array([list(cell.parameters.values()) for cell in runs.cells])
        self._start_parameters = self._parameters(np.zeros(self.adjustments.size))
        self._retention = np.append(0, neuron.structure.reset_retention)

        # The terms that depend on V alone are evaluated once, since the cell's V never changes.
        core = equations.equations(neuron.core)
        field = _field_formulas(neuron)
        adjustable = [f"_free{index}" for index in range(self.adjustments.formula_count)]
        definitions = self.adjustments.kinetics(adjustable).definitions(neuron.core)
        of_V = tables.worth_tabulating(field, definitions, core.parameters)
        self._V_term_count = max(len(of_V), 1)
        self._V_terms_address = compile_formulas(of_V or ["V"], ["V"], core.parameters, definitions)
        self._field_address = compile_formulas(
            field,
            ["V", *(f"_state_{name}" for name in neuron.kinetics.kept), *of_V],
            [*core.parameters, *adjustable],
            {name: formula for name, formula in definitions.items() if name not in of_V},
        )
        self._course = self._follow_cell(core.compile(field), core.states)

        swiftness = np.hypot(1, traces.dV_dt / _FAST_SLOPE)
        self._weights = traces.samples.weight * np.sqrt(durations) / swiftness
        self._weights /= np.linalg.norm(self._weights)

    def __call__(self, vector: Array) -> Array:
        """Return the weighted errors, whose norm is their root mean square in mV."""
        errors = _voltage_errors(
            self._field_address,
            self._parameters(vector),
            self._course,
            np.exp(-self.adjustments.log_C_change(vector)),
            self._retention,
            self.adjustments.reset_shifts(vector),
        )
        return self._weights * np.nan_to_num(errors, nan=_LARGE_ERROR)

    def _parameters(self, vector: Array) -> Array:
        """Return a row for each setting: the cell's parameters, then the adjusted numbers."""
        adjusted = np.tile(self.adjustments.formula_values(vector), (len(self._cell_parameters), 1))
        return np.hstack([self._cell_parameters, adjusted])

    def _evaluate(self, address: int, rows: Array, output_count: int) -> Array:
        """Evaluate compiled formulas at each point, with its setting and no adjustment."""
        values = np.empty((len(rows), output_count))
        for setting, parameters in enumerate(self._start_parameters):
            at_setting = self._traces.samples.setting == setting
            values[at_setting] = evaluate_rows(address, rows[at_setting], parameters, output_count)
        return values

    def _with_V_terms(self, y: Array) -> Array:
        return np.hstack([y, self._evaluate(self._V_terms_address, y[:, :1], self._V_term_count)])

    def _follow_cell(self, cell_field_address: int, cell_states: Sequence[str]) -> _CellCourse:
        """Return the cell's course, and the neuron's equations linearised along it."""
        neuron = self._neuron
        samples = self._traces.samples
        size = neuron.structure.timescales
        y = samples.states[:, [cell_states.index(name) for name in neuron.state_names]]
        rows = self._with_V_terms(y)
        derivatives = self._evaluate(self._field_address, rows, size)

        jacobian_columns = []
        for variable, nudge in enumerate(1e-6 * np.abs(y).mean(axis=0) + 1e-300):
            nudged = rows.copy()
            nudged[:, variable] += nudge
            if variable == 0:
                nudged = self._with_V_terms(nudged[:, :size])
            change = self._evaluate(self._field_address, nudged, size) - derivatives
            jacobian_columns.append(change / nudge)
        by_V = jacobian_columns[0]
        by_V[:, 0] -= samples.shunt / neuron.core.capacitance + 1 / _FADING_TIME
        jacobians = np.nan_to_num(np.stack(jacobian_columns, axis=-1))

        return _CellCourse(
            rows=rows,
            derivatives=self._evaluate(
                cell_field_address, np.ascontiguousarray(samples.states), size
            ),
            by_V=by_V,
            propagators=_propagators(jacobians, np.maximum(self._traces.step, 0)),
            step=self._traces.step,
            dV_dt=self._traces.dV_dt,
            setting=samples.setting.astype(float),
            first_pool=size - len(neuron.core.pools),
        )


def _field_formulas(neuron: KineticNeuron) -> list[str]:
    """Return the formula of each variable's derivative, without input."""
    core = neuron.core
    formulas = [f"-({' + '.join(core.current_names)}) / {float(core.capacitance)!r}"]
    for name in neuron.kinetics.kept:
        if name in core.pools:
            formulas.append(f"_change_{name}")
        else:
            formulas.append(f"(_steady_{name} - _state_{name}) * _rate_{name}")
    return formulas


def _propagators(jacobians: Array, steps: Array) -> Array:
    """Return ``(exp(h J) - 1) / J``, with the exponential as 1 over its series to second order.

    That is stable at any rate, and has no pole where V runs away.
    """
    h = steps[:, None, None]
    Z = jacobians * h
    identity = np.eye(jacobians.shape[1])
    return np.asarray(np.linalg.solve(identity - Z + Z @ Z / 2, identity - Z / 2), float) * h


class _VectorAndErrors(NamedTuple):
    vector: Array
    errors: Array


def fit_on_traces(neuron: KineticNeuron, runs: Runs) -> KineticNeuron:
    """Fit the dependent gates, the rate factors of their sources, C and the reset, all together.

    None of them moves a steady state. `runs` are of the neuron's `core`.
    """
    errors_at = _TraceErrors(neuron, runs)
    unadjusted = np.zeros(errors_at.adjustments.size)
    start = _VectorAndErrors(unadjusted, errors_at(unadjusted))
    largest_penalty = _UNIT_COST * float(start.errors @ start.errors)

    def local_model(point: _VectorAndErrors, *_: int) -> Quadratic[_VectorAndErrors]:
        vector, errors = point
        identity = np.eye(len(vector))
        knee = _OUTLIER_FACTOR * np.abs(errors).mean() + 1e-100
        weights = np.hypot(1, errors / knee) ** -0.5
        residuals = errors * weights
        changes = [errors_at(vector + nudge) - errors for nudge in identity * _NUDGE]
        J = np.array(changes) * (weights / _NUDGE)  # a row for each adjustment
        penalty = min(largest_penalty, _UNIT_COST * float((residuals**2).sum()))
        curvature = J @ J.T + penalty * identity

        def cost(at: _VectorAndErrors) -> float:
            loss = 2 * knee * (np.hypot(knee, at.errors) - knee).sum()
            return float(loss + penalty * at.vector @ at.vector)

        def moved(move: Array) -> tuple[_VectorAndErrors, float]:
            trial = _VectorAndErrors(vector + move, errors_at(vector + move))
            return trial, cost(trial)

        def padding(damping: float) -> Array:
            return damping * np.diag(curvature) + 1e-100

        return Quadratic(cost(point), J @ residuals + penalty * vector, curvature, padding, moved)

    best = minimise(local_model, start, tuning.TRACE_ITERATIONS, _DAMPING)
    return errors_at.adjustments.neuron(best.vector)
