"""Models of K calls or K inputs. Each is convex, or a mild warp of a convex one.

They are written once, for numbers and for Pyomo's expressions alike, so that the model with black
boxes, its reference and the truth cannot differ.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problem import Array

Exp = Callable[[Any], Any]


class Row(NamedTuple):
    """left ≤ right, or left = right."""

    left: Any
    right: Any
    equal: bool = False

    @property
    def relation(self) -> Any:
        return self.left == self.right if self.equal else self.left <= self.right

    @property
    def miss(self) -> float:
        return abs(self.left - self.right) if self.equal else self.left - self.right


class Terms(NamedTuple):
    pieces: list[Any]  # under a sum or a maximum
    residuals: list[Any]  # under a norm
    rows: list[Row]  # each holds one output


class Family:
    """The calls share out the variables x in order. Volumes are in the algebra alone."""

    shared = False  # whether every call gets all of x instead
    width = 1  # the arguments of one call
    outputs = 1
    start, bounds = 1.0, (0.2, 4.0)
    volumes = 0
    convex = True  # if need be, in other variables
    per_unit = 0.6  # of x[0], that each unit of `algint` allows

    def __init__(self, size: int, words: Sequence[str], seed: int) -> None:
        self.calls, self.words, self.seed = size, set(words), seed
        self.limited = bool(self.words & {"ineq", "noobj", "infeas"})
        self._rng = np.random.default_rng(seed)
        self.p = self._rng.uniform(0.6, 1.6, (size, 6))

    @property
    def variables(self) -> int:
        return self.width * (1 if self.shared else self.calls)

    def has_wall(self, site: int) -> bool:
        return True

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        raise NotImplementedError

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        raise NotImplementedError

    def linear(self, x: Sequence[Any]) -> list[Row]:
        return []

    def aims(self, site: int) -> Array:
        """An output does no better when it moves away from its aim."""
        return np.array([-math.inf])

    def is_beyond(self, x: Array, best: Array) -> bool:
        """Of a call's wall, which stands a little past both its start and its optimum."""
        return bool(x.sum() > 1.05 * max(best.sum(), len(best)))


class Sites(Family):
    """Each has a cost and two products, and all share a budget."""

    width, outputs = 2, 3

    def __init__(self, size: int, words: Sequence[str], seed: int) -> None:
        super().__init__(size, words, seed)
        self.convex = self.words.isdisjoint(("l1", "squares"))
        grid = np.meshgrid(*2 * [np.linspace(*self.bounds, 60)])
        sites = range(size if self.limited else 0)
        lowest = [float(self.function(site, grid, np.exp)[0].min()) for site in sites]
        self._caps = [1.3 * cost for cost in lowest]
        if "infeas" in self.words:
            self._caps[-1] = 0.9 * lowest[-1]

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        (a, b), p = x, self.p[site].tolist()
        cost = exp(0.5 * p[0] * a) + p[1] * (b - 2 * p[2]) ** 2 + 2 * p[3] / (a + 0.3 * b)
        return [cost, a + 0.2 * a**2 + 0.3 * b, b + 0.1 * p[4] * a * b]

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        residuals = [y[i][j] - 2 * p[3 + j] for i, p in enumerate(self.p.tolist()) for j in (1, 2)]
        rows = [Row(y[i][0], cap) for i, cap in enumerate(self._caps)]
        return Terms([outputs[0] for outputs in y], residuals, rows)

    def linear(self, x: Sequence[Any]) -> list[Row]:
        return [Row(sum(x), 2.6 * self.calls)]

    def aims(self, site: int) -> Array:
        return np.array([-math.inf, *2 * self.p[site, 4:]])


class Tanks(Family):
    """Stirred tanks in series, with a simulated rate in each balance."""

    start, bounds = 0.5, (0.001, 1.0)
    per_unit = 0.25

    def __init__(self, size: int, words: Sequence[str], seed: int) -> None:
        super().__init__(size, words, seed)
        self.volumes = size

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        return [x[0] / (0.3 * float(self.p[0, 0]) + x[0])]

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        c = [1, *x]
        rows = [Row(c[i] - c[i + 1], v[i] * y[i][0], equal=True) for i in range(self.calls)]
        return Terms(list(v), list(v), rows)

    def linear(self, x: Sequence[Any]) -> list[Row]:
        return [Row(x[-1], 0.01)]

    def aims(self, site: int) -> Array:
        return np.array([math.inf])

    def is_beyond(self, x: Array, best: Array) -> bool:
        return bool(x[0] < 0.8 * min(best[0], self.start))


class Heaters(Family):
    """Outputs near 300, whose inputs start so small that a relative step barely shows."""

    bounds = 0.0, 5.0

    def __init__(self, size: int, words: Sequence[str], seed: int) -> None:
        super().__init__(size, words, seed)
        self.start = 10.0 ** -(3 + seed % 3)

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        return [300 + 10 * float(self.p[site, 0]) * x[0] + x[0] ** 2]

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        rows = [] if "squares" in self.words else [Row(320, outputs[0]) for outputs in y]
        return Terms(list(x), [outputs[0] - 320 for outputs in y], rows)

    def aims(self, site: int) -> Array:
        return np.array([320.0])


class Fit(Family):
    """One call of K inputs, with 3K outputs to fit and the square of the inputs' length."""

    convex = False

    def __init__(self, size: int, words: Sequence[str], seed: int) -> None:
        super().__init__(size, words, seed)
        self.calls, self.width, self.outputs = 1, size, 3 * size + 1
        self._A = (self._rng.normal(size=(3 * size, size)) / math.sqrt(size)).tolist()
        truth = self.function(0, (2 * self.p[:, 0]).tolist(), math.exp)[:-1]
        self._data = (truth + 0.1 * self._rng.normal(size=3 * size)).tolist()

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        u = [sum(a * value for a, value in zip(row, x, strict=True)) for row in self._A]
        return [*(5 + v + 0.2 * exp(0.3 * v) for v in u), sum(value**2 for value in x)]

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        *fitted, length = y[0]
        residuals = [value - datum for value, datum in zip(fitted, self._data, strict=True)]
        both_signs = [sign * r for r in residuals for sign in (1, -1)]
        cap = 0.02 if "infeas" in self.words else 0.9 if "noobj" in self.words else 3
        rows = [Row(length, cap * self.width)] if self.limited else []
        pieces = both_signs if "max" in self.words else [r**2 for r in residuals]
        return Terms(pieces, residuals, rows)

    def linear(self, x: Sequence[Any]) -> list[Row]:
        return [Row(sum(x), 1.9 * self.width)]

    def aims(self, site: int) -> Array:
        return np.array([*self._data, -math.inf])


class Column(Family):
    """Stages times flow: one more stage at the same flow lies beyond the wall."""

    width = 2

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        return [1 + (x[0] * x[1] - 3 * float(self.p[0, 0])) ** 2 / 2 + (x[0] - 4) ** 2 / 10]

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        return Terms([y[0][0]], [], [])

    def is_beyond(self, x: Array, best: Array) -> bool:
        return bool(x.prod() > 1.1 * best.prod())


class Cases(Family):
    """Each has a load and a drift in the same three variables, which vary smoothly with its number.

    One case is unlike its neighbours. Another has the least load at the start, but its load grows
    with any move, and so tends to bind at the optimum. Only every third case has a wall.
    """

    shared, width, outputs = True, 3, 2

    def __init__(self, size: int, words: Sequence[str], seed: int) -> None:
        super().__init__(size, words, seed)
        rng, self.convex = self._rng, self.words.isdisjoint(("l1", "squares"))
        turns = np.outer(np.arange(size) / size, rng.uniform(3, 9, 6)) + rng.uniform(0, 6, 6)
        weights = 1 + 0.6 * np.sin(turns)
        self.odd, self.late = rng.integers(size, size=2).tolist()
        weights[self.odd] = rng.uniform(0.3, 2.2, 6)
        self._weights, self._prices = weights.tolist(), rng.uniform(0.3, 3, 3).tolist()
        self._cap = 0.2 if "infeas" in self.words else float(rng.choice([3.0, 6.0]))
        truth = [self.function(k, self.p[0, :3].tolist(), math.exp) for k in range(size)]
        self._data = (truth + 0.05 * rng.normal(size=(size, 2))).tolist()

    def has_wall(self, site: int) -> bool:
        return site % 3 == 1

    def function(self, site: int, x: Sequence[Any], exp: Exp) -> list[Any]:
        w = self._weights[site]
        load = sum(a / value for a, value in zip(w, x, strict=False))
        if site == self.late:
            load = 0.2 * load + 5 * self._cap * sum((value - 1) ** 2 for value in x) / 3
        return [load, exp(0.2 * sum(a * value for a, value in zip(w[3:], x, strict=True)))]

    def terms(self, x: Sequence[Any], v: Sequence[Any], y: Sequence[Sequence[Any]]) -> Terms:
        cost = sum(price * value for price, value in zip(self._prices, x, strict=True))
        residuals = [y[k][j] - data[j] for k, data in enumerate(self._data) for j in (0, 1)]
        rows = [Row(load, self._cap) for load, _ in y] if self.limited else []
        if not self.words.isdisjoint(("max", "cvar")):
            return Terms([cost + load + drift for load, drift in y], residuals, rows)
        mean = [] if self.limited and self.seed % 3 else [sum(own) / self.calls for own in y]
        return Terms([cost, *mean], residuals, rows)

    def linear(self, x: Sequence[Any]) -> list[Row]:
        return [Row(sum(x), 5.0)]

    def aims(self, site: int) -> Array:
        return np.array(self._data[site] if not self.convex else [-math.inf])


BY_NAME: dict[str, type[Family]] = {
    "sites": Sites,
    "tanks": Tanks,
    "heaters": Heaters,
    "fit": Fit,
    "column": Column,
    "cases": Cases,
}
