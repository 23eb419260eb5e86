"""What is asked of the gate: points, and which of them the answer must wait for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_trfd.evaluation.outcome import Outcome
from pyomo_trfd.evaluation.passage import Passage
from pyomo_trfd.evaluation.runs import Task


class Pace(NamedTuple):
    """How points are let in. By default all of a demand are, and they settle in their order."""

    asynchronous: bool = False  # whether each settles when it can, even after its demand is met
    points: float = math.inf  # the most that are under way
    workers: float = math.inf  # a point that nothing waits for must find so many idle for its runs


@dataclass(eq=False)
class Ticket:
    """One point. It is open from its admission until it is settled, and has an outcome."""

    passage: Passage
    tasks: list[Task]  # as far as they are known beforehand, and if anything counts them
    admitted: bool = False
    outcome: Outcome | None = None


@dataclass
class Demand:
    """Each want is a point, followed by any that would serve as well if they ended sooner."""

    wants: Sequence[Sequence[Ticket]]
    spare: Sequence[Ticket] = field(default_factory=list)  # likely to be wanted next
    patient: bool = True  # whether it waits for all wants, or only for any one

    @property
    def is_met(self) -> bool:
        return (all if self.patient or not self.wants else any)(map(_is_served, self.wants))

    def extras(self) -> Iterator[Ticket]:
        """Those that idle workers may take, with each want's first stand-by before any second."""
        waiting = [want for want in self.wants if not _is_served(want)]
        for turn in range(1, max(map(len, waiting), default=0)):
            yield from (want[turn] for want in waiting if turn < len(want))
        yield from self.spare


def _is_served(want: Sequence[Ticket]) -> bool:
    first, *others = (ticket.outcome for ticket in want)
    return bool(first or any(outcome and not outcome.failure for outcome in others))
