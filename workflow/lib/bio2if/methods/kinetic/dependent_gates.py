"""Which gates can do without a variable, and how they then depend on the gates that keep one.

A gate's *lag* is its log-odds, less those of its steady state. A *dependent gate* has no variable.
Its lag is read off those of a few kept gates, its *sources*::

    lag = sum over its sources k of (a_k + b_k V) lag_k

Without a source it is instantaneous. Here gates go by their index in `ErrorModel.names`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bio2if import tuning
from bio2if.cells import equations
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.kinetic.error_model import ErrorModel
from bio2if.methods.kinetic.runs import Runs
from bio2if.reduction.kinetics import Kinetics, dependent_gate_value, lags
from bio2if.units import Array

_GATE_MARGIN = 1e-5  # beyond a gate's ends, so that its lag stays finite there
_POOL_MARGIN = 1e-3  # the same, as a share of a pool's usual size
_MOST_MV_PER_LAG = 30.0  # for a state that hardly depends on V
_V_UNIT = 20.0  # mV, in which the regressions measure V
_REGULARISATION = 1e-4  # of the regressions, relative to their diagonal
_NEEDED_SHRINKAGE = 0.85  # a further source must shrink a gate's squared error to this share
_NEGLIGIBLE_ERROR = 1e-3  # mV; a gate with no more gets no further source
_PRUNED_ERROR_FACTOR = 1.2  # by which dropping sources may raise the squared error of all gates
_OUTLIER_FACTOR = 10.0  # errors beyond this many times their mean size count linearly
_DAMPING = Damping(1e-3, tries=5, growth=8, eased=lambda damping, _: damping / 4, patience=1)

Sources = tuple[int, ...]


class Dependence(NamedTuple):
    """A dependent gate's sources, two weights for each, and its squared error to first order."""

    sources: Sources
    weights: Array
    squared_error: float


DependentGates = dict[int, Dependence]


class _WeightsAndErrors(NamedTuple):
    """The weights of all dependent gates in a row, and the errors of V that they leave."""

    weights: Array
    errors: Array


class GateElimination:
    """Chooses a cell's dependent gates and their sources, and fits their weights."""

    def __init__(self, runs: Runs, seed: int) -> None:
        self.model = model = ErrorModel(runs, seed)
        gate_count = len(model.gate_names)
        # A scheme's states move together, so none is given up or is a source.
        self._ordinary_count = gate_count - len(equations.equations(runs.cells[0]).occupancies)
        self._links = _links(model)

        V = model.states[:, 0]
        self._mean_V = float(V.mean())
        gates = model.states[:, 1 : 1 + gate_count]
        lag = lags(self._links[:gate_count], gates, model.steady_gates)
        # By point and source: the two terms that its weights multiply.
        self._terms = np.stack([lag, lag * (V[:, None] - self._mean_V) / _V_UNIT], axis=-1)
        self._grams = [self._gram(gate, lag[:, gate]) for gate in range(self._ordinary_count)]
        self._regress = cache(self._regression)

    def _gram(self, gate: int, lag: Array) -> Array:
        """Return the products of all terms, weighted by how much an error of this gate moves V."""
        model = self.model
        at_true_lag = model.slope_in_lag(model.states, gate, lag)
        # A dependent gate errs toward its steady state, so the slope half-way there counts too.
        halfway = model.slope_in_lag(model.states, gate, 0.5 * lag)
        weighted = self._terms.reshape(len(lag), -1) * np.hypot(at_true_lag, halfway)[:, None]
        return weighted.T @ weighted

    def _regression(self, gate: int, sources: Sources) -> Dependence:
        """Regress a gate's lag on the terms of its sources."""
        gram = self._grams[gate]
        columns = []
        for source in sources:
            columns += [2 * source, 2 * source + 1]
        among_terms = gram[np.ix_(columns, columns)]
        with_lag = gram[columns, 2 * gate]
        regularised = among_terms + np.diag(_REGULARISATION * np.diag(among_terms) + 1e-300)
        weights = np.linalg.solve(regularised, with_lag)
        squared_error = float(gram[2 * gate, 2 * gate] - with_lag @ weights)
        return Dependence(sources, np.asarray(weights, float), squared_error)

    def _choose_sources(self, gate: int, kept: list[int]) -> Dependence:
        """Add the most useful of the `kept` gates as a source, for as long as that pays."""
        best = self._regress(gate, ())
        while (
            len(best.sources) < tuning.MOST_GATES_READ and best.squared_error > _NEGLIGIBLE_ERROR**2
        ):
            trials = [
                self._regress(gate, tuple(sorted((*best.sources, source))))
                for source in kept
                if source not in best.sources
            ]
            if not trials:
                break
            best_trial = min(trials, key=lambda trial: trial.squared_error)
            if best_trial.squared_error > _NEEDED_SHRINKAGE * best.squared_error:
                break
            best = best_trial
        return best

    def give_up_one_by_one(self) -> list[tuple[float, DependentGates]]:
        """Return the error in mV and the dependent gates, with none, one, two, ... given up."""
        kept = list(range(self._ordinary_count))
        # A neuron needs one variable beside V, which may be a pool or a scheme's state.
        fewest_kept = 1 if self._ordinary_count == len(self.model.names) else 0
        dependent: DependentGates = {}
        stages: list[tuple[float, DependentGates]] = [(0.0, {})]
        while len(kept) > fewest_kept:
            options = [self._with_given_up(gate, dependent, kept) for gate in kept]
            dependent = min(options, key=_squared_error)
            kept = [gate for gate in kept if gate not in dependent]
            stages.append((abs(_squared_error(dependent)) ** 0.5, self._pruned(dependent)))
        return stages

    def _with_given_up(
        self, gate: int, dependent: DependentGates, kept: list[int]
    ) -> DependentGates:
        """Return the dependent gates with one more. Those that read it get new sources."""
        still_kept = [other for other in kept if other != gate]
        readers = [other for other, dependence in dependent.items() if gate in dependence.sources]
        return dependent | {
            other: self._choose_sources(other, still_kept) for other in [gate, *readers]
        }

    def _pruned(self, dependent: DependentGates) -> DependentGates:
        """Drop the sources that hardly lower the error.

        Each source costs a logarithm in every step, and each gate that has any an exponential.
        """
        most_squared_error = (
            _PRUNED_ERROR_FACTOR * abs(_squared_error(dependent)) + tuning.HARMLESS_ERROR**2
        )
        while any(dependence.sources for dependence in dependent.values()):
            best = min(self._cheaper_variants(dependent), key=_squared_error)
            if _squared_error(best) > most_squared_error:
                break
            dependent = best
        return dependent

    def _cheaper_variants(self, dependent: DependentGates) -> list[DependentGates]:
        """Return those in which one gate is instantaneous, or one source is read by none."""
        variants = []
        all_sources: set[int] = set()
        for gate, dependence in dependent.items():
            if dependence.sources:
                variants.append(dependent | {gate: self._regress(gate, ())})
                all_sources.update(dependence.sources)
        for dropped in sorted(all_sources):
            variant = {}
            for gate, dependence in dependent.items():
                sources = tuple(source for source in dependence.sources if source != dropped)
                variant[gate] = self._regress(gate, sources)
            variants.append(variant)
        return variants

    def fit_kinetics(self, dependent: DependentGates) -> Kinetics:
        """Fit the weights of all dependent gates together, to the true currents."""
        names = self.model.names
        weights_by_gate = _JointGateFit(self.model, self._terms, dependent).run()
        weights_by_name = {}
        for gate, weights in weights_by_gate.items():
            b = weights[1::2] / _V_UNIT
            a = weights[::2] - b * self._mean_V
            pairs = zip(a.round(6).tolist(), b.round(8).tolist(), strict=True)
            source_names = [names[source] for source in dependent[gate].sources]
            weights_by_name[names[gate]] = dict(zip(source_names, pairs, strict=True))

        # Ordinary gates go from fast to slow. Schemes and pools come after them, in their order.
        kept = [gate for gate in range(self._ordinary_count) if gate not in dependent]
        kept.sort(key=lambda gate: self.model.tau[gate])
        kept += range(self._ordinary_count, len(names))
        return Kinetics(tuple(names[index] for index in kept), weights_by_name, self._links[kept])


def _squared_error(dependent: DependentGates) -> float:
    return sum(dependence.squared_error for dependence in dependent.values())


def _links(model: ErrorModel) -> Array:
    """Return `Kinetics.links` for every state: its two ends, and the mV per unit of its lag."""
    runs = model.runs
    gate_count = len(model.gate_names)
    offsets = np.arange(-150.0, 121.0)  # mV from V_max
    steady = equations.steady_state(runs.cells[0], runs.cut.V_max + offsets)[:, 1:]
    below_V_max = steady[(offsets >= -60) & (offsets <= 0)]
    visited = np.vstack([model.states[:, 1:], runs.crossings.states[:, 1:], below_V_max])

    usual_size = np.median(np.abs(visited), axis=0)
    low = np.minimum(visited.min(axis=0), 0) - _POOL_MARGIN * usual_size - 1e-30
    high = np.full(len(low), np.inf)
    reachable_gates = np.vstack([visited, np.nan_to_num(steady)])[:, :gate_count]
    low[:gate_count] = np.minimum(reachable_gates.min(axis=0), 0) - _GATE_MARGIN
    high[:gate_count] = np.maximum(reachable_gates.max(axis=0), 1) + _GATE_MARGIN

    links = np.column_stack([low, high, np.ones(len(low))])
    upper, lower = np.searchsorted(offsets, [-10, -30])
    lag_per_mV = lags(links, steady[upper], steady[lower]) / (offsets[upper] - offsets[lower])
    links[:, 2] = np.copysign(1 / np.maximum(np.abs(lag_per_mV), 1 / _MOST_MV_PER_LAG), lag_per_mV)
    return links


class _JointGateFit:
    """Minimises the error of V over all dependent gates' weights, beyond the first order."""

    def __init__(self, model: ErrorModel, terms: Array, dependent: DependentGates) -> None:
        self._model = model
        self._dependent = dependent
        self._terms = {
            gate: terms[:, list(dependence.sources)].reshape(len(model.states), -1)
            for gate, dependence in dependent.items()
        }

    def run(self) -> dict[int, Array]:
        """Return each gate's weights."""
        regressed = [dependence.weights for dependence in self._dependent.values()]
        weights = np.concatenate([np.zeros(0), *regressed])
        if len(weights):
            iterations = tuning.DEPENDENT_GATE_ITERATIONS
            weights, _ = minimise(self._local_model, self._point(weights), iterations, _DAMPING)
        return self._by_gate(weights)

    def _by_gate(self, weights: Array) -> dict[int, Array]:
        sizes = [terms.shape[1] for terms in self._terms.values()]
        parts = np.split(weights, np.cumsum(sizes, dtype=int)[:-1])
        return dict(zip(self._dependent, parts, strict=False))

    def _lags(self, weights: Array) -> dict[int, Array]:
        return {gate: self._terms[gate] @ part for gate, part in self._by_gate(weights).items()}

    def _states(self, lag_by_gate: dict[int, Array]) -> Array:
        states = self._model.states.copy()
        for gate, lag in lag_by_gate.items():
            states[:, 1 + gate] = dependent_gate_value(self._model.steady_gates[:, gate], lag)
        return states

    def _point(self, weights: Array) -> _WeightsAndErrors:
        return _WeightsAndErrors(weights, self._model.errors(self._states(self._lags(weights))))

    def _local_model(self, point: _WeightsAndErrors, *_: int) -> Quadratic[_WeightsAndErrors]:
        """Return the Gauss-Newton model of the sum of ``sqrt(knee² + error²)``."""
        lag_by_gate = self._lags(point.weights)
        states = self._states(lag_by_gate)
        columns = [
            self._model.slope_in_lag(states, gate, lag)[:, None] * self._terms[gate]
            for gate, lag in lag_by_gate.items()
            if self._dependent[gate].sources
        ]
        knee = _OUTLIER_FACTOR * np.abs(point.errors).mean() + 1e-100
        row_weights = np.hypot(1, point.errors / knee) ** -0.5
        J = np.hstack(columns) * row_weights[:, None]
        residuals = point.errors * row_weights
        curvature = J.T @ J
        squares = (residuals**2).sum()

        def padding(damping: float) -> Array:
            return damping * np.diag(curvature) + 1e-2 * squares + 1e-100

        def moved(move: Array) -> tuple[_WeightsAndErrors, float]:
            trial = self._point(point.weights + move)
            return trial, np.hypot(knee, trial.errors).sum()

        cost = np.hypot(knee, point.errors).sum()
        return Quadratic(cost, J.T @ residuals, curvature, padding, moved)
