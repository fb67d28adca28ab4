"""Following a branch of periodic orbits as the applied current changes.

The method is pseudo-arclength continuation: step along the branch's tangent, then correct at right
angles to it. So it can follow a branch round a fold, where the current turns back. All lengths are
those of `OrbitChange.dot`.

H. B. Keller (1977), Numerical solution of bifurcation and nonlinear eigenvalue problems, in
Applications of Bifurcation Theory, Academic Press, 359-384.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bio2if.analysis.equilibria import jacobian
from bio2if.analysis.firing import Firing
from bio2if.analysis.lyapunov import hopf_mode
from bio2if.analysis.orbits import Orbit, OrbitChange, OrbitGuess, ScaledEquations, solve_orbit
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, steady_current, steady_state

# The first orbit of a branch.
_HOPF_ORBIT_SIZE = 2e-3  # the size of an orbit that has just left a Hopf point: about 0.1 mV
_HOPF_ORBIT_NODES = 32
_SAMPLE_INTERVAL = 0.02  # ms, of a simulated cycle
_MIN_SAMPLES = 400
_MAX_SAMPLES = 50_000
_NODE_COUNTS = (70, 200, 450)  # that are picked from those samples; each is tried in turn

# The steps along a branch.
FIRST_STEP_LENGTH = 0.12
_SHORTEST_STEP = 1e-5  # a branch that needs shorter ones cannot be followed
_LONGEST_STEP = 0.5
FAILED_STEP_DIVISOR = 2.5  # a step that fails is tried again, this many times shorter
_STEP_FACTORS = {1: 2.5, 2: 2.0, 3: 1.3}  # by the number of Newton steps that the last orbit took
_HARD_STEP_FACTOR = 0.8  # after more Newton steps than that
_MAX_STEPS = 200
_LEAST_COSINE = 0.85  # between two successive tangents; a sharper turn may be onto another branch

# Locating a change of stability.
_MAX_NARROWINGS = 10
_MARGINAL = 0.01  # a multiplier whose logarithm is this close to 0 is on the unit circle


def orbit_from_firing(
    model: Model, current: float, firing: Firing, span: float, rising: bool
) -> Orbit | None:
    """Return the orbit that a simulation has settled on, or None if it cannot be solved for.

    Its tangent points toward higher currents if `rising`. `span` is as for `ScaledEquations`.
    """
    period = firing.period
    sample_count = min(max(round(period / _SAMPLE_INTERVAL), _MIN_SAMPLES), _MAX_SAMPLES)
    run = integrate(
        model, current, period, initial=firing.state, record_interval=period / sample_count
    )
    if run.end < period:
        return None
    equations = ScaledEquations(model, run.states, span)
    samples = run.states / equations.scale
    # Nodes lie densely where the third derivative is large, and some lie everywhere.
    density = np.abs(np.diff(samples, 3, axis=0)).max(axis=1) ** (1 / 3)
    total_density = np.append(0.0, np.cumsum(np.pad(density, 1, "edge") + 0.2 * density.mean()))
    for node_count in _NODE_COUNTS:
        equal_shares = np.linspace(0, total_density[-1], node_count + 1)
        rows = np.unique(np.searchsorted(total_density, equal_shares))
        nodes = samples[rows[:-1]]
        tangent = OrbitChange(0 * nodes, current=1.0 if rising else -1.0)
        guess = OrbitGuess(nodes, np.diff(run.time[rows]), current, tangent)
        orbit = solve_orbit(equations, guess)
        if orbit is not None:
            return orbit
    return None


def orbit_from_hopf(model: Model, V: float, span: float) -> Orbit | None:
    """Return a small orbit round the Hopf point at `V`, with a tangent toward larger ones."""
    state = steady_state(model, V)
    equations = ScaledEquations(model, state[None], span)
    eigenvalues, eigenvectors = np.linalg.eig(jacobian(model, state))
    mode = hopf_mode(eigenvalues)
    phases = np.linspace(0, 2 * math.pi, _HOPF_ORBIT_NODES, endpoint=False)
    ellipse = np.outer(np.exp(1j * phases), eigenvectors[:, mode] / equations.scale).real
    tangent = OrbitChange(ellipse).normalised()
    guess = OrbitGuess(
        nodes=state / equations.scale + _HOPF_ORBIT_SIZE * tangent.nodes,
        durations=np.full(_HOPF_ORBIT_NODES, phases[1] / eigenvalues[mode].imag),
        current=float(steady_current(model, V)),
        tangent=tangent,
    )
    return solve_orbit(equations, guess)


def with_reversed_tangent(orbit: Orbit) -> Orbit:
    """Return the orbit, headed the other way along its branch."""
    return replace(orbit, tangent=orbit.tangent.times(-1.0))


def follow_branch(
    orbit: Orbit, step_limit: Callable[[Orbit], float] = lambda _: _LONGEST_STEP
) -> Iterator[Orbit]:
    """Yield the orbits along a branch, until it shrinks to a point or cannot be followed.

    Where stability changes, the stable orbit next to the change is among them. `step_limit` gives
    the longest step from an orbit.
    """
    length = FIRST_STEP_LENGTH
    yield orbit
    for _ in range(_MAX_STEPS):
        length = min(length, step_limit(orbit), longest_safe_step(orbit))
        if length < _SHORTEST_STEP or shrinks_to_a_point(orbit, within=1.5):
            return
        following = step_along(orbit, length)
        if following is None:
            length /= FAILED_STEP_DIVISOR
            continue
        if following.stable != orbit.stable and not shrinks_to_a_point(following, within=5):
            marginal = _stable_orbit_at_change(orbit, following, length)
            if marginal is not orbit and marginal is not following:
                yield marginal
        orbit = following
        yield orbit
        length = next_step_length(orbit, length)


def step_along(orbit: Orbit, length: float) -> Orbit | None:
    """Return the orbit that lies `length` further along the branch; None if that is too far."""
    stop_if_abandoned()
    guess = orbit.predict(length)
    following = solve_orbit(orbit.equations, guess)
    if following is not None and following.tangent.dot(guess.tangent) > _LEAST_COSINE:
        return following
    return None


def next_step_length(orbit: Orbit, length: float) -> float:
    """Return the step to try from an orbit that a step of `length` has reached."""
    return length * _STEP_FACTORS.get(orbit.newton_steps, _HARD_STEP_FACTOR)


def longest_safe_step(orbit: Orbit) -> float:
    """Return the longest step that neither triples an orbit's size nor shrinks it by over 70 %.

    A step that shrinks it further could pass through a Hopf point.
    """
    growth = _relative_growth(orbit)
    allowed_change = 2.0 if growth > 0 else 0.7
    return min(allowed_change / max(abs(growth), 1e-9), _LONGEST_STEP)


def shrinks_to_a_point(orbit: Orbit, within: float) -> bool:
    """Tell whether an orbit is shrinking, and is `within` so many times `_HOPF_ORBIT_SIZE`."""
    return orbit.size < within * _HOPF_ORBIT_SIZE and _relative_growth(orbit) < 0


def _relative_growth(orbit: Orbit) -> float:
    """Return the derivative of the logarithm of an orbit's size along its branch."""
    from_centre = OrbitChange(orbit.nodes - orbit.nodes.mean(axis=0))
    return orbit.tangent.dot(from_centre) / from_centre.dot(from_centre)


def _stable_orbit_at_change(before: Orbit, after: Orbit, length: float) -> Orbit:
    """Narrow down where stability changes within a step; return the stable orbit next to it."""
    for _ in range(_MAX_NARROWINGS):
        log_before = _log_multiplier(before)
        log_after = _log_multiplier(after)
        if min(log_before, log_after) > -_MARGINAL or length < 100 * _SHORTEST_STEP:
            break
        # The multiplier's logarithm is close to linear along a branch, even through a canard. Aim
        # just inside the unit circle.
        share = (log_before + _MARGINAL / 2) / (log_before - log_after)
        share = min(max(share, 0.05), 0.95)
        middle = step_along(before, share * length)
        if middle is None:
            share /= 3
            middle = step_along(before, share * length)
        if middle is None:
            break
        if middle.stable == before.stable:
            before = middle
            length *= 1 - share
        else:
            after = middle
            length *= share
    return before if before.stable else after


def _log_multiplier(orbit: Orbit) -> float:
    """Return the logarithm of the largest multiplier's size, kept finite."""
    return math.log(min(abs(orbit.multiplier) + 1e-30, 1e30))
