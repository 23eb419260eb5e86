"""Steps: each subproblem scaled, solved, and believed only as far as h and the duals confirm."""

import copy
import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.assembly import holding, integers_at
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import NOT_SHOWN, Reason, Stop
from pyomo_trfd.subproblem.bound import lower_bounds
from pyomo_trfd.subproblem.clock import Clock
from pyomo_trfd.subproblem.data import Choice, Exact, Region, Step
from pyomo_trfd.subproblem.emptiness import least_violating
from pyomo_trfd.subproblem.exact import solve_exactly
from pyomo_trfd.subproblem.instance import Instance, projection_instance, step_instance
from pyomo_trfd.subproblem.mixed import Master
from pyomo_trfd.subproblem.projection import Projector
from pyomo_trfd.subproblem.solvers import Solved, Solvers

# Shares of the objective's unit.
_AGREEMENT = 1e-6  # between the duals' bound and h at the step
_RESOLVED = 1e-8  # a smaller decrease is blurred by the solver's tolerance

_WIDTHS = (1e3, 1e6, 1e9)  # bounds on the scaled step, tried in turn while they hold it back
_SHORTFALL = 1e-3  # of its own decrease: a step that misses no more is as good as the best
_ROUNDINGS = 30  # of the start, among which one must leave room in Ω
_PATIENCE = 10  # subproblems in a row that yield nothing; thrice as many with Ipopt


class PyomoStepper:
    """Solves the subproblems of one problem. `used` names the solvers whose answers it took."""

    def __init__(
        self, problem: Problem, subsolver: str | None = None, clock: Clock | None = None
    ) -> None:
        self._problem, self._settings = problem, (subsolver, clock)
        self._solvers = Solvers(problem, subsolver, clock or Clock())
        self._unsolved = self._barren = 0  # of the latest subproblems, in a row
        self._projector = Projector(problem, self._solvers)
        self.used = self._solvers.used
        self._no_curvature: Matrix | None = None  # lets the LPs share the QPs' compiled model

    def on(self, problem: Problem) -> "PyomoStepper":
        """It shares the compiled models, since a branch has the same h and rows."""
        other = copy.copy(self)
        other._problem, other._projector = problem, Projector(problem, self._solvers)
        other._unsolved, other._barren, other._no_curvature = 0, 0, None
        return other

    def anew(self, problem: Problem) -> "PyomoStepper":
        """For another h."""
        other = PyomoStepper(problem, *self._settings)
        other.used = other._solvers.used = self.used
        return other

    def choices(
        self, linear: Linear, weights: np.ndarray, region: Region, hessian_root: Matrix
    ) -> Iterator[Choice]:
        instance = step_instance(self._problem, linear, weights, region, hessian_root, _WIDTHS[1])
        if instance and np.isfinite(matrices.entries(linear.A)).all():
            self.used["highs"] = None
            yield from Master(self._solvers.straight_program(instance)).choices()

    def project(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        return self._projector.project(x, scales)

    def onto_linear(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        return self._projector.onto_linear(self._problem.omega.clip(x), scales)

    def solve_exactly(self, task: Exact) -> Step:
        return solve_exactly(task, self._solvers, self._projector)

    def enter(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        lattice = self._problem.lattice
        x = lattice.nearest(x)
        if not lattice.integer.any():
            return self._entered(x, scales)
        if (found := self._completed(x, scales)) is not None:
            return found
        if (relaxed := self._entered(x, scales)) is None:
            return None
        # The first MILP guesses well, but its box, and its tangents of rows that are not convex,
        # cut off points of Ω. Only the second, which has neither, can show that there are none.
        omega, lengths = self._problem.omega, np.maximum(scales, lattice.gaps(x))
        for confined, rows in ((True, None), (False, None if omega.convex else omega.linear)):
            instance = projection_instance(self._problem, relaxed, lengths, rows)
            master = Master(self._solvers.straight_program(instance), confined)
            for choice in islice(master.choices(), _ROUNDINGS):
                if (found := self._completed(choice.x, scales)) is not None:
                    return found
            if not master.is_exhausted:
                break
        else:
            return None
        raise Stop(
            Reason.ERROR,
            "The start violates the algebraic constraints, and no integers were found that meet "
            "them. There may be some: start there.",
        )

    def _completed(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        """The nearest point of Ω with these integers."""
        return self.on(holding(self._problem, integers_at(self._problem, x))).project(x, scales)

    def _entered(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
        if (found := self.project(x, scales)) is not None:
            return found
        nearest, empty = least_violating(self._problem, x, scales, PyomoStepper)
        if (found := self._projector.restored(nearest, scales)) is not None or empty:
            return found
        raise Stop(
            Reason.ERROR,
            "The start violates the algebraic constraints, and the solvers gave up on finding a "
            f"point that meets them. There may be one: start there. {self._solvers.remedy}",
        )

    def advice(self) -> str:
        """For the message of a solve that ended while its subproblems went unsolved."""
        if self._unsolved < 2:
            return ""
        return (
            f" No solver could solve the last {self._unsolved} subproblems. {self._solvers.remedy}"
        )

    def warning(self) -> str:
        """If the subsolver was offered subproblems, and none of its answers was taken."""
        subsolver = self._solvers.subsolver
        if not subsolver or not subsolver.offered:
            return ""
        if subsolver.answered and subsolver.name in self.used:  # a built-in one may share its name
            return ""
        return (
            f"The subsolver {subsolver.name!r} went unused: "
            f"{subsolver.complaint or 'its duals did not confirm its answers'}. The built-in "
            "solvers took its place, and include Ipopt if cyipopt is installed."
        )

    def solve(
        self,
        linear: Linear,
        weights: np.ndarray,
        region: Region,
        hessian_root: Matrix | None = None,
    ) -> Step:
        step = self._sharpened(linear, weights, region, hessian_root)
        self._unsolved = 0 if step.solved else self._unsolved + 1
        self._barren = 0 if step.solved or step.decrease > 0 else self._barren + 1
        if self._barren >= _PATIENCE and self._solvers.lacks_ipopt:
            raise Stop(Reason.ERROR, "More runs would be wasted.")
        if self._barren >= 3 * _PATIENCE:
            raise Stop(Reason.STALLED, NOT_SHOWN)
        return step

    def _sharpened(
        self,
        linear: Linear,
        weights: np.ndarray,
        region: Region,
        hessian_root: Matrix | None = None,
    ) -> Step:
        if hessian_root is None:
            hessian_root = self._no_curvature
        elif self._no_curvature is None:
            self._no_curvature = matrices.zeros(
                hessian_root.shape[0], hessian_root.shape[1], self._problem.dense
            )
        step, blurred = self._widening(linear, weights, region, hessian_root)
        if blurred:
            # The region dwarfs the step. A smaller one that still holds it gives more digits.
            extent = matrices.ratio(np.abs(step.x - region.centre), region.radii, 0.0).max()
            if extent < 1e-3:
                closer = region._replace(radii=region.radii * max(30 * extent, 1e-4))
                finer, _ = self._widening(linear, weights, closer, hessian_root)
                if finer.solved and finer.decrease >= step.decrease:
                    return finer
        return step

    def _widening(
        self, linear: Linear, weights: np.ndarray, region: Region, hessian_root: Matrix | None
    ) -> tuple[Step, bool]:
        """The step, and whether its decrease is blurred by the solver's tolerance."""
        step = self._standstill(linear, bool(np.isfinite(matrices.entries(linear.A)).all()))
        for width in _WIDTHS if step.solved else ():
            instance = step_instance(self._problem, linear, weights, region, hessian_root, width)
            if instance is None:
                break
            wider = self._solve(instance, linear, weights, region, hessian_root)
            if wider.decrease < step.decrease and not wider.solved:
                return step._replace(solved=False, gap=math.inf), False
            step = wider
            held = np.abs(step.x - linear.x) > 0.9 * width * instance.lengths
            if not held.any() or step.decrease > (1 - _AGREEMENT) * instance.unit:
                return step, step.decrease < _RESOLVED * instance.unit
        return step, False

    def _standstill(self, linear: Linear, solved: bool) -> Step:
        h, g = self._problem.h, self._problem.omega.g
        gap = 0.0 if solved else math.inf
        return Step(linear.x, 0.0, np.zeros(h.size), np.zeros(g.size), solved, gap)

    def _solve(
        self,
        instance: Instance,
        linear: Linear,
        weights: np.ndarray,
        region: Region,
        hessian_root: Matrix | None,
    ) -> Step:
        h, g = self._problem.h, self._problem.omega.g
        best = self._standstill(linear, solved=False)
        before = h(linear.F)
        for answer in self._solvers.answers(instance):
            x = self._admissible(instance.point(answer.u), linear.x, region)
            if x is None:
                continue
            decrease = float(weights @ (before - h(linear.at(x))))
            if hessian_root is not None:
                decrease -= float(np.sum((hessian_root @ (x - linear.x)) ** 2)) / 2
            gap, solved = self._gap(answer, decrease, linear, weights)
            if solved or decrease > best.decrease:
                rates = answer.program.multipliers(answer.solution)
                rates = rates[: len(instance.factors)] * instance.factors
                rates *= instance.unit
                if not decrease > 0:
                    x, decrease = linear.x, 0.0
                best = Step(x, decrease, rates[: h.size], rates[h.size :][: g.size], solved, gap)
                self.used[answer.name] = None
            if solved:
                break
        return best

    def _gap(
        self, answer: Solved, decrease: float, linear: Linear, weights: np.ndarray
    ) -> tuple[float, bool]:
        """How much more than `decrease` may be possible, and whether that is next to nothing."""
        unit = answer.program.instance.unit
        allowed = _AGREEMENT * unit + _SHORTFALL * max(decrease, 0)
        gap = max(unit - decrease, 0.0)  # no more is possible, whatever the duals say
        if gap <= _AGREEMENT * unit:
            return gap, True
        if answer.program.is_curved and not answer.solution.converged:  # else any duals will do
            return gap, False
        for bound in lower_bounds(answer.program, answer.solution):
            if (missed := max(-bound, 0) * unit - decrease) < gap:
                gap = max(missed, 0.0)
            if gap <= allowed:
                return gap, True
        if gap <= allowed + (rounding := self._rounding(linear, weights)):
            return max(gap - rounding, 0.0), True
        return gap, False

    def _rounding(self, linear: Linear, weights: np.ndarray) -> float:
        """What the model's value can lose to the last bits of x and F."""
        errors = 4 * (abs(linear.A) @ np.spacing(np.abs(linear.x)) + np.spacing(np.abs(linear.F)))
        h = self._problem.h
        return float(weights @ (h.spread(linear.F, errors) + 1e-14 * np.abs(h(linear.F))))

    def _admissible(self, x: np.ndarray, origin: np.ndarray, region: Region) -> np.ndarray | None:
        """x, brought back into the region and Ω if the solver's tolerance let it out."""
        problem = self._problem
        if region.norm != math.inf:
            scaled = matrices.ratio(x - region.centre, region.radii, 0.0)[~problem.exact]
            if (length := np.linalg.norm(scaled, region.norm)) > 1:
                x = problem.omega.clip(region.centre + (x - region.centre) / length)
        if not problem.omega.names:
            return x
        return self._projector.restored(
            x, np.abs(x) + 1e-3 * np.minimum(region.radii, np.abs(origin) + 1)
        )
