"""Where on a front to look next.

The objectives are scaled to run from 0 to 1. A *place* is a vector of them that sums to 1, and
stands for the line through it along which all of them rise alike.
"""

from itertools import combinations, pairwise

import numpy as np
from scipy.spatial import KDTree

_MIXTURES = 100  # random places for each point, among which the emptiest is sought
_LOPSIDED = 0.5  # Dirichlet's parameter: edges and faces get their share of those
_BULGE = 0.12  # of its length: how far the edge of a sphere's octant lies outside its chord
_NEAREST = 3  # points, through which a curve suggests the next
_CROWDED = 0.4  # of the usual gap: lines that miss a front all end at its edge, close together
_TRIED = 0.5  # of a place's room: one that was tried so near it has found a hole


def places_of(scaled: np.ndarray) -> np.ndarray:
    return scaled - (scaled.sum(axis=1, keepdims=True) - 1) / scaled.shape[1]


def along_chord(count: int) -> list[np.ndarray]:
    """Evenly between the two ends. Each in turn halves the widest gap."""
    left, done = list(np.linspace(0, 1, count)[1:-1]), [0.0, 1.0]
    while left:
        done.append(max(left, key=lambda t: min(abs(t - other) for other in done)))
        left.remove(done[-1])
    return [np.array([t, 1 - t]) for t in done[2:]]


def emptiest(found: np.ndarray, tried: list[np.ndarray]) -> np.ndarray | None:
    """The place between the `found` ones that is farthest from them. None if all were tried."""
    count, width = found.shape
    pairs = pairwise(found) if width == 2 else combinations(found, 2)
    ends = np.reshape(list(pairs), (-1, 2, width))
    places = ends.mean(axis=1)
    if width > 2 and count > 2:
        outward = places - found.mean(axis=0)
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        places += outward * (_BULGE * lengths / (np.linalg.norm(outward, axis=1) + 1e-9))[:, None]
        random = np.random.default_rng(count)
        corners = found[random.integers(count, size=(_MIXTURES * count, width))]
        weights = random.dirichlet(np.full(width, _LOPSIDED), len(corners))
        places = np.vstack([places, np.einsum("ij,ijk->ik", weights, corners)])
    room = _distances(places, found)
    room[_distances(places, np.reshape(tried, (-1, width))) < _TRIED * room] = 0
    return places[room.argmax()] if room.any() else None


def thinned(scaled: np.ndarray, most: int) -> list[int]:
    """Which points to keep, if some lie side by side. The best in each objective stays."""
    kept, ends = list(range(len(scaled))), set(scaled.argmin(axis=0).tolist())
    while spare := [k for k, point in enumerate(kept) if point not in ends]:
        gaps = KDTree(scaled[kept]).query(scaled[kept], 2)[0][:, 1]
        k = min(reversed(spare), key=gaps.__getitem__)
        if len(kept) <= most and gaps[k] >= _CROWDED * np.median(gaps):
            break
        del kept[k]
    return kept


def suggested(found: np.ndarray, xs: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, int]:
    """The x at this place, from those of the nearest `found` ones, and which one is nearest."""
    offsets, width = found - place, len(place)
    order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
    if width == 2:
        near = order[:_NEAREST]
        return np.polyfit(offsets[near, 0], xs[near], len(near) - 1)[-1], order[0]
    near = order[: width + 1]
    middle, mean = offsets[near].mean(axis=0), xs[near].mean(axis=0)
    slopes = np.linalg.lstsq(offsets[near] - middle, xs[near] - mean, rcond=0.1)[0]
    return mean - middle @ slopes, order[0]


def _distances(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each place to the nearest of the others."""
    return KDTree(others).query(places)[0] if len(others) else np.full(len(places), np.inf)
