"""The gate that every run passes: it joins the store, the scheduler and the budget."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from itertools import islice

import numpy as np

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.budget import Budget, Usage
from pyomo_trfd.evaluation.calls import MisshapenJacobianError
from pyomo_trfd.evaluation.demand import Demand, Pace, Ticket
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.outcome import Outcome
from pyomo_trfd.evaluation.passage import Passage
from pyomo_trfd.evaluation.runs import Result, Task, describe
from pyomo_trfd.evaluation.scheduler import Scheduler, runner_for
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.stopping import Reason, Stop

logger = logging.getLogger("pyomo_trfd")


class Unanswered(Exception):
    """Some runs of a batch must be made elsewhere."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks


class Gate:
    """Evaluates points within a budget, and runs no box twice with the same arguments.

    Unless the pace is asynchronous, points are charged in order, so the accounts do not depend on
    how many workers there are or on where an earlier solve was killed.

    Until a point has succeeded, only `tries` of them may fail. If the gate is `persistent`, a
    point's other calls are still made after one has failed.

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
        pace: Pace | None = None,
    ) -> None:
        self.store, self.pace = store, pace or Pace()
        self.open: deque[Ticket] = deque()
        self.settled: deque[Ticket] = deque()  # for the caller to take
        self._debt = 0  # what the journal's runs cost, once it has been replayed as far as it can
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

    def ticket(self, x: np.ndarray, calls: np.ndarray | None = None) -> Ticket:
        """For a point, or some of its calls. If that is under way already, it is the open one."""
        passage = self._passage(x, calls)
        if self.pace.asynchronous:
            same = (ticket for ticket in self.open if ticket.passage.is_like(passage))
            return next(same, None) or Ticket(passage, passage.asked())
        return Ticket(passage, passage.asked() if self.budget.counts_runs else [])

    def evaluate(self, demand: Demand, watch: Callable[[], None] = lambda: None) -> None:
        """Work until it is met. Each ticket that settles joins `settled`, and `watch` is called.

        That may cut the work short with `Stop`. The budget and the deadline raise it too.
        """
        waiting, done = deque(want[0] for want in demand.wants), 0

        def due() -> list[Passage]:
            nonlocal done
            self._admit(waiting)
            while ticket := self._next_finished():
                self._close(ticket)
                watch()
                if self._progress and not self.pace.asynchronous:
                    self._progress(done := done + 1, len(demand.wants))
                self._admit(waiting)
            if self.pace.asynchronous and not (waiting or (demand.wants and demand.is_met)):
                self._admit_extras(demand)
            return [ticket.passage for ticket in self.open]

        with self._abandoning():
            if self.pace.asynchronous:
                self.scheduler.work_in_turns(due, lambda: demand.is_met)
            else:
                self.scheduler.work(due)
            if self.scheduler.wanted:
                raise Unanswered(list(self.scheduler.wanted))
            if not demand.is_met:
                raise self._out_of(Reason.TIME if self.open else Reason.BUDGET)

    def abandon(self) -> None:
        """Settle what has finished, and end the other runs. Those that began are charged."""
        with uninterrupted():
            try:
                self.scheduler.abandon()
            finally:
                for ticket in list(self.open):
                    if ticket.passage.runs_begun and self._can_settle(ticket.passage):
                        self._close(ticket)
                    else:
                        self.budget.charge(Usage(ticket.passage.runs_begun))
                self.open.clear()

    def count_the_journal(self) -> None:
        """Let all its runs count against the budget, even if no request comes to them.

        An asynchronous solve that cannot retrace its steps would otherwise get a fresh budget.
        """
        store, calls = self.store, Counter(call.box for call in self.store.simulation.calls)
        runs = Counter(t[0] for t, result in store.recorded.items() if not result.told)
        points = max((math.ceil(runs[box] / count) for box, count in calls.items()), default=0)
        self._debt = sum(runs[box] for box in calls) if self.budget.counts_runs else points

    @contextmanager
    def _abandoning(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.abandon()
            raise

    def _admit(self, waiting: deque[Ticket]) -> None:
        """In order, as far as the budget and the pace allow."""
        if self._debt and not self.store.held:
            self.budget.prepay(self._debt)
        while waiting and (waiting[0].admitted or self._let_in(waiting[0])):
            waiting.popleft()

    def _admit_extras(self, demand: Demand) -> None:
        for ticket in demand.extras():
            busy = sum(self._runs_left(other) for other in (*self.open, ticket))
            if not (ticket.admitted or (busy <= self.pace.workers and self._let_in(ticket))):
                return

    def _runs_left(self, ticket: Ticket) -> int:
        return sum(task not in self.store.results for task in ticket.tasks)

    def _let_in(self, ticket: Ticket) -> bool:
        # The start goes alone: if it fails, the rest would be wasted.
        if len(self.open) >= (1 if self.store.at_start else self.pace.points):
            return False
        reserved = len(self.open)
        if self.budget.counts_runs:
            reserved = sum(self._cost(other.tasks) for other in self.open)
        cost = self._cost(ticket.tasks) if self.budget.counts_runs else 1
        if reserved + cost > self.budget.left and (
            self.open or not self._can_settle(ticket.passage)
        ):
            return False
        ticket.admitted = True
        self.open.append(ticket)
        return True

    def _next_finished(self) -> Ticket | None:
        candidates = islice(self.open, None if self.pace.asynchronous else 1)
        return next((t for t in candidates if self._can_settle(t.passage)), None)

    def _close(self, ticket: Ticket) -> None:
        self.open.remove(ticket)
        ticket.outcome = self._settle(ticket.passage)
        self.settled.append(ticket)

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
            and not box.jacobian.is_elsewhere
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
        def finished() -> bool:
            return self.pace.asynchronous and all(
                p.has_finished(self.store.results) for p in passages
            )

        with self._abandoning():
            self.scheduler.work(lambda: passages, until=finished)
        for passage in passages:
            if not passage.has_finished(self.store.results):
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
        finished = passage.has_finished(self.store.results)
        return finished and self._cost(passage.used) <= self.budget.left

    def _cost(self, tasks: list[Task]) -> int:
        paid = self.store.recorded if self.budget.is_prepaid else ()
        return self.budget.cost(sum(not (self.store.is_spent(t) or t in paid) for t in tasks))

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

    def _failed_start(self, task: Task, result: Result) -> BlackBoxError:
        message = (
            f"Black box '{task[0].name}' failed at the starting point, in {describe(task)}.\n"
            f"{result.failure}\n"
        )
        if task[0].is_elsewhere:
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
