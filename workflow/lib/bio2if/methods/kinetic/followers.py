"""Which gates can do without a variable, and how they then follow the gates that keep one."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from bio2if import tuning
from bio2if.cells import equations
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.kinetic.runs import Runs
from bio2if.reduction.kinetics import Kinetics, following, lags
from bio2if.units import Array

_ROOM = 1e-5  # beyond a gate's ends, so that its lag stays finite there
_POOL_ROOM = 1e-3  # the same, as a share of a pool's usual size
_WIDEST_LINK = 30.0  # mV a unit of lag, for a state that hardly depends on V
HORIZON = 10.0  # ms for which an error of the current builds up at most
_FAST = 3.0  # mV/ms; where V moves faster, an error in V counts as one in time
_CHANNEL_WEIGHT = 0.3  # of each channel's own error, beside that of their sum
_WORTH = 0.85  # another leader must shrink a follower's squared error to this share
_SPARED = 1.2  # times the squared error of all followers, that cheaper ones may leave
_NEGLIGIBLE = 1e-3  # mV
_RIDGE = 1e-4
_V_UNIT = 20.0  # mV
_KNEE = 10.0  # errors beyond this many times their mean size count linearly
_DAMPING = Damping(1e-3, tries=5, growth=8, eased=lambda d, _: d / 4, patience=1)

_Point = tuple[Array, Array]  # all followers' weights, and the errors that they leave
_Leaders = dict[int, tuple[int, ...]]
Choice = dict[int, tuple[tuple[int, ...], Array]]
"""By follower: its leaders, and two weights for each."""


class Elimination:
    """The cell's gates between spikes, and the error in V that stand-ins for them would cause."""

    def __init__(self, runs: Runs, seed: int) -> None:
        self.runs, self.states = runs, runs.between.states
        cell, V = runs.cells[0], self.states[:, 0]
        self.names = equations.state_names(cell)[1:]
        self.gates = gates = self.names[: len(self.names) - len(cell.pools)]
        # A scheme's states come last among them. They move together, so none is given up or leads.
        self._free = len(gates) - len(equations.equations(cell).occupancies)
        self._outputs = [*cell.current_names, *(f"_change_{name}" for name in cell.pools)]
        self._steady = self.evaluate([f"_steady_{name}" for name in gates], self.states)
        self._truth = self.evaluate(self._outputs, self.states)
        self.links = self._links()
        rates = np.column_stack(
            [self.evaluate([f"_rate_{name}" for name in gates], self.states), self._pool_rates()]
        )
        self.tau = 1 / np.maximum(np.median(rates, axis=0), 1e-6)
        states, step = self._nudged(0)
        slopes = (self.evaluate(self._outputs, states) - self._truth)[:, : len(cell.channels)]
        self._conductance = np.abs(slopes).sum(axis=1) / step + cell.capacitance / HORIZON
        self.membrane_tau = float(f"{cell.capacitance / np.median(self._conductance):.4g}")
        self._mix = self._mixture(np.random.default_rng([seed, 14]))
        own = self.states[:, 1 : 1 + len(gates)]
        lag = lags(self.links[: len(gates)], own, self._steady)
        self._centre = float(V.mean())
        self._features = np.stack([lag, lag * (V[:, None] - self._centre) / _V_UNIT], axis=-1)
        flat, self._grams = self._features.reshape(len(V), -1), []
        for k in range(self._free):
            # The error is weighed half-way to the steady state too: a stand-in errs toward it.
            here, halfway = (self._slope(self.states, k, share * lag[:, k]) for share in (1.0, 0.5))
            weighted = flat * np.hypot(here, halfway)[:, None]
            self._grams.append(weighted.T @ weighted)
        self._regress = cache(self._regression)

    def evaluate(self, formulas: list[str], states: Array) -> Array:
        """Evaluate formulas at states, each row with the parameters of its own run."""
        values = np.empty((len(states), len(formulas)))
        for k, cell in enumerate(self.runs.cells):
            rows = self.runs.between.setting == k
            values[rows] = equations.evaluate(cell, formulas, states[rows])
        return values

    def _links(self) -> Array:
        V_max, count = self.runs.cut.V_max, len(self.gates)
        steady = equations.steady_state(self.runs.cells[0], V_max + np.arange(-150.0, 121.0))[:, 1:]
        seen = np.vstack([self.states[:, 1:], self.runs.crossings.states[:, 1:], steady[90:151]])
        low = np.minimum(seen.min(axis=0), 0) - _POOL_ROOM * np.median(np.abs(seen), axis=0) - 1e-30
        high = np.full(len(low), np.inf)
        reach = np.vstack([seen, np.nan_to_num(steady)])[:, :count]
        low[:count] = np.minimum(reach.min(axis=0), 0) - _ROOM
        high[:count] = np.maximum(reach.max(axis=0), 1) + _ROOM
        links = np.column_stack([low, high, np.ones(len(low))])
        slope = lags(links, steady[140], steady[120]) / 20
        links[:, 2] = np.copysign(1 / np.maximum(np.abs(slope), 1 / _WIDEST_LINK), slope)
        return links

    def _nudged(self, column: int) -> tuple[Array, float]:
        states = self.states.copy()
        step = 1e-4 * float(np.abs(states[:, column]).mean()) + 1e-30
        states[:, column] += step
        return states, step

    def _pool_rates(self) -> Array:
        first, channels = 1 + len(self.gates), len(self.runs.cells[0].channels)
        rates = np.empty((len(self.states), self.states.shape[1] - first))
        for k in range(rates.shape[1]):
            states, step = self._nudged(first + k)
            change = self._truth - self.evaluate(self._outputs, states)
            rates[:, k] = change[:, channels + k] / step
        return rates

    def _mixture(self, rng: np.random.Generator) -> Array:
        """Return what turns errors of the currents and of the pools' slopes into one error in V.

        Random signs make the squares add up, on average, as if each had a residual of its own.
        """
        cell, between, count = self.runs.cells[0], self.runs.between, len(self.gates)
        channels = len(cell.channels)
        speed = (between.current - self._truth[:, :channels].sum(axis=1)) / cell.capacitance
        weight = between.weight / np.hypot(1, speed / _FAST) / np.linalg.norm(between.weight)
        weight /= self._conductance
        signs = rng.choice([-1.0, 1.0], self._truth.shape)
        mix = weight[:, None] * (1 + _CHANNEL_WEIGHT * signs)
        for k in range(len(cell.pools)):  # a pool sums an error up, and passes it on to its gates
            states, step = self._nudged(1 + count + k)
            steady = self.evaluate([f"_steady_{name}" for name in self.gates], states)
            states[:, 1 : 1 + count] += steady - self._steady
            change = (self.evaluate(self._outputs, states) - self._truth)[:, :channels].sum(axis=1)
            size = np.linalg.norm(weight * change / step) * 0.5 * min(self.tau[count + k], 1e3)
            mix[:, channels + k] = signs[:, channels + k] * size / np.sqrt(len(weight))
        return mix

    def _errors(self, states: Array) -> Array:
        errors = ((self.evaluate(self._outputs, states) - self._truth) * self._mix).sum(axis=1)
        return np.nan_to_num(errors, nan=1.0, posinf=1.0, neginf=1.0)

    def sensitivity(self, name: str) -> Array:
        """Return the derivative of the error at each state, in one of its variables."""
        states = self.states.copy()
        states[:, 1 + self.names.index(name)] += 1e-6
        return self._errors(states) / 1e-6

    def _slope(self, states: Array, gate: int, shift: Array) -> Array:
        """Return the error's derivative in a gate's log-odds, where they are shifted so far."""
        moved, errors = states.copy(), []
        for step in (0.0, 1e-3):
            moved[:, 1 + gate] = following(self._steady[:, gate], shift + step)
            errors.append(self._errors(moved))
        return (errors[1] - errors[0]) / 1e-3

    def _regression(self, gate: int, leaders: tuple[int, ...]) -> tuple[float, Array]:
        """Return the squared error and the weights of a follower, to first order."""
        gram, columns = self._grams[gate], [2 * k + j for k in leaders for j in range(2)]
        inner, toward = gram[np.ix_(columns, columns)], gram[columns, 2 * gate]
        weights = np.linalg.solve(inner + np.diag(_RIDGE * np.diag(inner) + 1e-300), toward)
        return float(gram[2 * gate, 2 * gate] - toward @ weights), np.asarray(weights, float)

    def _leaders(self, gate: int, kept: list[int]) -> tuple[float, tuple[int, ...]]:
        """Add the most useful leader again and again; return the squared error with them."""
        best: tuple[float, tuple[int, ...]] = (self._regress(gate, ())[0], ())
        while len(best[1]) < tuning.MOST_GATES_READ and best[0] > _NEGLIGIBLE**2:
            trials = [tuple(sorted((*best[1], k))) for k in kept if k not in best[1]]
            found = min(((self._regress(gate, one)[0], one) for one in trials), default=best)
            if found[0] > _WORTH * best[0] or found is best:
                break
            best = found
        return best

    def order(self) -> list[tuple[float, Choice]]:
        """Give up one gate after another; return the error in mV and the followers each time."""
        kept = list(range(self._free))
        now: dict[int, tuple[float, tuple[int, ...]]] = {}
        choices: list[tuple[float, Choice]] = [(0.0, {})]
        while len(kept) > (self._free == len(self.names)):
            options = []
            for gate in kept:
                others = [k for k in kept if k != gate]
                orphans = [gate, *(k for k, (_, leaders) in now.items() if gate in leaders)]
                options.append(now | {k: self._leaders(k, others) for k in orphans})
            now = min(options, key=lambda option: sum(error for error, _ in option.values()))
            kept = [k for k in kept if k not in now]
            error = abs(sum(error for error, _ in now.values()))
            leaders = self._pruned({k: by for k, (_, by) in now.items()}, error)
            choices.append((error**0.5, {k: (by, self._regress(k, by)[1]) for k, by in leaders}))
        return choices

    def _pruned(self, leaders: _Leaders, error: float) -> Iterable[tuple[int, tuple[int, ...]]]:
        """Drop the leaders, and all of a follower's, that hardly lower this squared error.

        Each leader costs a logarithm in every step, and each gate that has any an exponential.
        """

        def squared(option: _Leaders) -> float:
            return sum(self._regress(k, by)[0] for k, by in option.items())

        while any(leaders.values()):
            options = [leaders | {k: ()} for k, by in leaders.items() if by] + [
                {k: tuple(x for x in by if x != leader) for k, by in leaders.items()}
                for leader in sorted(set().union(*leaders.values()))
            ]
            if (
                squared(best := min(options, key=squared))
                > _SPARED * error + tuning.HARMLESS_ERROR**2
            ):
                break
            leaders = best
        return leaders.items()

    def refined(self, choice: Choice) -> Kinetics:
        """Fit all followers together to the true currents."""
        features = {
            k: self._features[:, list(by)].reshape(len(self.states), -1)
            for k, (by, _) in choice.items()
        }
        x = np.concatenate([np.zeros(0), *(weights for _, weights in choice.values())])
        edges = np.cumsum([one.shape[1] for one in features.values()], dtype=int)[:-1]

        def shifts(x: Array) -> dict[int, Array]:
            return {k: features[k] @ w for k, w in zip(choice, np.split(x, edges), strict=False)}

        def states(x: Array) -> Array:
            moved = self.states.copy()
            for k, shift in shifts(x).items():
                moved[:, 1 + k] = following(self._steady[:, k], shift)
            return moved

        def quadratic(point: _Point, *_: int) -> Quadratic[_Point]:
            x, now = point
            at, used = states(x), {k: s for k, s in shifts(x).items() if choice[k][0]}
            knee = _KNEE * np.abs(now).mean() + 1e-100
            weight = np.hypot(1, now / knee) ** -0.5
            columns = [self._slope(at, k, s)[:, None] * features[k] for k, s in used.items()]
            J = np.hstack(columns) * weight[:, None]
            curvature, size = J.T @ J, ((now * weight) ** 2).sum()

            def padding(damping: float) -> Array:
                return damping * np.diag(curvature) + 1e-2 * size + 1e-100

            def moved(move: Array) -> tuple[_Point, float]:
                errors = self._errors(states(x + move))
                return (x + move, errors), np.hypot(knee, errors).sum()

            cost = np.hypot(knee, now).sum()
            return Quadratic(cost, J.T @ (now * weight), curvature, padding, moved)

        if len(x):
            start = x, self._errors(states(x))
            x, _ = minimise(quadratic, start, tuning.DEPENDENT_GATE_ITERATIONS, _DAMPING)
        followers = {}
        for (gate, (leaders, _)), weights in zip(choice.items(), np.split(x, edges), strict=False):
            a, b = weights[::2], weights[1::2] / _V_UNIT
            pairs = zip((a - b * self._centre).round(6).tolist(), b.round(8).tolist(), strict=True)
            followers[self.names[gate]] = dict(
                zip((self.names[k] for k in leaders), pairs, strict=True)
            )
        kept = [k for k in range(len(self.names)) if k not in choice]
        kept.sort(key=lambda k: (0, self.tau[k]) if k < self._free else (1, k))
        return Kinetics(tuple(self.names[k] for k in kept), followers, self.links[kept])
