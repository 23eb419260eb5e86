"""Cheap models made of recorded runs whose constants differ, as after a variable has been fixed.

Such runs are no points of this problem. But a regression in all the arguments, the constant ones
too, says roughly what the boxes give here, and that is all that a cheap model need do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_trfd.evaluation.outcome import Outcome
from pyomo_trfd.evaluation.runs import Task, kind_of, numbers_of
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.method.faults.noise import EPS, resolution
from pyomo_trfd.method.surrogate import geometry
from pyomo_trfd.method.surrogate.regression import Regression
from pyomo_trfd.problem.triple import Problem

_MOST_CALLS = 20  # each gets a regression of its own
_REACH = 1.5  # times the distance of its farthest run: beyond, it fails


class _Local(NamedTuple):
    """Of one call, around the run that is nearest to it."""

    centre: np.ndarray
    scales: np.ndarray
    y: np.ndarray
    fit: Regression
    reach: float

    def at(self, numbers: np.ndarray) -> np.ndarray:
        s = (numbers - self.centre) / self.scales
        return self.y + (self.fit.at(s)[0] if np.linalg.norm(s) <= self.reach else np.nan)


class Emulator:
    def __init__(self, problem: Problem, parts: list[_Local]) -> None:
        self._simulation, self._stages, self._parts = problem.simulation, problem.stages, parts

    @classmethod
    def around(
        cls, problem: Problem, store: Store, tasks: Sequence[Task], x: np.ndarray, y: np.ndarray
    ) -> "Emulator | None":
        """None unless there are enough runs for every call."""
        simulation, parts = problem.simulation, []
        if len(simulation.calls) > _MOST_CALLS:
            return None
        for call, arguments in zip(simulation.calls, simulation.arguments(x, y), strict=True):
            kind, here = kind_of((call.box, arguments)), numbers_of((call.box, arguments))
            runs = [
                (numbers_of(task), outputs)
                for task in tasks
                if kind_of(task) == kind and (outputs := store.outputs(task)) is not None
            ]
            if len(runs) <= len(call.varying) + 1 or not (part := _fitted(runs, here)):
                return None
            parts.append(part)
        return cls(problem, parts)

    def outcome(self, x: np.ndarray) -> Outcome:
        calls, y = self._simulation.calls, np.full(self._simulation.outputs, np.nan)
        for stage in range(self._stages):
            given = self._simulation.arguments(x, y)
            for call, arguments, part in zip(calls, given, self._parts, strict=True):
                if call.stage == stage:
                    y[call.outputs] = part.at(numbers_of((call.box, arguments)))
        if np.isfinite(y).all():
            return Outcome.of(self._simulation, y)
        return Outcome.of(self._simulation, failure="no recorded run is near")


def _fitted(runs: list[tuple[np.ndarray, np.ndarray]], here: np.ndarray) -> _Local | None:
    X, Y = (np.array(column, dtype=float) for column in zip(*runs, strict=True))
    scales = np.maximum(np.abs(here), np.ptp(X, axis=0))
    scales[scales == 0] = 1
    k = np.linalg.norm((X - here) / scales, axis=1).argmin()
    S = (X - X[k]) / scales
    moved = (np.abs(S) > geometry.STRAY).any(axis=1)[None]
    if not (rows := geometry.window_of(S[None], moved, np.ones_like(moved))[0]).size:
        return None
    changes = Y[rows] - Y[k]
    reach = np.linalg.norm([*S[rows], (here - X[k]) / scales], axis=1).max()
    least = np.maximum(EPS * np.abs(Y[k]), resolution(changes, Y[k]) / np.sqrt(12))
    fit = Regression(S[rows], changes, np.eye(len(here)), [], least, np.full(len(least), np.inf))
    return _Local(X[k], scales, Y[k], fit, _REACH * reach)
