"""When a problem counts as solved, and how a suite's solves are summed up."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import geometric_mean, median


@dataclass(frozen=True)
class Rules:
    tolerance: float = 1e-5  # the share of the span within which some run must come
    answer_tolerance: float = 1e-5  # the same for the point that the solver returns
    feasibility: float = 1e-6
    budget: int = 100  # in units of n+1 runs, as is the next
    unsolved_cost: float = 200.0
    average_stop: Callable[[Iterable[float]], float] = median
    looser: tuple[float, ...] = ()  # further tolerances that the cost is a geometric mean over
    swept: bool = False  # whether each peer gets the best of its settings, as it does on any job
    in_runs: bool = False  # whether the cost is in runs, and not in units of n+1 runs
    ends_when_solved: bool = False  # for problems on which a whole solve takes too long

    @property
    def scored(self) -> tuple[float, ...]:
        return (*self.looser, self.tolerance)


CLEAN = Rules()
ROUNDED = Rules(tolerance=1e-3, answer_tolerance=1e-3)
WALLS = Rules(tolerance=2e-2, answer_tolerance=2e-2)
NOISY = Rules(tolerance=1e-3, answer_tolerance=1e-2, budget=50)
JOB = Rules(
    tolerance=1e-2,
    answer_tolerance=1e-2,
    feasibility=1e-3,
    budget=50,
    unsolved_cost=100.0,
    average_stop=geometric_mean,  # the median of a handful of jobs would speak for only one
)
WIDE = replace(JOB, looser=(0.1,), swept=True)
COARSE = replace(WIDE, tolerance=1e-3, answer_tolerance=1e-3, looser=(1e-2,))
LARGE = replace(WIDE, budget=10, unsolved_cost=20.0, in_runs=True, ends_when_solved=True)
