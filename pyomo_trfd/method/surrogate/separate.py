"""A quadratic for each call, in its own arguments and from its own runs."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.faults import noise
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.frame import ROOM, Frame
from pyomo_trfd.method.surrogate import batched, geometry
from pyomo_trfd.method.surrogate.interface import Stack, WeightedSum
from pyomo_trfd.method.surrogate.mean import UNGUIDED, Guides, Means
from pyomo_trfd.problem.quadratics import QuadraticForecast, Quadratics

_MEMORY = 12  # windows: older runs are not looked at, so that time does not grow with them
_BAND = 10.0  # the ratio of distances that are alike
_QUIET = 0.25  # the share of a box's calls whose measured noise may be low by chance


class Separate:
    """A `Surrogate`. A run in which some calls failed still serves the others."""

    def __init__(
        self,
        frame: Frame,
        samples: Sequence[Sample],
        outliers: Outliers,
        noise_estimate: noise.NoiseEstimate | None,
        guides: Guides = UNGUIDED,
    ) -> None:
        self._frame, self._problem, point = frame, frame.search.problem, frame.point
        problem, declared = self._problem, frame.search.noise
        evaluations = [
            Sample(point.x, point.entry, point),
            *samples[-_MEMORY * geometry.window(problem.width) :],
        ]
        moves = np.array([there.entry.arguments for there in evaluations]) - point.entry.arguments
        changes = np.array([there.entry.y for there in evaluations]) - point.y
        for row, there in zip(changes, evaluations, strict=True):
            if there.entry in outliers:
                row[outliers.of(there.entry)[problem.blocks.of_output]] = np.nan
        changes[0], known = 0, np.nan_to_num(changes)
        witnesses = np.vstack([known[: problem.width + 2], known[-noise.WITNESSES :]])
        self.least = noise.limits(
            declared, noise_estimate, point.y, witnesses, np.abs(known).max(0)
        )[0]

        sweep = problem.arguments.at(np.concatenate([point.x, point.y]))
        reach = matrices.finite(sweep.spread(np.concatenate([frame.scales, np.abs(point.y)])))
        # An argument may have no slope here, and still have moved.
        moved = np.fmax.reduce(np.abs(moves))
        self._scales = np.where(reach > 0, reach, np.where(moved > 0, moved, 1.0))
        self.noise, self.curvature = self.least.copy(), np.zeros(len(point.y))
        self.terms = np.abs(point.y)
        # The last row is for padding.
        errors = np.full((len(evaluations) + 1, len(point.y)), np.nan)
        self.stacks, self.quadratics, self._left = [], [], []
        means = Means(frame, evaluations, self._scales, guides)
        self.rho, self._unknown = means.rho, means.unknown
        for index, sites in enumerate(problem.sites):
            arguments, outputs = sites
            if not declared.complete:
                self.least[outputs] = _with_shared_digits(self.least[outputs], point.y[outputs])
            rows, S, Y = _nearest((moves / self._scales)[:, arguments], changes[:, outputs])
            foretold, slopes, hessians = means.of(index, rows, S, Y)
            self._left.append(left := (Y - foretold)[:, 1:])
            flat, free = self._unknown[arguments], not declared.complete
            fit = batched.fit(S[:, 1:], left, flat, self.least[outputs], free)
            centre, scales = point.entry.arguments[arguments], self._scales[arguments]
            q = Quadratics(sites, centre, scales, fit.slopes + slopes, fit.hessians + hessians)
            self.noise[outputs] = np.maximum(fit.noise, self.least[outputs])
            self.curvature[outputs] = fit.curvature
            self.terms[outputs] += np.einsum("coi,ci->co", abs(q.slopes), abs(centre / scales))
            errors[rows[:, None, :], outputs[:, :, None]] = fit.errors
            self.quadratics.append(q)
            self.stacks.append(self._stack(q, S, Y, evaluations, rows))

        # A call that has not moved errs as at the centre. Elsewhere an unknown error counts as 0.
        errors = np.nan_to_num(np.where(changes == 0, errors[0], errors[:-1]))
        whole = [
            k
            for k, there in enumerate(evaluations)
            if there.point and not np.isnan(changes[k]).any()
        ]
        whole = [0, *whole[1:][::-1][: geometry.window(problem.width)]]
        self.near, self.errors = [p for k in whole if (p := evaluations[k].point)], errors[whole]

    def _stack(
        self,
        q: Quadratics,
        S: np.ndarray,
        Y: np.ndarray,
        evaluations: list[Sample],
        rows: np.ndarray,
    ) -> Stack:
        def normal(call: int, direction: np.ndarray) -> np.ndarray:
            return direction / q.scales[call] @ self._tangent[q.sites.arguments[call]]

        outputs = q.sites.outputs
        blocks = self._problem.blocks.of_output[outputs[:, 0]]
        place, predict = (lambda there: q.place(there.entry.arguments)), (lambda s: q.at(s)[0])
        return Stack(blocks, outputs, S, Y, evaluations, rows, q.slopes, place, predict, normal)

    @classmethod
    def secant(cls, frame: Frame, samples: Sequence[Sample]) -> Matrix:
        """dy/dx from the runs of one stencil alone, which leave nothing over for curvature."""
        problem, point = frame.search.problem, frame.point
        fitted = cls(frame, samples, Outliers(problem.blocks), None)
        return fitted.at(point.x, point.y).slopes(problem.identity)

    def at(self, x: np.ndarray, level: np.ndarray) -> QuadraticForecast:
        return QuadraticForecast(self._problem, self.quadratics, level, x)

    @cached_property
    def _tangent(self) -> Matrix:
        """d(arguments)/dx."""
        point = self._frame.point
        return self.at(point.x, point.y).argument_slopes(self._problem.identity)

    def weighted_sum(self, adjoints: np.ndarray) -> WeightedSum:
        """The calls' shares add up, since each shifts an optimum of its own."""
        fits, free = [], not self._frame.search.noise.complete
        for stack, q, left in zip(self.stacks, self.quadratics, self._left, strict=True):
            weights = adjoints[stack.outputs]
            least = np.hypot.reduce(weights * self.least[stack.outputs], axis=1, keepdims=True)
            sums, flat = left @ weights[:, :, None], self._unknown[q.sites.arguments]
            fits.append(batched.fit(stack.S[:, 1:], sums, flat, np.abs(least), free))

        def draw(rng: np.random.Generator) -> tuple[np.ndarray, float]:
            errors, size = np.zeros(len(self._scales)), 0.0
            for q, fit in zip(self.quadratics, fits, strict=True):
                error = np.einsum("cij,cj->ci", fit.roots, rng.choice([-1, 1], q.scales.shape))
                errors[q.sites.arguments] = error = error * self._open[q.sites.arguments]
                size += np.abs(error).max(axis=1).sum()
            return errors / self._scales @ self._tangent, size

        curvature = sum(fit.curvature.sum() for fit in fits)
        return WeightedSum(curvature, sum(fit.noise.sum() for fit in fits), draw)

    @cached_property
    def _open(self) -> np.ndarray:
        """Whether Ω lets each argument move."""
        moves = [np.zeros(len(self._scales)), *(move for *_, move in self._legs(ROOM))]
        return np.any(moves, axis=0)

    def pooled(self, noise: np.ndarray) -> np.ndarray:
        """The noise counts as absolute or as relative, whichever differs less between the calls."""
        pooled, y = noise.copy(), np.abs(self._frame.point.y)
        for stack in self.stacks:
            own, sizes = noise[stack.outputs], y[stack.outputs]
            shares = matrices.ratio(own, sizes, 0.0)
            (level, high), (share, large) = (
                np.quantile(values, [_QUIET, 1 - _QUIET], axis=0) for values in (own, shares)
            )
            floor = np.where(large * level < high * share, share * sizes, level)
            pooled[stack.outputs] = np.maximum(own, floor)
        return pooled

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        certainties = (
            geometry.certainty(
                s.S, np.eye(s.S.shape[2]) * self._unknown[q.sites.arguments][:, None]
            )
            for s, q in zip(self.stacks, self.quadratics, strict=True)
        )
        return [np.linalg.qr(W)[1].swapaxes(1, 2) for W in certainties]

    def _legs(self, length: float) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A stencil's moves, each with the blocks' uncertainties and the arguments' moves."""
        legs = ((leg.move, self._along(leg.move, length)) for leg in self._frame.stencil(length))
        return [(move, *found) for move, found in legs if found]

    def _along(self, move: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray] | None:
        point, uncertainties = self._frame.point, np.zeros(self._problem.blocks.size)
        if (x := self._frame.toward(move)) is None:
            return None
        moved = (self.at(x, point.y).arguments.values - self._origin) / self._scales
        moved = moved * (abs(moved) > ROOM * length)
        for q, stack, L in zip(self.quadratics, self.stacks, self._factors, strict=True):
            s, unknown = moved[q.sites.arguments], self._unknown[q.sites.arguments]
            spread = np.linalg.norm(np.linalg.solve(L, (s * unknown)[:, :, None]), axis=(1, 2))
            uncertainties[stack.blocks] = matrices.ratio(spread, np.linalg.norm(s, axis=1), 0.0)
        return uncertainties, moved

    @cached_property
    def _origin(self) -> np.ndarray:
        return self.at(self._frame.point.x, self._frame.point.y).arguments.values

    def uncertainty_along(self, move: np.ndarray) -> float:
        found = self._along(move, np.abs(move).max())
        return float(found[0].max()) if found else 0.0

    @cached_property
    def uncertainty(self) -> float:
        return max(
            (float(uncertainties.max()) for _, uncertainties, _ in self._legs(ROOM)), default=0.0
        )

    def uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """The other calls keep their arguments if they can, and then need no run."""
        of = self._problem.blocks.inputs.of
        moves = (
            move * of(uncertainties > uncertainty) for move, uncertainties, _ in self._legs(length)
        )
        return [move for move in moves if move.any()]

    most_uncertain = uncertain

    @property
    def tau(self) -> float:
        return self.uncertainty

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        return [leg.move for leg in self._frame.stencil(length)]

    def diagonals(self, length: float) -> list[np.ndarray]:
        """Among many calls that rise, a run could not show one that falls."""
        d = self._problem.widest
        draw = partial(self._frame.random_direction, np.random.default_rng(0))
        return [length * draw() for _ in range(min(d * (d - 1) // 2, d))]

    def error_root(self, length: float) -> None:
        return None

    def next_metrics(self, adjoints: np.ndarray) -> None:
        return None


def _with_shared_digits(least: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A call whose few runs do not show the last digit prints as the others of its box do."""
    shares = matrices.ratio(least, np.abs(y), 0.0)
    typical = np.quantile(shares, 1 - _QUIET, axis=0, method="lower")
    return np.where(shares < noise.CLEAN * noise.EPS, np.maximum(least, typical * np.abs(y)), least)


def _nearest(S: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each call the centre and its nearest runs, as in a `Stack`: the rows, S and Y.

    The latest runs always count, lest one that a verdict wants never should.
    """
    S, Y = S.swapaxes(0, 1), Y.swapaxes(0, 1)
    d = S.shape[2]
    lengths = np.linalg.norm(S, axis=2)
    lengths[
        ~(lengths > geometry.STRAY * ~Y.any(axis=2) + geometry.LAST_BITS)
        | ~(lengths < geometry.HORIZON)
        | np.isnan(Y).any(axis=2)
    ] = np.inf

    def take(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return array[np.arange(len(array))[:, None], rows]

    # A call whose arguments stayed as they were appears again, with the same move.
    order = np.argsort(lengths, axis=1, kind="stable")
    again = (np.diff(take(S, order), axis=1) == 0).all(axis=2)
    np.put_along_axis(
        lengths, order[:, 1:], np.where(again, np.inf, take(lengths, order[:, 1:])), 1
    )
    # Of the runs at a like distance the latest few count first, lest a cluster fill the window.
    bands = np.where(np.isfinite(lengths), np.floor(np.log(lengths) / np.log(_BAND)), np.nan)
    later = np.triu(bands[:, :, None] == bands[:, None], 1).sum(axis=2)
    latest = np.isfinite(lengths)[:, ::-1].cumsum(axis=1)[:, ::-1] <= d + 1
    priority = lengths * ~latest + geometry.HORIZON * (later > d * (d + 3) / 2)
    rows = np.argsort(priority, axis=1, kind="stable")[:, : geometry.window(d)]
    rows = take(rows, np.argsort(take(lengths, rows), axis=1, kind="stable"))
    near, reach = take(S, rows), take(lengths, rows)
    duplicates = geometry.squared_gaps(near) < (geometry.DUPLICATES * reach[:, None]) ** 2
    unused = np.isinf(reach) | np.triu(duplicates, 1).any(axis=1)
    rows = take(np.where(unused, -1, rows), np.argsort(unused, axis=1, kind="stable"))
    rows = np.pad(rows, [(0, 0), (1, 0)])
    S, Y = (np.where(rows[:, :, None] > 0, take(array, rows), 0) for array in (S, Y))
    return rows, S, Y
