"""What a method works with, and what it returns."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.method.evaluations import Evaluations, Point
from pyomo_trfd.method.faults.noise import Declared
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.priors.status import PriorStatus
from pyomo_trfd.method.requests import SPARE, Ask, Consult, Insight, Routine
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.surrogate.kernels import MANY_INPUTS
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason
from pyomo_trfd.subproblem.data import Step, Stepper


@dataclass(frozen=True)
class Search:
    problem: Problem
    options: Options
    stepper: Stepper
    evaluations: Evaluations
    penalty: Penalty
    noise: Declared
    budget: int
    batch: int = 1  # how many runs to ask for at once
    asynchronous: bool = False  # whether runs may outlast the request that began them
    duals: bool = False  # whether the certificate's multipliers are wanted
    scales: Scales | None = None  # to begin with, if the start is not the one that tells them
    priors: PriorStatus = field(default_factory=PriorStatus)

    @property
    def renews(self) -> bool:
        """Whether the slopes are renewed by whole stencils, as `renewal.py` explains."""
        problem, guided = self.problem, self.priors.has_jacobians or self.priors.has_cheap.any()
        many = problem.n >= MANY_INPUTS and not (problem.per_call or problem.prior)
        return bool(many and problem.row_names and not guided)

    def random(self) -> np.random.Generator:
        """A generator that depends on the runs alone, so that a solve can be replayed."""
        return np.random.default_rng(len(self.evaluations.samples))

    def differentiate(self, points: list[Point]) -> Routine[None]:
        """Give their entries the Jacobians that the boxes have."""
        if self.priors.has_jacobians and (new := [p for p in points if p.entry.jacobian is None]):
            found = yield Consult([point.x for point in new], Role.JACOBIAN)
            for point, jacobian in zip(new, found, strict=True):
                point.entry.jacobian = jacobian

    def foresee(self, xs: Iterable[np.ndarray | None]) -> Routine[None]:
        """Let idle workers begin with these points of Ω, which will probably be asked for."""
        if self.asynchronous and (spare := [x for x in islice(xs, self.batch) if x is not None]):
            yield Ask(spare, serves=[SPARE] * len(spare))

    def drain(self) -> Routine[bool]:
        """Wait for its runs that are under way. True if there were any."""
        if pending := self.evaluations.pending:
            yield Ask.of(pending)
        return bool(pending)

    def rank(self, point: Point) -> float:
        return self.penalty.merit(point) if point.eligible else math.inf

    def best(
        self, key: Callable[[Point], float] | None = None, among: list[Point] | None = None
    ) -> Point | None:
        """The best feasible point so far or, failing that, the least violating."""
        points = [point for point in among or self.evaluations.points if point.eligible]
        ranked = sorted(points, key=key or (lambda point: point.f))
        feasible = next(filter(self.penalty.feasible, ranked), None)
        return feasible or min(points, key=self.penalty.excess, default=None)


class Ending(NamedTuple):
    reason: Reason
    message: str  # why, and what to try next
    point: Point | None = None  # the answer, if the method names one
    certificate: Step | None = None  # the subproblem that showed it to be optimal
    accuracy: float = 0.0  # in f, of that claim
    insight: Insight | None = None  # a method gives it only if newer than its last Progress

    @property
    def level(self) -> float:
        """For comparing: a shown optimum goes before a stall that is lower by next to nothing."""
        return self.point.f - self.accuracy if self.point else math.inf
