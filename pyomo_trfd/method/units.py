"""How large each variable is, which sets its share of the region and of every difference."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import Problem

MISJUDGED = 1e3  # a size that is off by more than this is replaced
_WIDTHS = 100.0  # of a feature: the farthest that a variable may travel along it
_SMALLEST = 1e-13  # of a start's size


@dataclass(frozen=True, eq=False)
class Units:
    """A variable is as large as its value, within a floor and a ceiling.

    The floor comes from the start, and then from the variable's natural size: the move that
    would change an output entirely. The ceiling is the width of its bounds, or of a narrow
    feature. The scaling_factor Suffix overrides the floor.
    """

    problem: Problem
    typical: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    algebraic: np.ndarray  # whether it reaches no black box

    @classmethod
    def at_start(cls, problem: Problem, start: np.ndarray) -> "Units":
        width = problem.omega.upper - problem.omega.lower
        algebraic = np.ones(len(start), dtype=bool)
        algebraic[problem.differenced] = False
        guess = np.where((start == 0) | algebraic, 1.0, np.abs(start))
        typical = np.where(np.isnan(problem.scales), np.minimum(guess, width), problem.scales)
        return cls(problem, typical, typical, width, algebraic)

    @property
    def given(self) -> np.ndarray:
        return np.isfinite(self.problem.scales)

    def size(self, x: np.ndarray) -> np.ndarray:
        """The distance over which the outputs may change entirely."""
        return np.minimum(np.maximum(np.abs(x), self.floor), self.ceiling)

    def magnitude(self, x: np.ndarray) -> np.ndarray:
        """As `size`, but relying on no floor that is a mere guess."""
        floor = np.where(self.algebraic, 0.0, np.minimum(self.floor, 1))
        return np.minimum(np.maximum(np.abs(x), floor), self.ceiling)

    def trust(self, x: np.ndarray) -> np.ndarray:
        """The unit in which the accelerated method measures all lengths."""
        units = self.size(x)
        units = np.where(self.problem.exact, np.minimum(100 * units, self.ceiling), units)
        return np.where(self.given, np.minimum(self.typical, self.ceiling), units)

    def taking(self, other: "Units", mine: Any = slice(None), theirs: Any = slice(None)) -> "Units":
        """With the other's sizes for some of its variables."""
        sizes = {name: getattr(self, name).copy() for name in ("typical", "floor", "ceiling")}
        for name, size in sizes.items():
            size[mine] = getattr(other, name)[theirs]
        return replace(self, **sizes)

    def resized(self, factors: np.ndarray, x: np.ndarray) -> "Units":
        """With each size at x multiplied by its factor, as far as the bounds allow."""
        size = self.trust(x) * factors
        floor = np.where(factors != 1, np.minimum(size, self.ceiling), self.floor)
        ceiling = np.where((factors < 1) & (size < np.abs(x)), size, self.ceiling)
        typical = np.where(factors != 1, floor, self.typical)
        return replace(self, typical=typical, floor=floor, ceiling=ceiling)

    def lowered(self, x: np.ndarray, slopes: matrices.Matrix, terms: np.ndarray) -> "Units":
        """With a lower floor for each variable whose start was far too large.

        `slopes` are those of the outputs in the differenced variables, and `terms` the size of
        what each output is computed from.
        """
        j, floor = self.problem.differenced, self.floor.copy()
        felt = matrices.largest(matrices.scale_rows(1.0 * (slopes != 0), terms), axis=0)
        natural = matrices.ratio(felt, matrices.largest(slopes, axis=0), np.inf)
        modest = np.minimum(self.typical[j], 1)
        dwarfed = (natural < modest / MISJUDGED) & (x[j] != 0)
        lowered = np.maximum(natural, np.where(dwarfed, _SMALLEST * modest, modest))
        floor[j] = np.minimum(floor[j], np.where(self.given[j], np.inf, lowered))
        return replace(self, floor=floor)

    def widened(self, travel: np.ndarray) -> "Units":
        """A feature cannot be far narrower than the way that a variable has come along it."""
        width = self.problem.omega.upper - self.problem.omega.lower
        least = np.minimum(np.abs(travel) / _WIDTHS, width)
        return replace(self, ceiling=np.maximum(self.ceiling, least))

    def balanced(self, linear: Linear) -> "Units":
        """With each algebraic variable sized by the black-box constraints that it must balance."""
        h, (x, F, A) = self.problem.h, linear
        in_rows = h.root_of(np.arange(h.size)) > 0
        terms = (np.abs(F) + abs(A) @ np.abs(x)) * in_rows
        effect = matrices.largest(matrices.scale_rows(A, matrices.ratio(1.0, terms, 0.0)), axis=0)
        known = self.algebraic & ~self.given & (effect > 0)
        return replace(self, floor=np.where(known, matrices.ratio(1.0, effect, 0.0), self.floor))
