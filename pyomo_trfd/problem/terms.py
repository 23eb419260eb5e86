"""The kinds of term in an outer function, each defined here and nowhere else.

Every kind is convex and positively homogeneous, so that a weight on a term can be moved onto
its arguments. Arrays hold the arguments of many terms end to end; `starts` marks where each
term's begin.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np


class Argument(NamedTuple):
    """An argument of a term in the subproblem, where it equals level + change."""

    change: Any
    level: Any
    gap: Any  # what `Term.gaps` gave


class Epigraph(Protocol):
    """Where a term puts its auxiliary variables and rows."""

    def variable(self, nonnegative: bool = False) -> Any: ...

    def at_most_zero(self, body: Any) -> None: ...


class Term:
    name: str
    degree = 1  # value(c · args) = c**degree · value(args) for c > 0
    even = True  # it grows with |argument|; otherwise with the argument itself
    fewest = math.inf  # if it selects among its arguments: with so many, the others may be left out

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def gaps(
        self, args: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        """How far each argument is from a kink.

        Infinite, which drops its row, if it cannot get there between `low` and `high`. The
        arguments of an even term are not negative here.
        """
        return np.zeros_like(args)

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        """An expression whose least value is the term's change.

        Changes stay accurate in a trust region so small that the values themselves would not.
        """
        raise NotImplementedError


class Abs(Term):
    name = "abs"

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.abs(args)

    def gaps(
        self, args: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        return np.where(low > 0, np.inf, args)

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        # |z| = z + 2 max(0, -z) takes one row where the textbook form takes two.
        (z,) = args
        overshoot = epigraph.variable(nonnegative=True)
        epigraph.at_most_zero(-z.change - overshoot - z.gap)
        return z.change + 2 * overshoot


class Max(Term):
    name = "max"
    even = False
    fewest = 1

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(args, starts)

    def gaps(
        self, args: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        counts = _counts(args, starts)
        top, floor = (np.repeat(self.value(z, starts), counts) for z in (args, low))
        return np.where(high < floor, np.inf, top - args)

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        rise = epigraph.variable()
        for z in args:
            epigraph.at_most_zero(z.change - rise - z.gap)
        return rise


class Tail(Term):
    """The mean of the largest `count` arguments, where 1 < count need not be whole.

    The first argument is the constant 0, and takes no part. Its gap carries what the subproblem
    must take off again: how far the tail now lies above its edge.
    """

    name = "cvar"
    even = False

    def __init__(self, count: float) -> None:
        self.count, self.fewest = count, int(count) + 1

    def shares(self, size: int) -> np.ndarray:
        """Of so many arguments, largest first."""
        return np.clip(self.count - np.arange(size), 0, 1) / self.count

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        tails = (np.sort(own[1:])[::-1][: math.ceil(self.count)] for own in _each(args, starts))
        return np.array([tail @ self.shares(len(tail)) for tail in tails])

    def gaps(
        self, args: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        gaps = []
        for ranges in _each(np.column_stack([args, low, high]), starts):
            edge, floor, ceiling = np.sort(ranges[1:], axis=0)[-int(self.fewest)]
            now, least, most = ranges[1:].T
            # A lead that no step can use up gives the same function, and ruins the scaling.
            lead = np.minimum(now - edge, (now - least) + (ceiling - edge))
            gaps += [np.maximum(lead, 0).sum() / self.count, *np.where(most < floor, np.inf, -lead)]
        return np.array(gaps)

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        # The least t + Σ max(0, z − t) / count (Rockafellar and Uryasev, 2000).
        (lead, *pieces), edge, rise = args, epigraph.variable(), epigraph.variable()
        excesses = [epigraph.variable(nonnegative=True) for _ in pieces]
        for z, excess in zip(pieces, excesses, strict=True):
            epigraph.at_most_zero((z.change - edge - z.gap) / self.count - excess)
        epigraph.at_most_zero(edge + sum(excesses) - rise - lead.gap)
        return rise


class Square(Term):
    name = "square"
    degree = 2

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return args**2

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        (z,) = args
        return 2 * z.level * z.change + z.change**2


class Huber(Term):
    """Its arguments are the residual and the constant δ."""

    name = "huber"
    degree = 2

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        size = np.abs(args[starts])
        inner = np.minimum(size, np.abs(args[starts + 1]))
        return inner * (size - inner / 2)

    def gaps(
        self, args: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        gaps = np.zeros_like(args)
        gaps[starts] = np.maximum(args[starts] - args[starts + 1], 0)
        # A δ far beyond the residual's reach gives the same function, and ruins the scaling.
        gaps[starts + 1] = np.minimum(args[starts + 1], 2 * np.maximum(high, -low)[starts])
        return gaps

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        # huber(z) is the least w²/2 + δ |z - w|, which w = min(z, δ) attains.
        z, delta = args
        dw = epigraph.variable()
        excess = ABS.change([Argument(z.change - dw, z.gap, z.gap)], epigraph)
        return (z.level - z.gap) * dw + dw**2 / 2 + delta.gap * excess


class Norm(Term):
    name = "2-norm"

    def value(self, args: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat(args**2, starts))

    def gaps(
        self, args: np.ndarray, low: np.ndarray, high: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        return np.repeat(self.value(args, starts), _counts(args, starts))

    def change(self, args: Sequence[Argument], epigraph: Epigraph) -> Any:
        # ‖z‖²/t ≤ t is convex, and smooth for t > 0, even at z = 0 (Vanderbei and Shanno).
        level = args[0].gap
        rise = epigraph.variable()
        squares = sum(SQUARE.change([z], epigraph) for z in args)
        epigraph.at_most_zero(-level - rise)
        epigraph.at_most_zero((squares - 2 * level * rise - rise**2) / (level + rise))
        return rise


def _counts(args: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.concatenate([starts[1:], [len(args)]]) - starts


def _each(args: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return np.split(args, starts[1:])


tail = cache(Tail)  # terms of one kind are one object
ABS, MAX, SQUARE, HUBER, NORM = Abs(), Max(), Square(), Huber(), Norm()
