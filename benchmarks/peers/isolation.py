"""Run a peer in a child process, which a cap on CPU time can end even inside compiled code.

CPU time, unlike the clock, gives a peer the same allowance on a busy machine. Needs POSIX.
"""

import math
import multiprocessing
import os
import pkgutil
import signal
from multiprocessing.connection import Connection
from multiprocessing.context import BaseContext

from benchmarks.peers.preparation import in_prior_modes, prepare
from benchmarks.peers.setting import Setting
from benchmarks.problem import Array, Problem
from benchmarks.trace import Recorder, Trace

CUT_SHORT = "timeCap"


def fresh_processes() -> BaseContext:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["__main__", __name__, "scipy.optimize"])
    return context


def run_isolated(
    entry_point: str,
    problem: Problem,
    setting: Setting,
    cap: float,
    trial_runs: int | None = None,
    fork: bool = False,
) -> Trace:
    """Run the peer "module:function". The child reports each run at once, so none is lost.

    A peer that is ended from outside returns the point that looked best. A job has no cap, since
    its simulator would use it up.

    A trial only asks whether the problem is solved within `trial_runs`, and ends once that is
    known. Only a process that has solved nothing may `fork`: HiGHS's threads do not survive it.
    """
    context = multiprocessing.get_context("fork") if fork else fresh_processes()
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(
        target=_child, args=(entry_point, problem, setting, cap, trial_runs, sender), daemon=True
    )
    child.start()
    sender.close()

    merits: list[float] = []
    outcome = {"own_seconds": 0.0}
    with receiver:
        while (report := _next_report(receiver)) is not None:
            merits += report.pop("merits", [])
            outcome |= report
    child.join()

    if child.exitcode == -signal.SIGPROF:
        outcome |= {"status": CUT_SHORT}
    elif "status" not in outcome:
        outcome |= {"status": "error", "message": f"the process ended with code {child.exitcode}"}
    return Trace(problem, merits, **outcome)


def _next_report(receiver: Connection) -> dict | None:
    try:
        return receiver.recv()
    except EOFError:
        return None


def _child(
    entry_point: str,
    problem: Problem,
    setting: Setting,
    cap: float,
    trial_runs: int | None,
    sender: Connection,
) -> None:
    solve = pkgutil.resolve_name(entry_point)
    silence = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):  # some peers cannot be told to be quiet
        os.dup2(silence, descriptor)
    trial = trial_runs is not None
    limit = trial_runs if trial else problem.budget
    recorder = Recorder(problem, hurried=trial)
    lowest = math.inf

    def report(**fields: object) -> None:
        sender.send({"own_seconds": recorder.own_seconds, **fields})

    def black_box(x: Array) -> Array:
        nonlocal lowest
        known = len(recorder.merits)
        outputs = recorder(x)
        if len(recorder.merits) > known:
            report(merits=recorder.merits[known:])
        if (seen := problem.merit(x, outputs)) < lowest:
            lowest = seen
            report(x=x)
        done = (trial or problem.rules.ends_when_solved) and recorder.merits[-1] <= problem.goal()
        if done or len(recorder.merits) >= limit:
            report(status="minFunctionValue" if done else "maxEvaluations")
            os._exit(0)  # a peer might swallow an exception
        return outputs

    if not problem.simulator:
        signal.setitimer(signal.ITIMER_PROF, cap)  # unhandled, its signal ends the process
    try:
        scaled, by_bounds = setting.scaling in ("start", "bounds"), setting.scaling == "bounds"
        prepared, restore = prepare(problem, black_box, scaled, by_bounds)
        if setting.scaling == "prior":
            prepared, restore = in_prior_modes(prepared, restore)
        x, converged = solve(prepared, step=setting.step) if setting.step else solve(prepared)
        report(status="optimal" if converged else "other", x=restore(x))
    except Exception as error:  # the runs made so far still count
        report(status="error", message=repr(error))
