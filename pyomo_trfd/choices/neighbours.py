"""The branches next to a point."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.algebra.forms import Form
from pyomo_trfd.algebra.switches import Turn
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.method.model import Model
from pyomo_trfd.problem.triple import Problem

_TURNS = 4  # times n + 1: the nearest that are tried
_LEAST_TURNS = 30
_BESIDE = 0.01  # in scales: pieces so near decide a local claim, so all of them are tried
_MANY = 50  # integers


def steps(problem: Problem, x: np.ndarray, lengths: np.ndarray) -> Iterator[np.ndarray]:
    """One integer up or down by its length, in ranks."""
    for j, sign in product(np.flatnonzero(problem.integer).tolist(), (1, -1)):
        yield from _moved(problem, x, {j: sign * lengths[j]})


def swaps(problem: Problem, x: np.ndarray) -> Iterator[np.ndarray]:
    """One integer up and another down. Among very many linear ones, the MILP must do for that."""
    omega, linear = problem.omega, problem.linear_integers & (problem.integer.sum() > _MANY)
    for i, j in permutations(np.flatnonzero(problem.integer).tolist(), 2):
        if not (linear[i] and linear[j]) and x[i] < omega.upper[i] and x[j] > omega.lower[j]:
            yield from _moved(problem, x, {i: 1, j: -1})


def _moved(problem: Problem, x: np.ndarray, moves: dict[int, float]) -> Iterator[np.ndarray]:
    ranks = np.zeros(len(x))
    ranks[list(moves)] = list(moves.values())
    if ((there := problem.omega.clip(problem.lattice.moved(x, ranks))) != x).any():
        yield there


def turns(model: Model, radius: float) -> list[Turn]:
    """The inactive pieces that could become active within the radius, nearest first."""
    problem, x = model.problem, model.point.x
    turns = [*problem.turns, *problem.omega.turns]
    if not turns:
        return []
    forms = [*(turn.gap for turn in turns), *(Form.of(turn.active) for turn in turns)]
    sweep = Tape(forms, problem.F.sources).at(np.concatenate([x, model.y]))
    gaps, active = np.split(sweep.values, 2)
    slopes = matrices.finite(sweep.jacobian(matrices.vstack([problem.identity, model.slopes])))
    reach = (abs(slopes) @ model.frame.scales)[: len(turns)]
    distances = np.where(gaps > 0, matrices.ratio(gaps, reach, np.inf), 0)
    near = [k for k in np.argsort(distances, kind="stable") if not active[k]]
    most = max(_TURNS * (problem.n + 1), _LEAST_TURNS)
    near = [k for rank, k in enumerate(near) if rank < most or distances[k] <= _BESIDE]
    return [turns[k] for k in near if distances[k] <= radius]
