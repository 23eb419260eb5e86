"""A search inside another one, which makes its runs and keeps them too."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_trfd.method.evaluations import Evaluations, Point, Sample
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.requests import Ask, Consult, Insight, Progress, Routine, relay
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason, Stop


def data_for(
    search: Search, start: Point, insight: Insight | None, shared: np.ndarray | None = None
) -> list[Sample]:
    """The start's sample, and the sound ones that have its values in the `shared` variables."""
    excluded, samples = insight.excluded if insight else {}, search.evaluations.samples
    own = next(sample for sample in samples if sample.point is start)
    others = (s for s in samples if s is not own and not np.all(excluded.get(s.entry, False)))
    return [own, *(s for s in others if shared is None or (s.x == start.x)[shared].all())]


class _Abandoned(Exception):
    pass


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
        self._awaited: dict[bytes, bool] = {}  # its pending points, and whether each is trusted
        self._seen = len(outer.evaluations.samples)
        self._received(samples[:1], trusted=True)
        self._received(samples[1:], trusted=False)
        self._routine = method(self.search, self.search.evaluations.first)

    def until_progress(
        self, unless: Callable[[], bool] = lambda: False
    ) -> Routine[Progress | Ending | None]:
        """Up to the end of an iteration or of the search. None if `unless` holds after a batch."""

        def serve(request: Ask | Consult) -> Routine[list]:
            xs = [self._widened(x, self._start) for x in request.xs]
            reply = (yield request._replace(xs=xs)) if xs else []
            if isinstance(request, Consult) or not xs:
                return reply
            samples = self._replied(xs, reply, request.inside)
            if unless():
                raise _Abandoned
            return samples

        try:
            heard = yield from relay(self._routine, serve)
        except _Abandoned:
            return None
        except Stop as stop:
            if stop.reason is Reason.TIME:
                raise
            heard = Ending(stop.reason, stop.message)
        if isinstance(heard, Ending):
            return self._ending(heard)
        return heard._replace(point=self._outers[heard.point], insight=self._whole(heard.insight))

    def _replied(
        self, xs: list[np.ndarray], reply: list[Sample | None], trusted: bool
    ) -> list[Sample | None]:
        """Take in the reply, after those of its earlier points that have ended meanwhile."""
        outer, own = self._outer.evaluations, {id(sample) for sample in reply}
        news, self._seen = outer.samples[self._seen :], len(outer.samples)
        for sample in (s for s in news if id(s) not in own and s.x.tobytes() in self._awaited):
            self._received([sample], self._awaited[sample.x.tobytes()])
        received = iter(self._received([sample for sample in reply if sample], trusted))
        asked = {x.tobytes(): trusted for x in xs} | self._awaited
        pending = [(x, calls) for x, calls in outer.pending if x.tobytes() in asked]
        self._awaited = {x.tobytes(): asked[x.tobytes()] for x, _ in pending}
        self.search.evaluations.pending = [(x[~self._held], calls) for x, calls in pending]
        return [sample and next(received) for sample in reply]

    def _received(self, samples: Sequence[Sample], trusted: bool) -> list[Sample]:
        """In its own terms. If `trusted`, they are in its Ω by construction."""
        problem, evaluations, held = self.search.problem, self.search.evaluations, self._held
        received = []
        for x, entry, point in samples:
            own = bool(point and point.eligible and (x[held] == self._start[held]).all())
            inside = own and (trusted or problem.omega.holds(x[~held]))
            received.append(evaluations.add(problem, x[~held], entry, inside))
            if point and (mine := received[-1].point):
                self._outers[mine] = point
        evaluations.spent = self._outer.evaluations.spent
        return received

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
