"""The pieces of h: the arguments of its maxima and tails, and so its inequalities too.

Leaving a piece out can only lower h. Where it is inactive, that changes nothing.
"""

import math
from collections import Counter
from collections.abc import Hashable

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.cases.families import calls_in
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.blocks import Incidence, dependence_of
from pyomo_trfd.problem.terms import Tail
from pyomo_trfd.problem.triple import Problem

_FLOOR = 0.02  # of their size: the least spread that pieces of one kind are taken to have


class Pieces:
    """What lies within a piece of a single case goes with that piece, and is none of its own.

    Pieces are of one *kind* if they do the same with the outputs of different cases. They are
    *rivals* if, besides, the largest makes the others needless: the limits on one stress in all
    load cases, say, but not the members of a tail.
    """

    def __init__(self, problem: Problem, families: list[np.ndarray]) -> None:
        self._problem, h = problem, problem.h
        holds = calls_in(problem, problem.F)
        single = _summed_up(problem, holds) > 0
        counts = [single[:, family].sum(axis=1) for family in families]
        single = np.max(counts, axis=0) <= 1

        self.owner = np.full(h.size, -1)  # the piece that each node belongs to, if any
        found: list[tuple[int, int, int]] = []  # the node, branch and enclosing piece of each
        for b, (term, parent, args) in enumerate(h.branches):
            self.owner[list(args)] = outer = self.owner[parent]
            if term.fewest < math.inf and not (outer >= 0 and single[found[outer][0]]):
                for arg in args[isinstance(term, Tail) :]:
                    self.owner[arg] = len(found)
                    found.append((arg, b, outer))
        self.nodes, self._branches, self._enclosing = np.reshape(found, (-1, 3)).astype(int).T
        self._fewest = np.array([h.branches[b].term.fewest for b in self._branches], dtype=int)
        self._is_row = np.isin(self.nodes, problem.row_nodes)

        members = sparse.eye_array(len(found) + 1, format="csr")[self.owner].T
        self.calls = Incidence((members @ holds)[:-1])  # beside those of the pieces within
        self.trunk = holds[self.owner < 0].sum(axis=0) > 0  # the calls that h cannot do without
        outputs = Incidence((members @ dependence_of(problem.F)[:, len(problem.start) :])[:-1])
        self._kinds = self._kinds_of(outputs, single)
        tails = np.array([isinstance(h.branches[b].term, Tail) for b in self._branches], dtype=bool)
        scopes = np.where(self._is_row, -1, self._branches)
        pairs = np.column_stack([self._kinds, scopes, np.where(tails, self.nodes, -1)])
        self.rivals = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()  # a label for each
        # The same for the constraints. An equality has no rivals.
        rows, labels = self.owner[problem.row_nodes], np.append(self.rivals, 0)
        self.rival_rows = np.where(rows < 0, -1 - np.arange(len(rows)), labels[rows])

    def _kinds_of(self, outputs: Incidence, single: np.ndarray) -> np.ndarray:
        simulation, labels, seen = self._problem.simulation, [], Counter[Hashable]()
        kinds: dict[Hashable, int] = {}
        for piece, node in enumerate(self.nodes.tolist()):
            kind: Hashable = piece
            if single[node] and (own := outputs[piece]).size:
                seen[last := int(own.max())] += 1
                kind = *simulation.source(last), seen[last]
            labels.append(kinds.setdefault(kind, len(kinds)))
        return np.array(labels, dtype=int)

    def kept(self, covered: np.ndarray) -> np.ndarray:
        """Those that need no calls but the `covered` ones."""
        return self._downward(~self.calls.any(~covered), np.logical_and)

    def standings(
        self, x: np.ndarray, y: np.ndarray, among: np.ndarray | None = None
    ) -> np.ndarray:
        """How far each lies beyond where it begins to count, in the spread of its kind.

        To count, it must overtake the pieces `among`, or else all.
        """
        sweep = self._problem.leaves(x, y)
        values = self._problem.h.nodes(sweep.values)[self.nodes]
        undefined, values = ~np.isfinite(values), matrices.finite(values)
        leads = values - self._edges(values, np.ones(len(values), dtype=bool))
        # A piece counts only as far as those around it do.
        around = self._downward(np.where(leads < 0, leads, np.inf), np.minimum)
        around = np.append(around, np.inf)[self._enclosing]
        leads = leads if among is None else values - self._edges(values, among)
        spreads = self._spreads(values, matrices.finite(sweep.magnitudes()[self.nodes]))
        return np.where(undefined, np.inf, np.minimum(leads, around) / spreads)

    def starved(self, covered: np.ndarray, standings: np.ndarray) -> np.ndarray:
        """The largest pieces of the terms that would otherwise have too few."""
        fed = np.bincount(self._branches, ~self.calls.any(~covered))[self._branches] >= self._fewest
        return ~fed & (ranks(standings, self._branches) < self._fewest)

    def _edges(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        values = np.where(among, values, -np.inf)
        edges, last = np.zeros(len(self._problem.h.branches)), ranks(values, self._branches) + 1
        edges[self._branches[last == self._fewest]] = values[last == self._fewest]
        return np.where(self._is_row, 0.0, edges[self._branches])

    def _spreads(self, values: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
        def mean(numbers: np.ndarray) -> np.ndarray:
            return (np.bincount(self._kinds, numbers) / np.bincount(self._kinds))[self._kinds]

        sizes = mean(np.maximum(magnitudes, np.abs(values)))
        return mean(np.abs(values - mean(values))) + _FLOOR * sizes + 1e-300

    def _downward(self, values: np.ndarray, combined: np.ufunc) -> np.ndarray:
        """Each piece's value, combined with those of all pieces around it."""
        result, outer = values.copy(), self._enclosing.copy()
        while (within := outer >= 0).any():
            result[within] = combined(result[within], values[outer[within]])
            outer[within] = self._enclosing[outer[within]]
        return result


def ranks(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Of each value among those with its label, from 0 for the largest."""
    order, result = np.lexsort((-values, labels)), np.empty(len(values), dtype=int)
    result[order] = np.arange(len(values)) - np.searchsorted(labels[order], labels[order])
    return result


def _summed_up(problem: Problem, table: Matrix) -> Matrix:
    """For each node of h, the sum of the rows of all nodes at and below it."""
    h = problem.h
    pairs = np.reshape([(b.parent, arg) for b in h.branches for arg in b.args], (-1, 2)).astype(int)
    below = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(h.size, h.size))
    total = level = table
    while (level := below @ level).nnz:
        total = total + level
    return total
