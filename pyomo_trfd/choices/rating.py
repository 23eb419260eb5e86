"""How good a branch would be, by the continuous subproblem on the fitted models. No runs."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_trfd.algebra.forms import Node
from pyomo_trfd.method.faults.noise import SIGMAS
from pyomo_trfd.method.model import Model
from pyomo_trfd.problem.assembly import branch_at, holding
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.subproblem.data import Choice, Region

_PASSES = 8
_SETTLED = 1e-2  # of the merit's distance from that at the model's centre
_UNDERSTATED = 3.0  # a Hessian that is made convex promises less than there is to gain
_LONG = 100  # ranks: a move of an integer for which rounding is good enough
_FREELY = 30.0  # radii for the variables that reach no black box, whose algebra is exact


class Rating(NamedTuple):
    x: np.ndarray
    merit: float
    leeway: float  # how much lower the branch might truly go
    multipliers: np.ndarray


class Rater:
    def __init__(self, model: Model, weights: np.ndarray, radius: float) -> None:
        self.model, self._weights, self._problem = model, weights, model.problem
        scales, integer = model.frame.scales, model.problem.integer
        self._radii = np.where(model.scales.algebraic, _FREELY, radius) * scales
        gaps = model.problem.lattice.gaps(model.point.x)[integer]
        self._radii[integer] = np.maximum(np.floor(self._radii[integer] / gaps), 1) * gaps
        self._level = float(weights @ model.point.parts)
        self._nothing = np.zeros(model.problem.h.size)

    def rate(self, x: np.ndarray, switches: Mapping[Node, float] | None = None) -> Rating | None:
        """The best point near x with its integers, and with these switches. None without room."""
        problem = holding(self._problem, {**branch_at(self._problem, x), **(switches or {})})
        stepper, radii = self.model.search.stepper.on(problem), self._radii * ~self._problem.integer
        if (start := stepper.project(x, self._radii)) is None:
            return None
        centre = np.where(self._problem.integer, start, self.model.point.x)
        return self._lowest(
            problem, start, Region(centre, np.maximum(radii, np.abs(start - centre)))
        )

    def relaxed(self, start: Rating) -> Rating | None:
        """The best point if the integers could take any value."""
        return self._lowest(self._problem, start.x, self._region(start))

    def _region(self, held: Rating) -> Region:
        centre = self.model.point.x
        return Region(centre, np.maximum(self._radii, np.abs(held.x - centre)))

    def _lowest(self, problem: Problem, start: np.ndarray, whole: Region) -> Rating | None:
        stepper, region, radii = self.model.search.stepper.on(problem), whole, whole.radii
        x, multipliers, left, setbacks = start, self._nothing, 0.0, 0
        best, least = start, self._merit(start)
        for _ in range(_PASSES if radii.any() and least < math.inf else 0):
            linear, hessian_root = self.model.expansion(x, multipliers, problem)
            step = stepper.solve(linear, self._weights, region, hessian_root)
            x, multipliers, left = step.x, step.multipliers, step.decrease
            # A step along a curved row misses it, and the next one mends that.
            if (merit := self._merit(x)) < least:
                best, least, setbacks = x, merit, 0
            elif (setbacks := setbacks + 1) > 1 or merit == math.inf:
                x, region = best, Region(best, np.abs(x - best) / 3 + 1e-3 * radii)
            if left <= _SETTLED * abs(least - self._level):
                break
        if least == math.inf:
            return None
        if region is not whole:  # little is left in a shrunken region, wherever it lies
            linear, hessian_root = self.model.expansion(best, multipliers, problem)
            left = stepper.solve(linear, self._weights, whole, hessian_root).decrease
        return Rating(
            best, least, _UNDERSTATED * left + self._leeway(best, multipliers), multipliers
        )

    def choices(self, around: Rating) -> Iterator[Choice]:
        """The subproblem, linearized there: with its integers rounded, and then as a MILP.

        Rounding makes the long moves, which are beyond the MILP's tolerances.
        """
        problem, stepper = self._problem, self.model.search.stepper.on(self._problem)
        region, lattice = self._region(around), problem.lattice
        if (lattice.nearest(around.x) != around.x).any():  # it need only be rounded, which is quick
            radii = np.where(problem.integer, lattice.gaps(around.x), region.radii)
            region = Region(np.where(problem.integer, around.x, region.centre), radii)
        linear, hessian_root = self.model.expansion(around.x, around.multipliers, problem)
        relaxed = stepper.solve(linear, self._weights, region, hessian_root)
        if not around.multipliers.any():  # nothing was free to move, so there is no curvature yet
            linear, hessian_root = self.model.expansion(around.x, relaxed.multipliers, problem)
            relaxed = stepper.solve(linear, self._weights, region, hessian_root)
        moves = problem.lattice.ranks(relaxed.x) - problem.lattice.ranks(around.x)
        if (np.abs(moves)[problem.integer] > _LONG).any():
            yield Choice(problem.lattice.nearest(relaxed.x), relaxed.decrease)
        yield from stepper.choices(linear, self._weights, region, hessian_root)

    def _merit(self, x: np.ndarray) -> float:
        merit = float(self._weights @ self.model.parts(x))
        return merit if math.isfinite(merit) else math.inf

    def _leeway(self, x: np.ndarray, multipliers: np.ndarray) -> float:
        """What the merit may lose if each output's slope changes entirely within one scale."""
        model, blocks, there = self.model, self._problem.blocks, self.model.at(x)
        reach = blocks.inputs.norms(model.frame.move_to(x)) + min(model.coverage.uncertainty, 1)
        errors = model.steepness(2) * reach[blocks.of_output] ** 2 / 2 + SIGMAS * model.noise
        errors += np.abs(there.y - model.y - model.slopes @ (x - model.point.x))
        return float(np.abs(model.adjoints(multipliers, there)) @ errors)
