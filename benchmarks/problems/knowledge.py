"""A problem with more or less known beside its simulator: a useless twin, or a Jacobian."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.problem import Array, Function, Problem

_STEP = 1e-5  # of the central differences, which then have about seven digits
_LONGER_STEPS = {"bracket": 1e-4}  # its ill-conditioned stiffness magnifies rounding


def alone(problem: Problem) -> Problem:
    return replace(problem, cheap=None)


def with_constant_twin(problem: Problem) -> Problem:
    """It gives everywhere what the real twin gives at the start."""
    return replace(problem, cheap=partial(_constant, problem.cheap(problem.start)))


def with_shuffled_twin(problem: Problem) -> Problem:
    """The real twin gets its inputs in another order, and moved inside their bounds."""
    order = _generator(problem).permutation(problem.n)
    return replace(problem, cheap=partial(_shuffled, problem, order))


def with_jacobian(problem: Problem, error: float = 0.0) -> Problem:
    """Each entry is times 1 + error · a standard normal number, the same at every point."""
    return replace(problem, jacobian=partial(_jacobian, problem, error))


def _differenced(function: Function, x: Array, step: float) -> Array:
    columns = [function(x + move) - function(x - move) for move in step * np.eye(x.size)]
    return np.column_stack(columns) / (2 * step)


def _constant(outputs: Array, x: Array) -> Array:
    return outputs.copy()


def _shuffled(problem: Problem, order: Array, x: Array) -> Array:
    return problem.cheap(np.clip(x[order], problem.lower, problem.upper))


def _jacobian(problem: Problem, error: float, x: Array) -> Array:
    slopes = _differenced(problem.outputs, x, _LONGER_STEPS.get(problem.name, _STEP))
    return slopes * (1 + error * _generator(problem).standard_normal(slopes.shape))


def _generator(problem: Problem) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(problem.name.encode()))
