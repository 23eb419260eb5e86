"""pymoo's NSGA-II and NOMAD's DMulti-MADS, each with its settings."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import PyNomad
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from benchmarks.fronts.problems import Conflict
from benchmarks.problem import Array

_NO_MODELS = ["QUAD_MODEL_SEARCH no", "EVAL_QUEUE_SORT DIR_LAST_SUCCESS"]


def nsga2(problem: Conflict, runs: int, limits: int, population: int) -> None:
    """With the start among its first population."""

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, x: Array, out: dict, *_: Any, **__: Any) -> None:
            out["F"], out["G"] = np.split(problem.function(x), [2])

    lower, upper = problem.bounds.T
    drawn = np.random.default_rng(0).uniform(lower, upper, (population - 1, len(lower)))
    wrapped = Wrapped(n_var=len(lower), n_obj=2, n_ieq_constr=limits, xl=lower, xu=upper)
    algorithm = NSGA2(population, sampling=np.vstack([problem.start, drawn]))
    minimize(wrapped, algorithm, ("n_eval", runs), seed=0)


def dmulti_mads(problem: Conflict, runs: int, limits: int, models: bool) -> None:
    """Its quadratic models take most of its time, so without them it gets further in its cap."""

    def evaluate(point: Any) -> bool:
        outputs = problem.function(np.array([point.get_coord(j) for j in range(point.size())]))
        point.setBBO(" ".join(map(repr, outputs.tolist())).encode())
        return True

    parameters = [
        "DMULTIMADS_OPTIMIZATION yes",
        "BB_OUTPUT_TYPE OBJ OBJ" + " PB" * limits,
        "DIRECTION_TYPE ORTHO N+1 NEG",  # it refuses the default
        f"MAX_BB_EVAL {runs}",
        "DISPLAY_DEGREE 0",
        *([] if models else _NO_MODELS),
    ]
    PyNomad.optimize(evaluate, problem.start.tolist(), *problem.bounds.T.tolist(), parameters)


PEERS = {
    "NSGA-II": [partial(nsga2, population=size) for size in (20, 40, 100)],
    "DMulti-MADS": [partial(dmulti_mads, models=models) for models in (True, False)],
}


def capped(solve: Callable[..., None], problem: Conflict, runs: int, cap: float) -> Array:
    """The outputs of a peer's runs within `cap` seconds of CPU time. Needs POSIX.

    It runs in a child, since NOMAD can overrun its own `MAX_TIME` by more than half a minute.
    """
    context, limits = multiprocessing.get_context("fork"), len(problem.function(problem.start)) - 2
    receiver, sender = context.Pipe(duplex=False)

    def reported(x: Array) -> Array:
        sender.send_bytes((outputs := problem.function(x)).tobytes())
        return outputs

    def work() -> None:
        signal.setitimer(signal.ITIMER_PROF, cap)  # unhandled, its signal ends the process
        solve(replace(problem, function=reported), runs, limits)

    child, made = context.Process(target=work, daemon=True), []
    child.start()
    sender.close()
    with receiver, contextlib.suppress(EOFError):
        while True:
            made.append(np.frombuffer(receiver.recv_bytes()))
    child.join()
    if child.exitcode not in (0, -signal.SIGPROF):
        raise RuntimeError(f"a peer ended with code {child.exitcode} on {problem.name}")
    return np.array(made[:runs])
