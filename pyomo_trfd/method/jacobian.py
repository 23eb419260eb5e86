"""The paper's Jacobian: a forward difference in each variable, within the bounds."""

import numpy as np
from scipy import linalg

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.slopes import inputs_at
from pyomo_trfd.problem.triple import Problem

_RANK = 1e-9  # a smaller effect on the inputs is rounding
_STRETCH = 1e3  # the most that a variable's step is lengthened to move an input


class _Axes:
    """A `Compass` whose k-th coordinate is the k-th of some variables."""

    across = True

    def __init__(self, search: Search, x: np.ndarray, variables: np.ndarray) -> None:
        self.search, self._x, self._variables = search, x, variables

    def toward(self, move: np.ndarray) -> np.ndarray | None:
        """By at least the variable's last bit."""
        k, x = int(np.abs(move).argmax()), self._x.copy()
        j = self._variables[k]
        x[j] += move[k]
        if x[j] == self._x[j]:
            x[j] = np.nextafter(x[j], np.copysign(np.inf, move[k]))
        x = self.search.problem.omega.clip(x)
        return x if move[k] and x[j] != self._x[j] else None


def differentiate(search: Search, point: Point, steps: np.ndarray) -> Routine[np.ndarray]:
    """dy/dξ from about these steps, as one batch. A variable that always fails gets no slope."""
    problem, x = search.problem, point.x
    input_slopes = inputs_at(problem, x)[1]
    columns, stretch = _spanning(problem, input_slopes, steps)
    steps = problem.omega.inward(x, stretch * steps)[columns]
    moves = list(steps[:, None] * np.eye(len(columns), problem.n))
    found = yield from differences(_Axes(search, x, columns), moves)
    ends = {j: s.point for j, d in zip(columns, found, strict=True) for s in d.samples if s.point}
    done = np.array(list(ends), dtype=int)
    changes = (
        np.array([end.y - point.y for end in ends.values()]).reshape(len(done), len(point.y)).T
    )
    if problem.inputs_are_variables:
        taken = np.array([end.x[j] - x[j] for j, end in ends.items()])
        return changes @ (matrices.to_dense(input_slopes[:, done]).T / taken[:, None])
    moved = np.array([end.inputs - point.inputs for end in ends.values()]).reshape(-1, problem.n)
    scales = matrices.ratio(1.0, matrices.largest(moved, axis=0), 0.0)
    return changes @ (np.linalg.pinv((moved * scales).T, _RANK) * scales)


def _spanning(
    problem: Problem, input_slopes: Matrix, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Variables that move the inputs in every way that any can, and factors on their steps."""
    candidates, stretch = problem.differenced, np.ones(len(steps))
    if problem.inputs_are_variables:
        return candidates, stretch
    effects = matrices.to_dense(input_slopes[:, candidates]) * steps[candidates]
    effects *= matrices.ratio(1.0, np.abs(effects).sum(axis=1), 0.0)[:, None]
    triangle, order = linalg.qr(effects, mode="r", pivoting=True)
    chosen = np.sort(order[: np.sum(np.abs(np.diag(triangle)) > _RANK)])
    # One of a thousand addends must move far for their sum to move by its difference step.
    stretch[candidates[chosen]] /= np.maximum(np.abs(effects[:, chosen]).max(axis=0), 1 / _STRETCH)
    return candidates[chosen], stretch
