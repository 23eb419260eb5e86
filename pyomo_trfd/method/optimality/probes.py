"""Runs farther out, which confirm a point that the model finds stationary.

It may be a minimum, but also a saddle, an inflection or a plateau, or some variable may be far
smaller than it should be. Whatever lower point the probes find is in the record of runs.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults.outliers import missing
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.verdict import Stationary
from pyomo_trfd.method.proposal import AT_THE_EDGE
from pyomo_trfd.method.requests import Ask, Routine
from pyomo_trfd.method.sampling import Line, abreast, completed
from pyomo_trfd.problem.slopes import linearize
from pyomo_trfd.subproblem.data import Region, Step

REACH = 0.03  # of a probe, in scales
_NOISY_REACH = 0.4  # along a valley whose slope noise would hide
_WEAK = 1e-5  # of the merit function: what a tenth of a weak variable's size changes at most
_SEEN = 10.0  # times the noise: a smaller change of an output may be chance
_MOST_RUN = 20  # weak variables beyond the inputs' number that are tried by runs, and not the model
_LADDER = (0.5, 0.95, 3, *np.logspace(1.5, 15, 10))  # multiples of a variable's size
_WIDER, _WIDENINGS = 5.0, 8  # of the claim's box, while it holds the step back
_BISECTIONS = 5
_RETRIES = (1.0, 0.9, 0.8)  # shares of a step, lest a chance failure pass for a rise
_SIDEWAYS = 0.1  # of a probe's length: how far it may be corrected
_JOINT_REACH, _PASSES = 0.2, 30  # of such a series of steps: its radius, and their most
_THIN = 1e3  # the ratio of curvatures in a thin valley


class _Valley(NamedTuple):
    move: np.ndarray  # along it
    expected: float  # the rise of the merit function there
    flat: bool  # the model shows no clear rise within reach
    thin: bool  # learnt curvature holds the point, and is far larger across than along


class Probes:
    def __init__(self, model: Model, verdict: Stationary) -> None:
        self._model, self._verdict, self._x = model, verdict, model.point.x
        self._clear, self._noise = verdict.tolerance.clear, verdict.tolerance.noise
        self._noisy = self._noise > verdict.tolerance.wanted
        self._size = np.maximum(model.scales.size(self._x), np.minimum(model.scales.typical, 1))
        self.idle: list[int] = []  # the variables without effect
        self._lowest: dict[int, tuple[float, float]] = {}  # each one's least change, and its step

    def confirm(self) -> Routine[bool]:
        """True if the merit function rises as the model says, or stays level."""
        groups, others = self._weak()
        moves = (self._model.frame.projected(self._x + move) for move in self._first_moves(groups))
        yield from self._model.search.foresee(moves)
        for j in others:
            if (yield from abreast({j: self._falls_along(j)}, self._foreseen))[j]:
                return False
        for group in groups:
            falls = yield from abreast({j: self._falls_along(j) for j in group}, self._measure)
            if (best := {j: self._lowest[j][1] for j in group if falls[j]}) and (
                len(group) == 1 or (yield from self._change(self._move(best))) < -self._clear
            ):
                return False
        # A product of variables that are all zero moves only if they all do.
        if len(groups := self._model.problem.blocks.variables.apart(self.idle)) > 1:
            for first, rest in product((0.1, -0.1), repeat=2):
                move = self._move(dict.fromkeys(self.idle, rest) | dict.fromkeys(groups[0], first))
                if (yield from self._change(move * self._size)) < -self._clear:
                    return False
        if (yield from self._falls_beyond_box()) or (yield from self._falls_between_calls()):
            return False
        return (yield from self._rises_along_valley())

    def _first_moves(self, groups: list[list[int]]) -> Iterator[np.ndarray]:
        """Those that the probes will make, unless an earlier one finds a fall."""
        if self._valley:
            move, _, flat, _ = self._valley
            yield from (move, -move) if flat or self._noisy else (move,)
        for group, side in product(groups, (-1, 1)):
            yield self._move({j: REACH * (side * self._size[j]) for j in group})

    def restored(self) -> Routine[Point | None]:
        """The point with the variables without effect back at their start, if that is no worse."""
        evaluations = self._model.search.evaluations
        move = self._move({j: evaluations.first.x[j] - self._x[j] for j in self.idle})
        there = (yield from self._point_at(move)) if move.any() else None
        level = there and self._rise(there.parts) <= self._verdict.tolerance.negligible
        return there if level else None

    def _move(self, steps: dict[int, float]) -> np.ndarray:
        move = np.zeros_like(self._x)
        move[list(steps)] = list(steps.values())
        return move

    def _run(self, move: np.ndarray) -> Routine[Sample | None]:
        """At the point of Ω nearest to x + move."""
        if (inside := self._model.frame.projected(self._x + move)) is None:
            return None
        return (yield Ask([inside]))[0]

    def _rise(self, parts: np.ndarray) -> float:
        """Of the merit function. What is undefined counts as a rise."""
        model = self._model
        here = model.problem.h(model.linear.F) if self._noisy else model.point.parts
        rise = float(self._verdict.weights @ (parts - here))
        return math.inf if math.isnan(rise) else rise

    def _point_at(self, move: np.ndarray) -> Routine[Point | None]:
        """None if it cannot be the answer."""
        if sample := (yield from self._run(move)):
            sample = yield from completed(self._model, sample)
        return sample.point if sample and sample.point and sample.point.eligible else None

    def _change(self, move: np.ndarray, curved: bool = False) -> Routine[float]:
        """A failed run is a rise. With `curved`, the move may bend to find a clear fall."""
        if not (there := (yield from self._point_at(move))):
            return math.inf
        change = self._rise(there.parts)
        if curved and change >= -self._clear:
            step = self._correction(there)
            if change - step.decrease < -2 * self._clear:
                corrected = yield from self._change(step.x - self._x)
                return corrected if corrected < -self._clear else change
        return change

    def _correction(self, there: Point) -> Step:
        """Back to any curved constraint or kink, whose tangent rises even from a saddle."""
        model, (_, weights, _, hessian_root, *_) = self._model, self._verdict
        slopes = model.at(there.x).slopes(model.problem.identity)
        linear = linearize(model.problem, there.x, there.y, slopes)
        radius = _SIDEWAYS * np.abs((there.x - self._x) / model.frame.scales).max()
        region = Region(there.x, radius * model.frame.scales)
        return model.search.stepper.solve(linear, weights, region, hessian_root)

    def _measure(self, steps: dict[int, float]) -> Routine[dict[int, float]]:
        """The change by each variable's step alone, from one evaluation."""
        model, blocks, changes = self._model, self._model.problem.blocks, {}
        sample = yield from self._run(self._move(steps))
        lost = missing(blocks, sample.entry) if sample else None
        for j, step in steps.items():
            own = blocks.variables.T[j]
            if not sample or lost is None or lost[own].any():
                changes[j] = math.inf
            elif len(steps) == 1 and sample.point:
                changes[j] = self._rise(sample.point.parts)
            else:
                x, y = self._x.copy(), (model.y if self._noisy else model.point.y).copy()
                variables = blocks.variables.beside(j)
                x[variables] = sample.x[variables]
                for outputs in (blocks.outputs[block] for block in own):
                    y[outputs] = sample.entry.y[outputs]
                changes[j] = self._rise(model.parts(x, y))
            self._lowest[j] = min(self._lowest.get(j, (math.inf, 0.0)), (changes[j], step))
        return changes

    def _foreseen(self, steps: dict[int, float]) -> Routine[dict[int, float]]:
        """As `_measure`, but by the model, whose algebra is exact. Only a clear fall is run."""
        model, weights = self._model, self._verdict.weights
        there = model.frame.projected(self._x + self._move(steps))
        change = math.nan if there is None else -model.predicted_decrease(there, weights)
        if change < -self._clear:
            return (yield from self._measure(steps))
        return dict.fromkeys(steps, math.inf if math.isnan(change) else change)

    def _falls_beyond_box(self) -> Routine[bool]:
        """A loose accuracy excuses a slope within the claim's box, which may go on far beyond."""
        model, (step, weights, tolerance, hessian_root, region, _) = self._model, self._verdict
        lowest = 0.0
        for _ in range(_WIDENINGS if tolerance.is_loose else 0):
            if not (np.abs(step.x - self._x) > AT_THE_EDGE * region.radii).any():
                break
            region = region._replace(radii=_WIDER * region.radii)
            step = model.search.stepper.solve(model.linear, weights, region, hessian_root)
            if not (change := (yield from self._change(step.x - self._x))) < lowest:
                break
            lowest = change
        return lowest < -self._clear / 2

    def _falls_between_calls(self) -> Routine[bool]:
        """Each call's curvature is made convex by itself, so one step understates what can be
        gained by moving many calls together. A series of steps on the model shows it, for no runs.
        """
        model, (step, weights, *_) = self._model, self._verdict
        if not model.problem.per_call or model.problem.full_space:
            return False
        region, best, most = Region(self._x, _JOINT_REACH * model.frame.scales), self._x, 0.0
        for _ in range(_PASSES):
            linear, hessian_root = model.expansion(step.x, step.multipliers)
            step = model.search.stepper.solve(linear, weights, region, hessian_root)
            if (gain := model.predicted_decrease(step.x, weights)) > most:
                best, most = step.x, gain
            if _PASSES * step.decrease < self._clear / 8:  # at this rate it cannot get there
                break
        if most <= self._clear / 2:  # the steps find only a part of it
            return False
        return (yield from self._change(best - self._x, curved=True)) < -self._clear / 4

    @cached_property
    def _valley(self) -> _Valley | None:
        """A slight tilt moves the model's minimiser along its flattest directions, if any."""
        model, (_, weights, _, hessian_root, *_) = self._model, self._verdict
        h, scales, rng = model.problem.h, model.frame.scales, model.search.random()
        rise = (2 if self._noisy else 10) * self._clear
        shares = rng.uniform(0.5, 1, len(scales)) * rng.choice([-1, 1], len(scales))
        tilt = rise / REACH * shares / scales
        region = Region(self._x, REACH * scales)
        ahead, behind = (
            model.tilted(sign * tilt, weights, region, hessian_root).x for sign in (-1, 1)
        )
        if (
            not model.problem.omega.convex
            and model.predicted_decrease(ahead, weights) > self._clear
        ):
            return _Valley(ahead - self._x, 0.0, False, False)  # Ω itself curves downhill
        move = (ahead - behind) / 2
        if not tilt @ move > 0:
            return None
        farthest, stretch = REACH / np.abs(move / scales).max(), math.sqrt(2 * rise / (tilt @ move))
        move *= min(stretch, farthest)
        sides = [weights @ h(model.linear.at(self._x + sign * move)) for sign in (1, -1)]
        bent = float(np.sum((hessian_root @ move) ** 2) / 2)
        expected = bent + np.mean(sides) - weights @ h(model.linear.F)
        if expected > 30 * rise:  # it is a kink that holds the point, not curvature
            return None
        block = model.problem.blocks.variables.beside(int(np.abs(move / scales).argmax()))
        steepest = (matrices.largest(hessian_root, axis=0) * scales)[block].max() * np.linalg.norm(
            move / scales
        )
        thin = stretch < farthest and 2 * bent > expected and steepest**2 / 2 > _THIN * bent
        flat = bool(stretch >= farthest)
        move = move * _NOISY_REACH / REACH if flat and self._noisy else move
        return _Valley(move, float(expected), flat, bool(thin))

    @property
    def blinded(self) -> bool:
        """Whether noise may hide the floor of a valley, which no straight probe would follow."""
        return self._noisy and self._valley is not None and self._valley.thin

    def _rises_along_valley(self) -> Routine[bool]:
        if self._valley is None:
            return True
        move, expected, flat, _ = self._valley
        change = yield from self._change(move, curved=True)
        if not (flat or self._noisy) and abs(change - expected) < expected / 2 + 2 * self._noise:
            return True
        changes = change, (yield from self._change(-move, curved=True))
        return min(changes) >= -self._clear and sum(changes) > expected - self._clear

    def _weak(self) -> tuple[list[list[int]], list[int]]:
        """The variables with next to no effect: groups to move in one run, and the others."""
        model = self._model
        _, weights, tolerance, *_ = self._verdict
        problem = self._model.problem
        start = model.search.evaluations.first
        gained = weights @ (start.parts - model.point.parts)
        noticeable = max(
            _WEAK * abs(weights @ model.point.parts), 4 * tolerance.noise, 1e-9 * gained
        )
        noticeable /= problem.blocks.size
        # With these factors, a leaf that changes by 1 changes the merit function just noticeably.
        factors = problem.h.leaf_weights(weights / max(noticeable, 1e-200))
        sloped = matrices.largest(matrices.scale_rows(model.linear.A, factors), axis=0)
        bent = matrices.largest(self._verdict.hessian_root, axis=0) / math.sqrt(
            2 * max(noticeable, 1e-200)
        )
        weak = np.maximum(sloped, bent) * self._size * (_LADDER[0] if self._noisy else 0.1) <= 1
        if self._noisy:  # a slope that no run has shown to stand out from the noise may be noise
            explored = model.explored
            signals = matrices.scale_rows(model.slopes, matrices.ratio(1.0, model.noise, 1e100))
            unseen = matrices.largest(signals, axis=0) * explored < _SEEN
            weak |= unseen & (bent * explored <= 1) & ~model.scales.algebraic
        muted = np.flatnonzero(weak & model.scales.algebraic & ~problem.exact)
        felt = np.flatnonzero(weak & ~model.scales.algebraic)
        # Many variables may share a few inputs, so each input's strongest has its turn first.
        if len(felt) > (most := 2 * problem.n + _MOST_RUN):
            effects = matrices.to_dense(abs(model.frame.input_slopes[:, felt])) * self._size[felt]
            strongest = np.isin(np.arange(len(felt)), effects.argmax(axis=1))
            felt = felt[np.argsort(~strongest, kind="stable")]
        groups = problem.blocks.variables.apart(felt[:most].tolist())
        groups += [[j] for j in muted[:_MOST_RUN].tolist()]
        return groups, [*felt[most:].tolist(), *muted[_MOST_RUN:].tolist()]

    def _falls_along(self, j: int) -> Line[bool]:
        changes = yield from self._sides(j)
        if max(map(abs, changes)) <= self._clear and self._size[j] < 1e-3:
            self._size[j] = 1.0  # a tiny start may have stood for zero
            changes = yield from self._sides(j)
        if min(changes) < -self._clear:
            return True
        if max(changes) <= self._clear:
            self.idle.append(j)
        return min(changes) <= self._clear and (yield from self._falls_off_plateau(j))

    def _sides(self, j: int) -> Line[list[float]]:
        """The change either way, going on for as long as the merit falls."""
        changes, blur = [], min(10 * self._noise, self._clear / 2)
        for side in (-self._size[j], self._size[j]):
            before, change = math.inf, (yield from _tried(REACH * side))
            lowest = change
            for multiple in _LADDER:
                # Noise hides the slope of a variable that is far too small.
                hidden = self._noisy and multiple <= 1e6 and change >= -self._clear
                if change > self._clear or not (hidden or change < before - blur):
                    break
                before, change = min(change, 0), (yield from _tried(multiple * side))
                lowest = min(lowest, change)
            if lowest < -self._clear:
                return [lowest]
            changes.append(change)
        return changes

    def _falls_off_plateau(self, j: int) -> Line[bool]:
        """Its edge lies somewhere between here and the start."""
        flat, high = 0.0, self._model.search.evaluations.first.x[j] - self._x[j]
        change = (yield high) if high else 0.0
        for _ in range(_BISECTIONS if change > self._clear else 0):
            middle = (flat + high) / 2
            if (change := (yield middle)) < -self._clear:
                break
            flat, high = (flat, middle) if change > self._clear else (middle, high)
        return change < -self._clear


def _tried(step: float) -> Line[float]:
    for share in _RETRIES:
        if (change := (yield share * step)) < math.inf:
            break
    return change
