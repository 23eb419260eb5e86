"""The trust region, and the one rule by which a trial step changes it.

Besides, a failed rehearsal on a cheap model shrinks it, and the other actions may widen it.
"""

from typing import NamedTuple

import numpy as np

from pyomo_trfd.method.surrogate.coverage import Coverage

ALPHA = 0.1  # a step that gains less of its predicted decrease is poor, unless the user says
GOOD = 0.7  # one that gains more lets the radius grow
_GENTLY = 0.9  # on the radius, after a failed run that is excused
_FOLLOW = 1.5  # times the length of a batch's second step: the radius, if that did better
_AFTER_OUTLIER = 3.0  # what it is divided by. With 2, the far start of `bard` ends in a worse place
# The most that one poor step divides the radius by, however short it was. Without this limit, the
# suites `minimax` and `l1-noisy` solve fewer.
_FALL = 6.0
_MOST = 10.0  # times its predicted decrease: the most that a step is taken to have missed
_RELEASE = 0.1  # on the damping, after a good step or a new stencil
_AGAIN = 0.7  # of the way that the steps came on the last stencil: the radius for the next


class Trial(NamedTuple):
    """What came of a step. Lengths are in the variables' scales, as the radius is."""

    length: float
    ratio: float = -np.inf  # the actual decrease over the predicted one
    accepted: bool = False  # whether that ratio is at least α
    failed: bool = False  # whether the black boxes gave nothing there
    excused: bool = False  # whether chance or a wall may explain that
    outlier: bool = False  # whether they gave outputs so far off the model that it cannot use them
    overtaken: float | None = None  # the length of the batch's second step, if that did better
    sharpened: bool = False  # whether the slopes were blamed for it, and got new differences


class Damping(NamedTuple):
    """A price on the length of a step, for a surrogate that cannot know all of the curvature.

    With many inputs, such a surrogate is flat in most directions. Its step then runs into a corner
    of the trust region, where the curvature that it lacks undoes the gain. So what the latest steps
    have missed is taken for curvature, as in the method of Levenberg and Marquardt. A move s costs
    ½ weight ‖R s‖², where R is the coverage's `error_root` for this length.
    """

    weight: float = 0.0
    length: float = 1.0

    def after(
        self, coverage: Coverage, move: np.ndarray, predicted: float, gain: float, good: bool
    ) -> "Damping":
        length = float(np.linalg.norm(move))
        if good or not length:
            return Damping(_RELEASE * self.weight, length or self.length)
        if (root := coverage.error_root(self.length)) is None:  # it can know all the curvature
            return self
        missed = np.clip(predicted - gain, 0, _MOST * predicted)
        # Earlier misses count half as much with each new one.
        return Damping(self.weight / 2 + missed / np.sum((root @ move) ** 2), length)


class TrustRegion(NamedTuple):
    radius: float  # the paper's Δ
    largest: float
    patience: float  # after more poor steps in a row than this, the slopes alone are not to blame
    shrink: float = 0.5  # on the length of a poor step
    streak: int = 0  # poor steps in a row that were blamed on the slopes; a failure says nothing
    damping: Damping = Damping()

    def after(self, trial: Trial) -> "TrustRegion":
        """The radius rule. The first case that fits applies.

        A poor step shrinks the region, unless the slopes are to blame and are being mended.
        """
        radius, streak = self.radius, 0
        used = min(radius, trial.length)
        if trial.failed:
            radius, streak = used * (_GENTLY if trial.excused else 0.5), self.streak
        elif trial.outlier:
            radius, streak = used / _AFTER_OUTLIER, self.streak
        elif trial.overtaken is not None:
            radius, streak = _FOLLOW * trial.overtaken, self.streak
        elif trial.accepted:
            radius = max(radius, 2 * trial.length) if trial.ratio >= GOOD else radius
        elif trial.sharpened:
            streak = self.streak + 1
            radius = radius / 2 if streak > self.patience else radius
        else:
            radius = max(used * self.shrink, radius / _FALL)
        return self._replace(radius=min(radius, self.largest), streak=streak)

    def renewed(self, travel: float) -> "TrustRegion":
        """After a whole new stencil. What the steps have missed was due to the old slopes too."""
        damping = self.damping._replace(weight=_RELEASE * self.damping.weight)
        return self._replace(damping=damping).at_least(_AGAIN * travel)

    def at_least(self, radius: float) -> "TrustRegion":
        return self._replace(radius=max(self.radius, min(radius, self.largest)))
