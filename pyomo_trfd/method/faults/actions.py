"""The iterations that the loop spends on jumps and walls."""

from pyomo_trfd.method.faults import jumps
from pyomo_trfd.method.proposal import propose
from pyomo_trfd.method.requests import Kind, Routine, evaluated
from pyomo_trfd.method.state import State
from pyomo_trfd.method.step import Plan

_TESTS = 6  # failed steps through a wall, after which it is real


def locate_jump(state: State, plan: Plan) -> Routine[Kind | None]:
    if not (suspects := jumps.suspects(plan.model)):
        return None
    if not state.search.priors.table.dismiss():
        yield from jumps.bisect(plan.model, suspects)
    return Kind.REFIT


class WallTest:
    """A step through the walls dissolves one whose failures were only chance.

    Each that fails doubles the wait for the next, unless nothing else is left to try.
    """

    def __init__(self) -> None:
        self._age = 0  # earlier iterations in a row that had a wall
        self._tests = 0  # steps through it

    def count(self, plan: Plan) -> None:
        """Note an iteration."""
        self._age, self._tests = (self._age + 1, self._tests) if plan.model.walls else (0, 0)

    def are_real(self, plan: Plan) -> bool:
        """Whether they block the step, and have withstood enough tests."""
        return _is_blocked(plan) and self._tests >= _TESTS

    def step_through(self, state: State, plan: Plan) -> Routine[Kind | None]:
        search, model, region = state.search, plan.model, plan.region
        due = _is_blocked(plan) or (_is_held(plan) and self._age + 1 >= 2**self._tests)
        if not (due and model.walls):
            return None
        reach = search.random().uniform(1, 2) * max(region.radius, model.walls.distance)
        proposal = propose(model, min(reach, region.largest), state.multipliers, walled=False)
        trial = yield from evaluated(proposal.x)
        self._tests += 1
        better = trial and search.rank(trial) < search.rank(state.iterate)
        return Kind.SUCCESS if better else Kind.SHRUNK


def _is_held(plan: Plan) -> bool:
    """Whether the step ends at a wall."""
    walls, step = plan.model.walls, plan.proposal.x - plan.model.point.x
    return bool(walls and walls.touch(step, plan.region.radius))


def _is_blocked(plan: Plan) -> bool:
    """Whether a wall leaves it nothing to gain, at a point that has failed the optimality check."""
    most = max(plan.proposal.predicted, plan.proposal.linear_decrease)
    return bool(plan.objection and most <= plan.tolerance.clear and _is_held(plan))
