"""A solve with several objectives, whose answer is a front."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core import Objective
from pyomo.opt import TerminationCondition

from pyomo_trfd.algebra.forms import Form, Node
from pyomo_trfd.choices.front import Found, Pieces, Tracer
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.options import Options
from pyomo_trfd.reading.model import aimed_at, read
from pyomo_trfd.reading.objective import Goal
from pyomo_trfd.reading.solution import evaluator, values_of
from pyomo_trfd.reporting.formats import qualified
from pyomo_trfd.reporting.front import Front, FrontPoint
from pyomo_trfd.reporting.history import History
from pyomo_trfd.reporting.log import Log
from pyomo_trfd.reporting.results import Answer
from pyomo_trfd.route import routed
from pyomo_trfd.solve import Solve, budget_of

MOST_POINTS = 1000
MOST_OBJECTIVES = 5


class Tradeoff(Solve):
    def __init__(
        self, model: Any, objectives: Any, points: Any, options: Options, history: History, log: Log
    ) -> None:
        self._goals = _goals_of(objectives)
        width = len(self._goals)
        if isinstance(points, bool) or not (
            isinstance(points, Integral) and width <= int(points) <= MOST_POINTS
        ):
            raise ValueError(
                f"points must be a whole number from {width} to {MOST_POINTS}, not {points!r}"
            )
        if given := [
            name for name in ("target", "absolute_accuracy") if getattr(options, name) is not None
        ]:
            raise ValueError(f"tradeoff cannot take {given[0]}, which speaks of a single objective")
        reading = read(model, options, self._goals)
        budget = options.max_evals or budget_of(reading.problem, options) * (int(points) + 1) // 2
        options = replace(options, max_evals=budget, load_solutions=False)
        super().__init__(model, options, history, log, reading)
        self.search = replace(self.search, duals=False)
        at = evaluator(reading, reading.goals)
        self._tracer = Tracer(self._aimed, cache(lambda p: at(p.x, p.y)), width, int(points))
        self._method = self._tracer.run

    def front(self) -> Front:
        report = self.run().solver
        points = [self._shown(found) for found in self._tracer.points()]
        return Front(points, [goal.name for goal in self._goals], self._problem.names, report)

    def _aimed(self, search: Search, pieces: Pieces, limit: np.ndarray | None) -> Search:
        def form(row: np.ndarray) -> Form:
            total = Form(float(row[-1]))
            for goal, weight in zip(self.reading.goals, row.tolist(), strict=False):
                total = total.add(goal, weight)
            return total

        goal = Form.of(Node("max", tuple(map(form, pieces)))) if len(pieces) > 1 else form(*pieces)
        problem = aimed_at(self.reading, goal, [] if limit is None else [form(limit)])
        problem = routed(problem, self._options)
        return replace(search, problem=problem, stepper=self._stepper.anew(problem))

    def _shown(self, found: Found) -> FrontPoint:
        point, ended = found.point, Ending(found.reason or self.ending.reason, "", found.point)
        reason = qualified(ended, self.search, self._store).reason
        signed = [float(goal.sense * v) for goal, v in zip(self._goals, found.values, strict=True)]
        answer = Answer(reason, (None, 0.0), values_of(self.reading, point.x, point.y), True, None)
        load = partial(self._load, answer, point)
        return FrontPoint(tuple(signed), point.x.copy(), TerminationCondition(reason.value), load)

    def _load(self, answer: Answer, point: Point) -> None:
        self._keep_runs(point.x)
        answer.load_into(self._model)


def _goals_of(objectives: Any) -> Sequence[Goal]:
    indexed = getattr(objectives, "ctype", None) is Objective
    given = list(objectives.values() if indexed else objectives if np.iterable(objectives) else [])
    if not 2 <= len(given) <= MOST_OBJECTIVES or len(set(map(id, given))) < len(given):
        raise ValueError(
            "tradeoff needs two to five different Objectives, as in [m.cost, m.weight]"
        )
    for objective in given:
        if getattr(objective, "ctype", None) is not Objective or objective.is_indexed():
            raise TypeError(
                f"tradeoff needs Objectives, not {getattr(objective, 'name', objective)!r}. "
                "Declare each with pyo.Objective(expr=...), or pass one member of an indexed one."
            )
    return [Goal(o.name, o.expr, o.sense, o) for o in given]
