"""Runs that are believed, but would mislead a regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_trfd.evaluation.archive import Entry
from pyomo_trfd.evaluation.outcome import Status
from pyomo_trfd.method.faults.flags import Flags
from pyomo_trfd.problem.blocks import Blocks
from pyomo_trfd.problem.triple import Problem


class Outliers:
    """Each finding marks the blocks of an entry to which it applies, or is True for all."""

    def __init__(self, problem: Problem, misfits: Mapping[Entry, Any] | None = None) -> None:
        blocks, self._apart = problem.blocks, problem.apart
        self._blocks, self._none = blocks, np.zeros(blocks.size, dtype=bool)
        self.misfits = dict(misfits or {})  # far off any model
        self.beyond_jump: dict[Entry, Any] = {}  # beyond a jump
        self.jump = np.zeros(len(blocks.of_output))  # times a block's change at its jump gives 1
        self.bisected: dict[Entry, Any] = {}  # in search of a jump; these are sound
        self.jumping = np.zeros(len(blocks.of_output), dtype=bool)  # the outputs that make the jump
        self.flags = Flags()

    def __contains__(self, entry: Entry) -> bool:
        filed = entry.dismissed or entry in self.misfits or entry in self.beyond_jump
        return filed or bool(self.flags.tripped(entry.y))

    def of(self, entry: Entry) -> np.ndarray:
        """The blocks whose regressions leave it out."""
        return (
            self._none
            | entry.dismissed
            | self.misfits.get(entry, False)
            | self.beyond_jump.get(entry, False)
            | self.blocks_of(self.flags.tripped(entry.y))
        )

    def lost(self, entry: Entry) -> np.ndarray:
        """The blocks for which it is of no use."""
        return self.of(entry) | missing(self._blocks, entry)

    def usable(self, entry: Entry) -> np.ndarray:
        """The calls whose outputs a regression may take from it."""
        worked = gave(entry, self._apart)
        return worked & ~self.of(entry) if entry in self else worked

    def barred(self, entry: Entry) -> np.ndarray:
        """The blocks in which it lies behind a wall of any kind."""
        return self.broken(entry) | self.blocks_of(self.flags.tripped(entry.y))

    def broken(self, entry: Entry) -> np.ndarray:
        """The blocks in which it failed, or counts as failed since it lies across a jump."""
        return failed(self._blocks, entry) | self.beyond_jump.get(entry, False)

    def blocks_of(self, outputs: list[int]) -> np.ndarray:
        if not outputs:
            return self._none
        return np.isin(np.arange(self._blocks.size), self._blocks.of_output[outputs])

    def spans(self, change: np.ndarray) -> np.ndarray:
        """The blocks in which this change of the outputs holds the jump."""
        return self._blocks.outputs.matrix @ (self.jump * change) > 0.5


def mark(findings: dict[Entry, Any], entry: Entry, blocks: np.ndarray) -> None:
    if blocks.any():
        findings[entry] = blocks | findings.get(entry, False)


def gave(entry: Entry, apart: bool) -> np.ndarray:
    """The calls that gave outputs. Unless they count `apart`, that is all or none."""
    worked = entry.status == Status.OK
    return worked if apart else worked & worked.all()


def missing(blocks: Blocks, entry: Entry) -> np.ndarray:
    """The blocks that gave no outputs, for whatever reason."""
    return blocks.any_call(entry.status != Status.OK)


def failed(blocks: Blocks, entry: Entry) -> np.ndarray:
    """A call that was not run is no failure."""
    return blocks.any_call((entry.status == Status.FAILED) | (entry.status == Status.SENTINEL))
