"""A local solve on one branch, for as long as it may beat the best."""

import math

from pyomo_trfd.choices.incumbent import Incumbent
from pyomo_trfd.choices.nested import Nested, data_for
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.requests import Kind, Progress, Routine
from pyomo_trfd.method.search import Ending
from pyomo_trfd.method.start import FIRST_RADIUS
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

    def journal_is_ahead() -> bool:
        return search.evaluations.resumed and not (resumed or briefly)

    while hopeless < _HOPELESS:
        if not (heard := (yield from nested.until_progress(unless=journal_is_ahead))):
            incumbent.recentre()
            return False
        if isinstance(heard, Ending):
            break
        insight = heard.insight or insight
        if not incumbent.answer:
            incumbent.insight = insight
            search.penalty.adopt(penalty)
        if heard.kind is not Kind.START or first:
            yield incumbent.shown(heard, penalty)
        if heard.kind is not Kind.START and briefly:
            return False
        hopeless = hopeless + 1 if _is_hopeless(incumbent, heard, penalty) else 0
    ending = heard._replace(point=heard.point or start) if isinstance(heard, Ending) else None
    if better := incumbent.conclude(start, ending, penalty):
        incumbent.insight = insight
    return better


def _nested(incumbent: Incumbent, start: Point, first: bool) -> Nested:
    """Its data are the runs with the same integers in their arguments."""
    search, problem, insight = incumbent.search, incumbent.problem, incumbent.insight
    data = data_for(search, start, insight, incumbent.arguments)
    branch = continuous(problem, branch_at(problem, start.x))
    return Nested(search, branch, local.run, data, search.scales if first else insight.scales)


def _is_hopeless(incumbent: Incumbent, progress: Progress, penalty: Penalty) -> bool:
    """Whether even twice its slope, over a wide region, would not take it down to the best."""
    if not (incumbent.best and incumbent.answer):
        return False
    # A step that overshoots curved rows promises nothing.
    predicted = progress.predicted or math.inf
    options, radius = incumbent.search.options, max(progress.radius, FIRST_RADIUS)
    if options.method == "classic":  # its η is a decrease over the largest radius
        radius = options.max_radius
    hope = min(2 * progress.eta * radius, _PREDICTIONS * predicted)
    return penalty.merit(progress.point) - hope > incumbent.answer.f + incumbent.best.accuracy
