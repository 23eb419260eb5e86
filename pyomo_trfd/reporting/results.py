"""The end of a solve, as Pyomo's results and as the history of evaluations."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Model, Suffix
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.reading.greybox import block_types, leave_at_inputs
from pyomo_trfd.reading.model import Reading
from pyomo_trfd.reading.objective import NOTHING
from pyomo_trfd.reading.solution import Prices
from pyomo_trfd.reporting.history import Evaluation
from pyomo_trfd.reporting.minima import Minimum
from pyomo_trfd.stopping import Reason

_SOLUTION_STATUS = {
    Reason.OPTIMAL: SolutionStatus.optimal,
    Reason.INFEASIBLE: SolutionStatus.infeasible,
    Reason.UNBOUNDED: SolutionStatus.unbounded,
}
# Each Suffix, with its key in a Solution and its part of the Prices.
_SUFFIXES = {
    "dual": ("Dual", "duals"),
    "rc": ("Rc", "reduced_costs"),
    "ipopt_zL_out": ("ipopt_zL_out", "lower"),
    "ipopt_zU_out": ("ipopt_zU_out", "upper"),
}


def results_of(model: Any, reading: Reading, ending: Ending, **figures: Any) -> Any:
    results = SolverResults()
    results.problem.name = model.name
    results.problem.sense = reading.objective.sense
    results.problem.number_of_objectives = int(reading.objective is not NOTHING)
    results.problem.number_of_variables = len(reading.variables) + len(reading.epigraphs)
    results.problem.number_of_constraints = len(reading.constraints)
    solver = results.solver
    solver.name = "trfd"
    # `load_from` refuses the status `error`, and there is a point worth loading.
    solver.status = SolverStatus.ok if ending.reason.is_success else SolverStatus.warning
    solver.termination_condition = TerminationCondition(ending.reason.value)
    solver.message = solver.termination_message = ending.message
    for name, figure in figures.items():
        setattr(solver, name, figure)
    solver.time = solver.wallclock_time  # where scripts for Ipopt look
    return results


@dataclass
class Answer:
    """Pyomo's components, each with its number."""

    reason: Reason
    objective: tuple[Any, float]
    values: list[tuple[Any, float]]
    feasible: bool
    prices: Prices | None  # only at an optimal point, and if they were asked for

    def load_into(self, model: Any) -> None:
        """As `solutions.load_from` would, but for a Block too, and without its warnings."""
        StaleFlagManager.mark_all_as_stale()
        for variable, number in self.values:
            variable.set_value(number, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        self.load_suffixes(model)
        leave_at_inputs(model)
        if isinstance(model, Model):  # where `store_to` and `pyomo solve` look
            solution, symbols = self._solution(model)
            model.solutions.clear()
            model.solutions.add_symbol_map(symbols)
            model.solutions.index = model.solutions.add_solution(solution, id(symbols))

    def load_suffixes(self, model: Any) -> None:
        """Each gets the prices of its own block, or all if no other has its name."""
        for suffix in _import_suffixes(model):
            if suffix.local_name != "scaling_factor":  # which is the solver's input
                suffix.clear_all_values()
        names = [suffix.local_name for suffix in price_suffixes(model)]
        for suffix in price_suffixes(model) if self.prices else ():
            assert self.prices
            name, block = suffix.local_name, suffix.parent_block()
            prices = [*getattr(self.prices, _SUFFIXES[name][1]).items()]
            prices += self.prices.grey.items() if name == "dual" else ()
            suffix.update(p for p in prices if names.count(name) == 1 or _is_within(p[0], block))

    def add_to(self, results: Any, model: Any) -> None:
        """In the form that `solutions.load_from` takes."""
        solution, results._smap = self._solution(model)
        results.solution.insert(solution)

    def _solution(self, model: Any) -> tuple[Any, Any]:
        solution, symbols = Solution(), SymbolMap()
        solution.status = _SOLUTION_STATUS.get(self.reason, SolutionStatus.bestSoFar)
        tables = [
            (solution.objective, "Value", [self.objective] * (self.objective[0] is not None)),
            (solution.variable, "Value", self.values),
        ]
        for name in {s.local_name: s for s in price_suffixes(model)} if self.prices else ():
            key, part = _SUFFIXES[name]
            table = solution.constraint if name == "dual" else solution.variable
            tables.append((table, key, getattr(self.prices, part).items()))
        for table, key, entries in tables:
            for component, number in entries:
                if (symbol := symbols.byObject.get(id(component))) is None:
                    symbol = component.name
                    if symbol in symbols.bySymbol:  # components of other models may share a name
                        symbol += f"#{len(symbols.bySymbol)}"
                    symbols.addSymbol(component, symbol)
                table.setdefault(symbol, {})[key] = number
        return solution, symbols


def _import_suffixes(model: Any) -> list[Any]:
    found = model.component_objects(Suffix, True, descend_into=block_types())
    return [suffix for suffix in found if suffix.import_enabled()]


def price_suffixes(model: Any) -> list[Any]:
    """Those that ask for multipliers."""
    return [suffix for suffix in _import_suffixes(model) if suffix.local_name in _SUFFIXES]


def _is_within(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


def minima_of(problem: Problem, endings: list[Ending]) -> list[Minimum]:
    found = [(e.point, TerminationCondition(e.reason.value)) for e in endings if e.point]
    return [Minimum(point.x.copy(), problem.sign * point.f, ended) for point, ended in found]


def evaluations_of(search: Search) -> list[Evaluation]:
    """A point whose calls ran in instalments has one row, in the place of the last."""
    problem, best = search.problem, math.nan
    rows: dict[Hashable, Evaluation] = {}
    for k, (x, entry, point) in enumerate(search.evaluations.samples):
        outcome, point = entry.outcome, None if entry.sentinel else point
        if point and not point.f >= best and search.penalty.feasible(point):
            best = point.f
        if outcome.source == "cache":
            continue
        objective, infeasibility = math.nan, math.nan
        if point:
            objective, infeasibility = point.f, search.penalty.violations(point).max(initial=0)
        elif not entry.failure:
            objective, infeasibility = known_at(search, x, entry.y)
        before = rows.pop(key := x.tobytes() if problem.skips else k, None)
        rows[key] = Evaluation(
            evaluation=0,
            objective=problem.sign * objective,
            infeasibility=float(infeasibility),
            best=problem.sign * best,
            failure=entry.failure,
            reused=outcome.source == "journal" and (not before or before.reused),
            seconds=outcome.seconds + (before.seconds if before else 0.0),
            x=x.copy(),  # an analysis goes on from the runs
            outputs=None if outcome.failure else outcome.y.copy(),
        )
    return [replace(row, evaluation=k) for k, row in enumerate(rows.values(), start=1)]


def known_at(search: Search, x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The objective and the infeasibility where some calls have not run. NaN if they need those."""
    parts = search.problem.h(search.problem.leaves(x, y).values)
    return float(parts[0]), math.nan if parts[1:].any() else 0.0
