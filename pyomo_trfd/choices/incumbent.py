"""What a descent through the branches has found so far."""

import math
from collections.abc import Hashable

import numpy as np

from pyomo_trfd.choices.rating import Rater
from pyomo_trfd.choices.survey import thinned
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.requests import Insight, Kind, Progress
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.start import FIRST_RADIUS
from pyomo_trfd.method.state import model_around
from pyomo_trfd.problem.assembly import branch_at

_HEAVY = 10.0  # times a row's natural weight, so that no branch looks good by missing it
_HEAVIEST = 1e4  # the same, after local solves that all ended infeasible


class Incumbent:
    def __init__(self, search: Search, start: Point) -> None:
        self.search, self.problem = search, search.problem
        self.centre = start  # where candidates are sought
        self.radius = FIRST_RADIUS  # how far
        self.best: Ending | None = None  # of the local solves
        self.insight = Insight(search.scales or Scales.at_start(search.problem, start.x))
        self.settled: set[Hashable] = set()  # the branches that were solved, or ruled out
        self.tried: set[Hashable] = set()  # those that have disappointed since the last solve
        self.examined: set[Hashable] = set()  # the best one's neighbours that were run
        self.untested: list[str] = []  # the best one's neighbours at which every run failed
        self.arguments = self.problem.integer & ~self.insight.scales.algebraic  # of a black box
        self._weights, self._heaviness = search.penalty.weights.copy(), _HEAVY

    def key(self, x: np.ndarray) -> Hashable:
        return tuple(branch_at(self.problem, x).values())

    def merit(self, point: Point) -> float:
        feasible = self.search.penalty.feasible(point)
        if not point.eligible:
            return math.inf
        return point.f if feasible else float(self._weights @ point.parts)

    @property
    def bar(self) -> float:
        """The merit below which a point is clearly better than the centre."""
        return self.merit(self.centre) - (self.best.accuracy if self.best else 0.0)

    @property
    def answer(self) -> Point | None:
        """The best local solve's point, if that is feasible."""
        point = self.best.point if self.best else None
        return point if point and self.search.penalty.feasible(point) else None

    @property
    def is_solved(self) -> bool:
        """Whether a local solve has ended at the centre, and on the pieces now active there."""
        ended = self.best is not None and self.centre is self.best.point
        return ended and self.key(self.centre.x) in self.settled

    def rater(self, radius: float, around: Point | None = None, sharp: bool = False) -> Rater:
        """A model around the centre also sets the weights."""
        search, insight, point = self.search, self.insight, around or self.centre
        model = model_around(search, point, insight if sharp else thinned(search, point, insight))
        if around is None and self.problem.row_names:
            natural = Penalty(self.problem, search.options.feasibility_tol)
            natural.observe(model.linear, insight.scales)
            self._weights[1:] = self._heaviness * natural.weights[1:]
        return Rater(model, self._weights, radius)

    def recentre(self) -> None:
        """On the best run of all."""
        if not self.centre.entry.sentinel:
            self.rater(self.radius)
        self.centre = min([*self.search.evaluations.points, self.centre], key=self.merit)

    def return_to_better_run(self) -> None:
        """To a feasible one that the steps have left for a branch that then proved worse."""
        feasible, bar = self.search.penalty.feasible, self.bar if self.answer else math.inf
        better = (p for p in self.search.evaluations.points if p.f < bar and feasible(p))
        left = [point for point in better if self.key(point.x) not in self.settled]
        self.centre = min(left, key=self.merit, default=self.centre)

    def conclude(self, branch: Point, ending: Ending | None, penalty: Penalty) -> bool:
        """Take note of a local solve, or that it was given up. True if it is the best so far."""
        self.settled.add(self.key(branch.x))
        self.tried.clear()
        better = ending is not None and self._beats_best(ending, penalty)
        if better:
            self.best, self.untested, self.examined = ending, [], set()
            self.search.penalty.adopt(penalty)
        if not self.answer:
            self._heaviness = min(_HEAVY * self._heaviness, _HEAVIEST)
        assert self.best and self.best.point
        self.centre, self.radius = self.best.point, FIRST_RADIUS
        return better

    def _beats_best(self, ending: Ending, penalty: Penalty) -> bool:
        if not (self.best and self.best.point and ending.point):
            return not self.best
        if penalty.feasible(ending.point) != bool(self.answer):
            return not self.answer
        if self.answer:
            return ending.level < self.best.level
        excess = self.search.penalty.excess
        return excess(ending.point) < (1 - 1e-6) * excess(self.best.point)

    def shown(self, progress: Progress, penalty: Penalty | None = None) -> Progress:
        """The log follows the best point, and not each branch that is tried."""
        point, feasible = progress.point, (penalty or self.search.penalty).feasible
        if self.answer and not (point.f < self.answer.f and feasible(point)):
            progress = progress._replace(kind=Kind.BRANCH, point=self.answer)
        return progress._replace(insight=self.insight, predicted=np.inf)

    def trial(self) -> Progress:
        """The row of the log for a run on another branch."""
        return self.shown(Progress(Kind.BRANCH, self.centre, radius=self.radius))
