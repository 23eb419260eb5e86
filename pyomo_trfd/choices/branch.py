"""A local solve on one branch, for as long as it may beat the best."""

import math

import numpy as np

from pyomo_trfd.choices.incumbent import Incumbent
from pyomo_trfd.choices.nested import Nested
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Ask, Point, Progress, Routine
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.search import Ending
from pyomo_trfd.method.state import FIRST_RADIUS
from pyomo_trfd.problem.assembly import branch_at, continuous

_HOPELESS = 2  # iterations in a row, after which it is given up
_PREDICTIONS = 10.0  # times what a whole step promises: the most that is hoped for


def solve_branch(incumbent: Incumbent, start: Point, briefly: bool = False) -> Routine[bool]:
    """True if it ends as the best. `briefly` is for its first iteration alone."""
    if start.entry.sentinel:
        return False
    search, first = incumbent.search, len(incumbent.search.evaluations.points) == 1
    nested, resumed = _nested(incumbent, start, first), search.evaluations.resumed
    insight, penalty, hopeless = incumbent.insight, nested.search.penalty, 0
    while hopeless < _HOPELESS and not isinstance(request := (yield from nested.step()), Ending):
        if isinstance(request, Ask):
            nested.receive((yield from search.sample(request)))
            # The journal has got further.
            if search.evaluations.resumed and not (resumed or briefly):
                incumbent.recentre()
                return False
            continue
        insight = request.insight or insight
        if not incumbent.answer:
            incumbent.insight = insight
            search.penalty.adopt(penalty)
        if request.kind != "start" or first:
            yield incumbent.shown(request, penalty)
        if request.kind != "start" and briefly:
            return False
        hopeless = hopeless + 1 if _is_hopeless(incumbent, request, penalty) else 0
    ending = request._replace(point=request.point or start) if isinstance(request, Ending) else None
    if better := incumbent.conclude(start, ending, penalty):
        incumbent.insight = insight
    return better


def _nested(incumbent: Incumbent, start: Point, first: bool) -> Nested:
    """Its data are the runs with the same integers in their arguments."""
    search, problem, insight = incumbent.search, incumbent.problem, incumbent.insight
    samples = [
        sample
        for sample in search.evaluations.samples
        if (sample.x == start.x)[incumbent.arguments].all()
        and sample.point is not start
        and not np.all(insight.excluded.get(sample.entry, False))
    ]
    own = next(sample for sample in search.evaluations.samples if sample.point is start)
    branch = continuous(problem, branch_at(problem, start.x))
    return Nested(
        search, branch, local.run, [own, *samples], search.scales if first else insight.scales
    )


def _is_hopeless(incumbent: Incumbent, progress: Progress, penalty: Penalty) -> bool:
    """Whether even twice its slope, over a wide region, would not take it down to the best."""
    if not (incumbent.best and incumbent.answer):
        return False
    # A step that overshoots curved rows promises nothing.
    predicted = progress.predicted or math.inf
    hope = min(2 * progress.eta * max(progress.radius, FIRST_RADIUS), _PREDICTIONS * predicted)
    return penalty.merit(progress.point) - hope > incumbent.answer.f + incumbent.best.accuracy
