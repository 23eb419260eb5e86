"""How large each variable is, which sets its share of the region and of every difference."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import Problem

MISJUDGED = 1e3  # a size that is off by more than this is replaced
_MANY = 7  # variables with the same bounds are of one kind
_LOOSE = 30.0  # times their size: bounds that are wider, or a start so much smaller, tell nothing
_SPAN = 1e3  # the most that the positive bounds of a size are apart, as a factor
# Of its value: what a size keeps in one step, since many outputs go with its reciprocal.
_KEPT = 1 / 3
_SMALLEST = 1e-13  # of a start's size


@dataclass(frozen=True, eq=False)
class Scales:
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
    vouched: np.ndarray  # whether the model says that its size is large enough

    @classmethod
    def at_start(cls, problem: Problem, start: np.ndarray) -> "Scales":
        width = problem.omega.upper - problem.omega.lower
        algebraic = np.ones(len(start), dtype=bool)
        algebraic[problem.differenced] = False
        guess = np.where((start == 0) | algebraic, 1.0, np.abs(start))
        # For a logarithm, or one of many that can change sign, the distance from zero says nothing.
        logarithms = problem.logarithms * np.isnan(problem.given_scales)
        shared = _shared_sizes(problem, start, ~algebraic)
        signed = (problem.omega.lower < 0) & (problem.omega.upper > 0)
        fixed = np.where(logarithms > 0, np.minimum(logarithms, width), shared * signed)
        guess, ceiling = np.where(fixed > 0, fixed, [guess, width])
        typical = np.where(
            np.isnan(problem.given_scales), np.minimum(guess, width), problem.given_scales
        )
        return cls(problem, typical, typical, ceiling, algebraic, shared + logarithms > 0)

    def widened(self) -> "Scales":
        """A start may lie near zero by chance, so narrow bounds count as much as it does."""
        width = self.problem.omega.upper - self.problem.omega.lower
        narrow = (width < _LOOSE * self.typical) & self._designed & ~self.given
        between = np.sqrt(np.where(narrow, width / 2 * self.typical, 0))
        typical = np.maximum(self.typical, np.minimum(between, self.ceiling))
        return replace(self, typical=typical, floor=typical)

    def move_limits(self, x: np.ndarray) -> np.ndarray:
        """How low one step may take each size, if not to its bound. −∞ for other variables."""
        lower, upper = self.problem.omega.lower, self.problem.omega.upper
        sizes = (lower > 0) & (upper <= _SPAN * lower) & self._designed
        return np.where(sizes & (_KEPT * x > lower), _KEPT * x, -np.inf)

    @property
    def _designed(self) -> np.ndarray:
        """The variables whose bounds tell a range of designs, unlike those of states and fields."""
        return ~self.algebraic & (not (self.problem.per_call or self.problem.prior))

    @property
    def given(self) -> np.ndarray:
        return np.isfinite(self.problem.given_scales)

    def size(self, x: np.ndarray) -> np.ndarray:
        """The distance over which the outputs may change entirely."""
        return np.minimum(np.maximum(np.abs(x), self.floor), self.ceiling)

    def magnitude(self, x: np.ndarray) -> np.ndarray:
        """As `size`, but relying on no floor that is a mere guess."""
        floor = np.where(self.algebraic, 0.0, np.minimum(self.floor, 1))
        return np.minimum(np.maximum(np.abs(x), floor), self.ceiling)

    def at(self, x: np.ndarray) -> np.ndarray:
        """The scale in which the accelerated method measures all lengths."""
        scales = self.size(x)
        scales = np.where(self.problem.exact, np.minimum(100 * scales, self.ceiling), scales)
        return np.where(self.given, np.minimum(self.typical, self.ceiling), scales)

    def taking(
        self, other: "Scales", mine: Any = slice(None), theirs: Any = slice(None)
    ) -> "Scales":
        """With the other's sizes for some of its variables."""
        sizes = {name: getattr(self, name).copy() for name in ("typical", "floor", "ceiling")}
        for name, size in sizes.items():
            size[mine] = getattr(other, name)[theirs]
        return replace(self, **sizes)

    def resized(self, factors: np.ndarray, x: np.ndarray) -> "Scales":
        """With each size at x multiplied by its factor, as far as the bounds allow."""
        size = self.at(x) * factors
        floor = np.where(factors != 1, np.minimum(size, self.ceiling), self.floor)
        ceiling = np.where((factors < 1) & (size < np.abs(x)), size, self.ceiling)
        typical = np.where(factors != 1, floor, self.typical)
        return replace(self, typical=typical, floor=floor, ceiling=ceiling)

    def lowered(self, x: np.ndarray, slopes: matrices.Matrix, terms: np.ndarray) -> "Scales":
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

    def balanced(self, linear: Linear) -> "Scales":
        """With each algebraic variable sized by the black-box constraints that it must balance."""
        h, (x, F, A) = self.problem.h, linear
        in_rows = h.root_of(np.arange(h.size)) > 0
        terms = (np.abs(F) + abs(A) @ np.abs(x)) * in_rows
        effect = matrices.largest(matrices.scale_rows(A, matrices.ratio(1.0, terms, 0.0)), axis=0)
        known = self.algebraic & ~self.given & (effect > 0)
        return replace(self, floor=np.where(known, matrices.ratio(1.0, effect, 0.0), self.floor))


def _shared_sizes(problem: Problem, start: np.ndarray, differenced: np.ndarray) -> np.ndarray:
    """For the variables of one kind, the root mean square of their start. 0 for the others."""
    bounds, sizes = np.array([problem.omega.lower, problem.omega.upper]), np.zeros(len(start))
    j = np.flatnonzero(
        differenced & np.isfinite(bounds).all(axis=0) & np.isnan(problem.given_scales)
    )
    if len(j) < _MANY or problem.per_call or problem.prior:
        return sizes
    kinds = np.unique(bounds[:, j], axis=1, return_inverse=True)[1].ravel()
    counts, own = np.bincount(kinds)[kinds], np.abs(start[j])
    size = np.sqrt(np.bincount(kinds, own**2)[kinds] / counts)
    telling = (np.ptp(bounds[:, j], axis=0) < _LOOSE * size) & ((own == 0) | (size < _LOOSE * own))
    sizes[j] = size * ((counts >= _MANY) & telling)
    return sizes
