"""The accounts of a solve."""

from typing import NamedTuple


class Usage(NamedTuple):
    """The runs that a point is the first to use."""

    made: int = 0
    reused: int = 0  # from the journal
    seconds: float = 0.0  # of those that were made

    @property
    def source(self) -> str:
        """As an `Outcome` has it."""
        return "run" if self.made else "journal" if self.reused else "cache"


class Budget:
    """A point costs one evaluation if it is the first to use some run, new or from the journal.

    Where calls may be skipped, `sweep` is their number, and so many runs make one evaluation.
    """

    def __init__(self, most: int, sweep: int = 0) -> None:
        self.most, self.counts_runs, self._unit = most, sweep > 0, sweep or 1
        self.failed = 0  # points that ran and failed
        self._made = 0  # failed and interrupted ones too
        self._reused = 0
        self._paid = 0  # for those, of which the ones that nobody asked for cost nothing
        self.is_prepaid = False

    @property
    def evaluations(self) -> int:
        return -(-self._made // self._unit)

    @property
    def reused(self) -> int:
        return -(-self._reused // self._unit)

    @property
    def spent(self) -> float:
        """In evaluations."""
        return (self._made + self._paid) / self._unit

    @property
    def left(self) -> int:
        """In points or runs, as `cost` is."""
        return max(self.most * self._unit - self._made - self._paid, 0)

    def cost(self, runs: int) -> int:
        """Of a point that is the first to use so many."""
        return runs if self.counts_runs else min(runs, 1)

    def charge(self, usage: Usage, failed: bool = False, asked: bool = True) -> None:
        made, cost = self.cost(usage.made), self.cost(usage.made + usage.reused)
        self._made, self._reused = self._made + made, self._reused + cost - made
        self.failed += failed and made > 0
        self._paid += cost - made if asked and not self.is_prepaid else 0

    def prepay(self, cost: int) -> None:
        """For all that the journal has supplied, or will."""
        self._paid, self.is_prepaid = max(self._paid, cost), True
