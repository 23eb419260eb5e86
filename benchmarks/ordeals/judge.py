"""Solve an ordeal, and hold all that trfd did and said against the true function."""

import math
import re
import sys
import tempfile
import time
import traceback
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.clock.simulated import simulated
from benchmarks.ordeals.combinations import AWAY, JACOBIANS, TWINS, Combination
from benchmarks.ordeals.ordeal import Ordeal, Run, Standing
from benchmarks.ordeals.workshop import Workshop

OUT_OF_TIME = "maxTimeLimit"
FALSE_OPTIMAL = "false `optimal`"
FAULTS = (
    FALSE_OPTIMAL,
    "false `infeasible`",
    "false target",
    "sentinel answer",
    "answer without all its runs",
    "traceback",
    "repeated run",
    "run outside bounds",
    "run outside linear rows",
    "answer outside bounds",
    "Jacobian without a run",
    "bad round",
    "noise claimed",
    "right table blamed",
    "accuracy overstated",
    "resume repeated a run",
    "resume took another path",
)
GAINS_AGAIN = "gains again"

_WAITING = "resourceInterrupt"
_WORKERS = 8
_TARGET = 1e-2  # of the span, above the optimum
_STATED = re.compile(r"accuracy of about (\d[\d.]*(?:e[-+]?\d+)?)")
_BLAMED = "of the runs that were added"
_NOISE = re.compile(r"\bnois[ey]\b", re.IGNORECASE)


@dataclass
class Result:
    """Runs, seconds, gap and accuracy are those of the first solve."""

    seed: int
    combination: Combination
    ending: str = "traceback"
    solved: bool = False
    faults: list[str] = field(default_factory=list)  # of trfd
    runs: int = 0
    seconds: float = 0.0  # of CPU time
    gap: float = math.nan
    stated: float = 0.0
    excess: float = 0.0  # of a false `optimal`: gap / stated, or infinity if it is not feasible
    slow: bool = False  # whether some solve ran out of time
    notes: list[str] = field(default_factory=list)
    message: str = ""  # the solver's, or the traceback

    @property
    def optimal(self) -> bool:
        return self.ending == "optimal"

    @property
    def summary(self) -> str:
        verdicts = self.faults + ["out of time"] * self.slow + ["unsolved"] * (not self.solved)
        return (
            f"seed {self.seed} {self.combination}: {self.ending}, {self.runs} runs, "
            f"{self.seconds:.1f} s, gap {self.gap:.1e}, stated {self.stated:.1e}: "
            + "; ".join([", ".join(verdicts) or "no fault", *self.notes])
        )


class Solve(NamedTuple):
    model: pyo.ConcreteModel
    solver: Any
    report: Any
    log: Workshop
    standing: Standing

    @property
    def ending(self) -> str:
        return str(self.report.termination_condition)

    @property
    def stated(self) -> float:
        match = _STATED.search(self.report.message)
        return float(match[1]) if match else 0.0

    @property
    def gap(self) -> float:
        """To the optimum that a local method can be held to."""
        return self.standing.gap - self.standing.rival

    @property
    def answer(self) -> list[float]:
        return _values(self.model)


class Judge:
    def __init__(
        self, ordeal: Ordeal, combination: Combination, seed: int, options: dict[str, Any]
    ) -> None:
        self._ordeal, self._words, self._options = ordeal, combination.words, options
        self._result = Result(seed, combination, notes=[ordeal.details] if ordeal.details else [])
        self._away = not set(self._words).isdisjoint(AWAY)
        self._margin = _TARGET * ordeal.span if "target" in self._words else 0.0

    def verdict(self, again: bool) -> Result:
        result = self._result
        hiding = without_ipopt() if "noipopt" in self._words else nullcontext()
        clock = simulated(_WORKERS, result.seed) if "async" in self._words else nullcontext()
        with hiding, clock, tempfile.TemporaryDirectory() as folder:
            try:
                self._try(Path(folder, "runs.jsonl"), again)
            except trfd.UnsupportedModelError as refusal:
                result.ending, result.solved, result.message = "refused", False, str(refusal)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                result.solved, result.message = False, traceback.format_exc()
                result.notes.append(f"{error!r:.100} at {Path(place.filename).name}:{place.lineno}")
                self._find({"traceback": True})
        return result

    def _try(self, journal: Path, again: bool) -> None:
        result, words, options = self._result, self._words, self._drawn_options(journal)
        began = time.process_time()
        first = self._solve(options)
        result.seconds, result.runs = time.process_time() - began, first.report.evaluations
        result.runs += first.report.reused_evaluations if self._away else 0
        result.ending, result.message = first.ending, first.report.message
        result.gap, result.stated = first.gap, first.stated
        result.solved = self._is_solved(first)
        self._check(first)
        if not first.standing.feasible and self._ordeal.optimum is not None:
            result.notes.append("the answer is not feasible")

        runs = list(first.log.runs)  # an analysis adds to them, and to the journal
        lines = journal.read_bytes().splitlines(keepends=True) if journal.exists() else []
        if "analysis" in words and result.optimal:
            str(first.solver.analysis())
            self._check_runs(first.log)
        if len(lines) > 2 and not (result.slow or self._away):
            # A kill leaves the header, a line for each of the earliest runs, and a torn one.
            share = np.random.default_rng(result.seed).uniform(0.25, 0.75)
            cut = 1 + int(share * (len(lines) - 1))
            whole = b"".join(lines[:cut])
            journal.write_bytes(whole + lines[cut][:20])
            kept = bisect_left(first.log.marks, len(whole))
            self._resume(first, runs[:kept], runs[kept:], options)
        if again and result.optimal:
            self._solve_again(first, journal.with_stem("again"))

    def _drawn_options(self, journal: Path) -> dict[str, Any]:
        meanings: dict[str, dict[str, Any]] = {
            "starts": {"starts": 4},
            "batch": {"batch_size": 4},
            "skip": {"skip_calls": True},
            "async": {"asynchronous": True, "workers": _WORKERS},
            "target": {"target": (self._ordeal.optimum or 0.0) + self._margin},
            "resume": {"journal": journal},
            "warm": {"journal": journal},
        }
        if self._away:  # only a journal keeps what other functions gave in earlier rounds
            meanings |= {word: {"journal": journal} for word in ("partly", *TWINS, *JACOBIANS)}
        return {name: v for word in self._words for name, v in meanings.get(word, {}).items()}

    def _solve(
        self, options: dict[str, Any], start: list[float] | None = None, known: Iterable[Run] = ()
    ) -> Solve:
        """With a journal, each round of runs made elsewhere has a fresh model."""
        options = options | self._options
        journal, result = options.get("journal"), self._result
        log = Workshop(self._ordeal, self._words, result.seed, journal, known)
        m, deadline = (
            self._model(log, start),
            time.monotonic() + options.get("time_limit", math.inf),
        )
        while True:
            solver, before = pyo.SolverFactory("trfd"), _values(m)
            report = solver.solve(m, **options).solver
            ending, wanted = str(report.termination_condition), log.wanted
            waiting, late = ending == _WAITING, time.monotonic() > deadline
            moved, twice = _values(m) != before, not {*log.runs, *log.table}.isdisjoint(wanted)
            self._find({"bad round": waiting != bool(wanted) or (waiting and moved)})
            self._find({"repeated run": twice})
            result.slow |= ending == OUT_OF_TIME or (waiting and late)
            if not (waiting and wanted) or twice or late:
                return Solve(m, solver, report, log, self._ordeal.standing(m))
            log.deliver()
            m = self._model(log, start) if journal else m

    def _model(self, log: Workshop, start: list[float] | None) -> pyo.ConcreteModel:
        m = self._ordeal.model(log.box)
        if start:
            for variable, value in zip(m.component_data_objects(pyo.Var), start, strict=True):
                variable.set_value(value, skip_validation=True)
        if "duals" in self._words:
            m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return m

    def _is_solved(self, solve: Solve) -> bool:
        if self._ordeal.optimum is None:
            return solve.ending == "infeasible"
        gap, feasible, sentinel = solve.gap, solve.standing.feasible, solve.standing.sentinel
        margin = self._margin if solve.ending == "minFunctionValue" else 0.0
        return bool(feasible and not sentinel and gap <= margin + self._ordeal.allowed)

    def _check(self, solve: Solve) -> None:
        ordeal, ending, gap, stated = self._ordeal, solve.ending, solve.gap, solve.stated
        _, feasible, sentinel, jumped, _ = solve.standing
        if ending == "optimal" and not (feasible and (gap <= stated or jumped)):
            excess = gap / stated if feasible and stated else math.inf
            self._result.excess = max(self._result.excess, excess)
            self._result.notes += [f"{excess:.3g} times the stated accuracy"] * feasible
            self._find({FALSE_OPTIMAL: True})
        history = solve.solver.history
        last = history.iterations[-1].x if history.iterations else None
        answers = [e.outputs for e in history.evaluations if np.array_equal(e.x, last)]
        whole = [y is not None and np.isfinite(y).all() for y in answers]
        self._find({"answer without all its runs": "skip" in self._words and whole == [False]})
        made = (e for e in history.evaluations if not e.reused)  # a journal records no points
        points = (dict(zip(history.variables, e.x, strict=True)) for e in made)
        free = "duals" in self._words  # they need runs just outside the rows
        self._find(
            {
                "false `infeasible`": ending == "infeasible" and ordeal.optimum is not None,
                "false target": ending == "minFunctionValue" and not self._is_solved(solve),
                "sentinel answer": sentinel,
                "noise claimed": ordeal.exact and bool(_NOISE.search(solve.report.message)),
                "right table blamed": _BLAMED in solve.report.message
                and "stale" not in self._words,
                "accuracy overstated": stated > 10 * ordeal.blur > 0,
                "run outside linear rows": not free and any(map(ordeal.leaves_rows, points)),
                "answer outside bounds": any(map(_is_outside, solve.model.x.values())),
            }
        )
        self._check_runs(solve.log)

    def _check_runs(self, log: Workshop) -> None:
        # A claim needs its own run where it cannot move the arguments, and only there.
        table = [run for run in log.table if any(value % 1 for value in run)]
        kinds = [*table, *log.runs], log.cheap_runs, log.jacobians
        self._find(
            {
                "repeated run": any(len(set(runs)) < len(runs) for runs in kinds),
                "run outside bounds": any(
                    map(self._ordeal.leaves_bounds, log.runs + log.cheap_runs)
                ),
                "Jacobian without a run": log.premature,
            }
        )

    def _resume(
        self, first: Solve, kept: list[Run], lost: list[Run], options: dict[str, Any]
    ) -> None:
        warm, result = "warm" in self._words, self._result
        second = self._solve(options | {"warmstart": warm}, known=kept)
        # In an asynchronous solve, the runs that were under way at the kill begin anew.
        same = second.log.runs == lost and second.answer == first.answer
        free = warm or result.slow or "async" in self._words
        self._find(
            {
                "resume repeated a run": not set(kept).isdisjoint(second.log.runs),
                "resume took another path": not (same or free),
            }
        )
        if not same:
            result.notes.append(
                f"resumed: {second.ending}, gap {second.gap:.1e}, stated {second.stated:.1e}"
            )
            result.solved &= self._is_solved(second)
            self._check(second)

    def _solve_again(self, first: Solve, journal: Path) -> None:
        """With one start, since the claim is local."""
        options = {"batch_size": 4} if "batch" in self._words else {}
        options |= {"skip_calls": True} if "skip" in self._words else {}
        options |= {"asynchronous": True, "workers": _WORKERS} if "async" in self._words else {}
        if self._away:
            options["journal"] = journal
        second = self._solve(options, first.answer)
        gap, feasible, sentinel, *_ = second.standing
        gain = first.standing.gap - gap
        if feasible and not sentinel and gain > first.stated:
            self._result.notes.append(f"again: gains {gain:.1e}, to a gap of {gap:.1e}")
            self._find({GAINS_AGAIN: True})

    def _find(self, faults: dict[str, bool]) -> None:
        known = self._result.faults
        known += [fault for fault, found in faults.items() if found and fault not in known]


def _values(m: pyo.ConcreteModel) -> list[float]:
    return [variable.value for variable in m.component_data_objects(pyo.Var)]


def _is_outside(variable: Any) -> bool:
    (low, high), value = variable.bounds, variable.value
    return (low is not None and value < low) or (high is not None and value > high)


@contextmanager
def without_ipopt() -> Iterator[None]:
    """As if cyipopt were not installed."""
    from pyomo_trfd.subproblem.nonlinear import import_cyipopt

    modules: dict[str, Any] = sys.modules
    module = import_cyipopt()
    modules["cyipopt"] = None  # makes its import fail
    import_cyipopt.cache_clear()
    try:
        yield
    finally:
        del modules["cyipopt"]
        modules.update({"cyipopt": module} if module else {})
        import_cyipopt.cache_clear()
