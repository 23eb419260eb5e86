"""The one judgement behind `optimal` and `infeasible`: a pure function of the runs.

A point passes if the model gains next to nothing around it, and would not either if its slopes
were wrong by as much as the runs allow. docs/methods.md gives the reasoning.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.certify.tolerance import Tolerance, tolerance
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.runs import Point
from pyomo_trfd.subproblem.data import Region, Step

_WIDEST = 0.1  # the claim's box, in units
_SHORT = 1e-5  # the longest difference that clean outputs get for a verdict
_LONG = 0.5  # and noisy ones
_SHORTEST = 1e-8  # a shorter one shows the rounding
_TRUNCATION = 0.1  # of a negligible gain: what the curvature along a difference may hide
_BOX = 10.0  # times √accuracy: slopes that did not cancel would gain far more there than is asked
_CLEAN = 1e-3  # of the gain that is asked for: less noise calls for no longer differences
_DRAWS = 2  # of the slopes' error, each tried with both signs
_EXPECTED, _POSSIBLE = 2.0, 4.0  # times the noise: what the model may gain, and with that error


class Wanted(NamedTuple):
    """It takes runs along these moves of the model's frame to tell."""

    moves: list[np.ndarray]


class Onward(NamedTuple):
    """There is something to gain within this radius, or no way to show that there is not."""

    radius: float


class Stationary(NamedTuple):
    proof: Step
    weights: np.ndarray  # without the objective's, if the point is infeasible
    limits: Tolerance
    bend: Matrix | None  # None if h can go no lower, as in an exact fit
    region: Region  # of the proof
    length: float  # of a difference that suits the outputs

    def merit(self, point: Point) -> float:
        return float(self.weights @ point.parts)


Verdict = Wanted | Onward | Stationary


def weights_for(model: Model) -> np.ndarray:
    """An infeasible point is judged by its violation alone."""
    penalty = model.search.penalty
    feasible = penalty.feasible(model.point)
    return penalty.sufficient() if feasible else np.append(0.0, penalty.weights[1:])


def at_floor(model: Model, limits: Tolerance) -> bool:
    lowest = model.problem.h(model.linear.F)[0]
    feasible = model.search.penalty.feasible(model.point)
    return feasible and not limits.too_loud and lowest - model.problem.floor <= limits.negligible


def judge(model: Model, multipliers: np.ndarray) -> Verdict:
    search, x, frame = model.search, model.point.x, model.frame
    weights, rng = weights_for(model), search.random()
    if not np.array_equal(weights, search.penalty.weights):
        rough, bend = Region(x, _WIDEST * frame.units), model.bend(weights[0] * multipliers)
        multipliers = search.stepper.solve(model.linear, weights, rough, bend).multipliers
    limits = tolerance(model, weights, multipliers)
    if at_floor(model, limits):
        if model.point.f - model.problem.floor > 0 and not model.explains(0.0):
            return Onward(0.0)  # the tolerance itself comes from the model
        rows = np.zeros(model.problem.omega.g.size)
        return Stationary(
            Step(x, 0.0, 0 * multipliers, rows, True), weights, limits, None, Region(x, 0 * x), 0.0
        )

    coarseness = limits.negligible / limits.wanted if limits.wanted else math.inf
    radius = min(_BOX * math.sqrt(limits.relative * coarseness), _WIDEST)
    region, bend = Region(x, radius * frame.units), model.bend(multipliers)
    proof = search.stepper.solve(model.linear, weights, region, bend)
    if not (
        proof.solved and proof.decrease + proof.gap <= max(limits.wanted, _EXPECTED * limits.noise)
    ):
        return Onward(radius)

    lagrangian = model.surrogate.uncertainty(model.adjoints(proof.multipliers))
    curvature = max(lagrangian.curvature, 1e-300)
    refuted = limits.suspected > limits.clear  # by an audit, so close runs must set the fit right
    blur = limits.noise if refuted else max(lagrangian.noise, limits.noise)
    shortest = min(math.sqrt(blur / curvature), _LONG)
    length = max(
        min(_TRUNCATION * limits.negligible / (curvature * radius), _SHORT), shortest, _SHORTEST
    )
    moves = model.surrogate.doubtful(max(0 if refuted else radius, 2 * length), length)
    if wanted := _wanted(model, moves):
        return wanted

    for tilt, error in (lagrangian.draw(rng) for _ in range(_DRAWS)):
        for step in (model.tilted(sign * tilt, weights, region, bend) for sign in (1, -1) if error):
            if step.decrease > max(2 * limits.wanted, _POSSIBLE * limits.noise):
                move = frame.move_to(step.x)
                finer = _TRUNCATION * limits.negligible / step.decrease * error / curvature
                length = max(shortest, min(finer, _SHORT), _SHORTEST)
                if limits.noise > _CLEAN * limits.wanted and length > _SHORT:
                    farthest = model.problem.blocks.inputs.norms(move).max()
                    length = min(2 * max(length, farthest), _LONG)
                return _wanted(model, [length * frame.normalized(move)]) or Onward(radius)
    # A violation that the noise could account for shows nothing.
    faint = not weights[0] and weights @ model.point.parts <= 2 * limits.clear
    if faint or limits.too_loud or not model.explains(radius):
        return Onward(radius)
    return Stationary(proof, weights, limits, bend, region, length)


def _wanted(model: Model, moves: list[np.ndarray]) -> Wanted | None:
    moves = [move for move in moves if model.frame.toward(move) is not None]
    return Wanted(moves) if moves else None
