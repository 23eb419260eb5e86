"""The peers' traces, kept as JSON between runs under a key of all that they depend on."""

import ast
import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.problem import Problem
from benchmarks.trace import Trace

FOLDER = Path(__file__).parents[1] / "traces"


def path_for(problem: Problem, settings: str, sources: Iterable[Path]) -> Path:
    """The file for this problem, these settings and the code in `sources`."""
    description = [settings, _fingerprint(problem), *map(_code, sources)]
    return FOLDER / f"{hashlib.sha256(repr(description).encode()).hexdigest()[:32]}.json"


def save(path: Path, trace: Trace) -> None:
    record = {
        "merits": list(trace.merits),
        "own_seconds": trace.own_seconds,
        "status": trace.status,
        "x": None if trace.x is None else trace.x.tolist(),
        "message": trace.message,
        "setting": trace.setting,
    }
    path.parent.mkdir(exist_ok=True)
    unfinished = path.with_suffix(".part")  # so that an interrupt leaves no half-written trace
    unfinished.write_text(json.dumps(record), encoding="utf-8")
    unfinished.replace(path)


def load(path: Path, problem: Problem) -> Trace:
    record = json.loads(path.read_text(encoding="utf-8"))
    x = record.pop("x")
    return Trace(problem, x=None if x is None else np.array(x), **record)


@cache
def _fingerprint(problem: Problem) -> list:
    """The problem's data, and what its black box gives at enough points to show a fault.

    The best value is left out: a trace holds raw values, and is judged afresh each time. But a
    sweep chooses by the goals, and a job's runs are scored only until it is solved, so there the
    goals are part of the trace.
    """
    shifts = np.random.default_rng(0).uniform(-0.1, 0.1, (3 if problem.swept else 50, problem.n))
    probes = problem.start + shifts * np.where(problem.start == 0, 1, problem.start)
    probes = np.clip(probes, problem.lower, problem.upper)
    probes[:, problem.integers] = probes[:, problem.integers].round()
    arrays = [problem.x0, problem.lower, problem.upper, problem.rows, problem.row_lower]
    arrays += [problem.row_upper, *map(problem.observe, probes)]
    scalars = [problem.name, problem.outer, problem.equalities, problem.noise, problem.budget]
    scalars += [problem.rules.feasibility, problem.goal() if problem.swept else None]
    scalars += problem.rules.looser
    scalars += problem.integers
    arrays += [problem.floors, problem.data] if problem.outer == "censored" else []
    arrays += [np.array(problem.curved_rows(x)) for x in probes] if problem.curved_rows else []
    arrays += [] if problem.prior is None else [problem.prior @ probes.T]
    return scalars + [array.tobytes() for array in arrays]


def _code(source: Path) -> str:
    """The source without its layout, comments and docstrings, which change no result."""
    tree = ast.parse(source.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.unparse(tree)
