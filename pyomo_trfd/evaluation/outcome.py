"""What came of one point, call by call."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_trfd.evaluation.calls import Simulation


class Status(IntEnum):
    """Of one call."""

    OK = 0
    FAILED = 1
    SENTINEL = 2  # only the archive can tell
    NOT_RUN = 3  # it was not asked for, or another call failed first, or the batch was cut short


class Outcome(NamedTuple):
    y: np.ndarray  # all calls' outputs, with NaN for those that gave none
    status: np.ndarray  # of each call
    source: str = "cache"  # a free repeat; else "run", or "journal" for a record's first use
    seconds: float = 0.0  # in the black boxes for this point, in this solve
    failure: str | None = None  # the first, in one line: which box, and the cause
    error: BaseException | None = None  # behind that failure
    tabled: bool = False  # whether the user added any of its runs to a box that has a function

    @property
    def complete(self) -> bool:
        """Whether every call gave outputs."""
        return not self.status.any()

    @classmethod
    def of(
        cls, simulation: Simulation, y: np.ndarray | None = None, failure: str | None = None
    ) -> "Outcome":
        """Of a point that no run stands behind. The calls without outputs share any `failure`."""
        y = np.full(simulation.outputs, np.nan) if y is None else y
        missing = np.isnan(y[[call.outputs.start for call in simulation.calls]])
        return cls(y, missing * (Status.FAILED if failure else Status.NOT_RUN), failure=failure)
