"""Fronts of 9 points by `tradeoff`, against a loop of solves and peers with ten times its runs.

Hypervolumes are shares of the reference front's, for the 9 points returned or the best 9 of a
peer's, and for all nondominated feasible runs. A peer is shown at its best setting for each.
"""

import argparse
import sys
from functools import partial
from importlib import import_module
from types import ModuleType

from benchmarks.fronts import solvers
from benchmarks.fronts.measures import hypervolume, reference_front
from benchmarks.fronts.problems import PROBLEMS, Conflict
from benchmarks.fronts.solvers import POINTS
from benchmarks.tables import markdown


def main(argv: list[str] | None = None) -> None:
    named = {problem.name: problem for problem in PROBLEMS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fronts", description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=named, default=list(named))
    parser.add_argument("--no-held-out", action="store_true", help="leave out those held out")
    parser.add_argument("--no-peers", action="store_true", help="only `tradeoff` and the loop")
    parser.add_argument("--cap", type=int, default=8, help="CPU seconds for a peer's setting")
    given = parser.parse_args(argv)
    peers = None if given.no_peers else import_module("benchmarks.fronts.peers")
    header = ["problem", "n", "runs", "loop's runs", "ratio", "points", "trfd, 9 / all", "loop, 9"]
    header += [f"{peer}, 9 / all (runs)" for peer in (peers.PEERS if peers else ())]
    rows = []
    for problem in map(named.get, given.problems):
        if not (problem.held_out and given.no_held_out):
            rows.append(_row(problem, peers, given.cap))
            print(*rows[-1], sep=" | ", file=sys.stderr)
    print(markdown(header, rows))
    if peers:
        print(f"\nEach setting of a peer had ten times trfd's runs, or {given.cap} s of CPU.")


def _row(problem: Conflict, peers: ModuleType | None, cap: int) -> list[object]:
    volume = partial(hypervolume, reference=reference_front(problem))
    (points, runs), (loop_points, loop_runs) = solvers.tradeoff(problem), solvers.loop(problem)
    row = [problem.name + " (held out)" * problem.held_out, len(problem.start)]
    row += [len(runs), len(loop_runs), f"{len(runs) / len(loop_runs):.2f}", len(points)]
    row += [f"{volume(points):.3f} / {volume(runs):.3f}", f"{volume(loop_points):.3f}"]
    for settings in peers.PEERS.values() if peers else ():
        tries = [peers.capped(solve, problem, 10 * len(runs), cap) for solve in settings]
        few, best = max(volume(outputs, most=POINTS) for outputs in tries), max(tries, key=volume)
        row.append(f"{few:.3f} / {volume(best):.3f} ({len(best)})")
    return row


if __name__ == "__main__":
    main()
