"""The life of a worker process.

It is run as a script, and loads the package's modules without the package's `__init__`. That would
import Pyomo, which takes several times as long as all else.
"""

import importlib.util
import io
import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from typing import Any

# A worker says HELLO, gets the boxes and says READY. Then it answers each task with a Parcel.
HELLO, READY = "hello", "ready"
AS_SCRIPT = "__trfd_worker__"

_PACKAGE = "pyomo_trfd"


@contextmanager
def _bare_package() -> Iterator[None]:
    """It is gone afterwards, so that a function that imports the package gets all of it."""
    if _PACKAGE in sys.modules or not (spec := importlib.util.find_spec(_PACKAGE)):
        yield
        return
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    try:
        yield
    finally:
        del sys.modules[_PACKAGE]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        with _bare_package() if module.startswith(f"{_PACKAGE}.") else nullcontext():
            return super().find_class(module, name)


def _serve(pipe: Connection) -> None:
    # Ctrl-C is for the solver alone, or it would look like a failure of the runs under way.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # also drops one that came during start-up
    if sys.platform != "win32":
        os.setsid()
        signal.signal(signal.SIGINT, signal.default_int_handler)  # for the function's children
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    # If the solve ends while this imports, an orderly exit frees the imports' semaphores.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with _bare_package():
        from pyomo_trfd.evaluation.runs import Result, attempt
        from pyomo_trfd.evaluation.shipping import Parcel

    def send(result: Result) -> None:
        with _bare_package():  # pickling a class imports its package
            pipe.send(Parcel.of(result))

    with suppress(EOFError, OSError):  # the solver has hung up
        pipe.send(HELLO)
        packed = pipe.recv()
        try:
            boxes = {name: _Unpickler(io.BytesIO(box)).load() for name, box in packed.items()}
        except Exception as error:
            send(Result.of_error(error))
            return
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        pipe.send(READY)
        while True:
            name, arguments = pipe.recv()
            try:
                result = attempt(boxes[name], arguments)
            except KeyboardInterrupt as interrupt:  # the function's own way to stop the solve
                result = Result.of_error(interrupt)
            with suppress(Exception):  # what it printed would be lost if it were killed later
                sys.stdout.flush()
            send(result)


if __name__ == AS_SCRIPT:
    _serve(globals()["pipe"])
