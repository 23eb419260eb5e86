"""The one judgement behind `optimal` and `infeasible`: a pure function of the runs.

A point passes if the model gains next to nothing around it, and would not either if its slopes
were wrong by as much as the runs allow. docs/optimal.md gives the reasoning.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality.tolerance import Tolerance, tolerance_of
from pyomo_trfd.subproblem.data import Region, Step

_WIDEST = 0.1  # the claim's box, in scales
_SHORT = 1e-5  # the longest difference that clean outputs get for a verdict
_LONG = 0.5  # and noisy ones
_SHORTEST = 1e-8  # a shorter one shows the rounding
_TRUNCATION = 0.1  # of a negligible gain: what the curvature along a difference may hide
_BOX = 10.0  # times √accuracy: slopes that did not cancel would gain far more there than is asked
_CLEAN = 1e-3  # of the gain that is asked for: less noise calls for no longer differences
_DRAWS = 2  # of the slopes' error, each tried with both signs
_EXPECTED, _POSSIBLE = 2.0, 4.0  # times the noise: what the model may gain, and with that error


class NeedsPoints(NamedTuple):
    """It takes runs along these moves of the model's frame to tell."""

    moves: list[np.ndarray]


class NotStationary(NamedTuple):
    """There is something to gain within this radius, or no way to show that there is not."""

    radius: float


class Stationary(NamedTuple):
    proof: Step
    weights: np.ndarray  # without the objective's, if the point is infeasible
    tolerance: Tolerance
    hessian_root: Matrix | None  # None if h can go no lower, as in an exact fit
    region: Region  # of the proof
    length: float  # of a difference that suits the outputs

    def merit(self, point: Point) -> float:
        return float(self.weights @ point.parts)


Verdict = NeedsPoints | NotStationary | Stationary


def weights_for(model: Model) -> np.ndarray:
    """An infeasible point is judged by its violation alone."""
    penalty = model.search.penalty
    feasible = penalty.feasible(model.point)
    return penalty.sufficient() if feasible else np.append(0.0, penalty.weights[1:])


def at_floor(model: Model, tolerance: Tolerance) -> bool:
    lowest = model.problem.h(model.linear.F)[0]
    feasible = model.search.penalty.feasible(model.point)
    return (
        feasible and not tolerance.too_loud and lowest - model.problem.floor <= tolerance.negligible
    )


def judge(model: Model, multipliers: np.ndarray, caution: float = 1.0) -> Verdict:
    """`caution` is a factor on the noise, and so on the gap that a claim admits to."""
    search, x, frame = model.search, model.point.x, model.frame
    weights, rng = weights_for(model), search.random()
    if not np.array_equal(weights, search.penalty.weights):
        rough = Region(x, _WIDEST * frame.scales)
        hessian_root = model.hessian_root(weights[0] * multipliers)
        multipliers = search.stepper.solve(model.linear, weights, rough, hessian_root).multipliers
    tolerance = tolerance_of(model, weights, multipliers)
    tolerance = tolerance._replace(noise=caution * tolerance.noise)
    if at_floor(model, tolerance):
        if model.point.f - model.problem.floor > 0 and not model.explains(0.0):
            return NotStationary(0.0)  # the tolerance itself comes from the model
        rows = np.zeros(model.problem.omega.g.size)
        return Stationary(
            Step(x, 0.0, 0 * multipliers, rows, True),
            weights,
            tolerance,
            None,
            Region(x, 0 * x),
            0.0,
        )

    coarseness = tolerance.negligible / tolerance.wanted if tolerance.wanted else math.inf
    radius = min(_BOX * math.sqrt(tolerance.relative * coarseness), _WIDEST)
    region, hessian_root = Region(x, radius * frame.scales), model.hessian_root(multipliers)
    proof = search.stepper.solve(model.linear, weights, region, hessian_root)
    if not (
        proof.solved
        and proof.decrease + proof.gap <= max(tolerance.wanted, _EXPECTED * tolerance.noise)
    ):
        return NotStationary(radius)

    lagrangian = model.lagrangian(proof.multipliers)
    curvature = max(lagrangian.curvature, 1e-300)
    # If a line has refuted the noise that the regression sees, close runs must set the fit right.
    refuted = tolerance.suspected > tolerance.clear
    blur = tolerance.noise if refuted else max(lagrangian.noise, tolerance.noise)
    shortest = min(math.sqrt(blur / curvature), _LONG)
    length = max(
        min(_TRUNCATION * tolerance.negligible / (curvature * radius), _SHORT), shortest, _SHORTEST
    )
    moves = model.coverage.uncertain(max(0 if refuted else radius, 2 * length), length)
    if wanted := _wanted(model, moves):
        return wanted

    for tilt, error in (lagrangian.draw(rng) for _ in range(_DRAWS)):
        for step in (
            model.tilted(sign * tilt, weights, region, hessian_root) for sign in (1, -1) if error
        ):
            if step.decrease > max(2 * tolerance.wanted, _POSSIBLE * tolerance.noise):
                move = frame.move_to(step.x)
                finer = _TRUNCATION * tolerance.negligible / step.decrease * error / curvature
                length = max(shortest, min(finer, _SHORT), _SHORTEST)
                if tolerance.noise > _CLEAN * tolerance.wanted and length > _SHORT:
                    farthest = model.problem.blocks.inputs.norms(move).max()
                    length = min(2 * max(length, farthest), _LONG)
                return _wanted(model, [length * frame.normalized(move)]) or NotStationary(radius)
    # A violation that the noise could account for shows nothing.
    faint = not weights[0] and weights @ model.point.parts <= 2 * tolerance.clear
    if faint or tolerance.too_loud or not model.explains(radius):
        return NotStationary(radius)
    return Stationary(proof, weights, tolerance, hessian_root, region, length)


def _wanted(model: Model, moves: list[np.ndarray]) -> NeedsPoints | None:
    moves = [move for move in moves if model.frame.toward(move) is not None]
    return NeedsPoints(moves) if moves else None
