"""A search inside another one, which makes its runs and keeps them too."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_trfd.method.evaluations import (
    Ask,
    Consult,
    Evaluations,
    Insight,
    Point,
    Progress,
    Routine,
    Sample,
)
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason, Stop


class Nested:
    """Its problem is the outer one, or a branch of it. What it gives out is in outer terms.

    The first of `samples` is its start, and the others are data.
    """

    def __init__(
        self,
        outer: Search,
        problem: Problem,
        method: Callable[[Search, Point], Routine[Ending]],
        samples: Sequence[Sample],
        scales: Scales | None = None,
    ) -> None:
        self._outer, self._start = outer, samples[0].x
        self._held = outer.problem.integer & ~problem.integer.any()
        self._scales = scales or Scales.at_start(outer.problem, self._start)
        if scales:
            scales = Scales.at_start(problem, self._start[~self._held])
            scales = scales.taking(self._scales, theirs=~self._held)
        self.search = replace(
            outer,
            problem=problem,
            stepper=outer.stepper.on(problem),
            evaluations=Evaluations(),
            penalty=Penalty(problem, outer.options.feasibility_tol),
            scales=scales,
        )
        self._outers: dict[Point, Point] = {}
        self._trusted = False  # whether the points asked for are in its Ω by construction
        self.receive(samples)
        self._reply: list[Point | None] | None = None
        self._routine = method(self.search, self.search.evaluations.first)

    def step(self) -> Routine[Ask | Progress | Ending]:
        """It consults the priors on the way. After an `Ask`, it must `receive` the samples."""
        reply, self._reply = self._reply, None
        try:
            request = self._routine.send(reply)
            while isinstance(request, Consult) or (isinstance(request, Ask) and not request.xs):
                xs = [self._widened(x, self._start) for x in request.xs]
                request = self._routine.send((yield request._replace(xs=xs)) if xs else [])
        except StopIteration as finished:
            return self._ending(finished.value)
        except Stop as stop:
            if stop.reason is Reason.TIME:
                raise
            return self._ending(Ending(stop.reason, stop.message))
        if isinstance(request, Ask):
            self._trusted = request.inside
            return request._replace(xs=[self._widened(x, self._start) for x in request.xs])
        insight = self._whole(request.insight)
        return request._replace(point=self._outers[request.point], insight=insight)

    def receive(self, samples: Sequence[Sample]) -> None:
        problem, evaluations, held = self.search.problem, self.search.evaluations, self._held
        self._reply = []
        for x, entry, point in samples:
            own = bool(point and point.eligible and (x[held] == self._start[held]).all())
            inside = own and (
                self._trusted or not evaluations.samples or problem.omega.holds(x[~held])
            )
            self._reply.append(mine := evaluations.add(problem, x[~held], entry, inside).point)
            if mine and point:
                self._outers[mine] = point
        evaluations.spent = self._outer.evaluations.spent

    def best(self) -> Point | None:
        """The best feasible run."""
        best = self.search.best()
        return self._outers[best] if best and self.search.penalty.feasible(best) else None

    def is_feasible(self, point: Point | None) -> bool:
        own = (mine for mine, outer in self._outers.items() if outer is point)
        return any(map(self.search.penalty.feasible, own))

    def _ending(self, ending: Ending) -> Ending:
        point, proof = ending.point or self.search.best(), ending.certificate
        if proof:
            slopes = None if proof.slopes is None else self._widened(proof.slopes, 0 * self._start)
            proof = proof._replace(x=self._widened(proof.x, self._start), slopes=slopes)
        point, insight = point and self._outers[point], self._whole(ending.insight)
        return ending._replace(point=point, certificate=proof, insight=insight)

    def _whole(self, own: Insight | None) -> Insight | None:
        return own and own._replace(scales=self._scales.taking(own.scales, mine=~self._held))

    def _widened(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        whole = others.copy()
        whole[~self._held] = own
        return whole
