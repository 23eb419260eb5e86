"""Sharp slopes of the outputs at the solution, from two runs along each direction.

The directions are the principal axes of the solve's own slopes. An effect that is a small
difference between variables is then measured directly, and with a step as long as it needs.
Lengths are in the frame's scales, and the outputs are weighted so that they can be added.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pyomo_trfd import matrices
from pyomo_trfd.analysis.surroundings import Surroundings
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.surrogate.regression import Constant

_LONGEST = 0.5  # so that no variable changes its sign
_SHARPEST = 1e-2  # of the move that changes the outputs entirely: a sharper bend is rounding
_AUDIBLE = 15.0  # times the noise: a change that is measured well enough
_OVERSHOT = 0.3  # of the foretold change
_CRAMPED = (1.0, 0.5, 0.25)  # shares of a step; with less room, one side serves better
_DEFLECTED = 0.3  # of a move: Ω may bend it by so much
_ALIGNED = 1e-6  # of a move: off the line by more, the slopes would pass for a bend
_HEARD = 4.0  # times its noise: a second difference that is more than that
_SAMPLE = 5  # outputs, or random sums of them, that speak for all
_MODESTY = 10.0  # the regression is confident of slopes that it has only extrapolated
_UNKNOWN = 1e12  # times the noise: the error in a slope that no run has explored
_GIVEN = 1e-6  # of its size: the error in a slope from a Jacobian, which may be printed too


class Slopes(NamedTuple):
    """Along a move dξ, output i changes with the standard error noise[i] · ‖uncertainty dξ‖."""

    values: np.ndarray  # dy/dξ
    noise: np.ndarray
    uncertainty: np.ndarray
    failed: int  # runs
    moves: np.ndarray  # rows of dξ, along each of which two runs have shown
    bends: np.ndarray  # this row of second derivatives

    def along(self, frame: Frame) -> np.ndarray:
        """How many of each of the `moves` make up a move of x."""
        lengths = np.linalg.norm(scaled := self.moves / frame.input_scales, axis=1, keepdims=True)
        inputs = matrices.to_dense(frame.input_slopes) / frame.input_scales[:, None]
        return np.linalg.pinv((scaled / lengths).T) @ inputs / lengths


def measure(
    known: Surroundings, frame: Frame, weights: np.ndarray, limits: np.ndarray
) -> Routine[Slopes]:
    """`limits` has the normals of the active limits, as rows in the frame's coordinates."""
    slopes, noise = known.fit.slopes / frame.input_scales, known.noise
    level = float(np.linalg.norm(weights * noise))
    if not (level and frame.basis.size):
        return Slopes(slopes, noise, none := np.zeros((0, len(frame.basis))), 0, none, slopes.T[:0])
    plan = _Plan(known, frame, weights / level)
    routes = [(move, ends) for move in plan.moves(limits) if (ends := _ends(frame, move))]
    first = yield from known.points_at([ends[0] for _, ends in routes])
    others = [
        plan.second(move, run, ends[1]) for (move, ends), run in zip(routes, first, strict=True)
    ]
    second = yield from known.points_at(others)
    found = [
        plan.difference(move, list(filter(None, runs)))
        for (move, _), *runs in zip(routes, first, second, strict=True)
        if any(runs)
    ]
    prior = plan.certainty()
    moves = np.vstack([*(move for move, _ in found), prior]) @ frame.basis
    surprises = np.vstack([*(y for _, y in found), np.zeros((len(prior), len(noise)))])
    Q, R = np.linalg.qr(moves)
    uncertainty = linalg.solve_triangular(R, frame.basis.T / frame.input_scales, trans="T")
    failed = [*first, *second].count(None)
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if a and b]
    bends = _bends(frame, pairs, noise)
    return Slopes(slopes + surprises.T @ Q @ uncertainty, noise, uncertainty, failed, *bends)


def _bends(
    frame: Frame, pairs: list[tuple[Point, Point]], noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From each pair of runs that lies on a line with the centre. Noise counts as none."""
    moves, bends = [np.zeros((0, len(frame.basis)))], [np.zeros((0, len(noise)))]
    for pair in pairs:
        a, b = (frame.coordinates(run.inputs) for run in pair)
        t = a @ b / (a @ a)
        if t not in (0, 1) and np.linalg.norm(b - t * a) < _ALIGNED * np.linalg.norm(b):
            weights = np.array([-t, 1]) * 2 / (t * (t - 1))
            bend = weights @ [run.y - frame.point.y for run in pair]
            heard = _HEARD * np.linalg.norm([*weights, weights.sum()]) * noise
            moves.append(a[None] * frame.input_scales)
            bends.append(np.where(np.abs(bend) > heard, bend, 0)[None])
    return np.vstack(moves), np.vstack(bends)


class _Plan:
    """What the solve's regression foretells. The `weights` make the outputs' noise 1 in all."""

    def __init__(self, known: Surroundings, frame: Frame, weights: np.ndarray) -> None:
        self._known, self._frame, self._weights = known, frame, weights
        self._problem, self._noise = known.search.problem, weights * known.noise
        self._slopes = weights[:, None] * known.fit.slopes
        self._crowd = np.count_nonzero(self._slopes.any(axis=1)) or 1
        # Without slopes across Ω's equalities, or any at all, each input may do everything.
        self._blind = frame.across or isinstance(known.fit, Constant)
        if self._blind:
            self._effects = np.full(self._problem.n, np.linalg.norm(weights * known.sizes))
            self._straight = np.ones(self._problem.n)
        else:
            self._effects = np.linalg.norm(self._slopes, axis=0)
            self._straight = self._straightness()

    def _straightness(self) -> np.ndarray:
        """How far each input goes before its slopes have turned entirely."""
        known, weights, effects = self._known, self._weights, self._effects
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SAMPLE, len(weights)))
        bends = [known.fit.hessian(0 * effects, sign * weights).diagonal() for sign in signs]
        bend = np.sqrt(np.mean(np.square(bends), axis=0))
        span = np.linalg.norm(
            weights * np.hypot(known.frame.point.y, known.search.evaluations.first.y)
        )
        sharpest = _SHARPEST * np.minimum(matrices.ratio(span, effects, 1.0), 1)
        return matrices.ratio(effects + bend**0.5, bend, 1.0).clip(sharpest, 1)

    def moves(self, limits: np.ndarray) -> list[np.ndarray]:
        """Where the variables' effects cancel, so does most of the third derivative.

        Then the fifth limits the step.
        """
        moves = []
        for direction in self._directions(limits):
            gross = self._effects @ np.abs(direction)
            net = gross if self._blind else np.linalg.norm(self._slopes @ direction)
            longest = min((2 / (gross + 1)) ** (1 / 5), _LONGEST)
            moves.append(min(self._balanced(float(net)), longest) * direction)
        return moves

    def _balanced(self, effect: float) -> float:
        """The step whose errors from noise and from a third derivative as large are equal.

        Noise averages out over the outputs, but only once the change stands out from it.
        """
        lone = (2 / (effect + 1)) ** (1 / 3)
        return float(np.clip(_AUDIBLE / (effect + 1), lone / self._crowd ** (1 / 6), lone))

    def second(self, move: np.ndarray, first: Point | None, x: np.ndarray) -> np.ndarray:
        """x, or a nearer point if the first run has overshot a feature."""
        if first is None or self._blind:
            return x
        s, gross = self._frame.coordinates(first.inputs), self._effects @ np.abs(move)
        miss = np.linalg.norm(self._weights * (first.y - self._frame.point.y) - self._slopes @ s)
        if miss < max(_OVERSHOT * gross, _AUDIBLE):
            return x
        nearer = self._frame.toward(self._frame.move_to(x) * min(2 / miss**0.5, 0.5))
        return x if nearer is None else nearer

    def _directions(self, limits: np.ndarray) -> np.ndarray:
        """Those along the active limits, which have room either way, and those off them."""
        if self._blind or self._known.given.any():
            moves = (leg.move for leg in self._frame.stencil(1.0))
            return np.array([move for move in moves if move[~self._known.given].any()])
        scale = self._straight
        basis = np.linalg.qr(self._frame.basis / scale[:, None])[0]
        normals = limits * scale @ basis
        along = basis @ linalg.null_space(normals) if len(normals) else basis
        if along.size:
            turned = self._slopes * scale @ along
            along = along @ np.linalg.svd(turned, full_matrices=len(turned) < along.shape[1])[2].T
        off = basis[:, :0]
        if rank := basis.shape[1] - along.shape[1]:
            independent = linalg.qr(normals.T, mode="r", pivoting=True)[1][:rank]
            off = basis @ np.linalg.pinv(normals[independent])
        return np.hstack([along, off / np.linalg.norm(off, axis=0)]).T * scale

    def difference(self, planned: np.ndarray, runs: list[Point]) -> tuple[np.ndarray, np.ndarray]:
        """A move and the change along it that the slopes miss, both over the error in that."""
        fit, point, weights = self._known.fit, self._frame.point, self._weights
        S = np.array([self._frame.coordinates(run.inputs) for run in runs])
        Y = np.array([run.y - point.y for run in runs])
        misses, t = Y - S @ fit.slopes.T, S @ planned / (planned @ planned)
        gross = self._effects @ np.abs(planned)
        turn = np.linalg.norm(planned / self._straight)  # of the slopes over the move, relatively
        if len(runs) == 2 and t[0] != t[1] and t.all():  # the parabola through them and the centre
            slope, bend = np.linalg.inv(np.column_stack([t, t**2 / 2]))
            turn = max(turn, np.linalg.norm(weights * (bend @ misses)) / (gross + _AUDIBLE))
            cubic = abs(t.prod()) * turn**2
            bias = (np.linalg.norm(weights * (slope @ Y)) + gross * cubic) * cubic / 6
        else:  # the regression must supply the curvature
            S, misses, slope = S[:1], Y[:1] - fit.at(S[0])[0], np.ones(1)
            bias = gross * turn * t[0] ** 2 / 6
        scatter = np.linalg.norm([*slope, slope.sum()])
        error = np.hypot(scatter * self._heard(Y), bias)
        return slope @ S / error, slope @ misses / error

    def _heard(self, changes: np.ndarray) -> float:
        """The noise of those calls that have run again."""
        moved = np.zeros(len(self._noise), dtype=bool)
        for call in self._problem.simulation.calls:
            moved[call.outputs] = changes[:, call.outputs].any()
        return float(np.linalg.norm(self._noise[moved])) or 1.0

    def certainty(self) -> np.ndarray:
        """Rows like those of `difference`, for what the solve's runs say. They need no change."""
        fit, noise = self._known.fit, self._known.noise
        eye, given = np.eye(self._problem.n), self._known.given
        errors = _GIVEN * np.linalg.norm(self._slopes, axis=0) + 1 / _UNKNOWN
        rows = [eye / _UNKNOWN, (eye / np.maximum(errors, _GIVEN * errors.max()))[given]]
        if not (isinstance(fit, Constant) or given.any()):
            shares = np.cumsum(self._noise**2)
            sample = np.searchsorted(shares, (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
            errors = np.vstack([fit.slope_errors(i) / noise[i] for i in sample]) / _SAMPLE**0.5
            _, sizes, axes = np.linalg.svd(errors, full_matrices=False)
            rank = self._known.frame.basis.shape[1]
            rows.append(axes[:rank] / (_MODESTY * np.hypot(sizes[:rank, None], 1)))
        return np.vstack(rows)


def _ends(frame: Frame, move: np.ndarray) -> list[np.ndarray]:
    """Where to run: on either side if Ω has room, else twice on one."""
    for share in _CRAMPED:
        step = share * move
        ends = [x for sign in (1, -1) if (x := frame.toward(sign * step)) is not None]
        reached = np.array([frame.move_to(x) for x in ends])
        room = _DEFLECTED * np.linalg.norm(step)
        if len(ends) == 2 and (np.linalg.norm(reached - [step, -step], axis=1) <= room).all():
            return ends
    far = frame.toward(move * min(2, _LONGEST / np.abs(move).max()))
    near = None if far is None else frame.toward(frame.move_to(far) / 2)
    return [] if far is None or near is None else [far, near]
