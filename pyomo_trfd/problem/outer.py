"""Convex outer functions, as trees of terms over smooth leaves."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pyomo_trfd.problem.terms import Term


class Branch(NamedTuple):
    """A term of the nodes `args`, added to the node `parent`, which comes before them."""

    term: Term
    parent: int
    args: Sequence[int]


class _Layer(NamedTuple):
    term: Term
    parents: np.ndarray
    args: np.ndarray
    starts: np.ndarray


class Outer:
    """One convex function of the vector z for each of `roots`.

    Node i has the value z[i] plus the terms that branch from it.
    """

    def __init__(self, size: int, roots: Sequence[int], branches: Sequence[Branch]) -> None:
        self.size = size
        self.roots = np.array(roots, dtype=int)
        self.branches = sorted(branches, key=lambda branch: branch.parent)
        self._root = np.zeros(size, dtype=int)
        self._root[self.roots] = range(len(roots))
        self._power = np.ones(size)
        self.even = np.zeros(size, dtype=bool)  # the leaves whose sign does not matter
        depth = np.zeros(size, dtype=int)
        for term, parent, args in self.branches:
            for arg in args:
                self._root[arg] = self._root[parent]
                self._power[arg] = self._power[parent] / term.degree
                self.even[arg] = term.even
                depth[arg] = depth[parent] + 1
        parents = [branch.parent for branch in branches]
        self.even[parents] = False
        self.plain = ~np.isin(self.roots, parents)  # the roots that are just a leaf

        def level(branch: Branch) -> tuple[int, str, float]:
            return -depth[branch.parent], branch.term.name, getattr(branch.term, "count", 0.0)

        self._layers = []
        for _, group in groupby(sorted(self.branches, key=level), level):
            terms, owners, arguments = zip(*group, strict=True)
            starts = np.cumsum([0, *map(len, arguments[:-1])])
            self._layers.append(
                _Layer(terms[0], np.array(owners), np.concatenate(arguments), starts)
            )

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.nodes(z)[self.roots]

    def nodes(self, z: np.ndarray) -> np.ndarray:
        values = z.copy()
        for term, parents, args, starts in self._layers:
            values += np.bincount(parents, term.value(values[args], starts), self.size)
        return values

    def ranges(self, z: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest value of each node while z moves by at most `reach`."""
        low, high = z - reach, z + reach
        for term, parents, args, starts in self._layers:
            least, most = low[args], high[args]
            if term.even:
                least, most = np.maximum(np.maximum(least, -most), 0), np.maximum(most, -least)
            low += np.bincount(parents, term.value(least, starts), self.size)
            high += np.bincount(parents, term.value(most, starts), self.size)
        return low, high

    def spread(self, z: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """How far each root can rise while z moves by at most `reach`."""
        return self.ranges(z, reach)[1][self.roots] - self(z)

    def leaf_weights(self, weights: np.ndarray) -> np.ndarray:
        """The factors on z that multiply each root by its weight."""
        return weights[self._root] ** self._power

    def gaps(self, z: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's value, and its distance from a kink of the term that it feeds."""
        values, (low, high) = self.nodes(z), self.ranges(z, reach)
        gaps = np.zeros(self.size)
        for term, _, args, starts in self._layers:
            gaps[args] = term.gaps(values[args], low[args], high[args], starts)
        return values, gaps

    def largest(self, per_leaf: np.ndarray) -> np.ndarray:
        """The largest among the leaves of each root, of numbers that are not negative."""
        result = np.zeros(len(self.roots))
        np.maximum.at(result, self._root, per_leaf)
        return result

    def root_of(self, nodes: Sequence[int] | np.ndarray) -> np.ndarray:
        return self._root[np.array(nodes, dtype=int)]
