"""A family's model behind a simulator that misbehaves. POUNCE solves its algebra for reference."""

import cmath
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.ordeals.combinations import ERRORS, WALLS, Combination
from benchmarks.ordeals.families import BY_NAME, Row, Terms
from benchmarks.ordeals.ordeal import ACCURACY, SOLVED, Run, Standing
from benchmarks.problem import Array

_WHOLE = range(1, 5)  # the values of an integer
_NOISE = {"noise": 1e-4, "loud": 1e-2}
_ROUNDING = {"digits": 5e-6, "single": 6e-8}  # at most
_SENTINELS = {"sentinel": 1e20, "lowsentinel": -9999.0}
_FLAKY = 0.1  # the chance that some call of an evaluation fails
_FAILING = 0.03  # the chance that each call fails
_LEVEL = 0.85  # of `cvar`
_JUMP = 0.3  # of an output
# In each variable, from an answer to the local optimum that it may claim. In the wider box, the
# reference may cross a low ridge.
_NEAR = (0.1, 0.01)
_MOVES = 8  # of that box, downhill
_SIGMAS = 5  # by which a row or a solved objective may miss
# Inside its limits, the reference is never below the optimum, so it accuses no true claim.
_TIGHT = {"tol": 1e-10, "bound_relax_factor": 0.0, "max_iter": 300}


class NoReference(ValueError):
    """The model has no optimum to hold the solver to."""


class Point(NamedTuple):
    x: Sequence[Any]
    v: Sequence[Any]
    k: Any  # the integer of `algint`, else 0


class Reference(NamedTuple):
    f: float
    point: Point
    duals: list[float]  # of the simulated rows


class Plant:
    details = ""

    def __init__(self, combination: Combination, seed: int) -> None:
        self._seed, self._words = seed, set(combination.words)
        self._excuse = f"seed {seed} {combination} has no reference"
        self._family = family = BY_NAME[combination.family](
            combination.size, combination.words, seed
        )
        self.scales = np.r_[0, [np.ptp(family.bounds) / 4] * family.width]
        self._starts: dict[int, bytes] = {}  # the first run of each call, which must not fail
        self._walls: list[Array] = []  # each call's arguments at the optimum, if there are walls
        self._noise = sum(_NOISE.get(word, 0) for word in self._words)
        self._error = self._noise + sum(_ROUNDING.get(word, 0) for word in self._words)
        self.exact = self._words.isdisjoint(ERRORS)
        self.optimum: float | None = None
        self.span = self.blur = self.allowed = 0.0
        if "infeas" in self._words:
            return
        if (best := self._reference()) is None:
            raise NoReference(f"{self._excuse}: it has no optimum, or several")
        start = Point([family.start] * len(best.point.x), [0.2] * family.volumes, best.point.k)
        first = self._value(start, self._outputs(start))
        self._best = best
        self.optimum, self.span = best.f, max(abs(first - best.f), abs(best.f))
        size = max(self.span, float(np.abs(self._outputs(best.point)).sum()))  # f may tend to 0
        self.blur = self._effect_of_errors(best) + ACCURACY * size
        self.allowed = SOLVED * self.span + _SIGMAS * self.blur
        if self._words.intersection(WALLS):
            self._walls = [np.array(x) for x in self._arguments(best.point.x)]

    def model(self, box: Callable[..., Any]) -> pyo.ConcreteModel:
        m = self._variables(pyo.Integers)
        m.box = box(self._family.outputs)
        boxes = [m.box]
        if "partly" in self._words and self._family.calls > 1:
            m.near = box(self._family.outputs, near=True)
            boxes.append(m.near)
        terms = self._constrain(m, lambda site, x: boxes[site % len(boxes)](site, x))
        if "noobj" not in self._words:
            tail = partial(trfd.cvar, level=_LEVEL)
            f = self._objective(terms, lambda r: trfd.norm(r, 1), trfd.maximum, tail)
            m.f = pyo.Objective(expr=f + 0.05 * _point(m).k)
        return m

    def observe(self, run: Array) -> Array:
        site = round(run[0])
        first = self._starts.setdefault(site, run.tobytes()) == run.tobytes()
        return self._simulate(site, run[1:], first)

    def smooth(self, run: Array) -> Array:
        site, x = round(run[0].real), run[1:]
        y = np.array(self._family.function(site, x.tolist(), cmath.exp))
        y = y if np.iscomplexobj(run) else y.real
        if "jump" in self._words and self._is_beyond(site, x.real):
            return y * self._truth(site, x.real.tolist()) / y.real
        return y

    def earlier_runs(
        self, rng: np.random.Generator, points: int, near: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        family, (low, high) = self._family, self._family.bounds
        for point in range(points):
            x = rng.uniform(low, high, family.variables)
            if near and self.optimum is not None:
                best, offset = np.array(self._best.point.x), 0.025 * (x - (low + high) / 2)
                x = best + offset * np.where(
                    np.clip(best + offset, low, high) == best + offset, 1, -1
                )
            elif point % 3 == 0:
                x[rng.integers(len(x))] = rng.uniform(*rng.choice([(0, low), (high, 1.2 * high)]))
            if "int" in self._words:
                x[0] = rng.integers(_WHOLE[0], _WHOLE[-1] + 2)
            for site, arguments in enumerate(self._arguments(x)):
                try:  # a lone integer may be at its start, which must not fail
                    y = self._simulate(site, np.array(arguments), first=list(arguments) == [1])
                except RuntimeError:
                    y = np.full(family.outputs, math.nan)
                yield np.r_[site, arguments], y

    def standing(self, m: pyo.ConcreteModel) -> Standing:
        point = _values(m)
        y = self._outputs(point)
        rows, erring = (self._terms(point, s * y).rows for s in (1, 1 + self._error))
        feasible = all(
            row.miss <= 1e-5 * max(1, abs(row.right)) + _SIGMAS * _change(row, other)
            for row, other in zip(rows, erring, strict=True)
        )
        beyond = any(self._is_beyond(*call) for call in enumerate(self._arguments(point.x)))
        gap = 0.0 if self.optimum is None else self._value(point, y) - self.optimum
        elsewhere = gap > ACCURACY * self.span and not (self._family.convex or beyond)
        return Standing(
            gap=gap,
            feasible=feasible and not self._misses_linear(point),
            sentinel=beyond and not self._words.isdisjoint(_SENTINELS),
            jumped=beyond and "jump" in self._words,
            rival=self._rival(point) if elsewhere else 0.0,
        )

    def leaves_bounds(self, run: Run) -> bool:
        (site, *x), (low, high) = run, self._family.bounds
        if site == 0 and "int" in self._words and x[0] not in _WHOLE:
            return True
        return not low <= min(x) <= max(x) <= high

    def leaves_rows(self, point: dict[str, float]) -> bool:
        x = [point[f"x[{j}]"] for j in range(self._family.variables)]
        return self._misses_linear(Point(x, [], point["k"] if "algint" in self._words else 0))

    def _simulate(self, site: int, x: Array, first: bool) -> Array:
        """The same arguments always give the same, so that a solve can be resumed."""
        words, key = self._words, np.append(x, site).tobytes()
        rng = np.random.default_rng([self._seed, zlib.crc32(key)])
        chance = _FLAKY / self._family.calls * ("flaky" in words) + _FAILING * ("failing" in words)
        if not first and chance and rng.random() < chance:
            raise RuntimeError("no convergence")
        if self._is_beyond(site, x):
            if "wall" in words:
                raise RuntimeError("out of range")
            for word in words.intersection(_SENTINELS):
                return np.full(self._family.outputs, _SENTINELS[word])
        y = self._truth(site, x.tolist())
        y = y * (1 + self._noise * rng.standard_normal(len(y)))
        if "digits" in words:
            y = np.array([float(f"{value:.6g}") for value in y])
        return y.astype(np.float32).astype(float) if "single" in words else y

    def _is_beyond(self, site: int, x: Sequence[float] | Array) -> bool:
        walled = bool(self._walls) and self._family.has_wall(site)
        return walled and self._family.is_beyond(np.array(x), self._walls[site])

    def _truth(self, site: int, x: Sequence[float]) -> Array:
        y = np.array(self._family.function(site, x, math.exp))
        jumps = "jump" in self._words and self._is_beyond(site, x)
        return self._worse(site, y, _JUMP) if jumps else y

    def _worse(self, site: int, y: Array, share: float) -> Array:
        return y + np.copysign(share * y, y - self._family.aims(site))

    def _arguments(self, x: Sequence[Any]) -> list[Sequence[Any]]:
        if self._family.shared:
            return [x] * self._family.calls
        width = self._family.width
        return [x[first : first + width] for first in range(0, len(x), width)]

    def _outputs(self, point: Point) -> Array:
        return np.array([self._truth(*call) for call in enumerate(self._arguments(point.x))])

    def _terms(self, point: Point, y: Array) -> Terms:
        return self._family.terms(point.x, point.v, y.tolist())

    def _value(self, point: Point, y: Array) -> float:
        if "noobj" in self._words:
            return 0.0
        f = self._objective(self._terms(point, y), lambda r: sum(map(abs, r)), max, _tail)
        return float(f + 0.05 * point.k)

    def _objective(self, terms: Terms, l1: Callable, maximum: Callable, tail: Callable) -> Any:
        if "squares" in self._words:
            return sum(r**2 for r in terms.residuals)
        if "l1" in self._words:
            return l1(terms.residuals)
        if "cvar" in self._words:
            return tail(terms.pieces)
        return maximum(terms.pieces) if "max" in self._words else sum(terms.pieces)

    def _linear(self, point: Point) -> list[Row]:
        rows = self._family.linear(point.x)
        if "algint" in self._words:
            rows.append(Row(point.x[0], self._family.per_unit * point.k))
        return rows

    def _misses_linear(self, point: Point) -> bool:
        return any(row.miss > 1e-6 for row in self._linear(point))

    def _effect_of_errors(self, best: Reference) -> float:
        """On f at the optimum, if every output errs for the worse."""
        y = self._outputs(best.point)
        erring = np.array([self._worse(site, row, self._error) for site, row in enumerate(y)])
        changes = map(_change, *(self._terms(best.point, z).rows for z in (y, erring)))
        rise = self._value(best.point, erring) - self._value(best.point, y)
        return rise + float(np.abs(best.duals) @ list(changes))

    def _variables(self, whole: Any) -> pyo.ConcreteModel:
        m, family = pyo.ConcreteModel(), self._family
        m.x = pyo.Var(range(family.variables), initialize=family.start, bounds=family.bounds)
        # No rate reaches 1, so tanks that hold 0.6 in all cannot convert 0.99.
        largest = min(0.01, 0.6 / family.calls) if "infeas" in self._words else None
        m.v = pyo.Var(range(family.volumes), initialize=min(0.2, largest or 1), bounds=(0, largest))
        if "int" in self._words:
            m.x[0].value, m.x[0].domain, m.x[0].bounds = 1, whole, (_WHOLE[0], _WHOLE[-1])
        if "algint" in self._words:
            m.k = pyo.Var(domain=whole, bounds=(_WHOLE[0], _WHOLE[-1]), initialize=2)
        return m

    def _constrain(self, m: pyo.ConcreteModel, call: Callable[[int, Any], Any]) -> Terms:
        point = _point(m)
        y = [call(site, x) for site, x in enumerate(self._arguments(point.x))]
        terms = self._family.terms(point.x, point.v, y)
        m.rows, m.linear = pyo.ConstraintList(), pyo.ConstraintList()
        for rows, constraints in ((terms.rows, m.rows), (self._linear(point), m.linear)):
            for row in rows:
                constraints.add(row.relation)
        return terms

    def _algebra(self) -> pyo.ConcreteModel:
        """The smooth model without black boxes or integers."""
        m = self._variables(pyo.Reals)
        terms = self._constrain(m, lambda site, x: self._family.function(site, x, pyo.exp))
        m.tops, m.epigraphs = pyo.VarList(initialize=10), pyo.ConstraintList()

        def top(pieces: list[Any]) -> Any:
            t = m.tops.add()
            for piece in pieces:
                m.epigraphs.add(piece <= t)
            return t

        def tail(pieces: list[Any]) -> Any:
            edge, count = m.tops.add(), max((1 - _LEVEL) * len(pieces), 1)
            return edge + sum(top([piece - edge, 0]) for piece in pieces) / count

        f = self._objective(terms, lambda rs: sum(top([r, -r]) for r in rs), top, tail)
        m.f = pyo.Objective(expr=f + 0.05 * _point(m).k)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return m

    def _reference(self) -> Reference | None:
        """None too if the integer has a second local optimum, where a solve might rightly end."""
        m = self._algebra()
        if self._words.isdisjoint(("int", "algint")):
            return self._solved(m)
        found = []
        for k in _WHOLE:
            (m.x[0] if "int" in self._words else m.k).fix(k)
            found.append(self._solved(m))
        values = [reference.f if reference else math.inf for reference in found]
        best = int(np.argmin(values))
        sides = values[best::-1], values[best:]
        rising = all(b >= a - 1e-9 for side in sides for a, b in pairwise(side))
        return found[best] if rising or "noobj" in self._words else None

    def _rival(self, answer: Point) -> float:
        """The gap of a local optimum near the answer that no step of the integer improves on.

        0 if there is none.
        """
        return next(filter(None, (self._rival_within(answer, reach) for reach in _NEAR)), 0.0)

    def _rival_within(self, answer: Point, reach: float) -> float:
        try:
            for _ in range(_MOVES):  # along a flat valley, the optimum lies beyond the first box
                local = self._solved_from(answer, 0, reach)
                if not local or np.abs(np.subtract(local.point.x, answer.x)).max() < 0.99 * reach:
                    break
                answer = local.point
            else:
                return 0.0
            steps = (-1, 1) if self._words & {"int", "algint"} else ()
            others = [self._solved_from(answer, step, reach) for step in steps]
        except NoReference:
            return 0.0
        if not local or any(other.f < local.f - 1e-9 for other in others if other):
            return 0.0
        return max(local.f - self._best.f, 0.0)

    def _solved_from(self, start: Point, step: int, reach: float) -> Reference | None:
        m = self._algebra()
        for (j, variable), value in zip(m.x.items(), start.x, strict=True):
            if not (step and j < self._family.width):  # the integer's own call must follow it
                variable.bounds = max(variable.lb, value - reach), min(variable.ub, value + reach)
            variable.set_value(value, skip_validation=True)
        if self._words & {"int", "algint"}:
            integer, value = (m.x[0], start.x[0]) if "int" in self._words else (m.k, start.k)
            if value + step not in _WHOLE:
                return None
            integer.fix(value + step, skip_validation=True)
        return self._solved(m)

    def _solved(self, m: pyo.ConcreteModel) -> Reference | None:
        """None if it is infeasible."""
        import_module("pyomo_pounce")  # registers it; the family `units` runs without
        if any(not variable.fixed for variable in m.component_data_objects(pyo.Var)):
            results = pyo.SolverFactory("pounce").solve(m, options=_TIGHT, load_solutions=False)
            if results.solver.termination_condition == "infeasible":
                return None
            if not pyo.check_optimal_termination(results):
                raise NoReference(f"{self._excuse}: {results.solver.message}")
            m.solutions.load_from(results)
        point = _values(m)
        y = self._outputs(point)
        if any(row.miss > 1e-9 for row in [*self._terms(point, y).rows, *self._linear(point)]):
            return None
        duals = [m.dual.get(row, 0.0) * ("noobj" not in self._words) for row in m.rows.values()]
        return Reference(self._value(point, y), point, duals)


def _tail(values: list[float]) -> float:
    """By the formula of Rockafellar and Uryasev, whose least value lies at one of them."""
    count = max((1 - _LEVEL) * len(values), 1)
    return min(t + sum(max(value - t, 0) for value in values) / count for t in values)


def _point(m: pyo.ConcreteModel) -> Point:
    return Point(list(m.x.values()), list(m.v.values()), getattr(m, "k", 0))


def _values(m: pyo.ConcreteModel) -> Point:
    x, v, k = _point(m)
    return Point([variable.value for variable in x], [volume.value for volume in v], pyo.value(k))


def _change(row: Row, other: Row) -> float:
    return abs(row.left - other.left) + abs(row.right - other.right)
