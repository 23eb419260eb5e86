"""Three more inversions, on which nothing is tuned. Their true fields are not drawn from priors."""

from functools import cache

import numpy as np
from scipy import linalg, sparse

from benchmarks.problem import Array, Problem
from benchmarks.problems.inversion import differences, inversion, smoothness

_PRISMS, _STEPS, _ELEMENTS = 20, 300, 160


def gravity(depths: Array) -> Array:
    """The anomaly in mGal at 8 × 8 stations over a basin 20 km square, by its depths in km.

    Each of 20 × 20 columns of light sediment is a vertical line of mass, 0.5 km below the survey.
    """
    squares = _squared_distances()
    columns = (squares + 0.5**2) ** -0.5 - (squares + (0.5 + depths) ** 2) ** -0.5
    return -6.674 * 0.4 * columns.sum(axis=1)  # G, times a contrast of 0.4 g/cm³ on 1 km²


@cache
def _squared_distances() -> Array:
    along = np.subtract.outer(np.linspace(1, 19, 8), np.arange(_PRISMS) + 0.5) ** 2
    return (along[:, None, :, None] + along[None, :, None, :]).reshape(-1, _PRISMS**2)


def heating(flux: Array) -> Array:
    """60 readings of a sensor inside a slab, by the history of the heat flux into its face.

    The conductivity rises with the temperature, and the face radiates. The back is insulated.
    """
    cells, dt = 10, 1 / _STEPS  # within the explicit scheme's limit up to a temperature of 5
    temperatures, flows, readings = np.zeros(cells), np.zeros(cells + 1), []
    for q in flux:
        potential = temperatures * (0.5 + 0.1 * temperatures)  # Kirchhoff's
        flows[0] = q - 0.05 * ((1 + temperatures[0]) ** 4 - 1)
        flows[1:-1] = cells * (potential[:-1] - potential[1:])
        temperatures += dt * cells * (flows[:-1] - flows[1:])
        readings.append(temperatures[2])
    return np.array(readings[4::5])


def vibration(log_stiffness: Array) -> Array:
    """A simply supported beam's first six log frequencies, then their shapes at seven gauges.

    It is solved by Ritz's method with 24 sines. The frequencies are weighted, being better known.
    """
    waves = np.pi * np.arange(1, 25)
    curvatures = waves**2 * np.sin(np.outer((np.arange(_ELEMENTS) + 0.5) / _ELEMENTS, waves))
    stiffness = curvatures.T * np.exp(log_stiffness) @ curvatures * 2 / _ELEMENTS
    squares, modes = linalg.eigh(stiffness)
    modes = modes[:, :6] * np.sign(modes.diagonal()[:6])
    shapes = np.sin(np.outer(np.linspace(0.08, 0.9, 7), waves)) @ modes
    return np.r_[5 * np.log(squares[:6]) / 2, shapes.ravel()]


def problems() -> list[Problem]:
    east, north = np.meshgrid(*[_centres(_PRISMS)] * 2)
    troughs = 3.2 * _bump(east, 0.38, 0.24) * _bump(north, 0.45, 0.33)
    troughs += 1.8 * _bump(east, 0.72, 0.15) * _bump(north, 0.7, 0.17)
    basin = np.maximum(troughs - 0.6, 0).ravel()  # bare rock around it, where the bound is active

    time = _centres(_STEPS)
    flux = 0.5 + 3 * _bump(time, 0.25, 0.1) + np.interp(time, [0.5, 0.6, 0.75, 0.8], [0, 2, 2, 0])

    along = _centres(_ELEMENTS)
    damage = 0.3 * np.cos(5 * along) - 0.9 * _bump(along, 0.3, 0.06) - 0.5 * _bump(along, 0.72, 0.1)

    smooth_basin = smoothness([_PRISMS] * 2, 0.15, 1.0)
    steady_flux = sparse.csr_array(differences(_STEPS) / (3 * _STEPS**0.5))  # a constant is free
    return [
        inversion("gravity-400", gravity, smooth_basin, 0.1, basin, lower=0, upper=10),
        inversion("heating-300", heating, steady_flux, 0.005, flux),
        inversion("vibration-160", vibration, smoothness([_ELEMENTS], 0.06, 0.4), 0.005, damage),
    ]


def _centres(cells: int) -> Array:
    return (np.arange(cells) + 0.5) / cells


def _bump(at: Array, centre: float, width: float) -> Array:
    return np.exp(-(((at - centre) / width) ** 2))
