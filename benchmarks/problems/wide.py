"""Designs with 20 to 30 variables, on which a quasi-Newton method takes dozens of steps.

`airfoil` and `farm` have several local optima, so judge them by several starts.
"""

from functools import partial
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from benchmarks import rules
from benchmarks.problem import Array, Problem
from benchmarks.problems.bracket import bracket
from benchmarks.problems.reactor import reactor

design = partial(Problem, outer="first", rules=rules.WIDE)

_STATIONS = [0.02, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97]  # along the airfoil's chord
THINNEST = np.array([0.035, 0.07, 0.09, 0.115, 0.09, 0.07, 0.045, 0.015, 0.004])
SHAPES = np.array(
    [[comb(7, i) * s ** (i + 0.5) * (1 - s) ** (8 - i) for i in range(8)] for s in _STATIONS]
)
_ANGLES, _RADII = 2.4 * np.arange(10), 5.5 * np.sqrt((np.arange(10) + 0.5) / 10)  # of the turbines


def airfoil(x: Array, size: str = "xlarge") -> Array:
    """NeuralFoil's mean drag at three lifts, from 17 shape weights and three angles.

    The moments and the network's confidence are limited, and the lifts are equalities.
    """
    from neuralfoil import get_aero_from_kulfan_parameters

    shape = {"upper_weights": x[:8], "lower_weights": x[8:16], "leading_edge_weight": x[16]}
    aero = get_aero_from_kulfan_parameters(
        {**shape, "TE_thickness": 0.002}, x[17:], np.array([2e6, 1.4e6, 1.1e6]), model_size=size
    )
    limits = np.r_[-1 - 10 * aero["CM"], 0.9 - aero["analysis_confidence"]]
    return np.r_[100 * aero["CD"].mean(), limits, aero["CL"] - [0.4, 0.8, 1.2]]


def farm(x: Array) -> Array:
    """The power that ten turbines lose to Gaussian wakes. Lengths are in rotor diameters."""
    wind = np.radians(np.arange(0, 360, 30.0))[:, None, None]
    dx, dy = x[:10, None] - x[:10], x[10:, None] - x[10:]
    down, across = dx * np.cos(wind) + dy * np.sin(wind), dy * np.cos(wind) - dx * np.sin(wind)
    width = 0.4 + 0.06 * np.logaddexp(0, down)
    loss = 0.04 / width**2 * np.exp(-0.5 * (across / width) ** 2) * (1 + np.tanh(4 * down - 4))
    power = (1 + 0.8 * np.cos(wind.ravel() - 1)) @ np.prod(1 - loss, axis=2) ** 3 / 12
    return np.array([10 - power.sum()])


def _crowding(x: Any) -> list:
    """The turbines must stand within a circle of radius 6, and 2 apart."""
    outside = [(x[i] ** 2 + x[10 + i] ** 2) / 36 - 1 for i in range(10)]
    return outside + [
        1 - ((x[i] - x[j]) ** 2 + (x[10 + i] - x[10 + j]) ** 2) / 4
        for i, j in combinations(range(10), 2)
    ]


def spiral(x: Array) -> Array:
    """The time to reach a circular orbit of radius 1.5 by a weak engine with 24 thrust angles."""

    def rates(state: Array, angle: float) -> Array:
        r, u, v = state
        outward, forward = 0.14 * np.sin(angle), 0.14 * np.cos(angle)
        return np.array([u, v * v / r - 1 / r**2 + outward, -u * v / r + forward])

    state, dt = np.array([1.0, 0, 1]), x[0] / 48
    for angle in x[1:].repeat(2):
        state = state + dt * rates(state + dt / 2 * rates(state, angle), angle)
    return np.r_[x[0], 5 * (state - [1.5, 0, 1.5**-0.5])]


PROBLEMS = [
    design(
        "airfoil",
        airfoil,
        x0=np.r_[[0.2] * 8, [-0.12] * 8, 0, 2, 5, 9],
        lower=np.r_[0.05, [-0.25] * 7, [-0.5] * 8, -1, [-5] * 3],
        upper=np.r_[[0.6] * 8, -0.05, [0.4] * 7, 1, [15] * 3],
        rows=10 * np.hstack([SHAPES, -SHAPES, np.zeros((len(SHAPES), 4))]),
        row_lower=10 * THINNEST,
        equalities=3,
        best=0.548314,
    ),
    design(
        "farm",
        farm,
        x0=np.r_[_RADII * np.cos(_ANGLES), _RADII * np.sin(_ANGLES)],
        lower=-6,
        upper=6,
        curved_rows=_crowding,
        best=1.1426,
    ),
    design(
        "spiral",
        spiral,
        x0=np.r_[3.0, np.linspace(0.5, 5, 24)],
        lower=np.r_[1, [-2] * 24],
        upper=8,
        equalities=3,
        best=3.4596,
    ),
    design("bracket", bracket, x0=np.full(30, 3.5), lower=0.5, upper=5, best=6.9255),
    design("reactor", reactor, x0=np.full(24, 0.1), lower=0.02, upper=1, best=0.32019),
]
