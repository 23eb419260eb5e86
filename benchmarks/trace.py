"""What one solve did, counted inside the black box, and the cost of a suite."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import geometric_mean

import numpy as np

from benchmarks.problem import Array, Function, Problem

_HIDDEN_BY_NOISE = 0.03  # of the span: more than any job's noise adds to f near its goal


@dataclass(frozen=True, eq=False)
class Trace:
    """One solver's work on one problem."""

    problem: Problem
    merits: Sequence[float]  # the true f of each run; infinity if it was infeasible or failed
    own_seconds: float  # CPU time outside the black box
    status: str
    x: Array | None = None  # the point that the solver returned
    message: str = ""
    rounds: Sequence[int] = ()  # the round of each run with n+1 workers, if they were counted
    setting: str = ""  # the scaling and step that a sweep chose
    cheap_runs: int = 0
    jacobian_calls: int = 0

    @property
    def runs(self) -> int:
        return len(self.merits)

    @property
    def gap(self) -> float:
        """(f − best) / span at the best run."""
        return (min(self.merits, default=np.inf) - self.problem.best) / self.problem.span

    def solved_at(self, tolerance: float | None = None) -> int | None:
        """The first run within the budget with f ≤ best + tolerance · span, counted from 1.

        The default tolerance is that of the problem's rules.
        """
        goal = self.problem.goal(tolerance)
        runs = enumerate(self.merits[: self.problem.budget], start=1)
        return next((run for run, merit in runs if merit <= goal), None)

    def cost(self, tolerance: float | None = None) -> float:
        """Runs, or runs / (n+1), until solved; by default the mean over the rules' tolerances."""
        rules = self.problem.rules
        if tolerance is None and rules.looser:
            return geometric_mean(map(self.cost, rules.scored))
        run = self.solved_at(tolerance)
        cost = rules.unsolved_cost if run is None else run / (self.problem.n + 1)
        return cost * (self.problem.n + 1) if rules.in_runs else cost

    def cost_in_rounds(self) -> float:
        """The rounds until solved. Unsolved, it is as if every round had been full."""
        run = self.solved_at()
        return self.problem.rules.unsolved_cost if run is None else self.rounds[run - 1]

    @cached_property
    def answer_is_good(self) -> bool:
        """Whether the returned point is truly feasible and near enough to the best value."""
        if self.x is None:
            return False
        problem = self.problem
        merit = problem.merit(self.x, problem.outputs(self.x))
        return merit <= problem.goal(problem.rules.answer_tolerance)


def suite_cost(traces: Sequence[Trace], tolerance: float | None = None) -> float:
    """The geometric mean of runs / (n+1) until solved, with a fixed price if unsolved."""
    return geometric_mean(trace.cost(tolerance) for trace in traces)


class Tally:
    """A cheap model or a Jacobian, with the number of its calls and their CPU time."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self.calls = 0
        self.seconds = 0.0

    def __call__(self, x: Array) -> Array:
        entered = time.process_time()
        self.calls += 1
        try:
            return self._function(np.array(x, dtype=float))
        finally:
            self.seconds += time.process_time() - entered


class Recorder:
    """A problem's black box as every solver gets it: a repeated point is not a run.

    A job's truth takes up to 30 times as long as its simulator, so once a job is solved its runs
    are only counted, with a merit of infinity. If `hurried`, so are those that look too bad for
    the noise to hide a solution.
    """

    def __init__(self, problem: Problem, hurried: bool = False) -> None:
        self.problem = problem
        self._hurried = hurried
        self.merits: list[float] = []
        self._seen: dict[bytes, Array] = {}
        self._started = time.process_time()
        self._seconds_inside = 0.0

    def __call__(self, x: Array) -> Array:
        entered = time.process_time()
        x = np.asarray(x, dtype=float) + 0.0  # a copy, in which -0.0 has become 0.0
        run = self.problem.as_run(x)
        key = run.tobytes()
        if key not in self._seen:
            self._seen[key] = self._run(run)
        outputs = self._seen[key].copy() if run is x else self.problem.observe(x)
        self._seconds_inside += time.process_time() - entered
        return outputs

    @property
    def own_seconds(self) -> float:
        """CPU time since this recorder was made, less that spent in it."""
        return time.process_time() - self._started - self._seconds_inside

    def _run(self, x: Array) -> Array:
        problem = self.problem
        if problem.simulator:
            observed = problem.simulator(x)
            solved = min(self.merits, default=np.inf) <= problem.goal()
            hopeless = self._hurried and (
                problem.objective(observed) > problem.goal() + _HIDDEN_BY_NOISE * problem.span
            )
            merit = np.inf if solved or hopeless else problem.merit(x, problem.outputs(x))
        else:
            outputs = problem.outputs(x)
            observed = problem.fault(problem, x, outputs) if problem.fault else outputs
            merit = problem.merit(x, outputs)
        self.merits.append(merit if np.isfinite(observed).all() else np.inf)
        return observed
