"""An output that jumps. The runs across the jump leave the regression, and make a wall."""

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.faults.noise import NoiseEstimate
from pyomo_trfd.method.faults.outliers import mark, missing
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Ask, Routine
from pyomo_trfd.method.surrogate.stack import Evaluated

_LEAST = 0.02  # of an output's size: a smaller jump counts as noise
_CLEARLY = 10.0  # times the noise: a smaller change may be no more than that
_LEVEL = 0.2  # of a change: what is left of it between two runs on the same side
_FARTHER = 1.7  # so much farther out, a smooth output would have changed more
_ALIGNED = 0.8  # the cosine from which a run lies in the same direction
_MOST = 0.6  # of the runs beyond, which must be level
_BISECTIONS = 4
_RECENT = 3  # runs

Suspects = dict[int, Evaluated]  # for some blocks, a run that may lie across a jump


def suspects(model: Model) -> Suspects:
    """New runs whose outputs have changed as much as those of runs well beyond them."""
    recent, factors = model.search.evaluations.points[-_RECENT:], _normalizers(model)
    found: Suspects = {}
    for stack in model.surrogate.stacks:
        changes, distances = stack.Y * factors[stack.outputs][:, None], stack.distances
        least = (_CLEARLY * model.noise * factors)[stack.outputs].max(axis=1, initial=_LEAST)
        entries, blocks = [there.entry for there in stack.evaluations], np.arange(len(stack.blocks))
        for there in (there for there in recent if there.entry in entries):
            own = stack.rows == entries.index(there.entry)
            s, change, distance = (
                a[blocks, own.argmax(axis=1)] for a in (stack.S, changes, distances)
            )
            size, distance = np.abs(change).max(axis=1, initial=0), distance[:, None]
            if not (large := size > least).any():
                continue
            aligned = np.einsum("bki,bi->bk", stack.S, s) > _ALIGNED * distances * distance
            beyond = aligned & (distances > _FARTHER * distance)
            level = np.abs(changes - change[:, None]).max(axis=2) < _LEVEL * size[:, None]
            count = (beyond & level).sum(axis=1)
            done = np.broadcast_to(
                model.outliers.bisected.get(there.entry, False), model.problem.blocks.size
            )
            chosen = (
                large & (count >= 2) & (count > _MOST * beyond.sum(axis=1)) & ~done[stack.blocks]
            )
            found.update(dict.fromkeys(stack.blocks[chosen].tolist(), there))
    return found


def behind_false_noise(model: Model, noise_estimate: NoiseEstimate) -> Suspects:
    """The nearest runs that show what only the regression, and no line, took for loud noise."""
    suspected, found = model.suspected, {}
    false = (suspected > _CLEARLY * noise_estimate.levels) & (
        suspected * _normalizers(model) > _LEAST / 2
    )
    for stack in model.surrogate.stacks:
        bar = np.where(false, 2 * suspected, np.inf)[stack.outputs]
        shown = (np.abs(stack.Y) > bar[:, None]).any(axis=2)
        for b in np.flatnonzero(shown.any(axis=1)):
            found[int(stack.blocks[b])] = stack.evaluations[stack.rows[b, shown[b].argmax()]]
    return found


def bisect(model: Model, suspects: Suspects) -> Routine[None]:
    """It is a jump if the change stays whole while the way to the run is halved and halved."""
    blocks, outliers, point = model.problem.blocks, model.outliers, model.point
    factors = _normalizers(model)
    # The near and the far end, for as many blocks as have their variables to themselves.
    xs, ys = np.array([point.x] * 2), np.array([point.y] * 2)
    left = np.zeros(blocks.size, dtype=bool)
    for block, there in suspects.items():
        variables, outputs = blocks.variables[block], blocks.outputs[block]
        if not blocks.variables.of(left)[variables].any():
            xs[1, variables], ys[1, outputs] = there.x[variables], there.entry.y[outputs]
            left[block] = True
            mark(outliers.bisected, there.entry, np.arange(blocks.size) == block)
    for _ in range(_BISECTIONS):
        x = np.where(blocks.variables.of(left), xs.mean(axis=0), point.x)
        if not left.any() or (inside := model.frame.projected(x)) is None:
            return
        (middle,) = yield Ask([inside])
        mark(outliers.bisected, middle.entry, left)
        gaps = np.array([blocks.outputs.largest(np.abs(middle.entry.y - y) * factors) for y in ys])
        left = (
            left & ~missing(blocks, middle.entry) & (gaps.min(axis=0) <= _LEVEL * gaps.max(axis=0))
        )
        for end in (0, 1):
            nearer = left & (gaps.argmin(axis=0) == end)
            np.copyto(xs[end], inside, where=blocks.variables.of(nearer))
            np.copyto(ys[end], middle.entry.y, where=nearer[blocks.of_output])
    if not left.any():
        return
    jump = (ys[1] - ys[0]) * factors
    squares = blocks.outputs.norms(jump)[blocks.of_output] ** 2
    np.copyto(outliers.jump, jump * factors / squares, where=left[blocks.of_output])
    largest = blocks.outputs.largest(np.abs(jump))[blocks.of_output]
    np.copyto(outliers.jumping, np.abs(jump) > _LEVEL * largest, where=left[blocks.of_output])
    for _, entry, _ in model.search.evaluations.samples:
        others = outliers.beyond_jump.pop(entry, False) & ~left
        mark(
            outliers.beyond_jump,
            entry,
            others | (left & outliers.spans(np.nan_to_num(entry.y - ys[0]))),
        )


def _normalizers(model: Model) -> np.ndarray:
    sizes = np.abs(model.point.y)
    for stack in model.surrogate.stacks:
        sizes[stack.outputs] += np.abs(stack.Y).max(axis=1)
    return matrices.ratio(1.0, sizes, 0.0)
