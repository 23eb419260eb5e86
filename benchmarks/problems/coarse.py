"""Jobs whose simulator has a cheap, less faithful twin: a coarser mesh, or simpler physics.

The measurements are synthetic and seeded.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import rules
from benchmarks.problem import Array, Function, Outer, Problem
from benchmarks.problems.aquifer import diffusion, heads
from benchmarks.problems.bracket import beam, bracket
from benchmarks.problems.reactor import reactor

_FREQUENCIES = np.linspace(0.5, 1.5, 13)
_ERROR = 0.002  # of a drawdown
_POWERS = np.array([1.3, 1.1, 1, 0.9, 0.8])  # of the chips


def pair(name: str, simulate: Function, outer: Outer, twin: dict, **fields: Any) -> Problem:
    """The cheap model is `simulate` with the keywords in `twin`."""
    cheap = partial(simulate, **twin)
    return Problem(name, simulate, outer=outer, cheap=cheap, rules=rules.COARSE, **fields)


def transformer(x: Array, junction: float = 0.06) -> Array:
    """The reflected power of five line sections from 1 to 10 ohms, at 13 frequencies.

    x is five lengths in quarter waves, then five impedances. Each junction has a capacitance.
    """
    z = np.full(len(_FREQUENCIES), 10.0 + 0j)
    for length, z0 in zip(x[4::-1], x[:4:-1], strict=True):
        z = 1 / (1 / z + 1j * _FREQUENCIES * junction / np.sqrt(z0))
        t = np.tan(np.pi / 2 * _FREQUENCIES * length)
        z = z0 * (z + 1j * z0 * t) / (z0 + 1j * z * t)
    return abs((z - 1) / (z + 1)) ** 2


def aquifer(x: Array, cells: int = 32) -> Array:
    """The misfits of 32 drawdowns, for the conductivities at 16 pilot points."""
    return (heads(np.log(x), cells, 4) - _drawdowns()) / _ERROR


@cache
def _drawdowns() -> Array:
    generator = np.random.default_rng(3)
    exact = heads(generator.normal(0, 0.7, 16), 32, 4)
    return exact + generator.normal(0, _ERROR, exact.shape)


def board(x: Array, cells: int = 40) -> Array:
    """Five chips' temperatures plus a price on wiring, by their coordinates."""
    grid = (np.arange(cells) + 0.5) / cells
    k = 1 + 2 * np.add.outer(grid, grid**2)
    bumps = np.exp(-(((grid - x.reshape(5, 2, 1)) / 0.09) ** 2))
    chips = (bumps[:, 0, :, None] * bumps[:, 1, None, :]).reshape(5, -1)
    chips /= chips.sum(axis=1, keepdims=True)
    wiring = ((x.reshape(5, 2) - [0.5, 0.45]) ** 2).sum()
    return chips @ diffusion(k, sink=40.0).solve(_POWERS @ chips) + 0.2 * wiring


PROBLEMS = [
    pair(
        "transformer",
        transformer,
        "max",
        twin={"junction": 0},
        x0=[0.9] * 5 + [1.5, 2.2, 3.2, 4.6, 6.8],
        lower=[0.3] * 5 + [1] * 5,
        upper=[1.5] * 5 + [10] * 5,
        best=0.0011941102,
    ),
    pair(
        "aquifer",
        aquifer,
        "squares",
        twin={"cells": 12},
        x0=np.ones(16),
        lower=0.05,
        upper=20,
        best=18.542728,
    ),
    pair(
        "bracket",
        bracket,
        "first",
        twin={"analyse": beam},
        x0=np.full(10, 3.5),
        lower=0.5,
        upper=5,
        best=2.1484909,
    ),
    pair(
        "reactor",
        reactor,
        "first",
        twin={"peclet": np.inf},
        x0=np.full(8, 0.1),
        lower=0.02,
        upper=1,
        best=0.32024549,
    ),
    pair(
        "board",
        board,
        "max",
        twin={"cells": 8},
        x0=[0.4, 0.35, 0.6, 0.4, 0.5, 0.5, 0.42, 0.62, 0.6, 0.65],
        lower=0.1,
        upper=0.9,
        best=0.20110498,
    ),
]
