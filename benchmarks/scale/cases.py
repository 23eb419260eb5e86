"""A design of ten variables under many load cases, and a fit of ten to as many experiments."""

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.problem import Array
from benchmarks.scale.measurement import Measurement, Meter

_MIXTURE = np.random.default_rng(0).normal(size=(3, 5, 10))


def _stresses(x: Array, case: Array) -> Array:
    return (1 + 0.5 * np.sin(np.tensordot(case, _MIXTURE, 1))) ** 2 @ (1 / x) / 10


def solve(count: int, fit: bool = False) -> Measurement:
    rng, meter, m = np.random.default_rng(1), Meter(), pyo.ConcreteModel()
    m.x = pyo.Var(range(10), initialize=3, bounds=(0.1, 10))
    m.sim = trfd.BlackBox(meter.around(_stresses), outputs=5)
    cases, sizes = rng.uniform(-1, 1, (count, 3)), rng.uniform(1, 3, 10)
    y = np.array([m.sim(m.x, case) for case in cases])
    if fit:
        data = np.array([_stresses(sizes, case) for case in cases]) + rng.normal(0, 0.01, y.shape)
        m.misfit = pyo.Objective(expr=((y - data) ** 2).sum())
    else:
        m.weight = pyo.Objective(expr=sum(size * m.x[j] for j, size in enumerate(sizes)))
        m.limits = pyo.Constraint(range(y.size), rule=lambda _, k: y.flat[k] <= 1)
    return meter.solve(m, skip_calls=True, accuracy=1e-4)
