"""A price on the length of a step, for a surrogate that cannot know all of the curvature.

With many inputs, such a surrogate is flat in most directions. Its step then runs into a corner of
the trust region, where the curvature that it lacks undoes the gain. So what the latest steps have
missed is taken for curvature, as in the method of Levenberg and Marquardt.
"""

from typing import NamedTuple

import numpy as np

from pyomo_trfd.method.surrogate.interface import Surrogate

_MOST = 10.0  # times its predicted decrease: the most that a step is taken to have missed
_RELEASE = 0.1  # on the weight, after a step that has kept its predicted decrease


class Damping(NamedTuple):
    """A move s costs ½ weight ‖R s‖², where R is the surrogate's `error_root` for this length."""

    weight: float = 0.0
    length: float = 1.0

    def after(
        self, surrogate: Surrogate, move: np.ndarray, predicted: float, gain: float, good: bool
    ) -> "Damping":
        length = float(np.linalg.norm(move))
        if good or not length:
            return Damping(_RELEASE * self.weight, length or self.length)
        if (error_root := surrogate.error_root(self.length)) is None:
            return self
        missed = np.clip(predicted - gain, 0, _MOST * predicted)
        return Damping(self.weight / 2 + missed / np.sum((error_root @ move) ** 2), length)
