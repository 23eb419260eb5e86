"""The outputs and slopes of calls that the model does not make, by central differences."""

import numpy as np

from pyomo_trfd.method.requests import Ask, Routine
from pyomo_trfd.method.search import Search
from pyomo_trfd.stopping import Reason, Stop

_STEPS = (1e-4, 0.1)  # the least and the most, in the variables' sizes
_SHORTER = (1.0, 0.1)  # shares of a step, of which the second is for runs that fail


def differenced(
    search: Search,
    known: int,
    x: np.ndarray,
    directions: np.ndarray,
    sizes: np.ndarray,
    noise: float,
) -> Routine[tuple[np.ndarray, np.ndarray]]:
    """For all calls after the first `known` ones: their y, and dy/dx along the `directions`.

    These are rows. `noise` is relative, as the model's own outputs have it.
    """
    problem = search.problem
    calls = np.arange(len(problem.simulation.calls)) >= known
    own = calls[problem.simulation.owners[0]]

    def outputs(xs: list[np.ndarray]) -> Routine[list[np.ndarray]]:
        samples = yield Ask(xs, calls=[calls] * len(xs))
        return [np.where(s.entry.outcome.failure, np.nan, s.entry.outcome.y[own]) for s in samples]

    steps = directions / np.abs(directions / sizes).max(axis=1, keepdims=True, initial=1e-300)
    steps *= np.clip(noise ** (1 / 3), *_STEPS)
    moves, changes = np.zeros_like(steps), np.full((len(steps), own.sum()), np.nan)
    (y,) = yield from outputs([x])
    for share in _SHORTER if np.isfinite(y).all() else ():
        left = np.flatnonzero(~np.isfinite(changes).all(axis=1))
        ends = [end for k in left for end in _ends(search, x, share * steps[k], sizes)]
        found = yield from outputs(ends)
        for k, place in zip(left, range(0, len(ends), 2), strict=True):
            moves[k], changes[k] = ends[place] - ends[place + 1], found[place] - found[place + 1]
    if not (np.isfinite(y).all() and np.isfinite(changes).all()):
        failures = (sample.entry.failure for sample in reversed(search.evaluations.samples))
        cause = next(filter(None, failures), "they are not finite")
        raise Stop(Reason.ERROR, f"The runs for this forecast fail: {cause}")
    return y, np.linalg.lstsq(moves / sizes, changes, rcond=None)[0].T / sizes


def _ends(search: Search, x: np.ndarray, step: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """Beside a bound, the middle gives way."""
    omega = search.problem.omega
    room = np.minimum(np.abs(step), (omega.upper - omega.lower) / 2)
    middle = x.clip(omega.lower + room, omega.upper - room)
    ends = (search.stepper.project(omega.clip(middle + s * step), sizes) for s in (1, -1))
    return [x if end is None else end for end in ends]
