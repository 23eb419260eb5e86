"""Results as Markdown tables. With several seeds, a figure is the mean of each seed's figure."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from statistics import fmean, geometric_mean, median

from benchmarks.peers.isolation import CUT_SHORT
from benchmarks.problem import Problem
from benchmarks.trace import Trace, suite_cost

TOLERANCES = (1e-1, 1e-3, 1e-5, 1e-7)

SuiteResults = Mapping[str, Sequence[Trace]]  # for each solver, its traces in the suite's order


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def tolerances(problem: Problem) -> Sequence[float]:
    """Those of the data profiles. A job's runs are not scored beyond its own tolerance."""
    rules = problem.rules
    return (*(rules.looser or TOLERANCES[:1]), rules.tolerance) if problem.swept else TOLERANCES


def cost_table(results: Mapping[str, SuiteResults]) -> str:
    header = ["suite", "solver", "cost", "solved", "good answers", "runs/(n+1) to stop", "rounds"]
    header += ["own ms/run", "optimal (unsolved)", "cut short (unsolved)"]
    rows = (
        [suite, solver, *_summary(traces)]
        for suite, by_solver in results.items()
        for solver, traces in by_solver.items()
    )
    return markdown(header, rows)


def tolerance_table(results: Mapping[str, SuiteResults]) -> str:
    """Cost, and in brackets the problems solved, at each tolerance of the data profiles."""
    problems = (traces[0].problem for suite in results.values() for traces in suite.values())
    shown = sorted({t for problem in problems for t in tolerances(problem)}, reverse=True)
    rows = (
        [suite, solver, *(_cost_at(traces, tolerance) for tolerance in shown)]
        for suite, by_solver in results.items()
        for solver, traces in by_solver.items()
    )
    return markdown(["suite", "solver", *(f"cost at {t:.0e}" for t in shown)], rows)


def detail_table(results: SuiteResults) -> str:
    """For each problem and solver: the run that solved it / all runs, and how it ended."""
    rows: dict[tuple[str, int], dict[str, str]] = {}
    for solver, traces in results.items():
        for trace in traces:
            problem = trace.problem
            name = f"{problem.name}, seed {problem.seed}" if problem.seed else problem.name
            rows.setdefault((name, problem.n), {})[solver] = _detail(trace)
    return markdown(
        ["problem", "n", *results],
        ([*key, *(cells.get(solver, "") for solver in results)] for key, cells in rows.items()),
    )


def job_table(
    suite: str, results: SuiteResults, peers: Collection[str], tolerance: float | None = None
) -> str:
    """Each solver's cost on each job or other swept problem, and that of the best peer for it.

    Over seeds a job's cost is a geometric mean, like the suite's over jobs.
    """
    jobs: dict[str, dict[str, list[Trace]]] = {}
    for solver, traces in results.items():
        for trace in traces:
            jobs.setdefault(trace.problem.name, {}).setdefault(solver, []).append(trace)

    costs = partial(_job_costs, tolerance=tolerance)
    solved = partial(_is_solved, tolerance=tolerance)
    rows = [[solver, *costs([job.get(solver) for job in jobs.values()])] for solver in results]
    fields = [{name: job[name] for name in peers if name in job} for job in jobs.values()]
    if all(fields):
        winners = [
            min(field.items(), key=lambda item: suite_cost(item[1], tolerance)) for field in fields
        ]
        rows.append(["best peer", *costs([traces for _, traces in winners])])
        names = [name if any(map(solved, traces)) else "" for name, traces in winners]
        rows.append(["which is", *names, ""])
        settings = [_settings(filter(solved, traces)) for _, traces in winners]
        rows += [["with", *settings, ""]] if any(settings) else []
    return markdown([f"{suite}, to {tolerance:g}" if tolerance else suite, *jobs, "all"], rows)


def _settings(traces: Iterable[Trace]) -> str:
    return "; ".join(dict.fromkeys(t.setting for t in traces if t.setting))


def _job_costs(by_job: Sequence[Sequence[Trace] | None], tolerance: float | None) -> list[str]:
    """A cell for each job, and one for all if the solver takes them all."""
    cells = [_job_cost(traces, tolerance) if traces else "" for traces in by_job]
    costs = (suite_cost(traces, tolerance) for traces in by_job)
    return [*cells, _figure(geometric_mean(costs)) if all(by_job) else ""]


def _job_cost(traces: Sequence[Trace], tolerance: float | None) -> str:
    solved = sum(_is_solved(trace, tolerance) for trace in traces)
    if not solved:
        return "unsolved"
    share = "" if solved == len(traces) else f" ({solved} of {len(traces)})"
    return _figure(suite_cost(traces, tolerance)) + share


def _figure(cost: float) -> str:
    return f"{cost:.2f}" if cost < 1 else f"{cost:.1f}"


def _summary(traces: Sequence[Trace]) -> list[object]:
    return [
        f"{_over_seeds(suite_cost, traces):.2f}",
        f"{_count(_is_solved, traces)} of {_count(lambda _: True, traces)}",
        _count(lambda trace: trace.answer_is_good, traces),
        f"{_over_seeds(_stop, traces):.1f}",
        f"{_over_seeds(_rounds, traces):.1f}" if traces[0].rounds else "",
        f"{median(1e3 * t.own_seconds / max(t.runs, 1) for t in traces):.2f}",
        _ended("optimal", traces),
        _ended(CUT_SHORT, traces),
    ]


def _over_seeds(figure: Callable[[Sequence[Trace]], float], traces: Sequence[Trace]) -> float:
    seeds = {trace.problem.seed for trace in traces}
    return fmean(figure([t for t in traces if t.problem.seed == seed]) for seed in seeds)


def _count(holds: Callable[[Trace], bool], traces: Sequence[Trace]) -> str:
    return f"{round(_over_seeds(lambda some: sum(map(holds, some)), traces), 1):g}"


def _is_solved(trace: Trace, tolerance: float | None = None) -> bool:
    return trace.solved_at(tolerance) is not None


def _stop(traces: Sequence[Trace]) -> float:
    # A solve that was cut short would have gone on, at most to its budget.
    return traces[0].problem.rules.average_stop(
        (t.problem.budget if t.status == CUT_SHORT else t.runs) / (t.problem.n + 1) for t in traces
    )


def _rounds(traces: Sequence[Trace]) -> float:
    return geometric_mean(trace.cost_in_rounds() for trace in traces)


def _ended(status: str, traces: Sequence[Trace]) -> str:
    """The solves that ended so, and in brackets those of them that are unsolved."""
    if all(trace.status != status for trace in traces):
        return "0"
    unsolved = _count(lambda trace: trace.status == status and not _is_solved(trace), traces)
    return f"{_count(lambda trace: trace.status == status, traces)} ({unsolved})"


def _cost_at(traces: Sequence[Trace], tolerance: float) -> str:
    if tolerance not in tolerances(traces[0].problem):
        return ""
    cost = _over_seeds(partial(suite_cost, tolerance=tolerance), traces)
    return f"{_figure(cost)} ({_count(partial(_is_solved, tolerance=tolerance), traces)})"


def _detail(trace: Trace) -> str:
    solved = trace.solved_at() or f"gap {trace.gap:.0e}"
    setting = f" ({trace.setting})" if trace.setting else ""
    notes = [f"{solved} / {trace.runs} {trace.status}{setting}"]
    if trace.problem.cheap:
        notes.append(f"{trace.cheap_runs / (trace.problem.n + 1):.1f}(n+1) cheap runs")
    if trace.problem.jacobian:
        notes.append(f"{trace.jacobian_calls} Jacobians")
    return ", ".join(notes)
