"""Constraints that hold a black box: the weights of their exact penalty, and their tolerance."""

import copy
from collections.abc import Callable

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import listed
from pyomo_trfd.subproblem.data import Step

_BY_SLOPES = 1e-2  # of its change over the variables' sizes: the least size of a row
_GROWTH = 3.0
_GENTLE = 3  # rounds of that growth, each a solve, after which it is squared
_FAIR = (0.7, 0.1)  # a step's least share of the possible gain in the rows, and of that in merit
_LIGHTEST = 0.3  # times a row's natural weight
_HEAVIEST = 1e8  # times a row's natural weight
_HEAVIEST_DAMPED = 30.0  # the same, lest a damped step chase the model's errors
_CREDIBLE = 1e5  # the same: a larger multiplier would drown the objective in a verdict
_NEARLY = 1e-2  # a relative violation from which the bounds may be approached
_MARGIN = 0.3  # of a variable's size at the start
_ZERO = 1e-3  # of that size: a bound that only keeps a logarithm defined is as good as zero
_RESTRAINED = 10.0  # times the objective: what the terms of a restrained row may weigh
_FAR = 0.99  # a relative violation
_SLIGHT = 0.03  # of the penalty
_REVISIONS = 40  # after so many Jacobians the weights only grow, so that they settle


class Penalty:
    """The merit function is weights · (objective, violations)."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        rows = len(problem.row_names)
        self.weights = np.ones(1 + rows)
        self._natural = np.ones(rows)  # the ratio of the objective's slope to the row's
        self._by_slopes = np.ones(rows)  # the same, however large the violation
        self._most = np.full(rows, np.inf)
        self._sensitivity = np.zeros(rows)
        self._errors = np.zeros(rows)
        self._multipliers = np.zeros(rows)
        self._revisions = 0
        self.equalities = problem.h.even[problem.row_nodes]
        self.has_margins = bool(self.equalities.any())

    def margins(self, scales: Scales) -> np.ndarray:
        """How far to keep off lower and upper bounds of zero, until the equalities are nearly met.

        The cheapest way to meet them is often a bound at which they degenerate: no flow, or no
        heat transfer. That is a local solution, and useless.
        """
        omega = self._problem.omega
        zero = np.abs([omega.lower, omega.upper]) <= _ZERO * scales.typical
        return self.has_margins * zero * _MARGIN * np.minimum(scales.typical, scales.ceiling / 3)

    def release(self, point: Point, predicted: float, held_by_radius: bool) -> bool:
        """Drop the margins if they may be what holds a step back. True if so."""
        slight = predicted <= _SLIGHT * self.weights[1:] @ point.parts[1:]
        released = bool(self.has_margins and slight and not held_by_radius)
        self.has_margins &= not released
        return released

    def arrive(self, point: Point) -> None:
        """Drop the margins once the equalities are nearly met."""
        if self.has_margins:
            self.has_margins = bool((self._shares(point)[self.equalities] > _NEARLY).any())

    def merit(self, point: Point) -> float:
        return float(self.weights @ point.parts)

    def violations(self, point: Point) -> np.ndarray:
        """Each row's violation, as a multiple of its size at its limit."""
        return self._relative(point, point.limit_sizes)

    def _shares(self, point: Point) -> np.ndarray:
        """Each row's violation, as a share of its present terms: 1 if it is all that they are."""
        return self._relative(point, point.sizes)

    def _relative(self, point: Point, sizes: np.ndarray) -> np.ndarray:
        # In `output <= 0` the terms vanish at the solution, and their change must stand in.
        sizes = np.maximum(sizes, _BY_SLOPES * self._sensitivity)
        sizes = np.where(sizes > 0, sizes, point.sizes)
        sizes = np.where(np.isnan(self._problem.row_scales), sizes, self._problem.row_scales)
        return matrices.ratio(point.parts[1:], sizes, 0.0)

    def violated(self, point: Point) -> np.ndarray:
        return self._beyond_tolerance(point) & (point.parts[1:] > self._errors)

    def _beyond_tolerance(self, point: Point) -> np.ndarray:
        return ~(self.violations(point) <= self._tolerance)  # NaN counts as beyond

    def feasible(self, point: Point) -> bool:
        if not point.eligible:
            return False
        return not (self._problem.row_names and self.violated(point).any())

    def misses(self, point: Point) -> str:
        return self._listed(point, self.violated(point))

    def _listed(self, point: Point, marked: np.ndarray) -> str:
        rows = zip(self._problem.row_names, point.parts[1:], marked, strict=True)
        return listed([f"{name} by {amount:.3g}" for name, amount, shown in rows if shown])

    def excused(self, point: Point) -> str:
        """The rows that it misses beyond the tolerance, but by no more than their noise."""
        return self._listed(point, self._beyond_tolerance(point))

    def excess(self, point: Point) -> float:
        """The total violation, by one yardstick for all points."""
        scales = np.where(self._sensitivity > 0, self._sensitivity, 1.0)
        return float(point.parts[1:] @ (1 / scales))

    def room(self, point: Point) -> np.ndarray:
        """For each inequality, as much as the point's largest violation is for its own row."""
        worst = matrices.ratio(point.parts[1:], self._sensitivity, 0.0).max()
        return worst * self._sensitivity * ~self.equalities

    def observe(
        self,
        linear: Linear,
        scales: Scales,
        seen: np.ndarray | float = np.inf,
        bends: np.ndarray | float = 0.0,
    ) -> None:
        """Take the rows' scales from a fresh Jacobian, and let weights that are too large sink.

        `seen` is the most that runs have shown of each row's terms. Wrong slopes must not loosen
        its tolerance beyond that. Where the slopes vanish too, the rows' `bends` stand in.
        """
        h, rows, (x, F, A) = self._problem.h, self._problem.row_nodes, linear
        values, reach = h.nodes(F), abs(A) @ scales.size(x)

        def rise(moves: np.ndarray) -> np.ndarray:
            return (h.ranges(F, moves)[1] - values)[rows]

        change = np.maximum(rise(abs(A) @ scales.magnitude(x)), _BY_SLOPES * bends)
        self._sensitivity = np.minimum(change, seen / _BY_SLOPES)
        stake, slopes = h.spread(F, reach)[0] or 1.0, rise(reach)
        self._natural = matrices.ratio(stake, np.maximum(slopes, abs(values[rows])), 1.0)
        self._by_slopes = matrices.ratio(stake, slopes, 1.0)
        if not self._revisions:
            self.weights[1:] = self._natural
        elif self._revisions < _REVISIONS:
            enough = self._enough()
            self.weights[1:] = np.maximum(enough, enough**0.75 * self.weights[1:] ** 0.25)
        self._revisions += 1

    def restrain(self, point: Point, subspace: bool) -> None:
        """Limit the weights of nearly met rows, while only some directions are explored.

        Those may be too few to meet a limit on a misfit, and the steps would overfit in trying,
        as in test_a_misfit_held_by_a_constraint.
        """
        self._most = np.full(len(point.sizes), np.inf)
        if subspace:
            near, stake = self._shares(point) < _FAR, point.f - self._problem.floor
            most = _RESTRAINED * (stake or np.inf)
            self._most[near] = matrices.ratio(most, point.sizes[near], np.inf)
            self.weights[1:], self._revisions = np.minimum(self.weights[1:], self._most), 1

    def copy(self) -> "Penalty":
        other = copy.copy(self)
        other.weights = self.weights.copy()
        return other

    def adopt(self, other: "Penalty") -> None:
        """Judge feasibility as it does. It may have further rows."""
        rows = len(self._errors)
        self._sensitivity, self._errors = other._sensitivity[:rows], other._errors[:rows]

    def borrow(self, other: "Penalty", rows: np.ndarray) -> None:
        """Judge each row as it judges the given one of its own. −1 stands for none."""
        self._sensitivity = np.append(other._sensitivity, 0.0)[rows]
        self._errors = np.append(other._errors, 0.0)[rows]

    def start_afresh(self) -> None:
        """Let the next Jacobian set the weights."""
        self._revisions = 0

    def let_sink(self) -> None:
        """Weights that the old slopes have raised may be too large for new ones."""
        self._revisions = 1

    def allow(self, point: Point, errors: np.ndarray) -> None:
        """Let the rows miss by as much as these errors in the outputs could explain."""
        self._errors = self.explained(point, errors)

    def explained(self, point: Point, errors: np.ndarray) -> np.ndarray:
        """How much these errors in the outputs could add to each row."""
        h, sweep = self._problem.h, self._problem.leaves(point.x, point.y)
        moves = np.nan_to_num(sweep.spread(np.concatenate([np.zeros_like(point.x), errors])))
        highest = h.ranges(sweep.values, moves + np.spacing(sweep.magnitudes()))[1]
        return (highest - h.nodes(sweep.values))[self._problem.row_nodes]

    def _enough(self) -> np.ndarray:
        """Where there are many calls, a row moves only its own call's share of the objective."""
        return np.maximum(
            2 * self._multipliers, _LIGHTEST * self._natural / self._problem.blocks.size
        )

    def sufficient(self) -> np.ndarray:
        """Weights no larger than the rows need. Larger ones would magnify the tolerances."""
        return np.append(
            1.0, np.minimum.reduce([self.weights[1:], self._enough(), _CREDIBLE * self._natural])
        )

    def steer(
        self,
        F: np.ndarray,
        at: Callable[[np.ndarray], np.ndarray],
        solve: Callable[[np.ndarray], Step],
        damped: bool = False,
    ) -> Step:
        """A step, with weights raised until it does its share for feasibility. `at` models F.

        After Byrd, Nocedal and Waltz, "Steering exact penalty methods" (2008). A `damped` step
        is held back on purpose, so the weights must not rise until they overcome that.
        """
        step, h = solve(self.weights), self._problem.h
        if not self._problem.row_names:
            return step
        heaviest = (_HEAVIEST_DAMPED if damped else _HEAVIEST) * self._by_slopes
        now, least, rounds = h(F)[1:], None, 0
        negligible = np.maximum(1e-3 * self._tolerance * self._sensitivity, 1e-6 * now)
        while (missed := (left := h(at(step.x))[1:]) > negligible).any():
            weights = self.weights[1:]
            if least is None:
                least = h(at(solve(np.append(0.0, weights)).x))[1:]
            gained, possible = weights @ (now - left), weights @ (now - least)
            fair = gained >= _FAIR[0] * possible and step.decrease >= _FAIR[1] * gained
            if fair and (least > negligible).any():  # if the rows can be met, they must be
                break
            if ((weights > heaviest) | (weights >= self._most))[missed].any():
                break
            rounds += 1
            weights[missed] *= _GROWTH ** (1 + (rounds > _GENTLE))
            np.minimum(weights, self._most, out=weights)
            step = solve(self.weights)
        self._multipliers = np.abs(step.multipliers[self._problem.row_nodes])
        self._multipliers[missed] /= 2  # that of a missed row is its weight, which need not grow
        return step
