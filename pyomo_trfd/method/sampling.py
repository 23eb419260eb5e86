"""How the methods ask for runs, and ask again where those fail."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_trfd.method.evaluations import Ask, Routine, Sample, T
from pyomo_trfd.method.faults.outliers import failed
from pyomo_trfd.method.frame import Frame
from pyomo_trfd.method.search import Search

_ATTEMPTS = (1.0, -1.0, 0.1, -0.1)  # multiples of a difference, while its runs fail
_RETREATS = (0.9, 0.5, 0.0)  # shares of a step, for the calls that fail at its end

Lost = Callable[[Sample], np.ndarray]  # marks the blocks for which a run is of no use
Line = Generator[float, float, T]  # a search along a line: it yields steps, and is sent changes


class Compass(Protocol):
    """The way from a move to a point."""

    search: Search
    across: bool  # whether that point may lie outside Ω's rows

    def toward(self, move: np.ndarray) -> np.ndarray | None: ...


class Difference(NamedTuple):
    y: np.ndarray  # at its end; NaN in a block for which every attempt was lost
    samples: list[Sample]  # those that gave some of y
    shares: np.ndarray  # of the move, at which each block worked; 1 if Ω left no room to try


def differences(
    compass: Compass, moves: Sequence[np.ndarray], lost: Lost | None = None, retry: bool = True
) -> Routine[list[Difference]]:
    """A run along each move, as one batch. A block that fails is tried backwards, then nearer."""
    search, blocks = compass.search, compass.search.problem.blocks
    found = [
        Difference(np.full(len(blocks.of_output), np.nan), [], np.ones(blocks.size)) for _ in moves
    ]
    missing = np.ones((len(moves), blocks.size), dtype=bool)
    for attempt in _ATTEMPTS[: None if retry else 1]:
        left = {
            k: attempt * moves[k] * blocks.inputs.of(m) for k, m in enumerate(missing) if m.any()
        }
        xs = {k: x for k, move in left.items() if (x := compass.toward(move)) is not None}
        samples = yield from search.sample(Ask(list(xs.values()), not compass.across))
        for k, sample in zip(xs, samples, strict=True):
            useless = lost(sample) if lost else failed(blocks, sample.entry)
            if (new := missing[k] & ~useless).any():
                np.copyto(found[k].y, sample.entry.y, where=new[blocks.of_output])
                found[k].samples.append(sample)
                found[k].shares[new] = abs(attempt)
            missing[k] &= useless
            found[k].shares[missing[k]] = 0
    return found


def completed(frame: Frame, sample: Sample, lost: Lost) -> Routine[Sample]:
    """A step at which only some blocks were lost, with those moved back until they work.

    The others keep their arguments if Ω lets them, and so need no new run.
    """
    search, blocks, origin = frame.search, frame.search.problem.blocks, frame.point.x
    step = sample.x - origin
    for share in _RETREATS:
        if (useless := lost(sample)).all() or not useless.any():
            break
        x = np.where(blocks.variables.of(useless), origin + share * step, sample.x)
        # An equality may need the help of a block that has worked.
        helper = np.arange(blocks.size) == search.random().integers(blocks.size)
        inside = frame.projected(x, free=blocks.variables.of(useless | helper))
        if inside is None and (inside := frame.projected(x)) is None:
            break
        (sample,) = yield from search.sample(Ask([inside]))
    return sample


def abreast(
    lines: dict[int, Line[T]], measure: Callable[[dict[int, float]], Routine[dict[int, float]]]
) -> Routine[dict[int, T]]:
    """Follow lines that share no block. `measure` takes the next step of each in one evaluation."""
    results: dict[int, T] = {}
    changes: dict = dict.fromkeys(lines)
    while True:
        steps = {}
        for key, change in changes.items():
            try:
                steps[key] = lines[key].send(change)
            except StopIteration as finished:
                results[key] = finished.value
        if not steps:
            return results
        changes = yield from measure(steps)
