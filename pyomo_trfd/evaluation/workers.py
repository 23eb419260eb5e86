"""Runs in local worker processes, which can crash or be killed without harm to the solve.

Each worker is a loky process with a pipe of its own. A pool's shared queues would break with
any one worker, and take the other runs down too.
"""

import runpy
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import current_process
from multiprocessing import resource_tracker as python_tracker
from multiprocessing.connection import wait
from pathlib import Path

from loky.backend import get_context
from loky.backend import resource_tracker as loky_tracker

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.calls import Box
from pyomo_trfd.evaluation.processes import Watchdog, describe_exit, kill_group, kill_tree
from pyomo_trfd.evaluation.runs import POLL_SECONDS, Fate, Result, Runner, Task
from pyomo_trfd.evaluation.shipping import pack
from pyomo_trfd.evaluation.worker import AS_SCRIPT, HELLO, READY

SECONDS_TO_EXIT = 2.0  # for an idle worker to flush its files and give back its licences

_STARTING = threading.Lock()


class Workers(Runner):
    """Up to `size` workers, which are replaced when they die. A task takes the first free one.

    One starts with the first task, and the others once it is up, so as not to hold it back.
    """

    def __init__(self, size: int, boxes: Sequence[Box], timeout: float | None) -> None:
        self._size = size
        self._boxes = {box.name: pack(box) for box in boxes}
        self._timeout = timeout
        self._workers: list[_Worker] = []
        self._queue: deque[Task] = deque()  # while workers start up
        self._watchdog: Watchdog | None = None
        self._any_up = False

    def has_room(self) -> bool:
        return len(self._queue) + len(self._workers) - len(self._idle()) < self._size

    def start(self, task: Task, deadline: float | None) -> None:
        for worker in self._idle():
            if worker.ready and not worker.process.is_alive():
                self._remove(worker)
        self._queue.append(task)
        self._dispatch()

    def wait(self, seconds: float = POLL_SECONDS) -> None:
        wait([worker.pipe for worker in self._workers], seconds)

    def collect(self) -> Iterator[tuple[Task, Result]]:
        for worker in list(self._workers):
            task, result = worker.task, self._check(worker)
            if result and not worker.ready and self._queue:  # lest they die for ever
                task = self._queue.popleft()
            if task is not None and result is not None:
                worker.task = worker.began = None
                yield task, result
        if self._queue:
            self._dispatch()

    def _dispatch(self) -> None:
        for worker in self._idle():
            if worker.ready and self._queue:
                worker.assign(self._queue.popleft())
                self._any_up = True
        while len(self._workers) < (self._size if self._any_up else 1):
            self._workers.append(_Worker(self._boxes))
            self._update_watchdog()

    def stop(self) -> list[Task]:
        not_begun, self._any_up = list(self._queue), False
        self._queue.clear()
        for worker in list(self._workers):
            if worker.task is None:
                worker.pipe.close()
                if not worker.ready:
                    worker.process.terminate()
            else:
                self._remove(worker)
        give_up = time.monotonic() + SECONDS_TO_EXIT
        for worker in list(self._workers):
            worker.process.join(max(give_up - time.monotonic(), 0))
            self._remove(worker)
        if self._watchdog:
            self._watchdog.dismiss()
            self._watchdog = None
        return not_begun

    def _check(self, worker: "_Worker") -> Result | None:
        """The result of the worker's run, if it has finished, crashed or run out of time."""
        try:
            result = worker.receive()
        except (EOFError, OSError):
            worker.process.join(POLL_SECONDS)  # let it finish dying, to learn its own exit code
            self._remove(worker)
            error = BlackBoxError(f"its process {describe_exit(worker.process.exitcode)}")
            return Result.of_error(error, worker.seconds(), Fate.LOST)
        if result is None and self._timeout is not None and worker.seconds() > self._timeout:
            self._remove(worker)
            late = TimeoutError(f"no result within eval_timeout = {self._timeout:g} s")
            return Result.of_error(late, worker.seconds())
        return result

    def _idle(self) -> list["_Worker"]:
        return [worker for worker in self._workers if worker.task is None]

    def _remove(self, worker: "_Worker") -> None:
        kill = kill_tree if worker.process.is_alive() else kill_group
        kill(worker.process.pid)
        worker.process.join(POLL_SECONDS)
        worker.pipe.close()
        self._workers.remove(worker)
        self._update_watchdog()

    def _update_watchdog(self) -> None:
        self._watchdog = self._watchdog or Watchdog()
        self._watchdog.watch(worker.process.pid for worker in self._workers)


class _Worker:
    """The solver's end of one worker."""

    def __init__(self, boxes: dict[str, bytes]) -> None:
        self.ready = False
        self.task: Task | None = None
        self.began: float | None = None
        self._boxes = boxes
        # A fresh interpreter that does not import the user's script: no fork, no __main__ guard.
        context = get_context("loky")
        self.pipe, far_end = context.Pipe()
        with far_end, _children_allowed(), _children_deaf_to_ctrl_c():
            script = str(Path(__file__).with_name("worker.py")), {"pipe": far_end}, AS_SCRIPT
            self.process = context.Process(target=runpy.run_path, args=script)
            self.process.start()

    def assign(self, task: Task) -> None:
        self.task, self.began = task, time.monotonic()
        with suppress(OSError):  # `receive` will find it dead
            self.pipe.send((task[0].name, task[1]))

    def seconds(self) -> float:
        return 0.0 if self.began is None else time.monotonic() - self.began

    def receive(self) -> Result | None:
        """Deal with the worker's next message, if any. Raises EOFError if it has died."""
        alive = self.process.is_alive()  # its children may hold the pipe open after its death
        if not self.pipe.poll():
            if alive:
                return None
            raise EOFError
        message = self.pipe.recv()
        if message == HELLO:
            self.pipe.send(self._boxes)
        elif message == READY:
            self.ready = True
        elif self.ready:
            return message.open()
        else:
            result = message.open()
            raise BlackBoxError(
                f"A worker process cannot load the black boxes: {result.failure}. "
                "The modules that they use must be importable by name."
            ) from result.error
        return None


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Python denies children to a daemon, such as a worker of a `Pool` or of Dask.

    Its reason is that they would be orphaned, which the watchdog prevents.
    """
    with _STARTING:
        process = current_process()
        daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = daemon


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A worker shares our terminal until it has started up, and would print a traceback there."""
    if sys.platform == "win32":
        yield
        return
    # loky would start these two inside the block, and starting them lifts the mask.
    loky_tracker.ensure_running()
    python_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
