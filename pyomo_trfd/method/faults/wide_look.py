"""Runs far from the iterate, where a wall, a jump or a plateau leaves the slopes nothing to say.

This is the poll of mesh adaptive direct search. As under its progressive barrier (Audet and Dennis,
2009), it also polls around the runs that would be better but for a flag, since the wall may end
there. Without those, STYRENE stays near 85% of its best value.
"""

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Ask, Kind, Routine
from pyomo_trfd.method.state import State
from pyomo_trfd.method.step import Plan

_LENGTHS = (0.1, 0.8)  # of a poll's moves, in scales
_SMALL = 0.03  # a radius with which steps only creep along a wall
_BUMPS, _RECENT = 3, 9  # so many of the latest steps must trip a flag, which gives them their turn
_POLLS, _LURED_POLLS = 2, 10  # fruitless ones in a row, without lures and with them
_WORTH = 0.01  # of the gain since the start: a poll that gains less is fruitless
_CHOICE = 0.2  # of the best lure's advantage: one that has so much less is drawn as often
_RADIUS = 0.2  # with which the steps go on from a better point


class WideLook:
    def __init__(self) -> None:
        self._fruitless = 0  # polls in a row
        self._ended = 0  # the count of evaluations after the last

    def if_due(self, state: State, plan: Plan) -> Routine[Kind | None]:
        """One poll, while the steps creep along the wall of a flag, or have no slope to follow."""
        search, model, flags = state.search, plan.model, plan.model.outliers.flags
        recent = search.evaluations.samples[self._ended :][-_RECENT * search.batch :]
        bumps = sum(bool(flags.tripped(sample.entry.y)) for sample in recent)
        creeps = plan.region.radius < _SMALL and bumps >= _BUMPS and _lures(state, plan)
        if not ((creeps or _is_on_plateau(model)) and self._has_polls_left(state, plan)):
            return None
        return Kind.SUCCESS if (yield from self._poll(state, plan)) else Kind.REFIT

    def rescues(self, state: State, plan: Plan) -> Routine[bool]:
        """Whether polls find a way on for a search that has stalled at a wall or a jump."""
        while (plan.model.walls or plan.model.jumping.any()) and self._has_polls_left(state, plan):
            if (yield from self._poll(state, plan)):
                return True
        return False

    def _has_polls_left(self, state: State, plan: Plan) -> bool:
        return self._fruitless < (_LURED_POLLS if _lures(state, plan) else _POLLS)

    def _poll(self, state: State, plan: Plan) -> Routine[bool]:
        """Along each axis both ways, in random order, until a run is clearly better."""
        search, model, before = state.search, plan.model, state.iterate
        flags, rng, bar = model.outliers.flags, search.random(), _bar(state, plan)
        moves = [sign * leg.move for leg in model.frame.stencil(1.0) for sign in (1, -1)]
        moves, gained = list(rng.permutation(moves)), False
        while moves and not gained:
            centres = _lures(state, plan) or [state.iterate]
            batch, moves = moves[: search.batch], moves[search.batch :]
            xs = [
                _moved(model, centres[rng.integers(len(centres))], rng.uniform(*_LENGTHS) * move)
                for move in batch
            ]
            yield Ask([x for x in xs if x is not None])
            state.accept_best(model)
            state.heed_flags()
            freed = flags.count(state.iterate.y) < flags.count(before.y)
            gained = freed or search.rank(state.iterate) < bar
        self._fruitless = 0 if gained else self._fruitless + 1
        self._ended = len(search.evaluations.samples)
        if gained:
            state.region = state.region.at_least(_RADIUS)
        return gained


def _bar(state: State, plan: Plan) -> float:
    """The merit below which a run is clearly better than the iterate."""
    merit = state.search.penalty.merit
    level, gained = merit(state.iterate), state.search.evaluations.first.f - state.iterate.f
    return level - max(plan.tolerance.clear, _WORTH * abs(gained))


def _lures(state: State, plan: Plan) -> list[Point]:
    """The best of the runs that would clearly beat the iterate, but for the fewest flags."""
    search, flags, bar = state.search, plan.model.outliers.flags, _bar(state, plan)
    found = []
    for point in search.evaluations.points if flags.outputs.size else ():
        if point.eligible and point.f < bar and (tripped := flags.tripped(point.y)):
            y = point.y.copy()
            y[tripped] = state.iterate.y[tripped]
            if (merit := search.penalty.weights @ plan.model.parts(point.x, y)) < bar:
                found.append((len(tripped), merit, point))
    fewest, least = min((rating[:2] for rating in found), default=(0, bar))
    most = least + _CHOICE * (bar - least)
    return [point for count, merit, point in found if count == fewest and merit <= most]


def _moved(model: Model, centre: Point, move: np.ndarray) -> np.ndarray | None:
    """None if Ω leaves too little room for a long move."""
    frame = model.frame
    x = frame.projected(model.problem.omega.clip(centre.x + frame.lifted(move, centre.x)[1]))
    far = x is not None and np.abs(frame.move_to(x) - frame.move_to(centre.x)).max() > _LENGTHS[0]
    return x if far else None


def _is_on_plateau(model: Model) -> bool:
    """Whether it violates a constraint that no run so far has changed, as a flag may be."""
    if model.problem.subspace or not model.problem.row_names:
        return False
    _, F, A = model.linear
    flat = model.problem.h.spread(F, abs(A) @ model.frame.scales)[1:] == 0
    return bool((flat & model.search.penalty.violated(model.point)).any())
