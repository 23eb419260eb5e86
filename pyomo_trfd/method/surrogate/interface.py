"""What the method may ask of a model of the black boxes. There are two: `Joint` and `Separate`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_trfd.matrices import Matrix
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.problem.slopes import Forecast

Evaluated = Point | Sample


class Stack(NamedTuple):
    """Blocks of one shape with their runs. The axes are block, run, and coordinate or output.

    The centre comes first and the others by their distance, padded with zeros.
    """

    blocks: np.ndarray
    outputs: np.ndarray  # their indices in y
    S: np.ndarray  # the moves from the centre
    Y: np.ndarray  # the outputs' changes
    evaluations: Sequence[Evaluated]
    rows: np.ndarray  # the index in `runs` of each move, or −1 for padding
    slopes: np.ndarray  # block, output, coordinate
    place: Callable[[Evaluated], np.ndarray]  # a run's move in each block
    predict: Callable[[np.ndarray], np.ndarray]  # the outputs' changes, for one move in each block
    normal: Callable[[int, np.ndarray], np.ndarray]  # in x, of a direction in one of the blocks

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


class WeightedSum(NamedTuple):
    """Of a weighted sum of the outputs."""

    curvature: float  # what its prior expects
    noise: float
    # A likely error in its slope in x, and the size of that error for each unit of length.
    draw: Callable[[np.random.Generator], tuple[np.ndarray, float]]


class Surrogate(Protocol):
    """It never changes. Moves and lengths are those of its frame."""

    stacks: list[Stack]
    near: list[Point]  # the centre, and the points that it can rate
    errors: np.ndarray  # what it takes for noise in their outputs
    least: np.ndarray  # each output's noise, as far as that is known without it
    noise: np.ndarray  # the same, as it suspects
    curvature: np.ndarray  # of each output, by its prior
    terms: np.ndarray  # the size of what each output is computed from
    rho: np.ndarray  # the factor on each output's cheap model

    def at(self, x: np.ndarray, level: np.ndarray) -> Forecast:
        """`level` is y at the centre."""

    def weighted_sum(self, adjoints: np.ndarray) -> WeightedSum: ...

    def pooled(self, noise: np.ndarray) -> np.ndarray:
        """Each output's noise, raised to what the other calls of its box show."""

    @property
    def uncertainty(self) -> float:
        """In the least known direction: see `geometry.certainty`."""

    def uncertainty_along(self, move: np.ndarray) -> float:
        """The largest in any block."""

    def uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """Moves of this length along every direction that has more uncertainty."""

    @property
    def tau(self) -> float:
        """The uncertainty by which `most_uncertain` decides. It may also count the runs' fit."""

    def most_uncertain(self, uncertainty: float, length: float) -> list[np.ndarray]:
        """The fewest such moves that are worth making before another step."""

    def around(self, move: np.ndarray, length: float) -> list[np.ndarray]:
        """Differences to take from the end of a move, the most telling first."""

    def diagonals(self, length: float) -> list[np.ndarray]:
        """Moves that it needs before it can tell its flattest direction."""

    def error_root(self, length: float) -> Matrix | None:
        """R such that it may err by a multiple of ‖R s‖² at moves s of about this length.

        None if its runs can fix all of the curvature.
        """

    def next_metrics(self, adjoints: np.ndarray) -> np.ndarray | None:
        """What it hands on to the next surrogate."""
