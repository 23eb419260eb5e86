"""Problems with two objectives. Do not tune the solver on those that are held out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.problem import Array, Function
from benchmarks.problems import bracket, reactor, wide

_LOADS = np.array([61.0, 37, 19, 7, 1])
_CENTRE = np.full(8, 8**-0.5)
_SPREAD = np.array([np.interp(range(8), np.linspace(0, 7, 4), unit) for unit in np.eye(4)]).T


@dataclass(frozen=True)
class Conflict:
    name: str
    function: Function  # both objectives, to be minimised, then what must be at most 0
    start: Array
    lower: Array | float
    upper: Array | float
    path: Callable[[float], Array] | None = None  # on [0, 1], through all the best designs
    held_out: bool = False

    @property
    def bounds(self) -> Array:
        """A row for each variable."""
        return np.column_stack(np.broadcast_arrays(self.lower, self.upper, self.start)[:2])


def cantilever(x: Array) -> Array:
    """A stepped beam's mass and deflection, the latter from 0.3 to 3. The front is convex."""
    tip = (_LOADS / x**3).sum()
    return np.array([0.0624 * x.sum(), tip, 1 - tip / 0.3, tip / 3 - 1])


def _lightest(share: float) -> Array:
    """By Lagrange's rule."""
    return _LOADS**0.25 * ((_LOADS**0.25).sum() / (0.3 * 10**share)) ** (1 / 3)


def concave(x: Array) -> Array:
    """Fonseca and Fleming's pair of wells."""
    return 1 - np.exp(-np.array([((x - _CENTRE) ** 2).sum(), ((x + _CENTRE) ** 2).sum()]))


def broken(x: Array) -> Array:
    """Deb's front in four pieces, with the best designs on a curve and not on a bound."""
    g = 1 + 2 * ((x - _curve(x[0])) ** 2).sum()
    return np.array([x[0], g - x[0] ** 2 / g - x[0] * np.sin(8 * np.pi * x[0])])


def _curve(share: float) -> Array:
    return np.r_[share, 0.5 + 0.3 * np.sin(2 * share + np.arange(5))]


def airfoil(x: Array) -> Array:
    """NeuralFoil's drag against its lift, from four weights for each side and the angle.

    The lift lies from 0.4 to 1.4. The moment, the confidence and the thickness are limited.
    """
    from neuralfoil import get_aero_from_kulfan_parameters

    upper, lower = _SPREAD @ x[:4], _SPREAD @ x[4:8]
    shape = {"upper_weights": upper, "lower_weights": lower, "leading_edge_weight": 0.0}
    aero = get_aero_from_kulfan_parameters(
        {**shape, "TE_thickness": 0.002}, 10 * x[8], 1.4e6, model_size="xlarge"
    )
    drag, lift, moment, confidence = (aero[k][0] for k in ("CD", "CL", "CM", "analysis_confidence"))
    limits = 0.4 - lift, lift - 1.4, -1 - 10 * moment, 0.9 - confidence
    return np.r_[100 * drag, -lift, limits, 10 * (wide.THINNEST - wide.SHAPES @ (upper - lower))]


def plate(x: Array) -> Array:
    """The bracket's area against its drop, by finite elements, with limits on its stresses."""
    area, drop, *stresses = bracket.bracket(x)
    return np.r_[area, drop + 1, stresses]


def tube(x: Array) -> Array:
    """The reactor's lost yield against its by-product, with a limit on heat."""
    return reactor.reactor(x) + np.array([0, 1, 0])


PROBLEMS = [
    Conflict("cantilever", cantilever, np.full(5, 5.0), 1, 10, _lightest),
    Conflict(
        "concave", concave, np.resize([0.3, -0.2, 0.1], 8), -1, 1, lambda s: (2 * s - 1) * _CENTRE
    ),
    Conflict("broken", broken, np.full(6, 0.5), 0, 1, _curve),
    Conflict(
        "airfoil",
        airfoil,
        np.r_[[0.2] * 4, [-0.15] * 4, 0.5],
        np.r_[[0.05] * 4, [-0.3] * 4, -0.2],
        np.r_[[0.5] * 4, -0.05, [0.2] * 3, 1.2],
    ),
    Conflict("bracket", plate, np.full(8, 3.5), 0.5, 5, held_out=True),
    Conflict("reactor", tube, np.full(10, 0.1), 0.02, 1, held_out=True),
]
