"""The five studies on which `skip_calls` was tuned. Their measurements are synthetic."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.integrate import odeint

from benchmarks.cases.study import Study
from benchmarks.problem import Array

# A crane's jib: a plane truss of five bays. x is the areas of its upper chords, lower chords and
# two kinds of web. A case is the node that carries the load, the load's angle and its size.

_NODES = np.array([(i, z) for i in range(6) for z in (0, 1.2 - 0.12 * i)])
_BARS = [(2 * i + a, 2 * i + b) for a, b in ((1, 3), (0, 2), (1, 2), (2, 3)) for i in range(5)]
_GROUP = np.r_[0:10, [10] * 5, [11] * 5]
_SPANS = np.array([_NODES[b] - _NODES[a] for a, b in _BARS])
_LENGTHS = np.hypot(*_SPANS.T)
_STRETCH = np.zeros((20, 12, 2))
for _k, (_a, _b) in enumerate(_BARS):
    _STRETCH[_k, [_a, _b]] = np.outer([-1, 1], _SPANS[_k] / _LENGTHS[_k])
_STRETCH = _STRETCH[:, 2:].reshape(20, 20)


def jib(x: Array, case: Array) -> Array:
    """Tension and buckling of each bar, and the tip's drop, as shares of their limits."""
    area, load = x[_GROUP], np.zeros((12, 2))
    load[2 * round(case[0])] = case[2] * np.sin(case[1]), -case[2] * np.cos(case[1])
    moves = np.linalg.solve(_STRETCH.T * (area / _LENGTHS) @ _STRETCH, load[2:].ravel())
    stress = _STRETCH @ moves / _LENGTHS
    return np.r_[stress / 1.6, -stress * _LENGTHS**2 / (0.9 * area), -moves[17] / 26]


def ladder(x: Array, case: Array) -> Array:
    """An LC low-pass filter's loss against its mask. A case is the error of each component."""
    w = np.r_[np.linspace(0.1, 1, 12), 1.7, 2.2]
    voltage, current = np.ones_like(w) + 0j, np.ones_like(w) + 0j
    for k, part in enumerate(x * (1 + case)):
        if k % 2:
            voltage = voltage + (1j * w + 0.01) * part * current
        else:
            current = current + 1j * w * part * voltage
    loss = 20 * np.log10(abs(voltage + current) / 2)
    return np.r_[loss[:12], (35 - loss[12]) / 8, (50 - loss[13]) / 8]


def regulator(x: Array, case: Array) -> Array:
    """A PID loop's error after a load step, and its sensitivities. A case is the plant."""
    w = np.geomspace(0.005, 30, 200)
    s = 1j * w
    plant = case[0] * np.exp(-case[2] * s) / ((case[1] * s + 1) * (0.4 * s + 1))
    control = x[0] * (1 + 1 / (x[1] * s) + x[2] * s / (x[3] * s + 1))
    sensitivity = 1 / (1 + plant * control)
    error = np.trapezoid(abs(plant * sensitivity / s) ** 2, w) / np.pi
    return np.r_[error, abs(sensitivity[90:170:4]) / 1.7, abs(control * sensitivity)[-1] / 25]


def dampers(x: Array, case: Array) -> Array:
    """The sway of a mast with two tuned masses. A case is the mast's frequency and damping."""
    w = np.linspace(0.5, 1.5, 300)
    stiffness = case[0] ** 2 - w**2 + 2j * case[1] * case[0] * w
    for mass, tuning, ratio in (0.03 * x[4], x[0], x[2]), (0.03 * (1 - x[4]), x[1], x[3]):
        link = tuning**2 + 2j * ratio * tuning * w
        stiffness = stiffness - mass * w**2 * link / (link - w**2)
    return np.sqrt([np.mean(abs(stiffness) ** -2)])


def batch(x: Array, case: Array) -> Array:
    """A + B -> C, C + B -> D and C -> E, in units of the measurement's error.

    x is three rates at 330 K and three activation energies. A case is T and the charge of B.
    """
    k = x[:3] * np.exp(-x[3:] / 8.314e-3 * (1 / case[0] - 1 / 330))

    def rates(c: Array, _: float) -> tuple[float, float, float]:
        r1, r2, r3 = k[0] * c[0] * c[1], k[1] * c[2] * c[1], k[2] * c[2]
        return -r1, -r1 - r2, r1 - r2 - r3

    path = odeint(rates, [1, case[1], 0], [0, 3, 10, 25, 60], rtol=1e-9, atol=1e-11)
    return path[1:, ::2].ravel() / 0.01


def _studies() -> list[Study]:
    random, array = np.random.default_rng(1), np.array
    angles = np.linspace(-1.4, 1.4, 8)
    loads = array([(k, a, 2.2 / k**0.7 * (1 - abs(a) / 3)) for k in range(1, 6) for a in angles])
    corners = array(list(product((-0.02, 0.02), repeat=6)))
    plants = random.uniform([0.7, 2, 0.2], [1.3, 5, 0.6], (30, 3))
    masts = np.c_[random.normal(1, 0.05, 100), random.uniform(0.005, 0.02, 100)]
    batches = array(list(product(np.linspace(305, 355, 6), (0.6, 1.2, 2, 3))))
    measured = array([batch(array([0.12, 0.03, 0.012, 48, 62, 75]), case) for case in batches])
    weights = np.bincount(_GROUP, _LENGTHS)
    return [
        Study("jib", "limits", jib, loads, np.full(12, 4.0), np.full(12, 0.1), np.full(12, 10.0),
              37.0824254, cost=lambda x: weights @ x),
        Study("ladder", "worst", ladder, corners, array([0.6, 1.3, 1.7, 1.7, 1.3, 0.6]),
              np.full(6, 0.2), np.full(6, 4.0), 0.434545303),
        Study("regulator", "mean", regulator, plants, array([0.8, 4, 0.3, 0.1]),
              array([0.1, 1.2, 0.05, 0.01]), array([2.5, 10, 0.9, 1]), 0.156298619),
        Study("dampers", "tail", dampers, masts, array([0.8, 1.15, 0.2, 0.2, 0.5]),
              array([0.6, 0.6, 0.02, 0.02, 0.1]), array([1.4, 1.4, 0.5, 0.5, 0.9]), 4.52716389),
        Study("batches", "fit", batch, batches, array([0.05, 0.05, 0.03, 55, 55, 55]),
              array([1e-3] * 3 + [20] * 3), array([1] * 3 + [120] * 3), 141.621241,
              data=measured + random.normal(size=measured.shape)),
    ]  # fmt: skip


STUDIES = {study.name: study for study in _studies()}


def crowded() -> Study:
    """`ladder` with ten times the cases. The new ones lie between the corners, and are inactive."""
    random, study = np.random.default_rng(0), STUDIES["ladder"]
    cases = np.vstack([study.cases, random.uniform(-0.015, 0.015, (9 * len(study.cases), 6))])
    return replace(study, name="ladder-640", cases=random.permutation(cases))
