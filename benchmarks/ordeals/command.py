"""Run ordeals, list those that go wrong as they finish, and count."""

import argparse
import logging
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial

from benchmarks import ordeals
from benchmarks.ordeals.combinations import FAMILIES, Combination
from benchmarks.ordeals.judge import FALSE_OPTIMAL, FAULTS, GAINS_AGAIN, Result
from benchmarks.ordeals.plant import NoReference
from benchmarks.tables import markdown

Attempt = Callable[[int, str], Result | str]


def _attempt(seed: int, name: str, again: bool, time_limit: float) -> Result | str:
    """Or why there is nothing to judge."""
    logging.disable(logging.WARNING)
    try:
        return ordeals.undergo(seed, name, again, time_limit=time_limit)
    except NoReference as reason:
        return str(reason)
    finally:
        logging.disable(logging.NOTSET)


def _as_they_finish(
    attempt: Attempt, tasks: Sequence[tuple[int, str]], jobs: int
) -> Iterator[Result | str]:
    if jobs == 1:
        yield from (attempt(*task) for task in tasks)
        return
    # HiGHS's thread pool does not survive a fork.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        futures = [pool.submit(attempt, *task) for task in tasks]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _counts(results: Sequence[Result], again: bool) -> dict[str, int]:
    """An ordeal that ran out of time is neither solved nor unsolved, but its faults count."""
    timely = [result for result in results if not result.slow]
    counts = {
        "ordeals": len(results),
        "solved": sum(result.solved for result in timely),
        "solved and `optimal`": sum(result.solved and result.optimal for result in timely),
        "unsolved": sum(not result.solved for result in timely),
        "of which refused": sum(result.ending == "refused" for result in timely),
        "out of time": len(results) - len(timely),
    }
    for fault in [*FAULTS, *[GAINS_AGAIN] * again]:
        counts[fault] = sum(fault in result.faults for result in results)
        if fault == FALSE_OPTIMAL:
            counts["of which by over twice"] = sum(result.excess > 2 for result in results)
    counts["runs"] = sum(result.runs for result in results)
    return counts | {"CPU seconds": round(sum(result.seconds for result in results))}


def _table(results: Sequence[Result], again: bool) -> str:
    groups = {name: [r for r in results if r.combination.family == name] for name in FAMILIES}
    groups["without Ipopt"] = [r for r in results if "noipopt" in r.combination.words]
    columns = {"all": _counts(results, again)}
    columns |= {name: _counts(group, again) for name, group in groups.items() if group}
    rows = [[row, *(column[row] for column in columns.values())] for row in columns["all"]]
    return markdown(["", *columns], rows)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.ordeals",
        description=ordeals.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "names",
        nargs="*",
        metavar="combination",
        help=f"each seed draws its own for none, or for {list(ordeals.DRAWN)}",
    )
    add("--models", type=int, help="the number of seeds: 2,000, or 1 for each combination")
    add("--first", "--seed", type=int, default=0, help="the first seed")
    add("--jobs", type=int, default=1, help="models to solve at a time")
    add("--time-limit", type=float, default=20, help="seconds for one solve")
    add("--again", action="store_true", help="solve again from each `optimal` answer")
    add("--details", action="store_true", help="list every ordeal, with the solver's message")
    given = parser.parse_args(argv)
    try:
        names = [n if n in ordeals.DRAWN else str(Combination.named(n)) for n in given.names]
    except ValueError as error:
        parser.error(str(error))
    seeds = range(given.first, given.first + (given.models or (1 if names else 2000)))
    tasks = [(seed, name) for name in names or [ordeals.MIXED] for seed in seeds]
    attempt, results = partial(_attempt, again=given.again, time_limit=given.time_limit), []
    for result in _as_they_finish(attempt, tasks, given.jobs):
        if isinstance(result, str):
            print(result, flush=True)
            continue
        results.append(result)
        if given.details:
            print(result.summary, f"    {result.message}", sep="\n", flush=True)
        elif result.faults or result.slow or not result.solved:
            print(result.summary, flush=True)
    print(f"\n{_table(results, given.again)}")
