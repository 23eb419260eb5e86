"""The accounts of a solve, in evaluations."""

from pyomo_trfd.evaluation.outcome import Outcome


class Budget:
    """A point is charged if it is the first to use some run, be that new or from the journal."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.evaluations = 0  # points at which a box ran, failed and interrupted ones too
        self.failed = 0  # points that ran and failed
        self.reused = 0  # points that the journal answered
        self._gifts = 0  # those of them that nobody asked for, which cost nothing

    @property
    def spent(self) -> int:
        return self.evaluations + self.reused - self._gifts

    @property
    def left(self) -> int:
        return max(self.most - self.spent, 0)

    def charge(self, outcome: Outcome, asked: bool = True) -> None:
        self.evaluations += outcome.source == "run"
        self.failed += outcome.source == "run" and outcome.failure is not None
        self.reused += outcome.source == "journal"
        self._gifts += not asked
