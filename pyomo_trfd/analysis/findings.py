"""From a finished solve to plain arrays, with at most 2n more runs."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.analysis import likelihood, limits
from pyomo_trfd.analysis.bends import Bends
from pyomo_trfd.analysis.differences import measure
from pyomo_trfd.analysis.limits import Limit
from pyomo_trfd.analysis.misfit import Misfit
from pyomo_trfd.analysis.spread import Fit
from pyomo_trfd.analysis.surroundings import Surroundings, surroundings
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.slopes import Linear, linearize, through_inputs
from pyomo_trfd.reading.solution import Prices, prices_of
from pyomo_trfd.solve import Solve
from pyomo_trfd.stopping import Reason
from pyomo_trfd.subproblem.data import Region

# How far an answer may lie from an active limit, in the variables' sizes:
_SHORT = 10.0  # times the noise or the accuracy,
_SHORT_RANGE = (1e-4, 3e-2)  # but within these
_REPLACING = 4  # times n + 1: a stencil in place of a table's rows, with its retries
_CHECKING = 20  # times n + 5: more runs than it can take to find the wrong entries of Jacobians


class Active(NamedTuple):
    name: str
    kind: str
    price: float | None


@dataclass(frozen=True)
class Findings:
    """All that an analysis needs. It holds nothing of the model, so it can be pickled."""

    names: list[str]
    x: np.ndarray
    sizes: np.ndarray
    objective: float
    reason: Reason
    feasible: bool
    pieces: np.ndarray  # the residuals, or else the pieces of h
    jacobian: np.ndarray  # theirs
    active: list[Active]
    failed: int  # of its own runs
    slopes: Matrix  # dy/dx
    noise: float  # of a typical output, relatively
    objection: str = ""  # why there are no errors; otherwise it has the following
    loss: str = ""  # that of a `Misfit`, or "likelihood"
    thresholds: np.ndarray | None = None
    priors: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    rooted: bool = False
    fit: Fit | None = None
    limits: list[Limit] = field(default_factory=list)  # in the order of `active`


class Objection(NamedTuple):
    reason: str
    priced: bool  # whether the objective may be a design's, whose prices are worth runs


Subject = Misfit | Tape | Objection  # the tape is that of a likelihood


def examine(solve: Solve, key: Hashable, subject: Subject, samples: list[Sample]) -> Findings:
    """`runs` are those of the solve itself, so that all analyses ask for the same points."""

    def routine(search: Search) -> Routine[Findings]:
        assert solve.ending.point is not None
        known = yield from surroundings(search, solve.ending.point, solve.ending.insight, samples)
        return (yield from _Examination(solve, subject, known).run())

    n, sloped = solve.search.problem.n, solve.search.priors.has_jacobians
    most = 2 * n + sloped * _CHECKING * (n + 5) + isinstance(subject, Tape) * n * (n + 2)
    most += bool(solve.search.priors.table.entries) * _REPLACING * (n + 1)
    return solve.carry_on(key, routine, most)


class _Examination:
    def __init__(self, solve: Solve, subject: Subject, known: Surroundings) -> None:
        self._reading, self._reason = solve.reading, solve.ending.reason
        self._subject, self._known = subject, known
        self._problem, self._point = known.search.problem, known.frame.point
        self._prices = solve.answer.prices if solve.answer else None
        x, y = self._point.x, self._point.y
        seed = sparse.eye_array(len(x) + len(y), format="csr")[:, len(x) :]
        on_outputs = sparse.csr_array(self._problem.leaves(x, y).jacobian(seed))
        self._on_outputs = matrices.finite(on_outputs)  # dF/dy

    def run(self) -> Routine[Findings]:
        frame, point = self._known.frame, self._point
        # An equality's price is a slope across it. Only a design's is worth runs outside Ω.
        across = Frame(self._known.search, point, frame.scales, across=True)
        tied = frame.basis.size < across.basis.size and not self._prices
        subject, in_x, slopes = self._subject, self._known.slopes, None
        if tied and self._reason is Reason.OPTIMAL and isinstance(subject, Objection):
            frame = across
        if (
            not isinstance(subject, Objection)
            or frame.across
            or (subject.priced and self._is_limited())
        ):
            slopes = yield from measure(self._known, frame, self._weights(), self._normals())
            in_x = through_inputs(self._problem, point.x, slopes.values)
        x, F, A = linearize(self._problem, point.x, point.y, in_x)
        linear = Linear(x, F, matrices.finite(A))
        active, prices = self._active(linear)
        failed = slopes.failed if slopes else 0
        crossed = not tied or (frame.across and not failed)
        rows = [
            Active(limit.name, limit.kind, limits.price_of(limit, prices, crossed))
            for limit in active
        ]
        found = self._findings(linear, in_x, rows, failed)
        if isinstance(subject, Objection):
            return replace(found, objection=subject.reason)
        assert slopes
        found = replace(found, limits=[limit._replace(component=None) for limit in active])
        if isinstance(subject, Tape):
            fit = yield from likelihood.fit_of(
                subject, self._known, slopes, in_x, found.sizes, active
            )
            return replace(found, loss="likelihood", fit=fit)
        J, inputs = np.nan_to_num(found.jacobian), self._known.frame.input_slopes
        picks, on_outputs = self._picks(), self._on_outputs
        B = picks @ (on_outputs @ slopes.bends.T)
        pull = found.pieces @ B * (subject.loss == "squares")
        bends = Bends(slopes.along(self._known.frame), pull, J.T @ B, B.T @ B)
        return replace(
            found,
            loss=subject.loss,
            thresholds=subject.thresholds(linear.F) if subject.loss == "huber" else None,
            priors=subject.priors,
            rooted=subject.rooted,
            fit=Fit(found.pieces, J, picks, on_outputs, inputs, slopes, found.sizes, bends=bends),
        )

    def _is_limited(self) -> bool:
        """Whether anything may have a price."""
        problem = self._problem
        return bool(
            problem.row_names or problem.omega.names or problem.h.branches or len(self._normals())
        )

    def _weights(self) -> np.ndarray:
        """How much each output matters, with an equal say for the objective and each constraint."""
        h, squares = self._problem.h, self._on_outputs.power(2)
        roots = h.root_of(np.arange(h.size))
        totals = np.bincount(roots, squares @ self._known.sizes**2)
        return np.sqrt(matrices.ratio(1.0, totals, 0.0)[roots] @ squares)

    def _normals(self) -> np.ndarray:
        """Of Ω's active inequalities and the integers, in the frame's coordinates."""
        frame = self._known.frame
        active = limits.of_omega(self._reading, self._point.x, frame.scales)
        if not (rows := [limit.normals for limit in active if limit.kind != "equality"]):
            return np.zeros((0, self._problem.n))
        lift = matrices.to_dense(frame.input_slopes) * np.outer(
            1 / frame.input_scales, frame.scales
        )
        normals = np.linalg.lstsq(lift.T, (np.vstack(rows) * frame.scales).T, rcond=None)[0].T
        return normals * matrices.ratio(1.0, np.linalg.norm(normals, axis=1), 0.0)[:, None]

    def _active(self, linear: Linear) -> tuple[list[limits.Limit], Prices | None]:
        """A short step settles on the active limits, and its multipliers price them."""
        known, reading, x = self._known, self._reading, linear.x
        search, onward, prices = known.search, x, self._prices
        if self._reason is Reason.OPTIMAL:
            radius = _SHORT * max(self._relative_noise(), search.options.accuracy)
            region = Region(x, np.clip(radius, *_SHORT_RANGE) * known.frame.scales)
            # The weights may be those of a search that left the steps to others.
            solve = partial(search.stepper.solve, linear, region=region)
            if (step := search.penalty.copy().steer(linear.F, linear.at, solve)).solved:
                onward = step.x
                prices = prices or prices_of(reading, x, step.with_slopes(self._problem, linear))
        sizes = known.scales.size(x)
        active = limits.of_omega(reading, x, sizes, onward)
        active += limits.of_black_boxes(reading, self._problem, linear, sizes, onward)
        if prices and isinstance(self._subject, Objection):
            active += limits.of_epigraphs(reading, prices)
        return active, prices

    def _relative_noise(self) -> float:
        shares = matrices.ratio(self._known.noise, self._known.sizes, 0.0)
        return float(np.median(shares)) if len(shares) else 0.0

    def _picks(self) -> Matrix:
        """What takes F to the residuals, or else to the objective's pieces in the user's sense."""
        h, forms = self._problem.h, self._reading.splitter.leaves
        if not isinstance(self._subject, Misfit):
            leaves = np.flatnonzero([bool(form.terms) for form in forms])
            leaves = leaves[h.root_of(leaves) == 0]
            factors = np.full(len(leaves), self._problem.sign)
        else:
            leaves, factors = self._subject.leaves, self._subject.factors
        return matrices.scale_rows(sparse.eye_array(h.size, format="csr")[leaves], factors)

    def _findings(self, linear: Linear, in_x: Matrix, rows: list[Active], failed: int) -> Findings:
        known, picks, x = self._known, self._picks(), linear.x
        sizes = np.maximum.reduce([known.scales.size(x), np.abs(x), known.scales.typical])
        sizes[sizes == 0] = 1
        J = matrices.to_dense(picks @ linear.A)
        return Findings(
            names=self._problem.names,
            x=x,
            sizes=sizes,
            objective=self._problem.sign * self._point.f,
            reason=self._reason,
            feasible=self._known.search.penalty.feasible(self._point),
            pieces=picks @ linear.F,
            jacobian=np.where(self._reading.problem.integer, np.nan, J),
            active=rows,
            failed=failed,
            slopes=in_x,
            noise=self._relative_noise(),
        )
