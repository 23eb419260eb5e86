"""Which runs the model cannot account for. They are filed as outliers, block by block."""

import numpy as np

from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.faults.outliers import gave, mark
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Ask, Routine

_MISFIT = 10.0  # a run that misses the model by this many times the outputs' size stays out of it
_RESIDUE = 1e-3  # of the first outputs: their least size, for when they tend to zero


def screen(model: Model, sample: Sample) -> None:
    """File a new run if it is a misfit or lies beyond a jump, unless it is a gain."""
    merit, outliers, blocks = model.search.penalty.merit, model.outliers, model.problem.blocks
    outliers.flags.review(model.search)
    if outliers.flags.tripped(sample.entry.y):  # it is left out for as long as that is a flag
        return
    if not (sample.point and merit(sample.point) < merit(model.point)):
        actual, largest = np.nan_to_num(sample.entry.y - model.y), blocks.outputs.largest
        size = largest(np.abs(model.y)) + _RESIDUE * model.search.evaluations.first.peak
        if outliers.jump.any() or (largest(np.abs(actual)) > _MISFIT * size).any():
            foretold = np.zeros(len(actual))
            for fit, stack in ((fit, fit.stack) for fit in model.surrogate.fits):
                change = fit.at(model.surrogate.place(stack, sample))[0]
                foretold[stack.outputs] = np.nan_to_num(change)
                size[stack.blocks] += stack.median(np.abs(stack.Y).max(axis=2, initial=0))
            miss = np.where(np.isnan(sample.entry.y), 0, actual - foretold)
            worked = blocks.any_call(gave(sample.entry, model.problem.apart))
            misfits = largest(np.abs(miss)) > _MISFIT * (size + largest(np.abs(foretold)))
            mark(outliers.misfits, sample.entry, misfits & worked)
            mark(outliers.beyond_jump, sample.entry, outliers.spans(miss) & worked)


def screened(model: Model, ask: Ask) -> Routine[list[Sample]]:
    """Make the runs, and file those that the model cannot account for."""
    samples = yield ask
    for sample in filter(None, samples):
        screen(model, sample)
    return samples


def set_aside_lone_misfits(model: Model) -> bool:
    """File each run that is off the slopes by more than the outputs' size, though farther ones are
    not. It may be the only one across a jump, which the regression then takes for curvature,
    as in the ordeal 5824 of test_misbehaviour.py.
    """
    found = False
    for fit, stack in ((fit, fit.stack) for fit in model.surrogate.fits):
        off = np.abs(stack.Y - stack.S @ fit.slopes.swapaxes(1, 2)).max(axis=2, initial=0)
        worst, ordered, distances = off.argmax(axis=1), np.sort(off, axis=1), stack.distances
        as_far = distances >= np.take_along_axis(distances, worst[:, None], axis=1) / 2
        size = np.abs(model.y)[stack.outputs].max(axis=1, initial=0)
        bar = np.maximum(size, _MISFIT * ordered[:, :-1].max(axis=1, initial=0))
        for b in np.flatnonzero((as_far.sum(axis=1) > 2) & (ordered[:, -1] > bar)):
            block, found = np.arange(model.problem.blocks.size) == stack.blocks[b], True
            mark(model.outliers.misfits, stack.evaluations[stack.rows[b, worst[b]]].entry, block)
    return found
