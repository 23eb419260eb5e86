"""The gate that every run passes: it joins the store, the scheduler and the budget."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.budget import Budget, Usage
from pyomo_trfd.evaluation.calls import MisshapenJacobianError
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.outcome import Outcome
from pyomo_trfd.evaluation.passage import Passage
from pyomo_trfd.evaluation.runs import Result, Task, describe
from pyomo_trfd.evaluation.scheduler import Scheduler, runner_for
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.stopping import Reason, Stop

logger = logging.getLogger("pyomo_trfd")


@dataclass
class Batch:
    """Points that run together. If it is cut short, it still has what had finished."""

    xs: Sequence[np.ndarray]
    calls: Sequence[np.ndarray | None]  # for each point, a mask of the calls to make; None is all
    outcomes: list[Outcome] = field(default_factory=list)  # in order; NOT_RUN fills any gap


class Unanswered(Exception):
    """Some runs of a batch must be made elsewhere."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks


class Gate:
    """Evaluates points within a budget, and runs no box twice with the same arguments.

    Points are charged in order, so the accounts do not depend on how many workers there are or on
    where an earlier solve was killed. Until a point has succeeded, only `tries` of them may fail.
    If the gate is `persistent`, a point's other calls are still made after one has failed.

    Leaving the context ends every process that the gate started.
    """

    def __init__(
        self,
        store: Store,
        *,
        max_evals: int,
        deadline: float | None = None,
        eval_timeout: float | None = None,
        workers: int = 1,
        executor: Executor | None = None,
        progress: Callable[[int, int], None] | None = None,
        tries: int = 1,
        persistent: bool = False,
        counts_runs: bool = False,
    ) -> None:
        self.store = store
        self.budget = Budget(max_evals, len(store.simulation.calls) * counts_runs)
        self._runner = runner_for(store.simulation, workers, executor, eval_timeout)
        self.scheduler = Scheduler(store, self._runner, deadline)
        self.useless: dict[str, str | None] = {}  # why a cheap model or a Jacobian always fails
        self._progress, self._tries, self._persistent = progress, tries, persistent

    def __enter__(self) -> "Gate":
        return self

    def __exit__(self, *exception: object) -> None:
        with uninterrupted():
            self._runner.stop()

    def evaluate(self, batch: Batch, watch: Callable[[], None] = lambda: None) -> None:
        """Fill in its outcomes. `watch` is called after each, and may cut it short with `Stop`.

        The budget and the deadline raise `Stop` too.
        """
        outcomes = batch.outcomes
        passages = [self._passage(x, calls) for x, calls in zip(batch.xs, batch.calls, strict=True)]
        costs = np.array([self._most_cost(passage) for passage in passages])

        def due() -> list[Passage]:
            while len(outcomes) < len(passages) and self._can_settle(passages[len(outcomes)]):
                outcomes.append(self._settle(passages[len(outcomes)]))
                watch()
                if self._progress:
                    self._progress(len(outcomes), len(passages))
            affordable = int((costs[len(outcomes) :].cumsum() <= self.budget.left).sum())
            # The start goes alone: if it fails, the rest would be wasted.
            width = min(affordable, 1) if self.store.at_start else affordable
            return passages[len(outcomes) : len(outcomes) + width]

        try:
            self.scheduler.work(due)
            if self.scheduler.wanted:
                raise Unanswered(list(self.scheduler.wanted))
            if len(outcomes) < len(passages):
                affordable = costs[len(outcomes)] <= self.budget.left
                raise self._out_of(Reason.TIME if affordable else Reason.BUDGET)
        except BaseException:
            with uninterrupted():
                try:
                    self.scheduler.abandon()
                finally:
                    outcomes += self._salvaged(passages[len(outcomes) :])
            raise

    def recall(self, x: np.ndarray) -> Outcome | None:
        """Use the journal's runs at x, free of charge. None if all are used.

        It is None too if some are missing, unless calls may be skipped.
        """
        passage = self._passage(x, self.store.calls_known(x) if self.budget.counts_runs else None)
        passage.advance(self.store.results)
        if not passage.finished or all(map(self.store.is_spent, passage.used)):
            return None
        return self._settle(passage, asked=False)

    def cheap_outcomes(
        self, xs: Sequence[np.ndarray], calls: np.ndarray | None = None
    ) -> list[Outcome]:
        """Of the cheap models, as one batch. They cost none of the budget."""
        simulation = self.store.simulation
        assert simulation.cheap
        if calls is not None:  # the cheap calls are fewer, but have the same places in y
            calls = calls[
                simulation.owners[0][[call.outputs.start for call in simulation.cheap.calls]]
            ]
        passages = [Passage(simulation.cheap, x, calls=calls) for x in xs]
        self._consult(passages)
        return [Outcome.of(simulation, p.y, p.outcome().failure) for p in passages]

    def jacobians(
        self, xs: Sequence[np.ndarray], calls: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """At points that have run, in the order of `Simulation.entries`. NaN where unknown."""
        passages = [self.store.passage(x, calls) for x in xs]
        asked = [
            (box.jacobian, arguments)
            for passage in passages
            for box, arguments in passage.asked()
            if box.jacobian
            and box.jacobian.function
            and self.store.outputs((box, arguments)) is not None
        ]
        self._consult([Passage.of_one(task) for task in dict.fromkeys(asked)])
        return [self._gathered(passage.tasks()) for passage in passages]

    def _gathered(self, tasks: list[Task]) -> np.ndarray:
        parts = [np.zeros(0)]
        for call, (box, arguments) in zip(self.store.simulation.calls, tasks, strict=True):
            given = self.store.outputs((box.jacobian, arguments)) if box.jacobian else None
            if given is None:
                parts.append(np.full(box.outputs * len(call.varying), np.nan))
            else:
                parts.append(given.reshape(box.outputs, -1)[:, call.columns(arguments)].ravel())
        return np.concatenate(parts)

    def _consult(self, passages: list[Passage]) -> None:
        try:
            self.scheduler.work(lambda: passages)
        except BaseException:
            with uninterrupted():
                self.scheduler.abandon()
            raise
        for passage in passages:
            passage.advance(self.store.results)
            if not passage.finished:
                raise self._out_of(Reason.TIME)
            for task in passage.used:
                box, result = task[0], self.store.results[task]
                if isinstance(result.error, MisshapenJacobianError):
                    raise result.error
                if result.outputs is not None:
                    self.useless.pop(box.name, None)
                    self.store.vouch_for([box])
                elif not self.store.has_worked(box):
                    self.useless.setdefault(box.name, result.failure)

    def _passage(self, x: np.ndarray, calls: np.ndarray | None = None) -> Passage:
        # A failure at the start is most often a typo, which every other call would repeat.
        if self.store.at_start:
            return Passage(self.store.simulation, x)
        return Passage(self.store.simulation, x, self._persistent, calls)

    def _can_settle(self, passage: Passage) -> bool:
        passage.advance(self.store.results)
        return passage.finished and self._cost(passage.used) <= self.budget.left

    def _most_cost(self, passage: Passage) -> int:
        return self._cost(passage.asked()) if self.budget.counts_runs else 1

    def _cost(self, tasks: list[Task]) -> int:
        return self.budget.cost(sum(not self.store.is_spent(task) for task in tasks))

    def _settle(self, passage: Passage, asked: bool = True) -> Outcome:
        """Charge a finished point for the runs that it is the first to use."""
        usage, passage.runs_begun = self.store.use(passage), 0
        outcome = passage.outcome(usage.source, usage.seconds)
        self.budget.charge(usage, outcome.failure is not None, asked)
        if passage.failure is None:
            if self.store.at_start:
                self.store.vouch_for(call.box for call in self.store.simulation.calls)
            return outcome
        task, result = passage.failure
        if outcome.source != "cache" or task not in self.store.results:
            x = passage.x.tolist()
            logger.info("%s failed at x = %s: %s", describe(task), x, result.failure)
        self._tries -= 1
        if self.store.at_start and self._tries < 1:
            raise self._failed_start(task, result) from result.error
        return outcome

    def _salvaged(self, passages: list[Passage]) -> list[Outcome]:
        """Of the rest of a batch that was cut short, up to its last finished point."""
        outcomes, count = [], 0
        for passage in passages:
            if passage.runs_begun and self._can_settle(passage):
                outcomes.append(self._settle(passage))
                count = len(outcomes)
            else:
                self.budget.charge(Usage(passage.runs_begun))
                outcomes.append(Outcome.of(self.store.simulation))
        return outcomes[:count]

    def _failed_start(self, task: Task, result: Result) -> BlackBoxError:
        message = (
            f"Black box '{task[0].name}' failed at the starting point, in {describe(task)}.\n"
            f"{result.failure}\n"
        )
        if not task[0].function:
            return BlackBoxError(f"{message}Start where it works, or add that run with outputs.")
        if self.store.recorded.get(task) is result:
            return BlackBoxError(f"{message}Pass retry_failed=True to run it again.")
        return BlackBoxError(f"{message}Correct the function, or start where it works.")

    def _out_of(self, reason: Reason) -> Stop:
        resume = (
            "with journal=... the next solve would reuse the runs of this one"
            if self.store.path is None
            else "the journal will replay the runs made so far"
        )
        if reason is Reason.BUDGET:
            return Stop(
                Reason.BUDGET,
                f"The budget of {self.budget.most} evaluations is spent. "
                f"Raise max_evals to go on; {resume}.",
            )
        return Stop(Reason.TIME, f"The time is up. Raise time_limit to go on; {resume}.")
