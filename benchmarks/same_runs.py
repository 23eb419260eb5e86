"""Check that a change to the code leaves the runs of a fixed set of solves as they were.

Record them before the change, and compare afterwards on the same machine: the last bits of the
runs depend on the processor and on the libraries' versions.
"""

import argparse
import hashlib
import json
import logging
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks import ordeals
from benchmarks.runner import run_trfd
from benchmarks.suites import SUITES
from pyomo_trfd.evaluation import runs

Solves = Iterator[tuple[str, Callable[[], object]]]

_SAMPLED = ("l1", "minimax", "design", "constrained", "l1-noisy", "l1-failures", "peaks", "walls")
_VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "batch": {"batch_size": 4},
    "classic": {"method": "classic"},
}


def solves() -> Solves:
    """A few problems of several suites, and ordeals, which combine the features."""
    for suite in _SAMPLED:
        for problem in [problem for problem in SUITES[suite]() if problem.n <= 5][::12]:
            for variant, options in _VARIANTS.items():
                yield f"{suite} {problem.name} {variant}", partial(run_trfd, problem, **options)
    for seed in range(60):
        if ordeals.prepare(seed, ordeals.MIXED)[1].size <= 8:
            yield f"ordeal {seed}", partial(ordeals.undergo, seed, ordeals.MIXED)


def fingerprint(solve: Callable[[], object]) -> str:
    """The number of runs, those of cheap models and Jacobians too, and a hash of their inputs."""
    with mock.patch.object(runs, "run", wraps=runs.run) as run:
        solve()
    made = [(call.args[0].name, call.args[1]) for call in run.call_args_list]
    return f"{len(made)} runs, {hashlib.sha256(repr(made).encode()).hexdigest()[:12]}"


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.same_runs", description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    given = parser.parse_args(argv)
    before = json.loads(given.file.read_text("utf-8")) if given.action == "compare" else None
    now = {name: fingerprint(solve) for name, solve in solves()}
    if before is None:
        given.file.write_text(json.dumps(now, indent=0), "utf-8")
    elif changed := [name for name in now if now[name] != before.get(name)]:
        sys.exit("\n".join(f"{name}: {now[name]}, before {before.get(name)}" for name in changed))
    print(f"{len(now)} solves {'recorded' if before is None else 'make the same runs'}.")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
