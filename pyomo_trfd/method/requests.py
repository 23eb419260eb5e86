"""What a method yields, since it never runs a black box itself, and how one method runs another."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_trfd.evaluation.archive import Entry
from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.method.evaluations import Pending, Point, Sample
from pyomo_trfd.method.faults.noise import NoiseEstimate
from pyomo_trfd.method.scales import Scales

SPARE = -1


class Ask(NamedTuple):
    """A batch of points within the bounds. The reply has the `Sample` of each.

    In an asynchronous solve, it comes once each *want* is served by its first point, or by a later
    one that has worked. It has None for the other points. Those that have begun are then `pending`,
    and join the search's evaluations when they end. Only idle workers take any but the first.
    """

    xs: Sequence[np.ndarray]
    inside: bool = True  # of Ω, by construction; otherwise the driver checks
    calls: Sequence[np.ndarray | None] = ()  # for each point, a mask of those to make; else all
    serves: Sequence[int] = ()  # for each point, its want or SPARE; else each is a want
    patient: bool = True  # if not, the reply comes once any want is served

    @property
    def masks(self) -> Sequence[np.ndarray | None]:
        """One for each point. None stands for all calls."""
        return self.calls or [None] * len(self.xs)

    @property
    def wants(self) -> Sequence[int]:
        return self.serves or range(len(self.xs))

    @classmethod
    def of(cls, pending: Sequence[Pending]) -> "Ask":
        """That waits for them."""
        return cls([x for x, _ in pending], inside=False, calls=[calls for _, calls in pending])

    @classmethod
    def joined(cls, asks: Sequence["Ask"]) -> "Ask":
        """Its reply may come as soon as one of their wants is served."""
        xs, calls = [x for ask in asks for x in ask.xs], [m for ask in asks for m in ask.masks]
        serves = [
            want if want == SPARE else want * len(asks) + k
            for k, ask in enumerate(asks)
            for want in ask.wants
        ]
        return cls(xs, all(ask.inside for ask in asks), calls, serves, patient=False)

    def unserved(self, reply: Sequence[Sample | None]) -> list[int]:
        """The points whose wants this reply leaves open."""
        served, seen = {SPARE}, set()
        for want, sample in zip(self.wants, reply, strict=True):
            if sample and not (want in seen and sample.entry.outcome.failure):
                served.add(want)
            seen.add(want)
        return [k for k, want in enumerate(self.wants) if want not in served]

    def part(self, chosen: Sequence[int]) -> "Ask":
        masks, wants = self.masks, self.wants
        xs, calls = [self.xs[k] for k in chosen], [masks[k] for k in chosen]
        return self._replace(xs=xs, calls=calls, serves=[wants[k] for k in chosen])


class Consult(NamedTuple):
    """The reply has the cheap models' `Entry` for each point, or its Jacobians."""

    xs: Sequence[np.ndarray]
    role: Role
    calls: np.ndarray | None = None  # a mask of those that are meant; else all


class Kind(Enum):
    """What an iteration did. The values are the log's letters, most of them the paper's."""

    START = "start"
    SUCCESS = "S"
    REFIT = "U1"  # no step was tried, but the next model will differ
    SHRUNK = "U2"  # the step was poor, and the radius is blamed
    SHARPENED = "U3"  # the step was poor, and the slopes are blamed
    SAFEGUARD = "G"
    BRANCH = "B"
    OTHER_STARTS = "M"
    END = "end"


class Insight(NamedTuple):
    """What a method has learnt besides the runs, with which others can fit a model to them."""

    scales: Scales
    excluded: Mapping[Entry, Any] = {}  # the blocks in which each would mislead a regression
    noise_estimate: NoiseEstimate | None = None


class Rough(NamedTuple):
    """An iterate at which some calls have not run, with what the reduced problem makes of it."""

    x: np.ndarray
    y: np.ndarray  # NaN for those calls
    f: float
    infeasibility: float
    is_bound: bool  # whether both figures are lower bounds, and no mere estimates


class Progress(NamedTuple):
    """The end of an iteration. It needs no reply."""

    kind: Kind
    point: Point
    eta: float = math.nan
    radius: float = math.nan
    tau: float = math.nan
    noise: float = 0.0  # a smaller difference in f may be luck
    insight: Insight | None = None
    predicted: float = math.inf  # the decrease of the step, if nothing held it back
    rough: Rough | None = None  # the iterate, if `point` is only the last complete one


T = TypeVar("T")

# A method, or a part of one. It leaves budget, time and Ctrl-C to the driver.
Routine = Generator[Ask | Consult | Progress, Any, T]


def evaluated(x: np.ndarray, inside: bool = True) -> Routine[Point | None]:
    """One point. None if a call has failed there."""
    (sample,) = yield Ask([x], inside)
    return sample.point


def first_hand(point: Point) -> Routine[Point]:
    """The same point by a run of this solve, if it comes from a dismissed table."""
    return (point.entry.dismissed and (yield from evaluated(point.x))) or point


def forwarded(request: Any) -> Routine[Any]:
    return (yield request)


def relay(
    routine: Routine[Any],
    serve: Callable[[Any], Routine[Any]] = forwarded,
    until: type = Progress,
    reply: Any = None,
) -> Routine[Any]:
    """Follow a routine, with `serve` answering its requests, up to one of the type `until`.

    Gives that request, or the routine's result if it ends first. Relay it again to go on.
    """
    while True:
        try:
            request = routine.send(reply)
        except StopIteration as finished:
            return finished.value
        if isinstance(request, until):
            return request
        reply = yield from serve(request)
