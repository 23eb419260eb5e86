"""How the methods ask for runs, and ask again where those fail."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.faults import misfits
from pyomo_trfd.method.faults.outliers import gave
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Ask, Routine, T, forwarded
from pyomo_trfd.method.search import Search

_ATTEMPTS = (1.0, -1.0, 0.1, -0.1)  # multiples of a difference, while its runs fail
_RETREATS = (0.9, 0.5, 0.0)  # shares of a step, for the calls that fail at its end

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
    compass: Compass, moves: Sequence[np.ndarray], retry: bool = True, screen: Model | None = None
) -> Routine[list[Difference]]:
    """A run along each move, as one batch. A block that fails is tried backwards, then nearer.

    So is one that the model `screen` cannot account for, which is filed as an outlier. Where calls
    may be skipped, only those run whose slopes it lacks, and only those that fail run again.
    """
    problem = compass.search.problem
    blocks, of_output = problem.blocks, problem.simulation.owners[0]
    found = [Difference(np.full(len(of_output), np.nan), [], np.ones(blocks.size)) for _ in moves]
    pending = np.ones((len(moves), len(problem.simulation.calls)), dtype=bool)
    if screen and problem.skips and moves:
        pending[:] = [screen.coverage.lacking(move) for move in moves]
    for attempt in _ATTEMPTS[: None if retry else 1]:
        left = {
            k: attempt * moves[k] * blocks.inputs.of(blocks.any_call(calls))
            for k, calls in enumerate(pending)
            if calls.any()
        }
        xs = {k: x for k, move in left.items() if (x := compass.toward(move)) is not None}
        points = list(xs.items())
        if compass.search.asynchronous and retry and attempt == 1:
            points += _backwards(compass, left, xs)
        masks = [pending[k].copy() for k, _ in points] if problem.skips else []
        ask = Ask([x for _, x in points], not compass.across, masks, [k for k, _ in points])
        samples = yield from misfits.screened(screen, ask) if screen else forwarded(ask)
        for k, sample in ((k, s) for (k, _), s in zip(points, samples, strict=True) if s):
            entry = sample.entry
            usable = screen.outliers.usable(entry) if screen else gave(entry, problem.apart)
            if (new := pending[k] & usable).any():
                np.copyto(found[k].y, entry.y, where=new[of_output])
                found[k].samples.append(sample)
                found[k].shares[blocks.any_call(new)] = abs(attempt)
            pending[k] &= ~usable
            found[k].shares[blocks.any_call(pending[k])] = 0
    return found


def _backwards(
    compass: Compass, moves: dict[int, np.ndarray], xs: dict[int, np.ndarray]
) -> list[tuple[int, np.ndarray]]:
    """A difference the other way serves as well, and may end sooner than a slow one."""
    ends = ((k, compass.toward(-moves[k])) for k in xs)
    return [(k, x) for k, x in ends if x is not None and not np.array_equal(x, xs[k])]


def screened_differences(model: Model, moves: Sequence[np.ndarray]) -> Routine[list[Difference]]:
    return differences(model.frame, moves, screen=model)


def sharpen(model: Model, moves: Sequence[np.ndarray]) -> Routine[bool]:
    """Take these differences. True if any gives the next model something that this one lacks."""
    samples = model.search.evaluations.samples if moves else []
    known = {s.place for s in samples if s.entry not in model.outliers}
    found = yield from screened_differences(model, moves)
    return any(s.place not in known for difference in found for s in difference.samples)


def completed(model: Model, sample: Sample) -> Routine[Sample]:
    """A step at which only some blocks were lost, with those moved back until they work.

    The others keep their arguments if Ω lets them, and so need no new run.
    """
    search, frame, blocks, origin = model.search, model.frame, model.problem.blocks, model.point.x
    step = sample.x - origin
    for share in _RETREATS:
        misfits.screen(model, sample)
        if (useless := model.outliers.lost(sample.entry)).all() or not useless.any():
            break
        x = np.where(blocks.variables.of(useless), origin + share * step, sample.x)
        # An equality may need the help of a block that has worked.
        helper = np.arange(blocks.size) == search.random().integers(blocks.size)
        inside = frame.projected(x, free=blocks.variables.of(useless | helper))
        if inside is None and (inside := frame.projected(x)) is None:
            break
        (sample,) = yield Ask([inside])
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
