"""Whether a solve's own runs contradict the rows of a dismissed table. It takes no runs."""

import numpy as np

from pyomo_trfd.method.model import Model

_CURVED = 10.0  # times an output's size and its curvature: how much it may bend within a scale
_SIGMAS = 10.0
_ROUNDED = 2e-3  # of an output: a table may have few digits
_LATEST = 200  # own evaluations, with which the rows are compared


def contradicted_rows(model: Model) -> int:
    """Those that differ from some own run by far more than slopes, curvature and noise explain."""
    samples, surrogate = model.search.evaluations.samples, model.surrogate
    rows = [sample for sample in samples if sample.entry.dismissed]
    own = [sample for sample in samples if sample.entry not in model.outliers][-_LATEST:]
    if not (rows and own) or model.outliers.jump.any():
        return 0
    bend = _CURVED * (surrogate.terms + surrogate.curvature)
    noise, wrong = _SIGMAS * np.maximum(model.noise, model.suspected), np.zeros(len(rows), bool)
    for fit in surrogate.fits:  # the axes are evaluation, block, and coordinate or output
        stack = fit.stack
        S = np.array([surrogate.place(stack, sample) for sample in own])
        Y = np.array([sample.entry.y[stack.outputs] for sample in own])
        for k, row in enumerate(rows):
            moves, y = surrogate.place(stack, row) - S, row.entry.y[stack.outputs]
            sloped = np.einsum("boi,ebi->ebo", fit.slopes, moves)
            gap, far = (np.linalg.norm(s, axis=2, keepdims=True) for s in (moves, S))
            allowed = np.abs(sloped) / 2 + bend[stack.outputs] * gap * (gap + far)
            allowed += noise[stack.outputs] + _ROUNDED * np.abs(y)
            wrong[k] |= ((np.abs(y - Y - sloped) > allowed) & (gap + far < 1)).any()
    return int(wrong.sum())
