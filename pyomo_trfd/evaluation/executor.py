"""Runs on the user's executor: threads, a Dask cluster, MPI. It is never shut down here."""

import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent import futures
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress

from pyomo_trfd.evaluation.calls import Arguments, Box
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.runs import POLL_SECONDS, Fate, Result, Runner, Task, attempt
from pyomo_trfd.evaluation.shipping import Parcel, pack
from pyomo_trfd.stopping import Reason, Stop


class OnExecutor(Runner):
    """Submits every task at once, since only the executor knows how many it can run.

    A task that was lost runs again alone. Dask blames a crash on all the tasks that it had sent
    to the worker, and would otherwise send the same ones together again.
    """

    def __init__(self, executor: Executor, boxes: Sequence[Box]) -> None:
        self._executor = executor
        self._boxes = {box: box if _shares_memory(executor) else pack(box) for box in boxes}
        self._unsent: deque[tuple[Task, _Job]] = deque()
        self._futures: dict[Future, Task] = {}
        self._lost: set[Task] = set()
        self._news = threading.Event()

    def has_room(self) -> bool:
        return True

    def start(self, task: Task, deadline: float | None) -> None:
        box, arguments = task
        self._unsent.append((task, _Job(self._boxes[box], arguments, deadline)))

    def wait(self, seconds: float = POLL_SECONDS) -> None:
        while self._unsent and self._may_send(self._unsent[0][0]):
            with uninterrupted():
                self._send(*self._unsent[0])
                self._unsent.popleft()
        self._news.wait(seconds)

    def collect(self) -> Iterator[tuple[Task, Result]]:
        self._news.clear()
        for future in [future for future in self._futures if future.done()]:
            task, result = self._futures.pop(future), _result_of(future)
            if result.fate is Fate.LOST:
                self._lost.add(task)
            yield task, result

    def stop(self) -> list[Task]:
        not_begun = [task for task, _ in self._unsent]
        unseen = self._running_unseen()
        for future, task in reversed(self._futures.items()):  # or a freed worker takes the next
            if future.cancel() and future not in unseen:
                not_begun.append(task)
        self._unsent.clear()
        self._futures.clear()
        return not_begun

    def _running_unseen(self) -> list[Future]:
        """Dask's futures never say that they run, and let themselves be cancelled while they do.

        On such an executor the oldest are taken to have begun, as many as it runs at a time.
        """
        waiting = [future for future in self._futures if not future.done()]
        if not waiting or _shares_memory(self._executor) or any(f.running() for f in waiting):
            return []
        return waiting[: width_of(self._executor)]

    def _may_send(self, task: Task) -> bool:
        other = next(iter(self._futures.values()), None)
        return other is None or self._lost.isdisjoint((task, other))

    def _send(self, task: Task, job: "_Job") -> None:
        try:
            future = self._executor.submit(_black_box, job)
        except Exception as error:
            raise Stop(
                Reason.ERROR,
                f"The executor takes no more runs ({Result.of_error(error).failure}). "
                "Solve again with a new one, or with workers=, which survives crashes.",
            ) from error
        self._futures[future] = task
        future.add_done_callback(lambda _: self._news.set())


def _shares_memory(executor: Executor) -> bool:
    apart = getattr(futures, "InterpreterPoolExecutor", ())  # a subclass, from Python 3.14 on
    return isinstance(executor, ThreadPoolExecutor) and not isinstance(executor, apart)


def is_open(executor: Executor) -> bool:
    """Whether it still takes work. Each kind has its own error for that."""
    try:
        executor.submit(int).cancel()
    except Exception:
        return False
    return True


def is_elastic(executor: Executor | None) -> bool:
    """Whether its workers may come and go, as Dask's do."""
    return hasattr(getattr(executor, "_client", None), "nthreads")


def width_of(executor: Executor) -> int:
    """How many tasks it runs at a time, or 1 if it does not say. There is no standard for that."""
    with suppress(Exception):  # Dask's asks a scheduler
        return max(sum(executor._client.nthreads().values()), 1)  # type: ignore[attr-defined]
    for name in ("num_workers", "_max_workers", "max_workers"):
        if isinstance(width := getattr(executor, name, None), int):
            return max(width, 1)
    return 1


class _Job:
    """One run, with all that it needs on another machine."""

    def __init__(self, box: Box | bytes, arguments: Arguments, deadline: float | None) -> None:
        self.box = box
        self.arguments = arguments
        # Dask cannot cancel the queued runs and spare those under way, so each run checks for
        # itself, by the only clock that machines share.
        self.not_after = None if deadline is None else time.time() + deadline - time.monotonic()
        self._token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Dask merges tasks that look alike, and would answer a retry with the old failure."""
        return self._token


def _black_box(job: _Job) -> Result | Parcel:
    if job.not_after is not None and time.time() >= job.not_after:
        return Result(None, fate=Fate.SKIPPED)
    if isinstance(job.box, Box):
        return attempt(job.box, job.arguments)
    try:
        box = pickle.loads(job.box)
    except Exception as error:
        return Parcel.of(Result.of_error(error))
    return Parcel.of(attempt(box, job.arguments))


def _result_of(future: Future) -> Result:
    """A job catches the function's errors, so an error here is the executor's."""
    error = CancelledError() if future.cancelled() else future.exception()
    if error is not None:
        return Result.of_error(error, fate=Fate.LOST)
    result = future.result()
    return result.open() if isinstance(result, Parcel) else result
