"""A limit that nobody declared, beyond which the black boxes fail, jump or trip a flag."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear

from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.surrogate.surrogate import Surrogate

_FEWEST = 3  # failed runs: fewer may be chance
_FEWEST_FLAGGED = 2
_ACROSS = 0.25  # how far across the margin a step may go
_NEARER = 0.6  # on the reach of the runs that a plane must part, while none does
_TOUCH = 0.01  # of the radius: a step that ends so near to a wall is held by it


class Wall(NamedTuple):
    """normal · s ≤ offset, for a normal of length 1."""

    normal: np.ndarray
    offset: float
    distance: float  # of the typical failed run behind it


class Walls(NamedTuple):
    """normals (x − centre) ≤ offsets, with a row for each wall of each block."""

    normals: Matrix
    offsets: np.ndarray
    distance: float  # of the typical failed run behind the farthest
    flags: list[int | None]  # the output whose flag makes each, if one does

    def touch(self, step: np.ndarray, radius: float) -> bool:
        return bool((self.normals @ step >= self.offsets - _TOUCH * radius).any())


def between(surrogate: Surrogate, samples: Sequence[Sample], outliers: Outliers) -> Walls | None:
    """The walls between each block's runs and those that are barred in it."""
    found, flags = [], []
    for flag, beyond, barred in _by_cause(samples, outliers):
        fewest = _FEWEST if flag is None else _FEWEST_FLAGGED
        for stack in surrogate.stacks if len(beyond) >= fewest else ():
            if (blocks := np.flatnonzero(barred[:, stack.blocks].sum(axis=0) >= fewest)).size:
                places = np.array([surrogate.place(stack, there) for there in beyond])
            for b in blocks.tolist() if stack.S.size else ():
                good = stack.S[b, stack.rows[b] >= 0]
                failed = np.unique(places[barred[:, stack.blocks[b]], b], axis=0)
                if surrogate.problem.skips:  # where only another stack's calls failed, these ran
                    failed = failed[~(failed[:, None] == good).all(axis=2).any(axis=1)]
                if plane := wall(good, failed, chance=flag is None):
                    tangent = surrogate.tangent[stack.coordinates[b]]
                    found.append(plane._replace(normal=plane.normal / stack.scales[b] @ tangent))
                    flags.append(flag)
    if not found:
        return None
    normals, offsets, distances = map(np.array, zip(*found, strict=True))
    normals = normals if surrogate.problem.dense else sparse.csr_array(normals)
    return Walls(normals, offsets, float(distances.max()), flags)


def _by_cause(
    samples: Sequence[Sample], outliers: Outliers
) -> Iterator[tuple[int | None, list[Sample], np.ndarray]]:
    """The runs that are broken, then those of each flag, with the blocks in which they are barred.

    One plane seldom parts the good runs from those of several causes.
    """
    broken = [s for s in samples if s.entry.failure or s.entry in outliers.beyond_jump]
    yield None, broken, np.array([outliers.broken(sample.entry) for sample in broken])
    flagged = defaultdict(list)
    for sample in samples:
        for flag in outliers.flags.tripped(sample.entry.y):
            flagged[flag].append(sample)
    for flag, beyond in flagged.items():
        yield flag, beyond, np.tile(outliers.blocks_of([flag]), (len(beyond), 1))


def wall(good: np.ndarray, failed: np.ndarray, chance: bool = True) -> Wall | None:
    """The plane of widest margin between the failed runs and the good ones, the centre among them.

    If no plane parts them, the wall may be curved, so nearer runs are tried. Failures at random
    then leave too few. If they may be `chance`, those beyond all good runs say nothing yet.
    """
    fewest = _FEWEST if chance else _FEWEST_FLAGGED
    reach = np.linalg.norm(good if chance else np.vstack([good, failed]), axis=1).max()
    while True:
        near = [runs[np.linalg.norm(runs, axis=1) <= reach] for runs in (good, failed)]
        if len(near[1]) < fewest or not reach:
            return None
        normal = _widest(near[0] / reach, near[1] / reach)
        inner, outer = (near[0] @ normal).max(), (near[1] @ normal).min()
        if outer > inner:
            distance = np.median(np.linalg.norm(near[1], axis=1))
            return Wall(normal, inner + _ACROSS * (outer - inner), float(distance))
        reach = _NEARER * max(np.linalg.norm(runs, axis=1).max() for runs in near)


def _widest(good: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The direction between the nearest points of the two convex hulls."""
    sums = np.repeat(np.eye(2), [len(good), len(failed)], axis=1)
    system = np.vstack([np.vstack([-good, failed]).T, sums])
    target = np.append(np.zeros(good.shape[1]), [1, 1])
    gap = system[:-2] @ lsq_linear(system, target, (0, np.inf), "bvls", tol=1e-15).x
    return gap / (np.linalg.norm(gap) or 1.0)
