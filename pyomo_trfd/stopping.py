"""Why a solve ends."""

import time
from enum import Enum

NOT_SHOWN = "The steps stopped at a point not shown to be optimal."


class Reason(Enum):
    """The values are the names of Pyomo's termination conditions."""

    OPTIMAL = "optimal"
    TARGET = "minFunctionValue"
    BUDGET = "maxEvaluations"
    ITERATIONS = "maxIterations"
    TIME = "maxTimeLimit"
    INTERRUPT = "userInterrupt"
    WAITING = "resourceInterrupt"
    STALLED = "minStepLength"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ERROR = "error"

    @property
    def is_success(self) -> bool:
        return self in (Reason.OPTIMAL, Reason.TARGET)


class Stop(Exception):
    """Ends the solve from wherever it is. The message says why, and what to try next."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message


def check_time(deadline: float) -> None:
    if time.monotonic() >= deadline:
        raise Stop(Reason.TIME, "The time is up. Raise time_limit to go on.")


def listed(names: list[str], most: int = 20) -> str:
    """Names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
