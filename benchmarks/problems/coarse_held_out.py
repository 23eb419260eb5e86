"""Three more simulators with a cheap twin. Nothing is tuned on them.

The measurements are synthetic and seeded.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import linalg
from scipy.special import sici

from benchmarks import rules
from benchmarks.problem import Array
from benchmarks.problems.coarse import pair
from benchmarks.problems.faults import with_six_digits

_BAR, _BATH, _HOT = 0.02, 40.0, 850.0  # the radius in m, and °C
_KNOTS = np.linspace(150, _HOT, 7)  # the surface temperatures at which the film is described
_FILMS = np.array([0.5, 1.1, 2.4, 3.3, 2.2, 0.9, 0.6])  # the true coefficients, in kW/m²K
_READINGS, _DURATION, _ERROR = 20, 100.0, 1.5  # of each thermocouple; s; K

_HEIGHT, _HEAD, _THRUST = 90.0, 3.2e5, 7e5  # m, kg, N
_MODULUS, _DENSITY, _YIELD = 2.1e11, 7850.0, 2.4e8  # Pa, kg/m³, Pa
_STATIONS, _SLICES = 6, 60

_BEARINGS = np.sin(np.radians(np.linspace(8, 90, 60)))  # of the side lobes, from broadside


def quench(x: Array, shells: int = 30, steps: int = 12) -> Array:
    """The misfits of two thermocouples in a quenched steel bar, with `steps` between readings.

    x is the film coefficient at seven surface temperatures, then the conductivity when cold and
    when hot.
    """
    return (_cooling(x, shells, steps) - _thermocouples()) / _ERROR


def _cooling(x: Array, shells: int, steps: int) -> Array:
    radii = np.linspace(0, _BAR, shells + 1)
    faces = (radii[1:] + radii[:-1]) / 2
    storage = 4.7e6 * np.diff(np.r_[0, faces, _BAR] ** 2) / 2 * _READINGS * steps / _DURATION
    heat, bands, readings = np.full(shells + 1, _HOT), np.zeros((2, shells + 1)), []
    for step in range(1, _READINGS * steps + 1):
        share = ((heat[1:] + heat[:-1]) / 2 - _BATH) / (_HOT - _BATH)
        links = (x[7] + (x[8] - x[7]) * share) * faces * shells / _BAR
        weights = np.exp(-(((heat[-1] - _KNOTS) / 90) ** 2))
        film = 1e3 * _BAR * (weights @ x[:7]) / weights.sum()
        bands[0, 1:], bands[1] = -links, storage
        bands[1, 1:] += links
        bands[1, :-1] += links
        bands[1, -1] += film
        heat = _BATH + linalg.solveh_banded(bands, storage * (heat - _BATH), check_finite=False)
        if step % steps == 0:
            readings.append(np.interp([0, 0.85 * _BAR], radii, heat))
    return np.ravel(readings)


@cache
def _thermocouples() -> Array:
    exact = _cooling(np.r_[_FILMS, 19, 28], 60, 24)
    return exact + np.random.default_rng(11).normal(0, _ERROR, exact.shape)


def tower(x: Array, refined: bool = True) -> Array:
    """A wind turbine's tower: its mass, then the limits on its frequency, sway and stresses.

    x is six diameters in m from the foot up, then six walls in cm. Unless it is `refined`, the
    ground is rigid, the weight does not add to the bending, and only the head has inertia.
    """
    dz = _HEIGHT / _SLICES
    z, stations = dz * (np.arange(_SLICES) + 0.5), np.linspace(0, _HEIGHT, _STATIONS)
    diameter, wall = (np.interp(z, stations, part) for part in (x[:6], x[6:] / 100))
    area, inertia = np.pi * diameter * wall, np.pi / 8 * diameter**3 * wall
    masses = _DENSITY * area * dz
    lumps, forces = masses.copy(), 900 * diameter * dz * (z / 10) ** 0.28
    lumps[-1] += _HEAD
    forces[-1] += _THRUST
    arms = np.maximum(z - z[:, None] + dz / 2, 0)  # of a force at each slice, about each slice
    turns = dz / (_MODULUS * inertia)
    turns[0] += refined / 6e10
    flexibility = arms.T @ (turns[:, None] * arms)
    moments = arms @ forces
    if refined:
        above = np.triu(9.81 * np.tile(lumps, (_SLICES, 1)))
        leaning = (above - np.diag(above.sum(axis=1))) @ (arms.T * turns)
        moments = linalg.solve(np.eye(_SLICES) - leaning, moments)
        slowest = linalg.eigvalsh(flexibility * np.sqrt(np.outer(lumps, lumps)))[-1]
    else:
        slowest = flexibility[-1, -1] * _HEAD
    hertz, sway = slowest**-0.5 / (2 * np.pi), arms[:, -1] @ (turns * moments)
    stress = moments * diameter / (2 * inertia) + 9.81 * lumps[::-1].cumsum()[::-1] / area
    usage = stress * np.hypot(1 / _YIELD, diameter / (0.22 * _MODULUS * wall))  # with buckling
    return np.r_[masses.sum() / 1e5, 1 - hertz / 0.27, sway / 0.75 - 1, usage[::7] - 1]


def dipoles(x: Array, coupled: bool = True) -> Array:
    """The side lobes of twelve half-wave dipoles side by side, as shares of the main beam's power.

    The array is symmetric. x is six gaps in wavelengths from the middle out, then the voltages of
    all pairs but the first. Coupling follows the method of the induced EMF.
    """
    half = np.cumsum(x[:6]) - x[0] / 2
    places, currents = np.r_[-half, half], np.tile(np.r_[1, x[6:]], 2)
    if coupled:
        gaps = abs(places - places[:, None]) + np.eye(12)
        reach = np.hypot(gaps, 0.5)
        sines, cosines = sici(2 * np.pi * np.array([gaps, reach + 0.5, reach - 0.5]))
        impedances = 30 * np.tensordot([2, -1, -1], cosines - 1j * sines, 1)
        np.fill_diagonal(impedances, 73.1 + 50)  # tuned to resonance, behind a source of 50 ohms
        currents = linalg.solve(impedances, currents)
    return abs(np.exp(2j * np.pi * np.outer(_BEARINGS, places)) @ currents / currents.sum()) ** 2


_TOWER = pair(
    "tower",
    tower,
    "first",
    twin={"refined": False},
    x0=[5.5] * 6 + [3.5] * 6,
    lower=[3] * 6 + [1] * 6,
    upper=[6.5] * 6 + [6] * 6,
)

PROBLEMS = [
    pair(
        "quench",
        quench,
        "squares",
        twin={"shells": 10, "steps": 4},
        x0=[1.5] * 7 + [25, 25],
        lower=[0.1] * 7 + [10, 10],
        upper=[6] * 7 + [50, 50],
    ),
    replace(with_six_digits(_TOWER), rules=rules.COARSE),
    pair(
        "dipoles",
        dipoles,
        "max",
        twin={"coupled": False},
        x0=[0.7] * 6 + [0.9, 0.85, 0.8, 0.7, 0.6],
        lower=[0.3] * 6 + [0.1] * 5,
        upper=[0.95] * 6 + [1.5] * 5,
    ),
]
