"""The values that the integers may take.

A variable whose domain is a list or a step counts as an integer too. x holds its value, which is
what the algebra and the regression see. Its *rank* is a whole number that rises by 1 from each
value to the next, and only says which values are neighbours.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Steps(NamedTuple):
    """The origin plus any whole multiple of the step."""

    origin: float = 0.0
    step: float = 1.0


Domain = Steps | np.ndarray | None  # a list is in ascending order; None is for any real number


@dataclass(frozen=True)
class Lattice:
    """The last axis of each argument runs over the variables. A continuous one is its own rank."""

    integer: np.ndarray
    origins: np.ndarray
    steps: np.ndarray
    lists: Mapping[int, np.ndarray]

    @classmethod
    def of(cls, domains: Sequence[Domain]) -> "Lattice":
        steps = np.reshape([d if isinstance(d, Steps) else Steps() for d in domains], (-1, 2))
        lists = {j: d for j, d in enumerate(domains) if isinstance(d, np.ndarray)}
        integer = np.array([domain is not None for domain in domains], dtype=bool)
        return cls(integer, steps[:, 0], steps[:, 1], lists)

    @classmethod
    def none(cls, size: int) -> "Lattice":
        return cls.of([None] * size)

    def ranks(self, x: np.ndarray) -> np.ndarray:
        """Fractional between two values."""
        ranks = (x - self.origins) / self.steps
        for j, values in self.lists.items():
            ranks[..., j] = np.interp(x[..., j], values, np.arange(len(values)))
        return ranks

    def values(self, ranks: np.ndarray) -> np.ndarray:
        """A rank beyond a list gives its end."""
        x = self.origins + ranks * self.steps
        for j, values in self.lists.items():
            x[..., j] = np.interp(ranks[..., j], np.arange(len(values)), values)
        return x

    def moved(self, x: np.ndarray, ranks: np.ndarray | int) -> np.ndarray:
        """With each integer so many ranks above the value that is nearest to it."""
        return np.where(self.integer, self.values(np.round(self.ranks(x)) + ranks), x)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        return self.moved(x, 0)

    def gaps(self, x: np.ndarray) -> np.ndarray:
        """From each integer to the farther of its neighbours. 0 for the other variables."""
        gaps = self.steps * self.integer
        for j, values in self.lists.items():
            k = int(np.abs(values - x[j]).argmin())
            gaps[j] = np.diff(values[max(k - 1, 0) : k + 2]).max(initial=0) or 1.0
        return gaps
