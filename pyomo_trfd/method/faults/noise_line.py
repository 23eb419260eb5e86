"""Runs along a short line, which tell noise from what a regression only takes for noise.

It also takes kinks, jumps and narrow features for noise. A line that is too short for them to
bend does not (Moré and Wild, "Estimating computational noise", 2011).
"""

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.faults import misfits
from pyomo_trfd.method.faults.noise import SIGMAS, NoiseEstimate
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Ask, Routine
from pyomo_trfd.method.sampling import differences

_PLACES = np.array([0.23, 0.47, 0.79, 1.0])  # uneven, so as not to keep step with rounding
_LONGEST = 3e-3  # in scales
_NEAREST = 1e-9  # the same, for the run that tells loud noise from a narrow feature
_TRIES = 3  # lines, while runs fail or blow up
# As multiples of the suspected noise:
_SIGNAL = 30.0  # the most that the outputs should change along the line
_HEARD = 1 / 6  # so much scatter confirms it
_ROUGH = 1 / 100  # so much shows that the output is not smooth, which confirms slight noise
_SLIGHT = 2e-3  # of an output's size: rounding and step control, which come as jumps
_JUMP = 0.03  # of the scatter: what is left of it if one jump is the cause
_SMOOTH = 0.15  # the same, if a smooth bend is
# The most noise that a scatter confirms, as a multiple of it:
_CHANCE = 2.5  # so few runs may happen to scatter little, or much
_BEYOND = 30.0  # step control, which comes as jumps, is so much louder over longer distances


def estimate_noise(model: Model, multipliers: np.ndarray) -> Routine[NoiseEstimate]:
    point, suspected = model.point, model.suspected
    none = np.zeros_like(suspected)
    levels, least, y, _, jumped = model.noise_estimate or NoiseEstimate(
        none, none, none, 0, none > 0
    )
    loudest = np.argmax(np.abs(model.adjoints(multipliers)) * suspected * (suspected > model.noise))
    if (changes := (yield from _line(model, int(loudest)))) is not None:
        still = np.ptp(changes[1:], axis=0) == 0
        changes[:, np.isnan(changes).any(axis=0)] = 0  # which confirms nothing
        scatter, jumps, bent = _scatter(changes)
        # Where an output changes far more than was meant, smooth bends would pass for scatter.
        yardstick = np.maximum(suspected, np.abs(changes[-1]) / (10 * _SIGNAL))
        # Beside a jump the slopes are no guide to an output's size.
        spread = 10 * np.ptp([there.y for there in model.witnesses], axis=0)
        size = np.abs(point.y) + np.minimum(model.steepness(1), spread)
        heard, rough = scatter > _HEARD * yardstick, scatter > _ROUGH * yardstick
        slight = suspected < _SLIGHT * size
        if rough.any() and np.median(bent[rough]) < _SMOOTH:  # the line was too long
            heard = rough = np.zeros_like(rough)
        if (loud := heard & ~jumps & ~slight).any():
            heard = heard & (slight | jumps | (yield from _persists(model, scatter, loud)))
        confirmed = (heard & ~jumps) | (slight & (rough | still))
        most = np.where(jumps, _BEYOND, _CHANCE) * scatter
        found = np.minimum(SIGMAS * suspected, np.where(still & ~model.noisy, np.inf, most))
        least, y = (heard & ~jumps) * scatter / _CHANCE, point.y
        levels, jumped = np.maximum(levels, confirmed * found), jumped | (heard & ~confirmed)
    return NoiseEstimate(levels, least, y, len(model.search.evaluations.samples), jumped)


def _line(model: Model, output: int) -> Routine[np.ndarray | None]:
    """The outputs' changes at the centre and at each place, with NaN where a block was lost."""
    frame, point, search = model.frame, model.point, model.search
    for _ in range(_TRIES):
        move = min(model.crossover[output] / 2, _LONGEST) * frame.random_direction(search.random())
        if (end := frame.toward(move)) is None:
            continue
        change = abs(model.at(end).y - model.y)[output]
        share = min(1, _SIGNAL * model.suspected[output] / (change or 1e-300))
        xs = [frame.projected(point.x + t * share * (end - point.x)) for t in _PLACES]
        line = yield from misfits.screened(model, Ask([x for x in xs if x is not None]))
        lost = np.any([model.outliers.lost(sample.entry) for sample in line], axis=0)
        if len(line) == len(_PLACES) and lost.mean() < 0.5:
            changes = np.array([point.y, *(sample.entry.y for sample in line)]) - point.y
            return np.where(lost[model.problem.blocks.of_output], np.nan, changes)
    return None


def _persists(model: Model, scatter: np.ndarray, loud: np.ndarray) -> Routine[bool]:
    """Whether a run much nearer still shows the scatter. That of a narrow feature fades."""
    move = _NEAREST * model.frame.random_direction(model.search.random())
    (found,) = yield from differences(model.frame, [move])
    changes = np.abs(found.y - model.point.y)[loud]
    faded = (changes > 0) & (changes < _ROUGH * scatter[loud])  # printed digits do not change
    return bool(faded.mean() < 0.5)


def _scatter(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each output's deviation from a parabola, whether one jump explains it, and what share of it
    a cubic leaves.
    """
    t = np.append(0, _PLACES)

    def deviation(*columns: np.ndarray) -> np.ndarray:
        basis = np.linalg.qr(np.column_stack([np.vander(t, 3), *columns]))[0]
        misfit = changes - basis @ (basis.T @ changes)
        return np.hypot.reduce(misfit) / np.sqrt(len(t) - basis.shape[1])

    plain = deviation()
    jumps = np.min([deviation(t >= edge) for edge in _PLACES], axis=0) <= _JUMP * plain
    return plain, jumps, matrices.ratio(deviation(t**3), plain, 1.0)
