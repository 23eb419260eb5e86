"""What goes into a subproblem and what comes out, free of Pyomo."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.embedded import Embedded
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import Omega, Problem


class Region(NamedTuple):
    """The points with ‖(x - centre) / radii‖ ≤ 1."""

    centre: np.ndarray
    radii: np.ndarray
    norm: float = math.inf
    cuts: tuple[Matrix, np.ndarray] | None = None  # (C, b), for the limits C (x - centre) ≤ b
    margins: Any = (0.0, 0.0)  # a step comes no nearer to the lower and upper bounds than this

    def box(self, omega: Omega) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest x."""
        lower = np.minimum(omega.lower + self.margins[0], self.centre)
        upper = np.maximum(omega.upper - self.margins[1], self.centre)
        ends = self.centre - self.radii, self.centre + self.radii
        return np.maximum(ends[0], lower), np.minimum(ends[1], upper)


class Step(NamedTuple):
    x: np.ndarray  # in Ω and the region
    decrease: float  # of the model, computed from h and not taken from the solver
    multipliers: np.ndarray  # the model's subgradient with respect to F
    row_multipliers: np.ndarray  # the same for the nodes of Ω's rows
    solved: bool  # otherwise a small decrease proves nothing
    gap: float = 0.0  # how much more the model may fall within the region, by the duals
    slopes: np.ndarray | None = None  # of the Lagrangian in x, which only bounds can balance

    def with_slopes(self, problem: Problem, linear: Linear) -> "Step":
        rows = problem.omega.Z.at(linear.x).gradient(self.row_multipliers)
        return self._replace(slopes=self.multipliers @ linear.A + matrices.finite(rows))


class Choice(NamedTuple):
    x: np.ndarray  # with whole integers. It may miss Ω's curved rows
    decrease: float  # of the linearization. Those that follow it promise no more


class Exact(NamedTuple):
    """Minimise weights · h on a model that keeps the algebra. Radii may be infinite."""

    model: Embedded
    weights: np.ndarray
    region: Region
    scales: np.ndarray
    size: float  # of the objective, to which the accuracy is relative
    damping: Matrix | None = None  # adds ½‖damping d‖²


class Stepper(Protocol):
    def solve(
        self,
        linear: Linear,
        weights: np.ndarray,
        region: Region,
        hessian_root: Matrix | None = None,
    ) -> Step:
        """Minimise weights · h(F + A d) + ½‖hessian_root d‖² over Ω and the region."""

    def choices(
        self, linear: Linear, weights: np.ndarray, region: Region, hessian_root: Matrix
    ) -> Iterator[Choice]:
        """The same with whole integers: one solution for each choice of them, best first."""

    def on(self, problem: Problem) -> "Stepper":
        """For a branch of its problem."""

    def anew(self, problem: Problem) -> "Stepper":
        """For another h."""

    def solve_exactly(self, task: Exact) -> Step:
        """Its `decrease` may be negative, since the model need not be convex."""

    def onto_linear(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        """The nearest point that meets the bounds and Ω's linear rows, if one is found."""

    def project(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        """The point of Ω nearest to x, or None if none was found."""

    def enter(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        """As `project`, but with whole integers, and None only if Ω is shown to have none near x.

        Raises `Stop` if the solvers can show neither.
        """
