"""Check what trfd says of its answers: look for nearby descent wherever it says `optimal`."""

import argparse
import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.campaign import run_all
from benchmarks.problem import Array, Problem
from benchmarks.requirements import runnable
from benchmarks.solvers import SOLVERS, Ours
from benchmarks.suites import DEFAULT_SUITES, SUITES
from benchmarks.tables import markdown
from benchmarks.tight import descend, sizes, start_sizes
from benchmarks.trace import Trace

NEIGHBOURHOOD = 0.1  # of each variable's size
_JOBS = ["jobs", "jobs-held-out"]
_STATED_ACCURACY = re.compile(r"accuracy of about (\d[\d.]*(?:e[-+]?\d+)?) in the objective")


@dataclass(frozen=True)
class Verdict:
    trace: Trace
    objection: str | None  # to a claim of `optimal`
    gain: float | None = None  # of a second solve from an `optimal` answer, if there was one

    @property
    def gains_again(self) -> bool:
        return self.gain is not None and self.gain > stated_accuracy(self.trace.message)

    @property
    def too_modest(self) -> bool:
        return self.trace.status != "optimal" and self.trace.solved_at() is not None


def stated_accuracy(message: str) -> float:
    stated = _STATED_ACCURACY.search(message)
    return float(stated[1]) if stated else 0.0


def gain_again(solver: Ours, trace: Trace) -> float:
    """How far the true f falls in a second solve from the answer, if that ends feasible."""
    problem, first = trace.problem, np.asarray(trace.x)
    x = np.asarray(solver.run(replace(problem, x0=first, fixed_span=problem.span)).x)
    return max(
        problem.value(first, problem.outputs(first)) - problem.merit(x, problem.outputs(x)), 0
    )


def objection(problem: Problem, x: Array, message: str = "") -> str | None:
    """Why x is no local solution of the true problem, or None if nothing speaks against it.

    With noise, f may fall by the accuracy that the solver's message states. A job is held to its
    best known value, since even its truth is too rough or too slow for a search by differences.
    """
    problem = problem.stacked()
    outputs = problem.outputs(x)
    violation = problem.violation(x, outputs)
    if not violation <= problem.rules.feasibility:
        return f"infeasible by {violation:.1e}"
    claimed = problem.objective(outputs)
    if problem.simulator:
        lowest, size = problem.best, problem.span
    else:
        neighbour = descend(problem, x, sizes(problem, x), NEIGHBOURHOOD)
        lowest = problem.objective(problem.outputs(neighbour))
        size = max(abs(claimed), _floor(problem, x))
    stated = _STATED_ACCURACY.search(message) if problem.noise else None
    if claimed - lowest > max(problem.rules.tolerance * size, float(stated[1]) if stated else 0):
        fall = f"f falls from {claimed:.7g} to {lowest:.7g}, by {(claimed - lowest) / size:.0e}"
        return f"{fall}; the stated accuracy is {stated[1]}" if stated else fall
    return None


def _floor(problem: Problem, x: Array) -> float:
    """A size for f where it tends to zero: its change when one variable moves by 1%.

    The span would be too lenient after a far start, so it only keeps the floor within reason.
    """
    own = np.maximum(np.abs(x), np.minimum(start_sizes(problem), 1))
    steps = 0.01 * (own if problem.scales is None else problem.scales)
    values = np.array([problem.objective(problem.outputs(x + step)) for step in np.diag(steps)])
    change = np.nanmax(np.abs(values - problem.objective(problem.outputs(x))))
    return float(np.clip(change, 1e-10 * problem.span, 0.01 * problem.span))


def _judge(solver: Ours, again: bool, problem: Problem) -> Verdict:
    trace = solver.run(problem)
    if trace.status != "optimal":
        return Verdict(trace, None)
    gain = gain_again(solver, trace) if again else None
    return Verdict(trace, objection(problem, np.asarray(trace.x), trace.message), gain)


def main(argv: list[str] | None = None) -> None:
    ours = {name: solver for name, solver in SOLVERS.items() if isinstance(solver, Ours)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.claims", description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=list(SUITES))
    parser.add_argument("--solver", choices=list(ours), default="accelerated")
    parser.add_argument("--jobs", type=int, default=1, help="problems to solve at a time")
    parser.add_argument(
        "--again",
        action="store_true",
        help="solve again from each `optimal` answer; of the nine jobs, unless suites are named",
    )
    arguments = parser.parse_args(argv)

    judge = partial(_judge, ours[arguments.solver], arguments.again)
    counts, false_claims, modest, repeats = [], [], [], []
    for suite in runnable(arguments.suites or (_JOBS if arguments.again else DEFAULT_SUITES)):
        verdicts = run_all(judge, SUITES[suite](), arguments.jobs, suite)
        false = [[*_row(suite, v.trace), v.objection] for v in verdicts if v.objection]
        unclaimed = [[*_row(suite, v.trace), v.trace.status] for v in verdicts if v.too_modest]
        claims = sum(verdict.trace.status == "optimal" for verdict in verdicts)
        counts.append([suite, len(verdicts), claims, len(false), len(unclaimed)])
        counts[-1] += [sum(verdict.gains_again for verdict in verdicts)] * arguments.again
        repeats += [_repeat(suite, verdict) for verdict in verdicts if verdict.gain is not None]
        false_claims += false
        modest += unclaimed

    header = ["suite", "problem", "runs", "gap"]
    if false_claims:
        print(markdown([*header, "said optimal, but"], false_claims), end="\n\n")
    if modest:
        print(markdown([*header, "solved, but ended"], modest), end="\n\n")
    if repeats:
        print(markdown([*header, "stated", "gain again", "gain / stated"], repeats), end="\n\n")
    totals = ["suite", "problems", "optimal", "false claims", "solved, not optimal"]
    print(markdown(totals + ["gains again"] * arguments.again, counts))


def _repeat(suite: str, verdict: Verdict) -> list[object]:
    stated, gain = stated_accuracy(verdict.trace.message), verdict.gain or 0.0
    ratio = f"{gain / stated:.2g}" if stated else ""
    return [*_row(suite, verdict.trace), f"{stated:.1e}", f"{gain:.1e}", ratio]


def _row(suite: str, trace: Trace) -> list[object]:
    return [suite, trace.problem.name, trace.runs, f"{trace.gap:.0e}"]


if __name__ == "__main__":
    main()
