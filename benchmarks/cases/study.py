"""One simulator, run once for each of many load cases, corners, samples or experiments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.problem import Array

Simulator = Callable[[Array, Array], Array]

_MOVED = 0.1  # the most that a seed changes a variable's start, as a share of it


@dataclass(frozen=True, eq=False)
class Study:
    """What is minimised depends on `kind`. Y has a row of outputs for each case.

    "limits"  `cost(x)`, which is algebra, with all of Y at most 1
    "worst"   the largest entry of Y
    "mean"    the mean of column 0, with the other columns at most 1
    "tail"    the mean of the largest tenth of column 0
    "fit"     the squares of Y − data
    """

    name: str
    kind: Literal["limits", "worst", "mean", "tail", "fit"]
    simulate: Simulator
    cases: Array
    x0: Array
    lower: Array
    upper: Array
    best: float
    cost: Callable[[Any], Any] | None = None
    data: Array | None = None

    def moved(self, seed: int) -> "Study":
        """Seed 0 leaves the start as it is."""
        shares = np.random.default_rng(seed).uniform(-_MOVED, _MOVED, len(self.x0)) * (seed > 0)
        return replace(self, x0=np.clip(self.x0 * (1 + shares), self.lower, self.upper))

    def labelled(self) -> "Study":
        """With a shuffled number in place of each case's constants."""
        labels = np.random.default_rng(0).permutation(len(self.cases))
        cases = self.cases[np.argsort(labels)]

        def simulate(x: Array, label: Array) -> Array:
            return self.simulate(x, cases[int(label[0])])

        return replace(self, name=f"{self.name}-labels", simulate=simulate, cases=labels[:, None])

    def sweep(self, x: Array, simulate: Simulator | None = None) -> Array:
        return np.array([(simulate or self.simulate)(x, case) for case in self.cases])

    def limited(self, y: Array) -> Array:
        return {"limits": y, "mean": y[:, 1:]}.get(self.kind, y[:0])

    def value(self, x: Array, y: Array) -> float:
        if self.kind == "tail":
            return float(np.sort(y[:, 0])[-len(y) // 10 :].mean())
        return float(y.max() if self.kind == "worst" else self._smooth(x, y, slice(None)))

    def model(
        self, simulate: Simulator | None = None, chosen: Sequence[int] | None = None
    ) -> pyo.ConcreteModel:
        """Of all the cases, or of the chosen ones alone."""
        m, rows = pyo.ConcreteModel(), list(chosen or range(len(self.cases)))
        m.x = pyo.Var(
            range(len(self.x0)),
            initialize=dict(enumerate(self.x0.tolist())),
            bounds=lambda _, j: (self.lower[j], self.upper[j]),
        )
        outputs = len(self.simulate(self.x0, self.cases[0]))
        m.sim, m.rows = trfd.BlackBox(simulate or self.simulate, outputs), pyo.ConstraintList()
        y = np.array([m.sim(m.x, self.cases[k]) for k in rows])
        for output in self.limited(y).ravel():
            m.rows.add(output <= 1)
        if self.kind == "tail":
            cost = trfd.cvar(y[:, 0], 1 - len(self.cases) // 10 / len(rows))
        elif self.kind == "worst":
            cost = trfd.maximum(y.ravel())
        else:
            cost = self._smooth(np.array(list(m.x.values()), dtype=object), y, rows)
        m.cost = pyo.Objective(expr=cost)
        return m

    def _smooth(self, x: Any, y: Any, rows: Any) -> Any:
        if self.cost:
            return self.cost(x)
        return y[:, 0].mean() if self.data is None else ((y - self.data[rows]) ** 2).sum()
