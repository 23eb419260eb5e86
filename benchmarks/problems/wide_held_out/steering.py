"""Wake steering in FLORIS: the yaw angles in degrees of eight turbines, in each of three winds.

The turbines and the Gauss-curl hybrid wakes are its defaults. Each turbine's root mean square yaw
is limited, for the sake of its bearings, which couples the winds.
"""

from functools import cache
from typing import Any

import numpy as np

from benchmarks.problem import Array
from benchmarks.problems.wide import design

_TURBINES, _DIAMETER = 8, 126  # m
_DIRECTIONS, _SPEEDS = [266.0, 270.0, 273.0], [7.0, 8.0, 9.5]  # degrees, m/s
_SHARES = [0.3, 0.45, 0.25]  # of the time
_MOST_YAW = 18


def negated_power(yaw: Array) -> Array:
    """Its mean over the winds, in MW."""
    farm = _farm()
    farm.set_operation(yaw_angles=np.reshape(yaw, (-1, _TURBINES)).copy())
    farm.run()
    return np.array([-farm.get_farm_power() @ _SHARES / 1e6])


def _wear(yaw: Any) -> list:
    return [
        sum(share * yaw[k * _TURBINES + i] ** 2 for k, share in enumerate(_SHARES)) / _MOST_YAW**2
        - 1
        for i in range(_TURBINES)
    ]


@cache
def _farm() -> Any:
    from floris import FlorisModel

    farm = FlorisModel("defaults")
    farm.set(
        layout_x=_DIAMETER * np.array([0, 4, 8.5, 12.5, 17, 21, 25.5, 30]),
        layout_y=_DIAMETER * np.array([0, -0.1, 0.1, -0.2, 0, -0.3, -0.1, -0.4]),
        wind_directions=_DIRECTIONS,
        wind_speeds=_SPEEDS,
        turbulence_intensities=[0.06] * len(_SPEEDS),
    )
    return farm


DESIGN = design(
    "steering", negated_power, x0=np.full(24, 5.0), lower=-30, upper=30, curved_rows=_wear
)
