"""Compare solvers by the black-box runs that they need, and print the results as Markdown."""

import argparse
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from benchmarks.campaign import run_all
from benchmarks.requirements import INSTALL, runnable
from benchmarks.seeds import reseeded
from benchmarks.solvers import SOLVERS, Peer, Solver
from benchmarks.suites import DEFAULT_SUITES, SUITES
from benchmarks.tables import cost_table, detail_table, job_table, tolerance_table


def main(argv: list[str] | None = None) -> None:
    arguments = _parse(argv)
    solvers = _available(arguments.solvers, arguments.cap)
    results = {}
    for suite in runnable(arguments.suites):
        published = SUITES[suite]()
        problems = [reseeded(p, seed) for seed in range(arguments.seeds) for p in published]
        by_solver = {
            name: run_all(solver.run, taken, arguments.jobs, f"{suite}, {name}")
            for name, solver in solvers.items()
            if suite in solver.suites and (taken := list(filter(solver.takes, problems)))
        }
        if by_solver:
            results[suite] = by_solver
    if not results:
        sys.exit("None of these solvers can run on any of these suites.")

    if arguments.details:
        for suite, by_solver in results.items():
            print(f"### {suite}\n\n{detail_table(by_solver)}\n")
        print(tolerance_table(results), end="\n\n")
    peers = [name for name, solver in solvers.items() if isinstance(solver, Peer)]
    for suite, by_solver in results.items():
        problem = next(iter(by_solver.values()))[0].problem
        if problem.swept:
            for tolerance in problem.rules.scored if problem.rules.looser else [None]:
                print(job_table(suite, by_solver, peers, tolerance), end="\n\n")
    print(cost_table(results))
    if arguments.profiles:
        from benchmarks.profiles import draw_profiles  # only this needs matplotlib

        for suite, by_solver in results.items():
            draw_profiles(suite, by_solver, arguments.profiles / f"profiles-{suite}.png")


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    for option, names, default, in_words in (
        ("--suites", list(SUITES), DEFAULT_SUITES, "all that are not held out"),
        ("--solvers", list(SOLVERS), list(SOLVERS), "all"),
    ):
        choices = f"any of {', '.join(names)} (default: {in_words})"
        parser.add_argument(
            option, nargs="+", choices=names, default=default, metavar="NAME", help=choices
        )
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="give means over N starts and noises"
    )
    parser.add_argument("--jobs", type=int, default=1, help="problems to solve at a time")
    parser.add_argument("--details", action="store_true", help="list every problem and tolerance")
    parser.add_argument("--profiles", type=Path, metavar="FOLDER", help="draw data profiles there")
    parser.add_argument(
        "--cap", type=float, metavar="SECONDS", help="a peer's CPU time per solve, but for jobs"
    )
    arguments = parser.parse_args(argv)
    if min(arguments.jobs, arguments.seeds) < 1 or (
        arguments.cap is not None and arguments.cap <= 0
    ):
        parser.error("--jobs, --seeds and --cap must be positive")
    if arguments.profiles and not find_spec("matplotlib"):
        parser.error(f"--profiles needs matplotlib: {INSTALL}")
    return arguments


def _available(names: list[str], cap: float | None) -> dict[str, Solver]:
    solvers = {}
    for name in names:
        solver = SOLVERS[name]
        if not isinstance(solver, Peer):
            solvers[name] = solver
        elif solver.version:
            solvers[name] = replace(solver, cap=cap or solver.cap)
        else:
            print(
                f"Leaving out {name}, which needs {solver.distribution}: {INSTALL}",
                file=sys.stderr,
            )
    return solvers


if __name__ == "__main__":
    main()
