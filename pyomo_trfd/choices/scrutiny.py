"""What `optimal` needs beyond a local solve: that no neighbouring branch does better."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from pyomo_trfd.algebra.switches import Turn
from pyomo_trfd.choices import neighbours
from pyomo_trfd.choices.branch import solve_branch
from pyomo_trfd.choices.candidates import pursue
from pyomo_trfd.choices.incumbent import Incumbent
from pyomo_trfd.choices.rating import Rater, Rating
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Routine, evaluated
from pyomo_trfd.method.start import FIRST_RADIUS
from pyomo_trfd.problem.assembly import branch_at, holding

_WIDE = 1.0  # the radius in which a step or swap is rated
_FAR = 10.0  # and a piece of a kink, while no feasible point is known
_UNEXPLORED = 2.0  # an uncertainty, in scales, beyond which a slope is not known at all
_AWAY = (0.01, 0.25, 0.5, 0.8)  # in scales: how far from a failed run the next ones are tried
_SHORTENINGS = 6  # of a step onto another piece


def finds_better(incumbent: Incumbent) -> Routine[bool]:
    """If so, the centre has moved."""
    problem = incumbent.problem
    if (problem.turns or problem.omega.turns) and (yield from _among_turns(incumbent)):
        return True
    return bool(problem.integer.any()) and (yield from _among_integers(incumbent))


def _among_turns(incumbent: Incumbent) -> Routine[bool]:
    radius = FIRST_RADIUS if incumbent.answer else _FAR
    rater, x, bar = incumbent.rater(radius, sharp=True), incumbent.centre.x, incumbent.bar
    near = neighbours.turns(rater.model, radius if incumbent.answer else math.inf)
    rated = [(rating.merit, t) for t in near if (rating := rater.rate(x, t.switches))]
    for merit, turn in sorted(rated, key=lambda pair: pair[0]):
        trial = (yield from _onto(incumbent, turn, radius)) if merit < bar else None
        if trial and (yield from solve_branch(incumbent, trial)):
            return True
    return False


def _onto(incumbent: Incumbent, turn: Turn, radius: float) -> Routine[Point | None]:
    """A better run on that piece, by ever shorter steps for as long as the models promise one."""
    centre, bar = incumbent.centre, incumbent.bar
    for _ in range(_SHORTENINGS):
        rater = incumbent.rater(radius, around=centre, sharp=True)
        if not (candidate := rater.rate(centre.x, turn.switches)) or candidate.merit >= bar:
            break
        trial = yield from evaluated(candidate.x)
        yield incumbent.trial()
        if trial and trial.eligible and incumbent.merit(trial) < bar:
            return trial
        radius = min(radius, rater.model.length(candidate.x)) / 3
    return None


def _among_integers(incumbent: Incumbent) -> Routine[bool]:
    """Rule out each step and swap, the likeliest first."""
    integer, centre = incumbent.problem.integer, incumbent.centre
    rater, bar = incumbent.rater(_WIDE), incumbent.bar
    # The candidates have shrunk the radius, and a small one rules out too much.
    incumbent.radius = FIRST_RADIUS
    candidates = sorted(_rated_neighbours(incumbent, rater), key=lambda rating: rating.merit)
    for k, candidate in enumerate(candidates):
        certain = (c.x for c in candidates[k:] if (c.x != centre.x)[incumbent.arguments].any())
        yield from incumbent.search.foresee(certain)
        moved = candidate.x != centre.x
        # The models cannot vouch for another argument, or for a direction that no run has taken.
        blind = rater.model.coverage.uncertainty > _UNEXPLORED
        unknown = blind or moved[incumbent.arguments].any()
        if incumbent.answer and not unknown and candidate.merit - candidate.leeway >= bar:
            continue
        incumbent.examined.add(incumbent.key(candidate.x))
        hope = yield from pursue(incumbent, candidate)
        if incumbent.centre is not centre:
            return True
        if not _best_run_with(incumbent, candidate.x):
            hope = yield from _foothold(incumbent, candidate.x)
            if hope and incumbent.merit(hope) < bar:
                incumbent.centre = hope
                return True
        elif (unknown and moved[integer].sum() == 1) or _has_failed(incumbent, candidate.x):
            hope = _best_run_with(incumbent, candidate.x)
        if hope and not integer.all() and (yield from solve_branch(incumbent, hope)):
            return True
        incumbent.settled.add(incumbent.key(candidate.x))
        rater = incumbent.rater(_WIDE, around=centre) if blind else rater
    return False


def _rated_neighbours(incumbent: Incumbent, rater: Rater) -> Iterator[Rating]:
    problem, x, bar = incumbent.problem, incumbent.centre.x, incumbent.bar
    for there in (*neighbours.steps(problem, x, np.ones(len(x))), *neighbours.swaps(problem, x)):
        key = incumbent.key(there)
        fresh = key not in incumbent.settled
        # A branch that was solved from elsewhere may have a lower minimum beside this point.
        again = key not in incumbent.examined and (there == x)[incumbent.arguments].all()
        if (fresh or again) and (rating := rater.rate(there)) and (fresh or rating.merit < bar):
            yield rating


def _foothold(incumbent: Incumbent, x: np.ndarray) -> Routine[Point | None]:
    """A run that works with the integers of x, which has failed. Without one there is no claim."""
    search, problem, scales = incumbent.search, incumbent.problem, incumbent.insight.scales
    stepper = search.stepper.on(holding(problem, branch_at(problem, x)))
    sizes = scales.size(x) * ~(problem.integer | scales.algebraic)
    signs = np.array([-np.ones(len(x)), np.ones(len(x)), search.random().choice([-1, 1], len(x))])
    for share, sign in product(_AWAY if sizes.any() else (), signs):
        if (there := stepper.project(x + share * sign * sizes, scales.size(x))) is not None:
            trial = yield from evaluated(there)
            if trial and trial.eligible:
                return trial
    moved = np.flatnonzero(problem.integer & (x != incumbent.centre.x))
    incumbent.untested.append(" and ".join(f"{problem.names[j]} = {x[j]:g}" for j in moved))
    return None


def _has_failed(incumbent: Incumbent, x: np.ndarray) -> bool:
    """A run that fails by chance must not rule its branch out."""
    return any(np.array_equal(sample.x, x) for sample in incumbent.search.evaluations.failures)


def _best_run_with(incumbent: Incumbent, x: np.ndarray) -> Point | None:
    integer, points = incumbent.problem.integer, incumbent.search.evaluations.points
    alike = (p for p in points if p.eligible and (p.x == x)[integer].all())
    return min(alike, key=incumbent.merit, default=None)
