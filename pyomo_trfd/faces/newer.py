"""The face that `pyomo.contrib.solver`'s factory shows."""

import io
import math
from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.factory import Factory
from pyomo.contrib.solver.common import solution_loader, util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition

from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.faces.solver import DOC, LastSolve, checked, solving, version
from pyomo_trfd.options import Options
from pyomo_trfd.stopping import Reason

if TYPE_CHECKING:
    from pyomo_trfd.reading.solution import Prices
    from pyomo_trfd.reporting.log import Log
    from pyomo_trfd.reporting.results import Answer
    from pyomo_trfd.solve import Solve

_CONDITIONS = {
    Reason.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Reason.TARGET: TerminationCondition.objectiveLimit,
    Reason.BUDGET: TerminationCondition.iterationLimit,
    Reason.ITERATIONS: TerminationCondition.iterationLimit,
    Reason.TIME: TerminationCondition.maxTimeLimit,
    Reason.INTERRUPT: TerminationCondition.interrupted,
    Reason.WAITING: TerminationCondition.interrupted,
    Reason.STALLED: TerminationCondition.minStepLength,
    Reason.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Reason.UNBOUNDED: TerminationCondition.unbounded,
    Reason.ERROR: TerminationCondition.error,
}
_FIGURES = (
    *("message", "evaluations", "failed_evaluations", "reused_evaluations", "calls"),
    *("iterations", "stationarity", "subsolvers"),
)
_OPTIONS = [option.name for option in fields(Options)]

# Pyomo 6.10.1 renamed it.
_Loader: Any = (
    getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
)


def _config() -> Any:
    config = SolverConfig()
    for name in _OPTIONS:
        if name not in config:
            config.declare(name, ConfigValue(description="See trfd's docs/options.md."))
    return config


class NewerSolver(LastSolve, SolverBase):
    """The solve of `pyomo.opt`'s "trfd", with this interface's config and results.

    Attributes
    ----------
    history : History
    minima : list
        The distinct local solutions, best first, each with `x`, `objective` and
        `termination_condition`.
    """

    CONFIG = _config()
    name = "trfd"

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._forget()
        self._reported: set[str] = set()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **keywords: Any) -> Any:
        began = datetime.now(timezone.utc)
        config = self.config(value=keywords, preserve_implicit=True)
        declared = {name: config[name] for name in _OPTIONS if config[name] is not None}
        latest = {name: config[name] for name in _OPTIONS if name in keywords}
        latest.update(load_solutions=config.load_solutions, tee=True)  # into the transcript
        layers = [declared, config.solver_options.value(), latest]
        options, transcript = checked(layers, self._reported), _Transcript(config.tee)
        self._forget()
        with (
            solving(options, self.history, transcript.log) as prepared,
            self._remembering(prepared(model)) as solve,
        ):
            legacy = solve.run()

        results = _results(legacy, solve.answer)
        results.solution_loader = _Solution(model, solve)
        results.solver_name, results.solver_version = self.name, version()
        results.solver_config, results.solver_log = config, transcript.getvalue()
        results.timing_info.start_timestamp = began
        succeeded = solve.answer and solve.answer.reason.is_success
        if config.raise_exception_on_nonoptimal_result and not succeeded:
            raise _saying(
                util.NoOptimalSolutionError(),
                f"{legacy.solver.message} For results in place of this error, set "
                "raise_exception_on_nonoptimal_result=False.",
            )
        if config.load_solutions and not solve.answer:
            raise _saying(util.NoSolutionError(), legacy.solver.message)
        return results


# The factory's own `register` would also put a wrapper in the place of `pyomo.opt`'s "trfd".
Factory.register(SolverFactory, "trfd", DOC)(NewerSolver)


def _saying(error: Exception, message: str) -> Exception:
    """In Pyomo 6.9.2, these errors take no message when they are made."""
    error.args = (message,)
    return error


def _results(legacy: Any, answer: "Answer | None") -> Any:
    results, report = Results(), legacy.solver
    results.termination_condition = _CONDITIONS[Reason(report.termination_condition.value)]
    if answer and answer.feasible:
        optimal = answer.reason is Reason.OPTIMAL
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    elif answer:
        results.solution_status = SolutionStatus.infeasible
    if legacy.problem.number_of_objectives:
        results.objective_bound = -math.inf * legacy.problem.sense
        results.incumbent_objective = answer.objective[1] if answer and answer.feasible else None
    results.timing_info.wall_time = report.wallclock_time
    results.timing_info.black_box_time = report.black_box_time
    for name in _FIGURES:
        results.extra_info.add(name, ConfigValue(getattr(report, name)))
    results.extra_info.iteration_count = report.iterations  # as the other solvers call it
    return results


class _Transcript(io.StringIO):
    """Keeps the log, and passes it on to this interface's streams."""

    def __init__(self, streams: Sequence[Any]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            encoding = getattr(stream, "encoding", None) or "utf-8"
            stream.write(text.encode(encoding, "replace").decode(encoding))
        return super().write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()

    def log(self, options: Options) -> "Log":
        from pyomo_trfd.reporting.log import Log

        return Log(options, screen=self)


class _Solution(_Loader):
    def __init__(self, model: Any, solve: "Solve") -> None:
        self._pyomo_model, self._solve = model, solve

    def get_number_of_solutions(self) -> int:
        return int(self._solve.answer is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        values = ComponentMap(self._answer().values)
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    get_primals = get_vars  # its name up to Pyomo 6.10.0

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(_among(self._prices(util.NoDualsError).duals, cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        costs = self._prices(util.NoReducedCostsError).reduced_costs
        return ComponentMap(_among(costs, vars_to_load))

    def load_import_suffixes(self) -> None:
        from pyomo_trfd.reporting.results import price_suffixes

        if price_suffixes(self._pyomo_model):  # they may be newer than the solve
            with errors_ignored():
                self._solve.prices()
        self._answer().load_suffixes(self._pyomo_model)

    def _answer(self) -> "Answer":
        if self._solve.answer is None:
            raise util.NoSolutionError()
        return self._solve.answer

    def _prices(self, error: type[Exception]) -> "Prices":
        self._answer()
        with errors_ignored():
            prices = self._solve.prices()
        if prices is None:
            raise error()
        return prices


def _among(numbers: Any, wanted: Sequence[Any] | None) -> list[tuple[Any, float]]:
    return [(c, numbers[c]) for c in (numbers if wanted is None else wanted) if c in numbers]
