"""Steps 2 to 5 of Algorithm 1 of Davar and Grapiglia (arXiv:2410.09165).

`classic` and the default method's safeguard each bring their own Step 1, the Jacobian.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Kind, Routine, evaluated
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.subproblem.data import Region, Step

ALPHA = 0.15  # the paper's settings
EPSILON = 1e-15


class Algorithm1:
    """Keeps τ √n ≤ Δ, as the paper's Lemma 3.1 has it."""

    def __init__(self, search: Search, tau: float, radius: float, alpha: float, epsilon: float):
        self._search, self._alpha, self._epsilon = search, alpha, epsilon
        self._root_n = math.sqrt(max(search.problem.n, 1))
        self.radius, self.eta, self.predicted = radius, math.nan, math.inf
        self.set_tau(tau)
        self._largest = max(search.options.max_radius, self.radius)

    def set_tau(self, tau: float) -> None:
        self.tau, self.radius = tau, max(self.radius, tau * self._root_n)

    def take_jacobian(self, linear: Linear, region: Callable[[float], Region]) -> None:
        """The rest of Step 1, which finds η."""
        self._linear, self._region = linear, region
        self._widest = self._solve(self._largest)
        self._tried: Step | None = None
        self.eta = self._widest.decrease / self._largest if self._widest.solved else math.nan

    def iterate(self, point: Point, negligible: float = 0.0) -> Routine[tuple[Kind, Point]]:
        """The kind of iteration, and the next iterate. All but `SHRUNK` call for a new Jacobian."""
        # Step 2.
        if self.eta < self._epsilon / 2:
            self.tau, self.predicted = self.tau / 2, 0.0
            return Kind.REFIT, point

        # Step 3.
        region, widest, merit = self._region(self.radius), self._widest, self._search.penalty.merit
        fits = np.linalg.norm((widest.x - point.x) / region.radii, region.norm) <= 1
        step = widest if widest.solved and fits else self._solve(self.radius)
        self.predicted = step.decrease

        # Step 4.
        if step.decrease > negligible and step is not self._tried:
            trial, self._tried = (yield from evaluated(step.x)), step
            if trial and merit(point) - merit(trial) >= self._alpha * step.decrease:
                self.radius = min(2 * self.radius, self._largest)
                return Kind.SUCCESS, trial

        # Step 5.
        self.radius /= 2
        if self.tau * self._root_n <= self.radius:
            return Kind.SHRUNK, point
        self.tau /= 2
        return Kind.SHARPENED, point

    def _solve(self, radius: float) -> Step:
        search = self._search
        return search.stepper.solve(self._linear, search.penalty.weights, self._region(radius))
