"""From a finished solve to plain arrays, with at most 2n more runs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.analysis import limits
from pyomo_trfd.analysis.differences import Slopes, measure
from pyomo_trfd.analysis.forecast import Forecast, forecast
from pyomo_trfd.analysis.misfit import Misfit
from pyomo_trfd.analysis.spread import Fit, Spread, spread_of
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.runs import Routine, Sample
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.slopes import Linear, linearize, through_inputs
from pyomo_trfd.reading.solution import Prices, prices_of
from pyomo_trfd.solve import Solve
from pyomo_trfd.stopping import Reason
from pyomo_trfd.subproblem.data import Region

# How far an answer may lie from an active limit, in the variables' sizes:
_SHORT = 10.0  # times the noise or the accuracy,
_SHORT_RANGE = (1e-4, 3e-2)  # but within these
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
    pieces: np.ndarray  # the residuals, or else the pieces of h
    jacobian: np.ndarray  # theirs
    active: list[Active]
    failed: int  # of its own runs
    objection: str = ""  # why the objective is no misfit; otherwise it has the following
    loss: str = ""
    thresholds: np.ndarray | None = None
    spread: Spread | None = None


def examine(solve: Solve, misfit: Misfit | str, runs: list[Sample]) -> Findings:
    """`runs` are those of the solve itself, so that a second attempt asks for the same points."""

    def routine(search: Search) -> Routine[Findings]:
        assert solve.ending.point is not None
        known = yield from forecast(search, solve.ending.point, solve.ending.insight, runs)
        return (yield from _Examination(solve, misfit, known).run())

    n, sloped = solve.search.problem.n, solve.search.aids.has_jacobians
    return solve.carry_on(routine, 2 * n + sloped * _CHECKING * (n + 5))


class _Examination:
    def __init__(self, solve: Solve, misfit: Misfit | str, known: Forecast) -> None:
        self._reading, self._reason = solve.reading, solve.ending.reason
        self._misfit, self._known = misfit, known
        self._problem, self._point = known.search.problem, known.frame.point
        self._prices = solve.answer.prices if solve.answer else None
        x, y = self._point.x, self._point.y
        seed = sparse.eye_array(len(x) + len(y), format="csr")[:, len(x) :]
        on_outputs = sparse.csr_array(self._problem.leaves(x, y).jacobian(seed))
        self._on_outputs = matrices.finite(on_outputs)  # dF/dy

    def run(self) -> Routine[Findings]:
        frame, point = self._known.frame, self._point
        # An equality's price is a slope across it. Only a design's is worth runs outside Ω.
        across = Frame(self._known.search, point, frame.units, across=True)
        tied = frame.basis.size < across.basis.size and not self._prices
        if tied and self._reason is Reason.OPTIMAL and isinstance(self._misfit, str):
            frame = across
        slopes = yield from measure(self._known, frame, self._weights(), self._normals())
        in_x = through_inputs(self._problem, point.x, slopes.values)
        x, F, A = linearize(self._problem, point.x, point.y, in_x)
        linear = Linear(x, F, matrices.finite(A))
        active, prices = self._active(linear)
        crossed = not tied or (frame.across and not slopes.failed)
        rows = [
            Active(limit.name, limit.kind, limits.price_of(limit, prices, crossed))
            for limit in active
        ]
        return self._findings(linear, slopes, active, rows)

    def _weights(self) -> np.ndarray:
        """How much each output matters, with an equal say for the objective and each constraint."""
        h, squares = self._problem.h, self._on_outputs.power(2)
        roots = h.root_of(np.arange(h.size))
        totals = np.bincount(roots, squares @ self._known.sizes**2)
        return np.sqrt(matrices.ratio(1.0, totals, 0.0)[roots] @ squares)

    def _normals(self) -> np.ndarray:
        """Of Ω's active inequalities and the integers, in the frame's coordinates."""
        frame = self._known.frame
        active = limits.of_omega(self._reading, self._point.x, frame.units)
        if not (rows := [limit.normals for limit in active if limit.kind != "equality"]):
            return np.zeros((0, self._problem.n))
        lift = matrices.to_dense(frame.input_slopes) * np.outer(1 / frame.input_units, frame.units)
        normals = np.linalg.lstsq(lift.T, (np.vstack(rows) * frame.units).T, rcond=None)[0].T
        return normals * matrices.ratio(1.0, np.linalg.norm(normals, axis=1), 0.0)[:, None]

    def _active(self, linear: Linear) -> tuple[list[limits.Limit], Prices | None]:
        """A short step settles on the active limits, and its multipliers price them."""
        known, reading, x = self._known, self._reading, linear.x
        search, onward, prices = known.search, x, self._prices
        if self._reason is Reason.OPTIMAL:
            relative_noise = matrices.ratio(known.noise, known.sizes, 0.0)
            radius = _SHORT * max(
                np.median(relative_noise) if len(relative_noise) else 0, search.options.accuracy
            )
            region = Region(x, np.clip(radius, *_SHORT_RANGE) * known.frame.units)
            if (step := search.stepper.solve(linear, search.penalty.weights, region)).solved:
                onward = step.x
                prices = prices or prices_of(reading, x, step.with_slopes(self._problem, linear))
        sizes = known.units.size(x)
        active = limits.of_omega(reading, x, sizes, onward)
        active += limits.of_black_boxes(reading, self._problem, linear, sizes, onward)
        if prices and isinstance(self._misfit, str):
            active += limits.of_epigraphs(reading, prices)
        return active, prices

    def _picks(self) -> Matrix:
        """What takes F to the residuals, or else to the objective's pieces in the user's sense."""
        h, forms = self._problem.h, self._reading.splitter.leaves
        if isinstance(self._misfit, str):
            leaves = np.flatnonzero([bool(form.terms) for form in forms])
            leaves = leaves[h.root_of(leaves) == 0]
            factors = np.full(len(leaves), self._problem.sign)
        else:
            _, leaves, factors = self._misfit
        return matrices.scale_rows(sparse.eye_array(h.size, format="csr")[leaves], factors)

    def _findings(
        self, linear: Linear, slopes: Slopes, active: list[limits.Limit], rows: list[Active]
    ) -> Findings:
        known, misfit, picks, x = self._known, self._misfit, self._picks(), linear.x
        pieces, J = picks @ linear.F, matrices.to_dense(picks @ linear.A)
        sizes = np.maximum.reduce([known.units.size(x), np.abs(x), known.units.typical])
        sizes[sizes == 0] = 1
        found = Findings(
            names=self._problem.names,
            x=x,
            sizes=sizes,
            objective=self._problem.sign * self._point.f,
            reason=self._reason,
            pieces=pieces,
            jacobian=np.where(self._reading.problem.integer, np.nan, J),
            active=rows,
            failed=slopes.failed,
        )
        if isinstance(misfit, str):
            return replace(found, objection=misfit)
        fit = Fit(pieces, J, picks, self._on_outputs, known.frame.input_slopes, slopes, sizes)
        deltas = misfit.thresholds(linear.F) if misfit.loss == "huber" else None
        return replace(found, loss=misfit.loss, thresholds=deltas, spread=spread_of(fit, active))
