"""The points behind a journal's runs, which record only the black boxes' arguments."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.evaluation.calls import Arguments, Simulation, flattened
from pyomo_trfd.evaluation.runs import Task, numbers_of
from pyomo_trfd.method.search import Search
from pyomo_trfd.replay.past import Past

_NEWTON_STEPS = 30
_SAME = 1e-14  # a relative change of the inputs that is only their last bits


class Candidate(NamedTuple):
    x: np.ndarray  # the gate must confirm that the runs there are known
    arguments: np.ndarray  # of the runs behind it, with NaN for the other calls
    y: np.ndarray


def candidates(
    search: Search, past: Past, tasks: Sequence[Task], x: np.ndarray, related: bool = False
) -> Iterator[Candidate]:
    """x as it changes to make the runs in turn, as many at once as the surrogate can tell apart.

    Variables that the arguments leave open stay as they are, unless Ω needs them elsewhere.
    Runs are `related` if their constant numbers may differ from the calls'.
    """
    problem, simulation = search.problem, search.problem.simulation
    starts = np.cumsum([0, *(len(call.varying) for call in simulation.calls)])
    kinds = _kinds(simulation, simulation.arguments(x, past.store.passage(x).y), related)
    current = problem.arguments.at(np.concatenate([x, past.store.passage(x).y])).values
    group: dict[int, tuple[np.ndarray, np.ndarray | None]] = {}  # arguments and outputs, by call

    def candidate() -> Candidate:
        nonlocal x, current
        arguments, y = np.full(len(current), np.nan), np.full(simulation.outputs, np.nan)
        for k, (given, outputs) in group.items():
            arguments[starts[k] : starts[k + 1]] = given
            y[simulation.calls[k].outputs] = np.nan if outputs is None else outputs
        group.clear()
        rows = np.flatnonzero(np.isfinite(arguments))
        known = np.where(np.isnan(y), past.store.passage(x).y, y)
        x = _solved(search, x, known, rows, arguments[rows])
        current = problem.arguments.at(np.concatenate([x, known])).values
        arguments[_of_failed(simulation, y)] = np.nan
        return Candidate(_completed(search, x), arguments, y)

    for task in tasks:
        box, flat = task[0], flattened(task[1])
        for varying, by_constants in kinds.get((box, len(flat)), {}).items():
            calls = by_constants.get(_constants(flat, varying, related))
            if not (calls and past.backlog.is_unused(task)):
                continue
            # Of several calls that differ in nothing else, it belongs to the nearest.
            given = np.array([flat[i] for i in varying], dtype=float)
            now = current[starts[calls][:, None] + np.arange(len(varying))]
            distances = np.nansum(np.abs(now - given) / (np.abs(now) + np.abs(given)), axis=1)
            if (now == given).all(axis=1).any():
                break
            k = calls[int(np.argmin(distances + len(varying) * np.isin(calls, list(group))))]
            if k in group:
                yield candidate()
            group[k] = given, past.store.outputs(task)
            if not problem.per_call:
                yield candidate()
            break
    if group:
        yield candidate()


def _of_failed(simulation: Simulation, y: np.ndarray) -> np.ndarray:
    """Whether each argument is that of a call without outputs."""
    return np.isnan(y[[call.outputs.start for call in simulation.calls]])[simulation.owners[1]]


def _kinds(
    simulation: Simulation, arguments: Sequence[Arguments], related: bool
) -> dict[Hashable, dict]:
    """The indices of the calls by box and length, by which arguments vary, and by the others."""
    kinds: dict[Hashable, dict] = {}
    for k, call in enumerate(simulation.calls):
        flat = flattened(arguments[k])
        by_constants = kinds.setdefault((call.box, len(flat)), {}).setdefault(call.varying, {})
        by_constants.setdefault(_constants(flat, call.varying, related), []).append(k)
    return kinds


def _constants(flat: list[float | str], varying: tuple[int, ...], related: bool) -> tuple:
    fixed = (flat[i] for i in sorted(set(range(len(flat))) - set(varying)))
    return tuple(item for item in fixed if isinstance(item, str) or not related)


def answered(
    search: Search, past: Past, xs: Sequence[np.ndarray], masks: Sequence[np.ndarray | None]
) -> list[np.ndarray]:
    """The points, each moved to where its runs were in fact made, if they were made elsewhere.

    What no move of the variables can reproduce of those inputs acts as noise.
    """
    calls, xs, store = search.problem.simulation.calls, list(xs), past.store
    for stage in range(search.problem.stages):
        pairs = past.match(xs, masks)
        for k, (x, mask) in enumerate(zip(xs, masks, strict=True) if pairs else ()):
            asked = (passage := store.passage(x, mask)).tasks()
            runs = [pairs.get(task, task) for task in asked]
            made = np.ones(len(calls), dtype=bool) if mask is None else mask
            away = {
                run
                for run, call in compress(zip(runs, calls, strict=True), made)
                if run[0].is_elsewhere and not call.stage
            }
            moved = any(
                not np.allclose(numbers_of(run), numbers_of(task), _SAME, 0, equal_nan=True)
                for run, task in zip(runs, asked, strict=True)
            )
            if moved and not stage and all(store.outputs(run) is not None for run in away):
                values = np.array(
                    [
                        flat[i] if run in away else np.nan
                        for run, call in zip(runs, calls, strict=True)
                        for flat in [flattened(run[1])]
                        for i in call.varying
                    ]
                )
                rows = np.flatnonzero(np.isfinite(values))
                xs[k] = _completed(search, _solved(search, x, passage.y, rows, values[rows]))
            now = store.passage(xs[k], mask).tasks()
            for task, before, run in zip(now, asked, runs, strict=True):
                if before in pairs or (run in away and store.outputs(run) is not None):
                    store.equate(task, run)
    return xs


def _solved(
    search: Search, x: np.ndarray, y: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """x, changed as little as gives those rows of the arguments these values, to the last bit."""
    problem, tape = search.problem, search.problem.arguments
    for _ in range(_NEWTON_STEPS):
        sweep = tape.at(np.concatenate([x, y]))
        misses, move = matrices.finite(values - sweep.values[rows]), np.zeros_like(x)
        if not misses.any():
            break
        seed = matrices.vstack([problem.identity, matrices.zeros(len(y), len(x), problem.dense)])
        slopes = matrices.finite(sweep.jacobian(seed)[rows])
        row, column = slopes.nonzero()
        if np.diff(row).all():  # each argument holds one variable; the last wins
            move[column] = misses[row] / slopes[row, column] if row.size else 0
        else:
            used = np.unique(column)
            move[used] = np.linalg.lstsq(matrices.to_dense(slopes[:, used]), misses, rcond=None)[0]
        x = x + matrices.finite(move)
    return x


def _completed(search: Search, x: np.ndarray) -> np.ndarray:
    problem, j = search.problem, search.problem.differenced
    if len(j) == len(x) or not problem.omega.missed(x).any():
        return x
    ease = 1 + np.abs(x)
    ease[j] *= 1e-8
    inside = search.stepper.project(x, ease)
    return x if inside is None else np.where(np.isin(np.arange(len(x)), j), x, inside)
