"""The cheap twins: a search of their own, whose surrogate is the mean of the dear one's prior.

It is the same method that runs on them, with the same guards against noise and failures.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np

from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.faults.noise import Declared
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.proposal import Proposal
from pyomo_trfd.method.runs import Ask, Consult, Point, Progress, Routine, Runs, T
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.surrogate.interface import Run
from pyomo_trfd.method.surrogate.mean import Guides
from pyomo_trfd.method.units import Units
from pyomo_trfd.options import Options
from pyomo_trfd.stopping import Reason, Stop

_ACCURACY = 1e-4  # of the twins' own optimum
_ASTRAY = 1e6  # times its size: a variable that has gone so far has no optimum
_SOLVE = 30  # times n + 1: the most cheap runs for it
_DIFFERENCE = 0.03  # of a step
_LENGTHS = (1e-3, 0.05)  # the shortest difference and the longest
_BORNE_OUT = 0.05  # of its promise: what a cheap run may take from a step


class Twin:
    def __init__(self, dear: Search) -> None:
        problem, given = dear.problem, dear.options
        options = Options(
            accuracy=max(_ACCURACY, given.accuracy),
            feasibility_tol=given.feasibility_tol,
            trust_region_norm=given.trust_region_norm,
            subsolver=given.subsolver,
        )
        self.search = Search(
            problem,
            options,
            dear.stepper,
            Runs(),
            Penalty(problem, given.feasibility_tol),
            Declared(problem, options),
            _SOLVE * (problem.width + 1),
            units=dear.units,
        )
        self.leaning = False
        self.length = _LENGTHS[1] / _DIFFERENCE  # of the steps for which it must be good
        self._outliers = Outliers(problem.blocks)
        self._points: dict[bytes, Point | None] = {}
        self._model: Model | None = None

    def optimum(
        self, method: Callable[[Search, Point], Routine[Ending]], lead: np.ndarray
    ) -> Routine[tuple[Point, Units] | None]:
        """Their own, from `lead`, and the units that they have shown."""
        (first,) = yield from self._cheaply(self._run([lead]))
        if not (first and first.eligible):
            return None
        routine, latest = method(self.search, first), None
        sizes = np.maximum(np.abs(lead), 1)
        try:
            for _ in range(2 * self.search.budget):
                if isinstance(heard := (yield from self._until_heard(routine)), Ending):
                    break
                latest = heard if heard.insight else latest
                if np.abs((heard.point.x - lead) / sizes).max(initial=0) > _ASTRAY:
                    return None
                if len(self.search.runs.samples) > self.search.budget:
                    break
        except Stop as stop:
            if stop.reason is not Reason.STALLED:
                raise
        if not (latest and latest.insight):
            return None
        self._outliers.wild |= latest.insight.misleading
        return latest.point, latest.insight.units

    def guides(
        self, dear: Search, point: Point, units: Units, trend: np.ndarray | None
    ) -> Routine[Guides | None]:
        """For a model around a dear run. None if the twins fail there."""
        (centre,) = yield from self._cheaply(self._run([point.x]))
        if not centre or centre.entry.sentinel:
            return None
        omega, recent = dear.problem.omega, dear.runs.points[-2 * (dear.problem.width + 1) :]
        yield from self._cheaply(self._run([p.x for p in recent if (omega.clip(p.x) == p.x).all()]))
        self._outliers.wild.pop(centre.entry, None)
        length = float(np.clip(_DIFFERENCE * self.length, *_LENGTHS))
        model = Model(self.search, centre, units, self._outliers, trend)
        if moves := model.surrogate.doubtful(2 * length, length):
            yield from self._cheaply(differences(model.frame, moves, partial(examine, model)))
            model = Model(self.search, centre, units, self._outliers, trend)
        self._model = model
        return Guides(True, model.surrogate, partial(self._outputs, model), self.leaning)

    def _outputs(self, model: Model, runs: Sequence[Run]) -> np.ndarray:
        """Without the noise that the surrogate sees. It stands in for a run that is of no use."""
        errors = dict(zip(model.near, model.surrogate.errors, strict=True))
        found = (self._points.get(run.x.tobytes()) for run in runs)
        return np.array(
            [
                point.y - errors.get(point, 0.0)
                if point and not (point.entry.sentinel or point.entry in self._outliers)
                else model.at(run.x).y
                for run, point in zip(runs, found, strict=True)
            ]
        )

    def rehearse(self, dear: Model, proposal: Proposal) -> Routine[float]:
        """The share of a step's promise that a cheap run bears out. If that is not about all of
        it, differences around the step's end set the twins' surrogate right.
        """
        model, x, weights = self._model, proposal.x, dear.search.penalty.weights
        assert model
        self.length = dear.length(x)
        (there,) = yield from self._cheaply(self._run([x]))
        if not there or there.entry.sentinel:
            return 1.0
        y = dear.at(x).y + dear.surrogate.rho * (there.y - model.at(x).y)
        share = float(weights @ (dear.parts(x) - dear.parts(x, y))) / proposal.promise + 1
        if abs(share - 1) <= _BORNE_OUT:
            return 1.0
        length = float(np.clip(_DIFFERENCE * self.length, *_LENGTHS))
        ends = (model.frame.toward(leg.move, x) for leg in model.frame.stencil(length))
        yield from self._cheaply(self._run([end for end in ends if end is not None]))
        return -math.inf if math.isnan(share) else share

    def _run(self, xs: list[np.ndarray]) -> Routine[list[Point | None]]:
        new = {key: x for x in xs if (key := x.tobytes()) not in self._points}
        yield Ask(list(new.values()), inside=False)
        return [self._points[x.tobytes()] for x in xs]

    def _cheaply(self, routine: Routine[T]) -> Routine[T]:
        """For a routine that reports no progress."""
        return cast(T, (yield from self._until_heard(routine)))

    def _until_heard(self, routine: Routine[T]) -> Routine[T | Progress]:
        """Follow a routine with the twins' runs, until it reports progress or ends."""
        reply, problem, runs = None, self.search.problem, self.search.runs
        while True:
            try:
                request = routine.send(reply)
            except StopIteration as finished:
                return finished.value
            if not isinstance(request, Ask):
                return cast(Progress, request)  # the twins have no aids to consult
            entries = (yield Consult(request.xs, Role.CHEAP)) if request.xs else []
            reply = []
            for x, entry in zip(request.xs, entries, strict=True):
                inside = request.inside or not problem.omega.missed(x).any()
                reply.append(runs.add(problem, x, entry, inside).point)
                self._points[x.tobytes()] = reply[-1]
