"""The surrogate's data: which runs each regression gets, in its own coordinates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.surrogate import geometry
from pyomo_trfd.problem.triple import Problem

Evaluated = Point | Sample

_MEMORY = 12  # windows: with many blocks, older runs are not looked at, lest time grow with them


class Stack(NamedTuple):
    """Blocks of one shape with their runs. The axes are block, run, and coordinate or output.

    The centre comes first and the others by their distance, padded with zeros. Where the calls of
    one block have not all run at the same points, those that have share a stack.
    """

    group: int  # of the problem
    blocks: np.ndarray
    outputs: np.ndarray  # their indices in y
    coordinates: np.ndarray  # their indices in a position
    centre: np.ndarray
    scales: np.ndarray
    evaluations: Sequence[Evaluated]
    rows: np.ndarray  # the index in `evaluations` of each move, or −1 for padding
    S: np.ndarray  # the moves from the centre
    Y: np.ndarray  # the outputs' changes

    def place(self, position: np.ndarray) -> np.ndarray:
        """The move in each block."""
        return (position[self.coordinates] - self.centre) / self.scales

    @property
    def distances(self) -> np.ndarray:
        """NaN for padding."""
        return np.where(self.rows >= 0, np.linalg.norm(self.S, axis=2), np.nan)

    def median(self, values: np.ndarray, first: int = 0) -> np.ndarray:
        """In each block, of a number for each of its runs from `first` on. 0 if it has none."""
        used = self.rows[:, first:] >= 0
        ordered = np.sort(np.where(used, values[:, first:], np.inf), axis=1)
        ordered, count = np.pad(ordered, [(0, 0), (0, 1)]), used.sum(axis=1, keepdims=True)
        middle = np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1)
        return np.where(count > 0, middle, 0).mean(axis=1)


def position_of(problem: Problem, there: Evaluated) -> np.ndarray:
    """The values of `Problem.coordinates`."""
    if problem.per_call:
        return there.entry.arguments
    return there.inputs if isinstance(there, Point) else problem.inputs.at(there.x).values


def gathered(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From a row for each evaluation, each block's own rows and columns, as in a stack."""
    own = np.take(table, columns, axis=1)[rows, np.arange(len(rows))[:, None]]
    own[rows < 0] = 0
    return own


class Data:
    """The runs around a frame's centre, as stacks."""

    def __init__(self, frame: Frame, samples: Sequence[Sample], outliers: Outliers) -> None:
        self._problem, self._point = problem, point = frame.search.problem, frame.point
        self._candidates, self._usable = _sound(problem, point, samples, outliers)
        positions = np.array([position_of(problem, there) for there in self._candidates])
        self._centre, moves = positions[0], positions - positions[0]
        self.scales = _argument_scales(frame, moves) if problem.per_call else frame.input_scales
        moves /= self.scales

        windows = [
            (g, *found) for g in range(len(problem.groups)) for found in self._rows(g, moves)
        ]
        used = np.unique(np.concatenate([[0], *(rows[rows >= 0] for *_, rows in windows)]))
        used = used[np.argsort(np.linalg.norm(np.nan_to_num(moves[used]), axis=1), kind="stable")]
        index = np.full(len(moves) + 1, -1)
        index[used] = range(len(used))
        self.evaluations = [self._candidates[k] for k in used]  # the centre, then by distance
        self.whole = np.flatnonzero(self._usable[used].all(axis=1))  # those that serve every call
        self.moves, self.changes = moves[used], self._changes(used)
        self.stacks = [self._stack(g, outputs, index[rows]) for g, outputs, rows in windows]

    def earliest(self, count: int) -> np.ndarray:
        """The changes at the first runs that differ in them. A move of the algebra does not."""
        found: dict[bytes, int] = {}
        for k, there in enumerate(self._candidates[1:], start=1):
            found.setdefault(there.entry.y.tobytes(), k)
            if len(found) == count:
                break
        return np.nan_to_num(self._changes(np.array([0, *found.values()])))

    def _changes(self, chosen: np.ndarray) -> np.ndarray:
        """NaN for a call whose run is of no use. The first is the centre."""
        changes = np.array([self._candidates[k].entry.y for k in chosen]) - self._point.y
        if not (usable := self._usable[chosen]).all():
            changes[~usable[:, self._problem.simulation.owners[0]]] = np.nan
        changes[0] = 0
        return changes

    def _rows(self, g: int, moves: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The outputs of each of a group's stacks, and its rows among the candidates."""
        blocks, coordinates, outputs = self._problem.groups[g]
        S = np.take(moves, coordinates, axis=1).swapaxes(0, 1)
        # Beside a run that differs in the last bits alone, any noise would look like a huge slope.
        least = geometry.LAST_BITS * np.abs(self._centre) / self.scales + 1e-30
        moved = (np.abs(S) > least[coordinates][:, None]).any(axis=2)
        if self._problem.per_call:
            fresh = self._usable[:, blocks].T & moved & self._is_fresh(S, outputs)
            yield outputs, geometry.window_of(S, fresh, counted=fresh)
            return
        cohorts: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        of_output = self._problem.simulation.owners[0]
        for usable, calls in _patterns(self._usable):
            rows = geometry.window_of(S, moved & usable, counted=usable[None])
            calls |= cohorts.get(rows.tobytes(), (False,))[0]
            cohorts[rows.tobytes()] = calls, rows
        for calls, rows in cohorts.values():
            yield outputs[:, calls[of_output]], rows

    def _is_fresh(self, S: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """A call appears again where only others have moved, or a projection has nudged it."""
        y = np.array([there.entry.y for there in self._candidates])
        changed = np.take(y != self._point.y, outputs, axis=1).any(axis=2).T
        lengths = np.linalg.norm(S, axis=2)
        order, blocks = np.argsort(lengths, axis=1, kind="stable"), np.arange(len(S))[:, None]
        fresh = changed | (lengths > geometry.STRAY)
        fresh[blocks, order[:, 1:]] &= np.diff(S[blocks, order], axis=1).any(axis=2)
        return fresh

    def _stack(self, g: int, outputs: np.ndarray, rows: np.ndarray) -> Stack:
        blocks, coordinates, _ = self._problem.groups[g]
        rows = np.hstack([np.zeros((len(rows), 1), dtype=int), rows])
        S, Y = gathered(self.moves, rows, coordinates), gathered(self.changes, rows, outputs)
        frame = self._centre[coordinates], self.scales[coordinates]
        return Stack(g, blocks, outputs, coordinates, *frame, self.evaluations, rows, S, Y)


def _sound(
    problem: Problem, point: Point, samples: Sequence[Sample], outliers: Outliers
) -> tuple[list[Evaluated], np.ndarray]:
    """The centre and the evaluations that may be data, and which calls each of them serves."""
    calls = len(problem.simulation.calls)
    if not problem.apart or problem.subspace:
        points = [p for s in samples if (p := s.believed) and p.entry not in outliers]
        return [point, *points], np.ones((1 + len(points), calls), dtype=bool)
    if problem.per_call:
        samples = samples[-_MEMORY * geometry.window(problem.width) :]
    usable = [np.ones(calls, dtype=bool), *(outliers.usable(s.entry) for s in samples)]
    return [point, *(s.believed or s for s in samples)], np.array(usable)


def _patterns(usable: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of evaluations that serves some calls, with those calls."""
    if usable.all():
        yield np.ones(len(usable), dtype=bool), np.ones(usable.shape[1], dtype=bool)
        return
    patterns, of_call = np.unique(usable.T, axis=0, return_inverse=True)
    yield from ((pattern, of_call.ravel() == k) for k, pattern in enumerate(patterns))


def _argument_scales(frame: Frame, moves: np.ndarray) -> np.ndarray:
    point = frame.point
    sweep = frame.search.problem.arguments.at(np.concatenate([point.x, point.y]))
    reach = matrices.finite(sweep.spread(np.concatenate([frame.scales, np.abs(point.y)])))
    moved = np.fmax.reduce(np.abs(moves))  # an argument may have no slope here, and yet have moved
    return np.where(reach > 0, reach, np.where(moved > 0, moved, 1.0))
