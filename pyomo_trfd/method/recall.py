"""The points behind a journal's runs, which record only the black boxes' arguments."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.evaluation.calls import Arguments, Simulation
from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.runs import Task
from pyomo_trfd.method.search import Search

_NEWTON_STEPS = 30


class Candidate(NamedTuple):
    x: np.ndarray  # the gate must confirm that the runs there are known
    arguments: np.ndarray  # of the runs behind it, with NaN for the other calls
    y: np.ndarray


def candidates(
    search: Search, gate: Gate, tasks: Sequence[Task], x: np.ndarray
) -> Iterator[Candidate]:
    """x as it changes to make the runs in turn, as many at once as the surrogate can tell apart.

    Variables that the arguments leave open stay as they are, unless Ω needs them elsewhere.
    """
    problem, simulation = search.problem, search.problem.simulation
    starts = np.cumsum([0, *(len(call.varying) for call in simulation.calls)])
    kinds = _kinds(simulation, simulation.arguments(x, gate.outputs(x)))
    current = problem.arguments.at(np.concatenate([x, gate.outputs(x)])).values
    group: dict[int, tuple[np.ndarray, np.ndarray | None]] = {}  # arguments and outputs, by call

    def candidate() -> Candidate:
        nonlocal x, current
        arguments, y = np.full(len(current), np.nan), np.full(simulation.outputs, np.nan)
        for k, (given, outputs) in group.items():
            arguments[starts[k] : starts[k + 1]] = given
            y[simulation.calls[k].outputs] = np.nan if outputs is None else outputs
        group.clear()
        rows = np.flatnonzero(np.isfinite(arguments))
        known = np.where(np.isnan(y), gate.outputs(x), y)
        x = _solved(search, x, known, rows, arguments[rows])
        current = problem.arguments.at(np.concatenate([x, known])).values
        arguments[_of_failed(simulation, y)] = np.nan
        return Candidate(_completed(search, x), arguments, y)

    for task in tasks:
        box, flat = task[0], _flattened(task[1])
        for varying, by_constants in kinds.get((box, len(flat)), {}).items():
            calls = by_constants.get(_constants(flat, varying))
            if not (calls and gate.is_unused(task)):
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
            group[k] = given, gate.recorded(task)
            if not problem.sitewise:
                yield candidate()
            break
    if group:
        yield candidate()


def _of_failed(simulation: Simulation, y: np.ndarray) -> np.ndarray:
    """Whether each argument is that of a call without outputs."""
    return np.isnan(y[[call.outputs.start for call in simulation.calls]])[simulation.owners[1]]


def _kinds(simulation: Simulation, arguments: Sequence[Arguments]) -> dict[Hashable, dict]:
    """The indices of the calls by box and length, by which arguments vary, and by the others."""
    kinds: dict[Hashable, dict] = {}
    for k, call in enumerate(simulation.calls):
        flat = _flattened(arguments[k])
        by_constants = kinds.setdefault((call.box, len(flat)), {}).setdefault(call.varying, {})
        by_constants.setdefault(_constants(flat, call.varying), []).append(k)
    return kinds


def _flattened(arguments: Arguments) -> list[float | str]:
    return [item for a in arguments for item in (a if isinstance(a, tuple) else [a])]


def _constants(flat: list[float | str], varying: tuple[int, ...]) -> tuple[float | str, ...]:
    return tuple(flat[i] for i in sorted(set(range(len(flat))) - set(varying)))


def _solved(
    search: Search, x: np.ndarray, y: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """x, changed as little as gives those rows of the arguments these values, to the last bit."""
    tape = search.problem.arguments
    seed = sparse.eye_array(len(x) + len(y), len(x), format="csr")
    for _ in range(_NEWTON_STEPS):
        sweep = tape.at(np.concatenate([x, y]))
        misses = matrices.finite(values - sweep.values[rows])
        if not misses.any():
            break
        slopes = matrices.finite(sweep.jacobian(seed)[rows])
        used = np.unique(slopes.indices)
        if np.diff(slopes.indptr).max() <= 1:  # each argument holds one variable; the last wins
            move = np.zeros_like(x)
            move[slopes.indices] = misses[np.diff(slopes.indptr) > 0] / slopes.data
        else:
            move = np.zeros_like(x)
            move[used] = np.linalg.lstsq(slopes[:, used].toarray(), misses, rcond=None)[0]
        x = x + matrices.finite(move)
    return x


def _completed(search: Search, x: np.ndarray) -> np.ndarray:
    problem, j = search.problem, search.problem.differenced
    if len(j) == len(x) or not problem.omega.missed(x).any():
        return x
    scales = 1 + np.abs(x)
    scales[j] *= 1e-8
    inside = search.stepper.project(x, scales)
    return x if inside is None else np.where(np.isin(np.arange(len(x)), j), x, inside)
