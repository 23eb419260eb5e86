"""The log that `tee` and `logfile` get, line by line as the solve goes."""

import math
import sys
import textwrap
import time
from collections import Counter
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Progress
from pyomo_trfd.method.search import Search
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.reporting.history import Iteration

_SLOW = 1.0  # seconds into a batch, after which a terminal shows its progress
_NONCONVEX = "the algebraic constraints may be nonconvex, so the theory's convexity does not hold"
_SKIPPING = (
    "runs are counted in sweeps of {} calls. Where some calls have not run, > or < marks a bound, "
    "and ~ an estimate"
)
_SPELT_OUT = str.maketrans({"η": "eta", "Δ": "Delta", "τ": "tau"})


class Log:
    def __init__(self, options: Options, screen: Any = None) -> None:
        self._given = screen  # in place of standard output
        self._screen = (screen or sys.stdout) if options.tee else None
        self._file = Path(options.logfile).open("w", encoding="utf-8") if options.logfile else None  # noqa: SIM115
        self._streams: list[TextIO] = [s for s in (self._screen, self._file) if s]
        self._last_line = time.monotonic()
        self._showing = 0  # the width of the progress line on the screen
        self._budget, self._constrained = 0, False

    def __enter__(self) -> "Log":
        return self

    def __exit__(self, *exception: object) -> None:
        self._show("")
        if self._file:
            self._file.close()

    def opening(
        self, problem: Problem, options: Options, p: float, budget: int, solvers: str, extras: int
    ) -> None:
        """How the model was read. `extras` counts the epigraph variables."""
        self._budget, self._constrained = budget, bool(problem.row_names)
        if not self._streams:
            return
        omega, h = problem.omega, problem.h
        variables = f"{len(problem.start)} free, {problem.n} differenced"
        if problem.integer.any():
            variables += f", {problem.integer.sum()} integer"
        if extras:
            variables += f"; {extras} more read as the max or abs that they bound"
        calls = Counter(call.box for call in problem.simulation.calls)
        boxes = [
            f"{box.name} ({_some(box.outputs, 'output')}, {_some(k, 'call')})"
            for box, k in calls.items()
        ]
        in_objective = h.root_of([branch.parent for branch in h.branches]) == 0
        kinds = Counter(
            b.term.name for b, mine in zip(h.branches, in_objective, strict=True) if mine
        )
        outer = ", ".join(f"{count} {name}" for name, count in kinds.items()) or "smooth"
        curved = len(set(omega.g.root_of(omega.curved)))
        rows = {
            "bounded variables": np.sum(np.isfinite(omega.lower) | np.isfinite(omega.upper)),
            "linear": len(omega.names) - curved,
            "convex" if omega.convex else "nonlinear": curved,
            "with a black box (exact penalty)": len(problem.row_names),
        }
        self._write(f"TRFD, {options.method} method, trust region in the {p:g}-norm")
        self._entry("variables", variables)
        self._entry("black boxes", ", ".join(boxes) or "none")
        sense = "minimise" if problem.sign > 0 else "maximise"
        self._entry("objective", f"{sense} {problem.objective_name}; outer terms: {outer}")
        self._entry(
            "constraints", ", ".join(f"{k} {kind}" for kind, k in rows.items() if k) or "none"
        )
        if not omega.convex:
            self._entry("note", _NONCONVEX)
        if turns := len(problem.turns) + len(omega.turns):
            self._entry("branches", f"{turns} pieces of kinks that are not convex")
        if problem.skips:
            self._entry("skip_calls", _SKIPPING.format(len(problem.simulation.calls)))
        if options.starts > 1:
            self._entry("starts", f"up to {options.starts}, from seed {options.seed}")
        self._entry("subproblems", solvers)
        self._write("")
        self._row("iter", "runs", "f", "infeas", "η", "Δ", "τ", "step", "best", "most violated")

    def iteration(self, record: Iteration, search: Search, progress: Progress) -> None:
        if not self._streams:
            return
        figures = record.infeasibility, record.stationarity, record.radius, record.difference_step
        cells = ["-" if math.isnan(figure) else f"{figure:.1e}" for figure in figures]
        objective, sign, rough = f"{record.objective:.9e}", search.problem.sign, progress.rough
        best, worst = _standing(search, progress.point) if self._constrained else ("", "")
        if rough and math.isnan(record.objective):
            mark = (">" if sign > 0 else "<") if rough.is_bound else "~"
            objective = f"{mark}{sign * rough.f:.9e}"
        if rough and math.isnan(record.infeasibility):
            cells[0], worst = f"{'>' if rough.is_bound else '~'}{rough.infeasibility:.1e}", "?"
        spent = f"{record.evaluations}/{self._budget}"
        self._row(str(record.iteration), spent, objective, *cells, record.kind, best, worst)

    def progress(self, done: int, total: int) -> None:
        slow = time.monotonic() - self._last_line > _SLOW
        if self._screen and total > 1 and slow and self._screen.isatty():
            filled = 20 * done // total
            self._show(f"      differences [{'#' * filled:.<20}] {done}/{total}")

    def closing(self, solver: Any, objective: float | None) -> None:
        """The summary, from `results.solver`."""
        if not self._streams:
            return
        inside = solver.black_box_time
        self._write("")
        self._entry("stopped", f"{solver.termination_condition}. {solver.message}")
        if objective is not None:
            self._entry("objective", f"{objective:.12g}")
        self._entry(
            "runs",
            f"{solver.evaluations} made, {solver.reused_evaluations} reused from the journal, "
            f"{solver.failed_evaluations} failed",
        )
        self._entry("calls", ", ".join(f"{name} {k}" for name, k in solver.calls.items()) or "none")
        self._entry("subproblems", ", ".join(solver.subsolvers) or "none")
        own = solver.wallclock_time - inside
        self._entry("time", f"{inside:.2f} s in the black boxes, {own:.2f} s in the solver")

    def profile(self, name: str, value: float, rise: float, threshold: float, runs: int) -> None:
        """One point of it. The solve has ended, and its file is closed."""
        if self._screen:
            self._streams = [self._given or sys.stdout]
            found = "no fit" if math.isnan(rise) else f"rise {rise:.4g} of {threshold:.4g}"
            self._write(f"profile of {name} at {value:.7g}: {found}, after {runs} runs")

    def _entry(self, label: str, text: str) -> None:
        first, *rest = [part for line in text.splitlines() for part in textwrap.wrap(line, 84)]
        self._write("\n".join([f"  {label:<13}{first}", *(" " * 15 + line for line in rest)]))

    def _row(self, *cells: str) -> None:
        """The last cell is a name, of any length."""
        shown = self._constrained
        widths = [5, 2 * len(str(self._budget)) + 3, 18, 9 * shown, 9, 9, 9, 7, 15 * shown]
        *figures, name = cells
        if not _takes_greek(self._screen):
            figures = [cell.translate(_SPELT_OUT) for cell in figures]
        line = "".join(c.rjust(w) for c, w in zip(figures, widths, strict=True) if w)
        self._write(f"{line}  {name}" if shown else line)

    def _write(self, line: str) -> None:
        self._show("")
        for stream in self._streams:
            encoding = getattr(stream, "encoding", None) or "utf-8"
            print(line.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
        self._last_line = time.monotonic()

    def _show(self, text: str) -> None:
        if self._screen and (text or self._showing):
            print(f"\r{text:<{self._showing}}\r", end="", file=self._screen, flush=True)
            self._showing = len(text)


def _standing(search: Search, point: Point) -> tuple[str, str]:
    """The best objective at a feasible run, and the constraint that the point violates most."""
    penalty, best = search.penalty, search.best()
    violations = penalty.violations(point) * penalty.violated(point)
    return (
        f"{search.problem.sign * best.f:.6e}" if best and penalty.feasible(best) else "-",
        search.problem.row_names[int(violations.argmax())] if violations.any() else "-",
    )


def _takes_greek(stream: TextIO | None) -> bool:
    return "utf" in (getattr(stream, "encoding", None) or "utf-8").lower()


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
