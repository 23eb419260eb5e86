"""Which outputs are modelled together, and which inputs and variables each block depends on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.evaluation.calls import Simulation


class Incidence:
    """Which items, such as inputs or outputs, belong to each block."""

    def __init__(self, matrix: matrices.Matrix) -> None:
        self.matrix = sparse.csr_array(matrix > 0).astype(float)

    @cached_property
    def T(self) -> "Incidence":
        """The blocks to which each item belongs."""
        return Incidence(self.matrix.T)

    def __getitem__(self, block: int) -> np.ndarray:
        """The indices of its items."""
        starts = self.matrix.indptr
        return self.matrix.indices[starts[block] : starts[block + 1]]

    def of(self, blocks: np.ndarray) -> np.ndarray:
        """Whether each item belongs to one of the marked blocks."""
        return self.T.any(blocks)

    def beside(self, item: int) -> np.ndarray:
        """The indices of the items that share a block with this one, which is among them."""
        return np.unique(np.concatenate([[item], *(self[block] for block in self.T[item])]))

    def any(self, items: np.ndarray) -> np.ndarray:
        """Whether each block has one of the marked items."""
        return self.matrix @ items > 0

    def largest(self, values: np.ndarray) -> np.ndarray:
        """In each block, of a number for each item that is not negative."""
        result, starts = np.zeros(self.matrix.shape[0]), self.matrix.indptr
        filled = np.diff(starts) > 0
        result[filled] = np.maximum.reduceat(values[self.matrix.indices], starts[:-1][filled])
        return result

    def norms(self, values: np.ndarray) -> np.ndarray:
        """The 2-norm in each block, without overflow."""
        scale = np.abs(values).max(initial=0) or 1.0
        return scale * np.sqrt(self.matrix @ (values / scale) ** 2)

    def apart(self, items: list[int]) -> list[list[int]]:
        """The items in few groups, within each of which no two share a block.

        After Curtis, Powell and Reid, "On the estimation of sparse Jacobian matrices" (1974).
        """
        taken: list[set[int]] = [set() for _ in range(self.matrix.shape[0])]
        groups: dict[int, list[int]] = {}
        for item in items:
            used = set().union(*(taken[block] for block in self.T[item]))
            colour = min(set(range(len(used) + 1)) - used)
            groups.setdefault(colour, []).append(item)
            for block in self.T[item]:
                taken[block].add(colour)
        return list(groups.values())


class Blocks(NamedTuple):
    """Either one block of everything, or one for each call."""

    of_output: np.ndarray  # the block of each
    outputs: Incidence
    inputs: Incidence
    variables: Incidence

    @property
    def size(self) -> int:
        return self.outputs.matrix.shape[0]

    def any_call(self, calls: np.ndarray) -> np.ndarray:
        """Whether each block has one of the marked calls."""
        return calls if len(calls) == self.size else np.array([calls.any()])

    @classmethod
    def one(cls, outputs: int, inputs: int, variables: int) -> "Blocks":
        whole = (Incidence(np.ones((1, count))) for count in (outputs, inputs, variables))
        return cls(np.zeros(outputs, dtype=int), *whole)

    @classmethod
    def of_calls(cls, simulation: Simulation, arguments: Tape, inputs: Tape) -> "Blocks":
        calls, n = sparse.eye_array(len(simulation.calls), format="csr"), inputs.inputs
        of_output, of_argument = simulation.owners
        held = calls[of_argument].T @ dependence_of(arguments)
        variables = direct = held[:, :n]
        for _ in range(max((call.stage for call in simulation.calls), default=0)):
            variables = direct + held[:, n:] @ calls[of_output] @ variables
        reached, needs = Incidence(variables), dependence_of(inputs)
        # An input belongs to each call that all its variables reach.
        shares = sparse.csr_array((reached.matrix @ needs.T).multiply(1 / needs.sum(axis=1)))
        return cls(of_output, Incidence(calls[of_output].T), Incidence(shares > 1 - 1e-9), reached)


def dependence_of(tape: Tape) -> matrices.Matrix:
    """Which of a tape's inputs each of its forms holds."""
    nodes = sparse.eye_array(tape.inputs, format="csr")
    for layer in tape.layers:
        nodes = matrices.vstack([nodes, sum(arg.magnitudes @ nodes for arg in layer.args)])
    return sparse.csr_array((tape.outputs.magnitudes @ nodes) > 0).astype(float)
