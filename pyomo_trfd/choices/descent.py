"""From one start to a point that no neighbouring branch improves on.

A branch is a value for each integer and a piece for each nonconvex kink. The fitted models say
which ones are worth a run, and a local solve on a branch says how good it is.
"""

from pyomo_trfd.cases.working_set import skipping
from pyomo_trfd.choices import candidates, scrutiny
from pyomo_trfd.choices.branch import solve_branch
from pyomo_trfd.choices.incumbent import Incumbent
from pyomo_trfd.choices.survey import survey
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import ONLY_SENTINELS
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason, listed


@skipping
def descend(search: Search, start: Point) -> Routine[Ending]:
    problem = search.problem
    if not problem.has_branches:
        return (yield from local.run(search, start))

    incumbent = Incumbent(search, start)
    if problem.integer.any():
        yield from solve_branch(incumbent, start, briefly=True)
        yield from survey(search, start, incumbent.insight)
        incumbent.recentre()
    while True:
        if incumbent.centre.entry.sentinel:  # as a later run has shown
            incumbent.recentre()
            if incumbent.centre.entry.sentinel:
                return Ending(Reason.STALLED, ONLY_SENTINELS)
        if (yield from candidates.follow(incumbent)):
            continue
        if not (incumbent.best and incumbent.is_solved):
            yield from solve_branch(incumbent, incumbent.centre)
            if problem.integer.any():
                incumbent.return_to_better_run()
            continue
        known = len(search.evaluations.samples)
        if (yield from scrutiny.finds_better(incumbent)):
            continue
        if (yield from search.drain()):  # what a branch that was given up has left
            incumbent.return_to_better_run()
            if not incumbent.is_solved:
                continue
        # The neighbours' runs may have shown the models a better choice farther off.
        if len(search.evaluations.samples) == known or not (
            yield from candidates.follow(incumbent)
        ):
            return _with_claim(problem, incumbent.best, incumbent.untested)


def _with_claim(problem: Problem, ending: Ending, untested: list[str]) -> Ending:
    if ending.reason not in (Reason.OPTIMAL, Reason.INFEASIBLE):
        return ending
    if untested and not problem.integer[problem.differenced].all():
        message = (
            "The point is the best for its integers, but a neighbour may be better: every run "
            f"failed with {listed(untested)}. Bound the integers, or start where those work."
        )
        return ending._replace(reason=Reason.STALLED, message=message, certificate=None)
    tried = ["the mixed-integer subproblem", "a step or swap of integers"]
    tried *= bool(problem.integer.any())
    tried += ["a nearly active branch"] * bool(problem.turns or problem.omega.turns)
    subject = f"Neither {', nor '.join(tried)}" if tried[1:] else "No nearly active branch"
    failures = f" The run failed with {listed(untested)}." if untested else ""
    return ending._replace(message=f"{ending.message} {subject} does better.{failures}")
