"""One solve: model → problem → method → results."""

import copy
import logging
import math
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ExternalFunction

from pyomo_trfd.choices.starts import Multistart
from pyomo_trfd.driver import Driver
from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.archive import Archive
from pyomo_trfd.evaluation.demand import Pace
from pyomo_trfd.evaluation.executor import is_elastic, is_open, width_of
from pyomo_trfd.evaluation.floating import errors_as, users_modes
from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.method.evaluations import Evaluations
from pyomo_trfd.method.faults.noise import Declared
from pyomo_trfd.method.local import METHODS, feasible_start
from pyomo_trfd.method.optimality.endings import explored
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.priors.status import PriorStatus
from pyomo_trfd.method.requests import Kind, Progress, Routine, T
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.modeling.blackbox import BlackBox
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.reading.model import Reading, read
from pyomo_trfd.reading.solution import Prices, prices_of, values_of
from pyomo_trfd.replay import told
from pyomo_trfd.replay.past import Past
from pyomo_trfd.reporting import results as reports
from pyomo_trfd.reporting.cases import Cases
from pyomo_trfd.reporting.formats import named, qualified
from pyomo_trfd.reporting.history import History, Iteration
from pyomo_trfd.reporting.log import Log
from pyomo_trfd.reporting.minima import Minimum
from pyomo_trfd.reporting.remarks import idleness, remarks, staleness, warn_of_ignored_priors
from pyomo_trfd.route import routed
from pyomo_trfd.stopping import Reason, Stop
from pyomo_trfd.subproblem.clock import Clock
from pyomo_trfd.subproblem.solvers import plan
from pyomo_trfd.subproblem.stepper import PyomoStepper

_OUTLASTING = 3  # batches that may be under way at once


class Exhausted(BlackBoxError):
    """The runs or the time for work after a solve are used up."""


def budget_of(problem: Problem, options: Options) -> int:
    branches = 3 if problem.has_branches else 1
    return options.max_evals or 100 * (problem.n + 1) * branches * options.starts


def gate_of(
    problem: Problem,
    options: Options,
    store: Store,
    deadline: float = math.inf,
    progress: Callable[[int, int], None] | None = None,
) -> Gate:
    return Gate(
        store,
        max_evals=budget_of(problem, options),
        deadline=deadline if deadline < math.inf else None,
        eval_timeout=options.eval_timeout,
        workers=options.workers,
        executor=options.executor,
        progress=progress,
        tries=options.starts,
        persistent=problem.apart,
        counts_runs=problem.skips,
        pace=_pace(problem, options),
    )


def _batch_size(problem: Problem, options: Options) -> int:
    if options.method == "classic":
        return 1
    if options.batch_size != "auto":
        return options.batch_size
    # A cluster's workers come when its queue lets them, and the points must not depend on that.
    most = (problem.width + 1) * options.starts * (_OUTLASTING if options.asynchronous else 1)
    return most if is_elastic(options.executor) else min(_width(options), most)


def _pace(problem: Problem, options: Options) -> Pace:
    elastic = is_elastic(options.executor)
    if not (options.asynchronous and (elastic or _width(options) > 1)):
        return Pace()
    points = _batch_size(problem, options)
    return Pace(True, points, max(_width(options), points * elastic))


def _width(options: Options) -> int:
    return width_of(options.executor) if options.executor else options.workers


def _search_of(
    problem: Problem, options: Options, deadline: float, duals: bool
) -> tuple[Search, PyomoStepper]:
    evaluations = Evaluations()
    clock = Clock(lambda: deadline if evaluations.samples else math.inf)  # the start always runs
    stepper = PyomoStepper(problem, options.subsolver, clock)
    search = Search(
        problem,
        options,
        stepper,
        evaluations,
        Penalty(problem, options.feasibility_tol),
        Declared(problem, options),
        budget_of(problem, options),
        _batch_size(problem, options),
        _pace(problem, options).asynchronous,
        duals=duals,
        priors=PriorStatus.of(problem.simulation)
        if options.method == "accelerated"
        else PriorStatus(),
    )
    return search, stepper


def _deadline(options: Options, began: float) -> float:
    return math.inf if options.time_limit is None else began + options.time_limit


class Solve:
    """Reads the model when it is made, and solves it in `run`."""

    def __init__(
        self,
        model: Any,
        options: Options,
        history: History,
        log: Log,
        reading: Reading | None = None,
    ) -> None:
        self._began = time.monotonic()
        self._model, self._options, self._history, self._log = model, options, history, log
        self.reading = reading or read(model, options)
        told.refuse_conflicts(self.reading, options)
        warn_of_ignored_priors(self.reading, options)
        self._problem = problem = routed(self.reading.problem, options)
        self._deadline = _deadline(options, self._began)
        duals = bool(reports.price_suffixes(model))
        self.search, self._stepper = _search_of(problem, options, self._deadline, duals)
        self.answer: reports.Answer | None = None
        self.ending = Ending(Reason.ERROR, "The solve has not ended.")
        self.cases = Cases()
        self.minima: list[Minimum] = []
        self._multistart, self._archive = Multistart(), Archive(problem.simulation)
        self._store = Store(problem.simulation, options.journal, options.retry_failed)
        self._first_store = self._store  # it counts the turns of widened solves too
        self._past = Past(self._store)
        self._method: Callable[[Search, np.ndarray], Routine[Ending]] = self._multistart.run
        self._waiting: dict[Hashable, tuple[Routine[Any], Any]] = {}  # with their last request
        self.called_off = False  # by the callback, which ends as Ctrl-C does
        history.variables = problem.names

    def run(self) -> Any:
        problem, options, deadline = self._problem, self._options, self._deadline
        self._forget_last_solve()
        with self._gate_for(problem, options, deadline, self._log.progress):
            p = METHODS[options.method].norm(problem, options)
            solvers, epigraphs = plan(problem, options, p), len(self.reading.epigraphs)
            self._log.opening(problem, options, p, budget_of(problem, options), solvers, epigraphs)
            driver = Driver(
                self.search, self._gate, self._past, self._archive, deadline, self._hear
            )
            try:
                ending = self._from_start(driver)
            except Exception:  # the callback raised, or the disk is full: keep what was found
                self._keep_answer(Ending(Reason.ERROR, "", driver.best()))
                raise
        if warning := self._stepper.warning():
            logging.getLogger("pyomo_trfd").warning(warning)
        ending = qualified(ending, self.search, self._store)
        message = ending.message + named(self.search, self._store)
        message += idleness(self.search, driver.batches, _width(options))
        if ending.reason not in (Reason.OPTIMAL, Reason.WAITING):
            message += self._stepper.advice() + explored(self.search)
        message += remarks(self.search, self._gate, self._past, ending.reason)
        point, insight = ending.point or driver.best(), ending.insight or driver.insight
        ending = ending._replace(point=point, insight=insight)
        self._history._cases = self.cases = Cases.at(problem, point)
        message += self.cases.remark(self.search) if ending.reason is not Reason.WAITING else ""
        self.ending = ending = ending._replace(message=message + staleness(self.search, ending))
        answer = self._keep_answer(ending)
        if ending.point and answer and answer.feasible:
            others = (
                qualified(e, self.search, self._store)
                for e in self._multistart.others(ending.point)
            )
            self.minima = reports.minima_of(problem, [ending, *others])
        if ending.point:
            latest = driver.progress or Progress(Kind.END, ending.point)
            self._record(latest._replace(kind=Kind.END, point=ending.point, rough=None))
        return self._results(ending, answer)

    def prices(self) -> Prices | None:
        """Those of an optimal answer. If no Suffix asked, they take a search from that point."""
        answer = self.answer
        if not answer or answer.reason is not Reason.OPTIMAL:
            return None
        if answer.prices is None:
            x = self._history.iterations[-1].x
            problem = replace(self._problem, start=x, unset=np.zeros(len(x), dtype=bool))
            with self._driver_anew(problem, Evaluations(), duals=True) as driver:
                answer.prices = self._prices(driver.drive(Multistart().run, x))
        return answer.prices

    def widened(self, reading: Reading) -> "Solve":
        """With further calls, to `carry_on` with. It shares the runs, but none of the points."""
        other = copy.copy(self)
        other.reading, other._waiting = reading, {}
        other._problem = problem = routed(reading.problem, self._options)
        other.search = _search_of(problem, self._options, math.inf, duals=False)[0]
        other.search.penalty.adopt(self.search.penalty)
        other._store = self._store.sharing(problem.simulation)
        other._past, other._archive = Past(other._store), Archive(problem.simulation)
        return other

    def carry_on(
        self,
        key: Hashable,
        routine: Callable[[Search], Routine[T]],
        most: int | None,
        timed: bool = False,
    ) -> T:
        """Make up to `most` more runs for a routine, which has the solve's runs and weights.

        None stands for the solve's budget, and if `timed` it has the solve's time limit too. If it
        must wait for runs made elsewhere, the next call with this key goes on from there.
        """
        most = most or budget_of(self._problem, replace(self._options, starts=1))
        changes = {"max_evals": most, "time_limit": self._options.time_limit if timed else None}
        with self._driver_anew(self._problem, self.search.evaluations, False, **changes) as driver:
            search = replace(driver.search, penalty=self.search.penalty)
            method, request = self._waiting.pop(key, None) or (routine(search), None)
            try:
                return driver.follow(method, request)
            except Stop as stop:
                if stop.reason is Reason.WAITING:
                    self._waiting[key] = method, driver.request
                if stop.reason is Reason.BUDGET:
                    raise Exhausted(f"{most} more runs were not enough.") from None
                if stop.reason is Reason.TIME:
                    raise Exhausted("The time_limit was not enough.") from None
                raise BlackBoxError(stop.message) from None

    def report_profile(self, name: str, threshold: float, value: float, rise: float) -> None:
        self._log.profile(name, value, rise, threshold, math.ceil(self._gate.budget.spent))

    @contextmanager
    def _driver_anew(
        self, problem: Problem, evaluations: Evaluations, duals: bool, **changes: Any
    ) -> Iterator[Driver]:
        """For runs after the solve. They go into its journal, and repeat none of its own."""
        executor = self._options.executor
        changes |= {"executor": executor if executor and is_open(executor) else None}
        options = replace(
            self._options, method="accelerated", warmstart=False, target=None, starts=1
        )
        options = replace(options, **changes)
        deadline = _deadline(options, time.monotonic())
        self.search.priors.table.dismiss()
        # Cheap models would only lead away from the answer.
        priors = replace(self.search.priors, has_cheap=np.zeros(0, dtype=bool))
        search = replace(
            _search_of(problem, options, deadline, duals)[0], evaluations=evaluations, priors=priors
        )
        with self._gate_for(problem, options, deadline):
            yield Driver(search, self._gate, self._past, self._archive, deadline, lambda _: False)

    @contextmanager
    def _gate_for(
        self,
        problem: Problem,
        options: Options,
        deadline: float,
        progress: Callable[[int, int], None] | None = None,
    ) -> Iterator[None]:
        runs = told.told_runs(self.reading)
        self._gate = gate_of(problem, options, self._store, deadline, progress)
        self._past.replies.echoes = told.echoes(self.reading)
        in_turns = self._gate.pace.asynchronous and not options.warmstart
        self._store.turn = self._first_store.turn
        with self._past.opened(runs, in_turns), self._gate:
            try:
                yield
            finally:
                self._first_store.turn = self._store.turn
                told.publish_wanted(self.reading, self._past.wanted)

    def _prices(self, ending: Ending) -> Prices | None:
        if not (ending.point and ending.certificate):
            return None
        return prices_of(self.reading, ending.point.x, ending.certificate)

    def _forget_last_solve(self) -> None:
        """The functions may read Params or files that have changed since."""
        declared = self._model.component_objects(ExternalFunction)
        for function in (*declared, *self.reading.black_boxes.values()):
            if isinstance(function, BlackBox):
                function._keep([])

    def _from_start(self, driver: Driver) -> Ending:
        if contradiction := self.reading.contradiction:
            return Ending(Reason.INFEASIBLE, f"The feasible set is empty: {contradiction}.")
        plain = self._options.method == "accelerated"
        start = feasible_start(self._problem, self._stepper, keep_inputs=plain)
        return start if isinstance(start, Ending) else driver.drive(self._method, start)

    def _hear(self, progress: Progress) -> bool:
        self.called_off, most = self._record(progress), self._options.max_iter
        if not self.called_off and most is not None and len(self._history.iterations) > most:
            raise Stop(Reason.ITERATIONS, "The iterations are used up. Raise max_iter to go on.")
        return self.called_off

    def _record(self, progress: Progress) -> bool:
        """Record an iteration. True if the callback asks to stop."""
        point, rough = progress.point, progress.rough
        f, infeasibility = point.f, float(self.search.penalty.violations(point).max(initial=0))
        if rough:
            f, infeasibility = reports.known_at(self.search, rough.x, rough.y)
        record = Iteration(
            iteration=len(self._history.iterations),
            evaluations=math.ceil(self._gate.budget.spent),
            objective=self._problem.sign * f,
            infeasibility=infeasibility,
            stationarity=progress.eta,
            radius=progress.radius,
            difference_step=progress.tau,
            kind=progress.kind.value,
            x=(rough or point).x.copy(),
        )
        self._history.iterations.append(record)
        self._log.iteration(record, self.search, progress)
        if self._options.callback is None:
            return False
        try:
            with errors_as(users_modes()):
                answer = self._options.callback(record)
        except StopIteration:  # SciPy's way to ask
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _keep_answer(self, ending: Ending) -> reports.Answer | None:
        """Record the runs, and give the model the point, if there is any."""
        reading, point = self.reading, ending.point
        self._history.evaluations = reports.evaluations_of(self.search)
        self._history._runs = self._gate.scheduler.runs
        if point is None:
            return None
        self._keep_runs(point.x)
        objective = reading.objective.component, self._problem.sign * point.f
        values = values_of(reading, point.x, point.y)
        feasible = self.search.penalty.feasible(point)
        prices = self._prices(ending) if self.search.duals else None
        answer = self.answer = reports.Answer(ending.reason, objective, values, feasible, prices)
        # The next round must begin from the same start.
        if self._options.load_solutions and ending.reason is not Reason.WAITING:
            answer.load_into(self._model)
        return answer

    def _keep_runs(self, x: np.ndarray) -> None:
        """So that `pyo.value` needs no run there."""
        evaluations = self._store.known(x)
        for box, black_box in self.reading.black_boxes.items():
            black_box._keep(
                [(arguments, y) for (b, arguments), y in evaluations.items() if b is box]
            )

    def _results(self, ending: Ending, answer: reports.Answer | None) -> Any:
        gate, penalty, point = self._gate, self.search.penalty, ending.point
        feasible = bool(answer and answer.feasible)
        if point and not feasible and ending.reason is not Reason.INFEASIBLE:
            misses = f" The best point is infeasible: it misses {penalty.misses(point)}."
            ending = ending._replace(message=ending.message + misses)
        elif point and feasible and (misses := penalty.excused(point)):
            misses = f" Within the error of the outputs, it misses {misses}."
            ending = ending._replace(message=ending.message + misses)
        iterations = self._history.iterations
        results = reports.results_of(
            self._model,
            self.reading,
            ending,
            evaluations=gate.budget.evaluations,
            reused_evaluations=gate.budget.reused,
            failed_evaluations=gate.budget.failed,
            calls=dict(gate.scheduler.calls),
            iterations=max(len(iterations) - 2, 0),  # less the start and the end
            stationarity=iterations[-1].stationarity if iterations else math.nan,
            subsolvers=list(self._stepper.used),
            black_box_time=gate.scheduler.seconds,
            wallclock_time=time.monotonic() - self._began,
        )
        objective = answer.objective[1] if answer else None
        if feasible:
            bound = "upper_bound" if self._problem.sign > 0 else "lower_bound"
            setattr(results.problem, bound, objective)
        if answer and not self._options.load_solutions:
            answer.add_to(results, self._model)
        self._log.closing(results.solver, objective)
        return results
