"""Inversions with hundreds or thousands of parameters, whose true fields come from their priors."""

from functools import partial

import numpy as np

from benchmarks.problem import Array, Problem
from benchmarks.problems.aquifer import heads
from benchmarks.problems.inversion import inversion, smoothness

_FREQUENCIES = 2 * np.pi * np.geomspace(300, 0.03, 20)  # rad/s
_PERMEABILITY = 4e-7 * np.pi


def sounding(log_resistivity: Array) -> Array:
    """A magnetotelluric sounding over layers: the log apparent resistivities, then the phases."""
    resistivities, induction = 100 * np.exp(log_resistivity), 1j * _FREQUENCIES * _PERMEABILITY
    thicknesses = np.diff(np.geomspace(50, 3e4, len(resistivities)))
    z = np.sqrt(induction * resistivities[-1])
    for resistivity, thickness in zip(resistivities[-2::-1], thicknesses[::-1], strict=True):
        own = np.sqrt(induction * resistivity)
        t = np.tanh(own / resistivity * thickness)
        z = own * (z + own * t) / (own + z * t)
    return np.r_[np.log(abs(z**2 / induction)), 2 * np.angle(z)]


def pumping(side: int) -> Problem:
    """50 drawdowns, for the log conductivities at side² pilot points."""
    simulate = partial(heads, cells=max(side, 24))
    return inversion(f"pumping-{side**2}", simulate, smoothness([side, side], 0.15, 0.8), 0.004)


def problems() -> list[Problem]:
    layers = inversion("sounding-120", sounding, smoothness([120], 0.08, 1.0), 0.03)
    return [layers, pumping(12), pumping(24)]
