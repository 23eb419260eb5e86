"""The runs from which one model of all branches is fitted."""

from itertools import chain

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.choices import neighbours
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.requests import Ask, Insight, Routine
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.stencil import FIRST_STEP
from pyomo_trfd.problem.assembly import branch_at, holding

_NEW = 0.3  # of a move: the share that must lie in directions that no run has taken
_CLUSTER = 0.03  # in scales


def survey(search: Search, point: Point, insight: Insight) -> Routine[None]:
    """Differences in the integers that reach a black box: whole steps, or swaps if Ω needs them."""
    problem, scales = search.problem, insight.scales.at(point.x)
    frame, arguments = Frame(search, point, scales), problem.integer & ~insight.scales.algebraic
    # The point itself may be a row of a dismissed table, and all there is.
    moves = [frame.coordinates(other.inputs) for other in search.evaluations.points or [point]]
    ranks = matrices.ratio(FIRST_STEP * scales, problem.lattice.gaps(point.x), 0.0)
    lengths, xs = np.maximum(np.round(ranks), 1), []
    for x in chain(neighbours.steps(problem, point.x, lengths), neighbours.swaps(problem, point.x)):
        if (x != point.x)[arguments].any() and _is_new(frame.move_to(x), moves):
            inside = search.stepper.on(holding(problem, branch_at(problem, x))).project(x, scales)
            if inside is not None:
                xs.append(inside)
                moves.append(frame.move_to(inside))
    yield Ask(xs)


def _is_new(move: np.ndarray, moves: list[np.ndarray]) -> bool:
    known = np.array(moves).T
    rest = move - known @ np.linalg.lstsq(known, move, rcond=1e-9)[0]
    return bool(np.linalg.norm(rest) > _NEW * np.linalg.norm(move))


def thinned(search: Search, point: Point, insight: Insight) -> Insight:
    """Without most runs of each cluster, which would crowd the other branches out of a model."""
    frame, points = Frame(search, point, insight.scales.at(point.x)), search.evaluations.points
    integer, most = search.problem.integer, 2 * (search.problem.n + 1)
    S = frame.coordinates(np.array([other.inputs for other in points]))
    choices = np.array([other.x[integer & ~insight.scales.algebraic] for other in points])
    kept: list[int] = []
    for k, move in enumerate(S):
        close = np.linalg.norm(S[kept] - move, axis=1) < _CLUSTER
        alike = np.sum(close & (choices[kept] == choices[k]).all(axis=1))
        if alike < (most if np.linalg.norm(move) < _CLUSTER else 1):
            kept.append(k)
    crowd = {other.entry for other in points} - {points[k].entry for k in kept}
    return insight._replace(excluded={**insight.excluded, **dict.fromkeys(crowd, True)})
