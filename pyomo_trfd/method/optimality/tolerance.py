"""How small a change of the merit function is too small to matter."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.faults.noise import SIGMAS
from pyomo_trfd.method.model import Model

_CLEAR = 5.0  # times a negligible gain: more is no luck
_CLAIMED = 4.0  # times the noise: the gap that a claim leaves open
_LOUDEST = 1e-2  # of the variation
_DWARFED = 25.0  # times the objective's own variation: the most that the rows may add to it
_AUDIBLE = 1e-12  # the same: less noise than this is ordinary rounding
_LOOSE = 1e-6  # an accuracy
_STRICT = 1e-8  # the loosest accuracy for a claim of infeasibility, or that f has reached zero
_LAST_DIGITS = 1e-12  # of a variable's size: nothing is asked beyond
_COLLAPSED = 1e-3  # of its size
_LANDING = 1e-17  # of its size at the start: a step from afar lands no nearer to the origin


class Tolerance(NamedTuple):
    wanted: float  # what the options `accuracy` and `absolute_accuracy` ask for
    relative: float  # the value of `accuracy` that would ask for the same
    noise: float  # the standard deviation of the merit function, as far as it is confirmed
    suspected: float  # the same, as the regression has it
    bias: float  # what the noise adds to it on average, at kinks and in squares
    variation: float  # how much the merit function varies over the variables' sizes

    @property
    def negligible(self) -> float:
        """A gain that is not worth a run."""
        return max(self.wanted, self.noise)

    @property
    def is_noisy(self) -> bool:
        """Whether the noise sets the accuracy, and is more than ordinary rounding."""
        return self.noise > max(self.wanted, _AUDIBLE * self.variation)

    @property
    def is_loose(self) -> bool:
        """Whether the user is content with so few digits that a plain slope may pass for none."""
        return self.relative > _LOOSE and not self.is_noisy

    @property
    def too_loud(self) -> bool:
        """Whether the noise leaves nothing to prove."""
        return self.noise > _LOUDEST * self.variation > 0

    @property
    def clear(self) -> float:
        """A gain that shows another point to be better."""
        return _CLEAR * self.negligible

    @property
    def accuracy(self) -> float:
        """What `optimal` claims."""
        return max(_CLEAR * self.wanted, _CLAIMED * self.noise, SIGMAS * self.bias)


def tolerance_of(model: Model, weights: np.ndarray, multipliers: np.ndarray) -> Tolerance:
    search, scales, (x, F, A) = model.search, model.scales, model.linear
    h, accuracy = search.problem.h, search.options.accuracy
    if not weights[0]:
        accuracy = min(accuracy, _STRICT)
    slopes, values, adjoints, size = abs(A), h(F), model.adjoints(multipliers), scales.size(x)
    rows, curvatures = map(abs, model.centre.curvature(adjoints, search.problem.identity)[0])

    def rise(moves: np.ndarray) -> float:
        """Of the merit function, if every variable moves by this much."""
        bent = matrices.gram((rows @ moves)[:, None], curvatures).item()
        return float(weights @ h.spread(F, slopes @ moves) + bent / 2)

    # A constant in f is no reason to be content with less, so |f| counts only as far as f varies.
    gained = float(weights @ np.maximum(search.evaluations.first.parts - values, 0))
    variation, merit = rise(size), float(weights @ search.problem.sizes_of(model.point.parts))
    scale = min(merit, max(gained, variation))
    wanted = accuracy * scale

    seen = np.median(
        [abs(weights @ (p.parts - values)) for p in model.witnesses[: search.problem.width + 2]]
    )

    def zero(digits: np.ndarray, size: np.ndarray) -> float:
        """Where f tends to zero, the digits of x and the progress so far must excuse the rest."""
        strict = min(accuracy, _STRICT)  # not the user's to loosen: a small minimum is no zero
        excused = min(max(rise(strict * digits), strict * rise(3e-3 * digits)), strict * gained)
        last = rise(np.maximum(_LAST_DIGITS * np.minimum(size, 1), _LANDING * scales.typical))
        # The runs themselves cap that, lest a poor model excuse anything.
        return max(excused, min(last, _LAST_DIGITS * 100 * max(gained, seen)))

    digits, left = np.minimum(np.abs(x), size), min(merit, values[0] - search.problem.floor)
    if weights[0] and left <= (excused := zero(digits, size)):
        # A variable near 0 may be an amplitude, which has taken the others' slopes down with it.
        collapsed = (digits > 0) & (digits < _COLLAPSED * size) & ~scales.algebraic
        if collapsed.any() and not _slopes_have_held(model, weights, multipliers, collapsed):
            excused = zero(digits * collapsed, 0 * size)
        wanted = max(wanted, excused) if left <= excused else wanted
    if (absolute := weights[0] * (search.options.absolute_accuracy or 0) / _CLEAR) > wanted:
        wanted, accuracy = absolute, absolute / max(scale, absolute)

    rounding = np.abs(multipliers) @ np.spacing(search.problem.leaves(x, model.y).magnitudes())
    # Errors average out within a block. Those of blocks add up, since each shifts its own optimum.
    blocks = search.problem.blocks
    noise, suspected = (
        float(blocks.outputs.norms(adjoints * s).sum() + rounding)
        for s in (model.noise, model.suspected)
    )
    bias = 0.0
    if model.noisy.any():  # squares of pure noise vary too, though they have no slope
        errors = model.noise * np.resize([1, -1, -1], len(model.y))

        def added(sigmas: float) -> float:
            sides = (model.parts(x, model.y + sign * sigmas * errors) for sign in (1, -1))
            return float(weights @ (np.mean(list(sides), axis=0) - values))

        bias = added(1)
        noise = max(noise, bias / math.sqrt(len(errors) / blocks.size))
        # Few squares are often several times their mean.
        bias = max(bias, added(1 + (SIGMAS - 1) / math.sqrt(len(errors))) / SIGMAS)
    # Slopes may be wildly wrong, so the runs must bear the variation out.
    variation = min(variation, 3 * (merit + gained + float(seen)))
    # Rows that can hardly be met have huge weights, which must not make their noise look slight.
    first, f = search.evaluations.first.f, search.problem.sizes_of(model.point.parts)[0]
    if own := weights[0] * (h.spread(F, slopes @ size)[0] + abs(first - values[0]) + f):
        variation = min(variation, _DWARFED * own)
    return Tolerance(
        wanted,
        max(accuracy, search.options.accuracy),
        noise,
        max(noise, suspected),
        bias,
        variation,
    )


def _slopes_have_held(
    model: Model, weights: np.ndarray, multipliers: np.ndarray, collapsed: np.ndarray
) -> bool:
    """Whether the other variables matter as much as the collapsed, by runs at this level of f."""
    size = model.scales.size(model.point.x)
    # At a smooth minimum of a single output, only the curvature shows what matters.
    effects = matrices.largest(model.linear.A, axis=0) * size
    effects += (matrices.largest(model.hessian_root(multipliers), axis=0) * size) ** 2
    others = effects[~collapsed & ~model.scales.algebraic]
    levels = [weights @ point.parts for point in model.near[: model.problem.width + 2]]
    settled = np.median(np.abs(levels)) <= 10 * abs(levels[0])
    # Distant runs may show slopes that have gone.
    share = max(_COLLAPSED, model.coverage.uncertainty)
    return bool(settled and others.size and others.min() > share * effects[collapsed].max())
