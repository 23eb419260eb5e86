"""Steps that change the integers: the MILP proposes, the fitted models rate, and a run decides."""

from itertools import islice

import numpy as np

from pyomo_trfd.choices.incumbent import Incumbent
from pyomo_trfd.choices.rating import Rater, Rating
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Routine, evaluated

_PROPOSALS = 6  # in a row that the rating finds no better, after which the MILP rests
_MOST_PROPOSALS = 200
_MISSES = 4  # candidates in a row that disappoint, after which the branch at hand is solved
_CORRECTIONS = 3  # runs on a branch for which the models go on promising
_WIDEST = 1.0  # radius


def follow(incumbent: Incumbent) -> Routine[bool]:
    """True if the centre has moved."""
    for _ in range(_MISSES if incumbent.problem.integer.any() else 0):
        rater, before = incumbent.rater(incumbent.radius), incumbent.centre
        radius = incumbent.radius
        if not (candidate := _best_proposal(incumbent, rater)):
            break
        incumbent.tried.add(incumbent.key(candidate.x))
        length = rater.model.length(candidate.x)
        yield from pursue(incumbent, candidate)
        if incumbent.centre is not before:
            incumbent.radius = min(max(radius, 2 * length), _WIDEST)
            return True
        incumbent.radius = max(min(radius, length) / 2, radius / 4)
    return False


def _best_proposal(incumbent: Incumbent, rater: Rater) -> Rating | None:
    """If it promises more than the branch at hand. Each gain is linearized anew."""
    if not (own := rater.rate(incumbent.centre.x)):
        return None
    margin = incumbent.merit(incumbent.centre) - incumbent.bar
    bar = min(own.merit - margin, incumbent.bar)
    seen = {incumbent.key(own.x), *incumbent.settled, *incumbent.tried}
    best, count, relaxed = own, 0, None
    upcoming: Rating | None = own
    while origin := upcoming:
        upcoming, idle = None, 0
        for choice in islice(rater.choices(origin), _MOST_PROPOSALS - count):
            count += 1
            if origin.merit - choice.decrease >= bar:
                break
            if (key := incumbent.key(choice.x)) in seen:
                continue
            seen.add(key)
            if (rating := rater.rate(choice.x)) and rating.merit < bar:
                best, bar, upcoming = rating, rating.merit - margin, rating
            elif not relaxed and (relaxed := rater.relaxed(best)) and relaxed.merit < bar:
                upcoming = relaxed  # from here, the MILP would go on overshooting curved rows
            if upcoming or (idle := idle + 1) >= _PROPOSALS:
                break
    return None if best is own else best


def pursue(incumbent: Incumbent, candidate: Rating) -> Routine[Point | None]:
    """A few runs on the candidate's branch. One that is better becomes the centre.

    Gives the best of them, unless the models now rule the branch out.
    """
    bar, best = incumbent.bar, None
    for _ in range(_CORRECTIONS):
        trial = yield from evaluated(candidate.x)
        if not (trial and trial.eligible):
            break
        best = min(best or trial, trial, key=incumbent.merit)
        if incumbent.merit(best) < bar:
            incumbent.centre = best
        yield incumbent.trial()
        if incumbent.centre is best:
            break
        again = incumbent.rater(incumbent.radius, around=best).rate(best.x)
        if not again or again.merit - again.leeway >= bar:
            return None
        if again.merit >= bar or np.array_equal(again.x, candidate.x):
            break
        candidate = again
    return best
