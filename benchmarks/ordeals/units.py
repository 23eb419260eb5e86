"""The family `units`: one call in awkward units, whose seed also draws its shape and faults.

Each is convex in v, a mild warp of the variables, and is built to meet the conditions for an
optimum at v = 0.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.ordeals.ordeal import ACCURACY, SOLVED, Run, Standing
from benchmarks.problem import Array

OUTER: dict[str, tuple[Callable[[Any], Any], Callable[[Array], Any]]] = {
    "squares": (lambda y: (y**2).sum(), lambda y: y @ y),
    "l1": (lambda y: trfd.norm(y, 1), lambda y: np.abs(y).sum()),
    "l2": (trfd.norm, np.linalg.norm),
    "max": (trfd.maximum, np.max),
    "huber": (
        lambda y: trfd.huber(y, 1.0).sum(),
        lambda y: np.where(abs(y) < 1, y * y / 2, abs(y) - 0.5).sum(),
    ),
    "scalar": (lambda y: y[0], lambda y: y[0]),
}
FAULTS = ("noise", "rounding", "failures", "wall", "sentinel", "jump")


class Units:
    """u = (x − solution) / scales, and v = warp(u). The outputs are `gain` times the true ones."""

    def __init__(self, seed: int) -> None:
        self.seed, rng = seed, np.random.default_rng(seed)
        self.n = n = int(rng.integers(1, 7))
        self.outer = str(rng.choice(list(OUTER)))
        self.faults = {fault for fault in FAULTS if rng.random() < 0.2}
        self.scales = 10 ** (rng.uniform(-6, 6, n) * (rng.random(n) < 0.4))
        offsets = np.where(rng.random(n) < 0.15, 10 ** rng.uniform(2, 6, n), rng.uniform(1, 4, n))
        self.solution = self.scales * offsets * rng.choice([-1, 1], n)
        self.gain, self.weight = 10 ** (rng.uniform(-6, 6, 2) * (rng.random(2) < 0.3))
        self.level = 10 ** rng.uniform(-8, -3)  # of the noise
        self.digits = int(rng.integers(5, 9))
        self._warp = rng.uniform(-0.2, 0.2, n)
        self.first = rng.uniform(0.3, 0.9, n) * rng.choice([-1, 1], n)  # u at the start

        # Each limit is normal · u ≤ 0 or = 0 near the solution, and has a multiplier.
        order = rng.permutation(["bound", "row", "equality", "simulated"])
        kinds = [str(kind) for kind in order if rng.random() < 0.25][: n - 1]
        self.limits = {kind: rng.standard_normal(n) for kind in kinds}
        if "bound" in self.limits:
            self.limits["bound"] = -np.sign(self.first[0]) * np.eye(n)[0]
        # Rows in x are convex in v only if their variables are not warped.
        straight = np.arange(n) < max(len(kinds), (n + 1) // 2)
        for kind in {"row", "equality"} & set(kinds):
            self.limits[kind] *= straight
            self._warp *= ~straight
        pull = sum((rng.uniform(0.3, 1) * a for a in self.limits.values()), np.zeros(n))
        self._residuals, subgradient = self._at_solution(rng, n - len(kinds))
        M = rng.standard_normal((len(subgradient), n)) * 10 ** rng.uniform(-1, 0, n)
        self._M = M - np.outer(subgradient, subgradient @ M + pull) / (subgradient @ subgradient)
        self._bowl = rng.standard_normal((n + 2, n)) * 10 ** rng.uniform(-1, 0, n)
        # The wall, the sentinel and the jump lie just beyond the start and the solution.
        self._beyond = {f: rng.standard_normal(n) for f in ("wall", "sentinel", "jump")}
        self._margin = rng.uniform(0.02, 0.3)
        self.best = self.value(self.truth(self.solution))
        self._start: Array | None = None  # the first run of the first solve
        self.exact = not self.faults & {"noise", "rounding"}
        self.details = " ".join([f"n={n}", self.outer, *self.limits, *sorted(self.faults)])

    @property
    def optimum(self) -> float:
        return self.weight * self.best

    @property
    def span(self) -> float:
        start = self.solution + self.scales * self.first if self._start is None else self._start
        return self.weight * abs(self.value(self.truth(start)) - self.best)

    @property
    def blur(self) -> float:
        return self.weight * self._blur()

    @property
    def allowed(self) -> float:
        return SOLVED * self.span + 10 * self.blur

    def _at_solution(self, rng: np.random.Generator, free: int) -> tuple[Array, Array]:
        """The outputs there, and a subgradient of h."""
        m = 2 * self.n + 3
        r = rng.uniform(0.05, 0.5, m) * rng.choice([-1, 1], m)
        kinked = np.arange(m) < free
        if self.outer == "scalar":
            return np.abs(r[:1]), np.ones(1)
        if self.outer == "l1":
            return r * ~kinked, np.where(kinked, r, np.sign(r))
        if self.outer == "max":
            active = np.arange(m) <= free
            return 1 - np.abs(r) * ~active, np.abs(r) * active / (np.abs(r) @ active)
        if self.outer == "huber":
            r[0] = 3.0
        return r, {"squares": 2 * r, "l2": r / np.linalg.norm(r), "huber": r.clip(-1, 1)}[
            self.outer
        ]

    def truth(self, x: Array) -> Array:
        """The outputs under h, and last the simulated constraint, which must not exceed 1."""
        u = (x - self.solution) / self.scales
        v = u + self._warp * u * np.tanh(u)
        y = self._residuals + self._M @ v
        if self.outer in ("scalar", "max"):
            y = y + np.sum((self._bowl @ v) ** 2) / self.n
        normal = self.limits.get("simulated")
        return np.append(y, 0.0 if normal is None else 1 + normal @ v + 0.1 * v @ v)

    def value(self, y: Array) -> float:
        return float(OUTER[self.outer][1](y[:-1]))

    def _is_beyond(self, fault: str, x: Array, start: Array) -> bool:
        a = self._beyond[fault] / np.linalg.norm(self._beyond[fault])
        here, first = (a @ ((point - self.solution) / self.scales) for point in (x, start))
        return fault in self.faults and here > max(first, 0) + self._margin

    def simulate(self, x: Array, start: Array) -> Array:
        digest = hashlib.sha256(x.tobytes()).digest()
        rng, y = np.random.default_rng(list(digest[:8])), self.truth(x)
        flaky = "failures" in self.faults and rng.random() < 0.1 and (x != start).any()
        if flaky or self._is_beyond("wall", x, start):
            raise RuntimeError("diverged")
        if self._is_beyond("sentinel", x, start):
            return np.full(len(y), 1e20)
        if self._is_beyond("jump", x, start):
            y = np.append(y[:-1] + np.where(y[:-1] < 0, -2, 2) ** (self.outer != "max") + 1, y[-1])
        if "noise" in self.faults:
            y = y + self.level * rng.standard_normal(len(y))
        y = self.gain * y
        if "rounding" in self.faults:
            y = np.array([float(f"{value:.{self.digits - 1}e}") for value in y])
        return y

    def _blur(self) -> float:
        """What the true noise and `accuracy` allow in f: its change if every output errs."""
        y = self.truth(self.solution)
        errors = self.level * ("noise" in self.faults) + np.zeros(len(y))
        errors += np.abs(y) * 5 * 10.0**-self.digits * ("rounding" in self.faults)
        last_bit = self.solution + np.diag(np.spacing(self.solution))
        errors += sum(np.abs(self.truth(x) - y) for x in last_bit)
        rise = self.value(y + np.where(y < 0, -errors, errors)) - self.best
        return rise + errors[-1] * ("simulated" in self.limits) + ACCURACY * abs(self.best)

    def observe(self, run: Array) -> Array:
        if self._start is None:
            self._start = run.copy()
        return self.simulate(run, self._start)

    def smooth(self, run: Array) -> Array:
        return self.gain * self.truth(run)

    def earlier_runs(
        self, rng: np.random.Generator, points: int, near: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """None lies where a wall might stand, since the first run places the walls."""
        reach = self.scales * (0.05 if near else 1)
        for x in self.solution + reach * rng.uniform(-1, 1, (points, self.n)):
            if not any(self._is_beyond(fault, x, self.solution) for fault in self._beyond):
                try:
                    y = self.simulate(x, self.solution)
                except RuntimeError:
                    y = np.full(len(self._residuals) + 1, np.nan)
                yield x, y

    def model(self, box: Callable[..., Any]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(
            range(self.n), initialize=dict(enumerate(self.solution + self.scales * self.first))
        )
        m.sim = box(len(self._residuals) + 1)
        y = m.sim(m.x) / self.gain
        m.objective = pyo.Objective(expr=self.weight * OUTER[self.outer][0](y[:-1]))
        m.limits = pyo.ConstraintList()
        for kind, normal in self.limits.items():
            a = normal / self.scales
            body, limit = sum(a[j] * m.x[j] for j in m.x), float(a @ self.solution)
            if kind == "bound":
                (m.x[0].setub if normal[0] > 0 else m.x[0].setlb)(self.solution[0])
            else:
                rows = {"row": body <= limit, "equality": body == limit, "simulated": y[-1] <= 1}
                m.limits.add(rows[kind])
        return m

    def standing(self, m: pyo.ConcreteModel) -> Standing:
        x = np.array([variable.value for variable in m.x.values()])
        y, start = self.truth(x), x if self._start is None else self._start
        return Standing(
            gap=self.weight * (self.value(y) - self.best),
            feasible=bool(y[-1] <= 1 + 1e-5 + 10 * self._blur()),
            sentinel=self._is_beyond("sentinel", x, start),
        )

    def leaves_bounds(self, run: Run) -> bool:
        return self._is_outside(np.array(run), {"bound"})

    def leaves_rows(self, point: dict[str, float]) -> bool:
        x = np.array([point[f"x[{j}]"] for j in range(self.n)])
        return self._is_outside(x, {"row", "equality"})

    def _is_outside(self, x: Array, kinds: set[str]) -> bool:
        """Of the bounds, or of a linear row by more than its terms' rounding."""
        for kind, normal in self.limits.items():
            excess = normal @ ((x - self.solution) / self.scales)
            slack = 1e-9 * np.abs(normal) @ (np.abs(x) / self.scales) * (kind != "bound")
            if kind in kinds and (abs(excess) if kind == "equality" else excess) > slack:
                return True
        return False
