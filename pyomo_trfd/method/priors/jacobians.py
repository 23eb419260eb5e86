"""Runs that test the given Jacobians. No claim rests on one that has not passed.

One run along a random direction shows a wrong entry anywhere, so a right Jacobian costs two runs.
A wrong one costs a stencil, which tells the entries.
"""

from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults.noise import CLEAN, EPS
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Routine, evaluated
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.surrogate.mean import trusted
from pyomo_trfd.problem.derivatives import by_argument

_DRAWS = 2  # lest errors cancel by chance
_TRIES = 3  # more, for runs that fail
_LENGTHS = (1e-4, 0.03)  # for clean outputs, and the most for noisy ones
_LONGEST = 0.3  # for noisy outputs that hardly bend
_SIGMAS = 6.0  # in the difference of two runs
_FARTHER = 10.0  # so much farther out, a wrong slope has done more harm, and noise has not
_THIRD = 0.1  # of the change in slope along a move: what higher derivatives may add
_AROUND = 0.01  # in scales: so far a check is taken to hold
_STRAY = 1e-6  # of the length: a projection onto Ω may move an argument so much by itself


class _Miss(NamedTuple):
    """For each output, along the move to a run."""

    amount: np.ndarray  # its change, less what the Jacobians at both ends foretell
    turn: np.ndarray  # how much they differ in that
    moved: np.ndarray  # the arguments


def _miss(model: Model, there: Point) -> _Miss:
    """Call by call, so that no call is blamed for another. NaN where entries are unknown."""
    problem, here, dropped = model.problem, model.point, model.search.priors.dropped
    move = there.entry.arguments - here.entry.arguments
    sweep = problem.arguments.at(np.append(here.x, here.y))
    shares = np.abs(move) / (sweep.spread(np.append(model.frame.scales, np.abs(here.y))) + 1e-300)
    moved = shares > _STRAY * shares.max(initial=0)
    assert here.entry.jacobian is not None
    first = np.where(dropped, np.nan, here.entry.jacobian)
    second = first if there.entry.jacobian is None else there.entry.jacobian
    second = np.where(np.isnan(second), first, second)
    relevant = moved[problem.simulation.entries[1]]
    near, far = (
        by_argument(problem, np.where(relevant, J, np.nan_to_num(J))) @ move
        for J in (first, second)
    )
    return _Miss(there.y - here.y - (near + far) / 2, np.abs(far - near), moved)


def influences(model: Model, multipliers: np.ndarray) -> np.ndarray:
    """How much each output matters to the Lagrangian, also by way of the calls that it feeds."""
    problem, x, entries = model.problem, model.point.x, model.point.entry.jacobian
    total = direct = matrices.finite(problem.leaves(x, model.y).gradient(multipliers))[len(x) :]
    if entries is not None and problem.stages > 1:
        through = by_argument(problem, np.nan_to_num(entries))
        arguments = problem.arguments.at(np.append(x, model.y))
        for _ in range(problem.stages - 1):
            total = direct + matrices.finite(arguments.gradient(total @ through))[len(x) :]
    return np.abs(total)


def are_belied(model: Model, multipliers: np.ndarray) -> bool:
    """By the values at the nearest run that has a Jacobian."""
    others = (other for other in model.near[1:] if other.entry.jacobian is not None)
    if model.point.entry.jacobian is None or not (there := next(others, None)):
        return False
    miss, adjoints = _miss(model, there), influences(model, multipliers)
    excess = np.abs(miss.amount) - miss.turn - _noise(model)
    return bool(np.nansum(adjoints * excess) > 0)


def _noise(model: Model) -> np.ndarray:
    return _SIGMAS * model.noise + CLEAN * EPS * model.surrogate.terms


def has_passed(model: Model, share: float) -> bool:
    """Whether a check in all directions has passed around here, to this share of the outputs."""
    here = model.point.entry.arguments
    sweep = model.problem.arguments.at(np.append(model.point.x, model.point.y))
    reach = _AROUND * sweep.spread(np.append(model.frame.scales, np.abs(model.point.y)))
    return any(
        own <= 2 * share and (np.abs(there - here) <= reach).all()
        for there, own in model.search.priors.passes
    )


def verify(model: Model, harmless: np.ndarray, thorough: bool = True) -> Routine[bool]:
    """True if the trusted slopes hold. If not, some are dropped, and the model is outdated.

    `harmless` is the error in each output's slopes, per unit, that would not matter.
    """
    derivatives, priors, terms = trusted(model.frame), model.search.priors, model.surrogate.terms
    known = ~derivatives.unknown_inputs if derivatives else np.zeros(0, dtype=bool)
    stencil = model.frame.stencil(1.0) if known.any() else []
    if not (legs := [move for leg in stencil if (move := leg.move * known).any()]):
        return True
    share = matrices.ratio(model.noise, terms, 0.0).max()
    length, rng = float(np.clip(3 * np.sqrt(share), *_LENGTHS)), model.search.random()
    draws, bar = _DRAWS if thorough else 1, _noise(model) + length * harmless
    for _ in range(draws + _TRIES):
        weights = rng.uniform(0.2, 1, len(legs))
        if not (near := (yield from _along(model, legs, weights, length))):
            continue
        if np.isnan(near.amount).any():  # Ω ties them to inputs whose slopes are not given
            break
        if (wrong := np.abs(near.amount) > bar + _THIRD * near.turn).any():
            if not (far := (yield from _along(model, legs, weights, _FARTHER * length))):
                continue
            # Noise and a kink do not grow with the length, and a wrong slope grows in step.
            if (wrong := far.amount / np.where(wrong, near.amount, np.inf) > _FARTHER / 4).any():
                middle = (yield from _along(model, legs, weights, _FARTHER / 3 * length)) or near
                scatter = np.abs(
                    [near.amount - far.amount / _FARTHER, middle.amount - far.amount / 3]
                )
                sure = wrong & (scatter < np.abs(far.amount) / [[4 * _FARTHER], [12]]).all(0)
                if thorough or sure.any():
                    bar = bar + _THIRD * near.turn + 3 * scatter.max(axis=0) * ~model.noisy
                    yield from _blame(model, legs, length, wrong if thorough else sure, sure, bar)
                    return False
        if draws := draws - 1:
            continue
        # Noise hides an error that matters, unless the run goes far enough for the output to bend.
        hidden = model.noisy & (_noise(model) > length * harmless)
        farther = np.sqrt(matrices.ratio(_noise(model), _THIRD * near.turn, np.inf)[hidden])
        if thorough and (longer := min(length * farther.max(initial=0), _LONGEST)) > 2 * length:
            if not (far := (yield from _along(model, legs, weights, longer))):
                break
            bar = _noise(model) + longer * harmless + _THIRD * far.turn
            if (wrong := hidden & ~(np.abs(far.amount) <= bar)).any():
                yield from _blame(model, legs, longer, wrong, wrong & False, bar)
                return False
        if thorough and (model.frame.across or not model.problem.omega.equalities.any()):
            priors.passes.append(
                (model.point.entry.arguments, matrices.ratio(harmless, terms, 0).max())
            )
        return True
    if untested := thorough and not priors.dropped.all():
        priors.dropped[:] = True
    return not untested


def _along(
    model: Model, legs: list[np.ndarray], weights: np.ndarray, length: float
) -> Routine[_Miss | None]:
    """A mean of moves that Ω admits, so that it leaves every limit that one of them leaves."""
    frame, x, count = model.frame, model.point.x, len(legs)
    ends = (frame.toward(min(length * count, 1) * move) for move in legs)
    steps = [
        weight * (end - x) for weight, end in zip(weights, ends, strict=True) if end is not None
    ]
    mean = model.problem.omega.clip(x + np.sum(steps, axis=0) / count)
    if not steps or (end := mean if frame.across else frame.projected(mean)) is None:
        return None
    there = yield from evaluated(end, inside=not frame.across)
    if there is None:
        return None
    yield from model.search.differentiate([there])
    return _miss(model, there)


def _blame(
    model: Model,
    legs: list[np.ndarray],
    length: float,
    wrong: np.ndarray,
    sure: np.ndarray,
    bar: np.ndarray,
) -> Routine[None]:
    """Drop the entries of the `wrong` outputs that differences contradict, or else whole rows.

    Of an output that is `sure` to be wrong, the worst entry is named in any case.
    """
    priors, (rows, columns) = model.search.priors, model.problem.simulation.entries
    found = yield from differences(model.frame, [length * move for move in legs])
    points = [s.point for difference in found for s in difference.samples if s.point]
    # A miss may be mere curvature, which the Jacobian at the far end shows.
    missed = [p for p in points if (np.abs(_miss(model, p).amount) > bar)[wrong].any()]
    yield from model.search.differentiate(missed)
    excess = np.full(len(rows), np.inf)  # an entry is as wrong as the best run that tests it
    for miss in (_miss(model, there) for there in points):
        ratios = np.abs(miss.amount) / (bar + _THIRD * miss.turn + 1e-300)
        excess = np.fmin(excess, np.where(miss.moved[columns], ratios[rows], np.inf))
    tested, worst = np.isfinite(excess) & wrong[rows], np.zeros(len(wrong))
    np.maximum.at(worst, rows[tested], excess[tested])
    named = tested & np.where(sure[rows], (excess > 1) | (excess == worst[rows]), excess > 2)
    again = np.isin(rows, rows[priors.dropped]) | ~np.isin(rows, rows[named])
    priors.contradicted |= named
    priors.dropped |= named | (wrong[rows] & again)
