"""The cheap models get a search of their own, whose surrogate is the main one's prior mean.

It is the same method that runs on them, with the same guards against noise and failures.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.method.evaluations import Evaluations, Point, Sample
from pyomo_trfd.method.faults.noise import Declared
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.proposal import Proposal
from pyomo_trfd.method.requests import Ask, Consult, Routine, relay
from pyomo_trfd.method.sampling import screened_differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.surrogate.mean import Guides
from pyomo_trfd.method.surrogate.stack import Evaluated
from pyomo_trfd.options import Options
from pyomo_trfd.stopping import Reason, Stop

_ACCURACY = 1e-4  # of the cheap models' own optimum
_ASTRAY = 1e6  # times its size: a variable that has gone so far has no optimum
_SOLVE = 30  # times n + 1: the most cheap runs for it
_DIFFERENCE = 0.03  # of a step
_LENGTHS = (1e-3, 0.05)  # the shortest difference and the longest
_BORNE_OUT = 0.05  # of its predicted decrease: what a cheap run may take from a step


class CheapSearch:
    def __init__(self, expensive: Search) -> None:
        problem, given = expensive.problem, expensive.options
        problem = replace(problem, skips=False) if problem.skips else problem  # they cost nothing
        options = Options(
            accuracy=max(_ACCURACY, given.accuracy),
            feasibility_tol=given.feasibility_tol,
            trust_region_norm=given.trust_region_norm,
            subsolver=given.subsolver,
        )
        self.search = Search(
            problem,
            options,
            expensive.stepper,
            Evaluations(),
            Penalty(problem, given.feasibility_tol),
            Declared(problem, options),
            _SOLVE * (problem.width + 1),
            scales=expensive.scales,
        )
        self.leaning = False
        self.length = _LENGTHS[1] / _DIFFERENCE  # of the steps for which it must be good
        self._outliers = Outliers(problem)
        self._points: dict[bytes, Point | None] = {}
        self._model: Model | None = None

    def optimum(
        self, method: Callable[[Search, Point], Routine[Ending]], lead: np.ndarray
    ) -> Routine[tuple[Point, Scales] | None]:
        """Their own, from `lead`, and the scales that they have shown."""
        (first,) = yield from self._evaluated([lead])
        if not (first and first.eligible):
            return None
        routine, latest = method(self.search, first), None
        sizes = np.maximum(np.abs(lead), 1)
        try:
            for _ in range(2 * self.search.budget):
                if isinstance(heard := (yield from relay(routine, self._serve)), Ending):
                    break
                latest = heard if heard.insight else latest
                if np.abs((heard.point.x - lead) / sizes).max(initial=0) > _ASTRAY:
                    return None
                if len(self.search.evaluations.samples) > self.search.budget:
                    break
        except Stop as stop:
            if stop.reason is not Reason.STALLED:
                raise
        if not (latest and latest.insight):
            return None
        self._outliers.misfits |= latest.insight.excluded
        return latest.point, latest.insight.scales

    def guides(
        self, expensive: Search, point: Point, scales: Scales, metrics: np.ndarray | None
    ) -> Routine[Guides | None]:
        """For a model around an expensive run. None if the cheap models fail there."""
        (centre,) = yield from self._evaluated([point.x])
        if not centre or centre.entry.sentinel:
            return None
        omega = expensive.problem.omega
        recent = expensive.evaluations.points[-2 * (expensive.problem.width + 1) :]
        yield from self._evaluated([p.x for p in recent if (omega.clip(p.x) == p.x).all()])
        self._outliers.misfits.pop(centre.entry, None)
        length = float(np.clip(_DIFFERENCE * self.length, *_LENGTHS))
        model = Model(self.search, centre, scales, self._outliers, metrics)
        if moves := model.coverage.uncertain(2 * length, length):
            yield from relay(screened_differences(model, moves), self._serve)
            model = Model(self.search, centre, scales, self._outliers, metrics)
        self._model = model
        return Guides(True, model.surrogate, partial(self._outputs, model), self.leaning)

    def _outputs(self, model: Model, evaluations: Sequence[Evaluated]) -> np.ndarray:
        """Without the noise that the surrogate sees. It stands in for a run that is of no use."""
        errors = dict(zip(model.near, model.surrogate.errors, strict=True))
        found = (self._points.get(there.x.tobytes()) for there in evaluations)
        return np.array(
            [
                point.y - errors.get(point, 0.0)
                if point and not (point.entry.sentinel or point.entry in self._outliers)
                else model.at(there.x).y
                for there, point in zip(evaluations, found, strict=True)
            ]
        )

    def rehearse(self, expensive: Model, proposal: Proposal) -> Routine[float]:
        """The share of a step's predicted decrease that a cheap run bears out.

        Unless that is about all of it, differences around the step's end correct their surrogate.
        """
        model, x, weights = self._model, proposal.x, expensive.search.penalty.weights
        assert model
        self.length = expensive.length(x)
        (there,) = yield from self._evaluated([x])
        if not there or there.entry.sentinel:
            return 1.0
        y = expensive.at(x).y + expensive.surrogate.rho * (there.y - model.at(x).y)
        share = (
            float(weights @ (expensive.parts(x) - expensive.parts(x, y))) / proposal.predicted + 1
        )
        if abs(share - 1) <= _BORNE_OUT:
            return 1.0
        length = float(np.clip(_DIFFERENCE * self.length, *_LENGTHS))
        ends = (model.frame.toward(leg.move, x) for leg in model.frame.stencil(length))
        yield from self._evaluated([end for end in ends if end is not None])
        return -math.inf if math.isnan(share) else share

    def _evaluated(self, xs: list[np.ndarray]) -> Routine[list[Point | None]]:
        new = {key: x for x in xs if (key := x.tobytes()) not in self._points}
        yield from self._serve(Ask(list(new.values()), inside=False))
        return [self._points[x.tobytes()] for x in xs]

    def _serve(self, ask: Ask) -> Routine[list[Sample]]:
        """With cheap runs. Their search has no priors, and so makes no other request."""
        problem, samples = self.search.problem, []
        entries = (yield Consult(ask.xs, Role.CHEAP)) if ask.xs else []
        for x, entry in zip(ask.xs, entries, strict=True):
            inside = ask.inside or not problem.omega.missed(x).any()
            samples.append(self.search.evaluations.add(problem, x, entry, inside))
            self._points[x.tobytes()] = samples[-1].point
        return samples
