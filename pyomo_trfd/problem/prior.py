"""What a regularised calibration says about its inputs before any run.

Algebra that penalises roughness makes most directions too dear to move in. The others, its
softest modes, can be differenced first. The idea is close to Kitanidis and Lee's principal
component geostatistical approach (2014).
"""

from typing import NamedTuple

import numpy as np


class SpatialField(NamedTuple):
    """Inputs of one kind, such as the cells of a grid."""

    inputs: np.ndarray
    sizes: np.ndarray  # of each, as far as the start tells
    spread: float  # in those sizes: the prior's standard deviation, if it is part of a χ²
    soft: np.ndarray  # a mixture of its softest modes


class Prior(NamedTuple):
    fields: list[SpatialField]
    modes: np.ndarray  # columns in the inputs' sizes, softest first, and all equally dear
