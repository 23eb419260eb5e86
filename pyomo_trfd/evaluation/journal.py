"""The file that keeps every run, so that a killed solve can go on where it was."""

import codecs
import errno
import io
import logging
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from pyomo_trfd.errors import BlackBoxError, JournalError
from pyomo_trfd.evaluation import records
from pyomo_trfd.evaluation.calls import Box, Role, Simulation
from pyomo_trfd.evaluation.records import Record
from pyomo_trfd.evaluation.runs import Result, Task

MAX_LINE_BYTES = 2**28  # about ten million numbers


class Journal:
    """An open and locked journal. `recorded` has the runs in it that apply to these calls.

    Nothing is written until the whole file has been read and accepted.
    """

    def __init__(self, path: str | os.PathLike[str], simulation: Simulation) -> None:
        self.path = Path(path).expanduser()
        self.recorded: dict[Task, Result] = {}
        self.own: dict[Task, Result] = {}  # those that a solve has made, even if a table has them
        self._end = 0  # of the last whole line
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise self._error(f"cannot be opened: {error.strerror}. Check the path.") from error
        try:
            self._claim()
            self._match(list(self._read()), simulation)
            self._prepare_to_append()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError) and not isinstance(error, JournalError):
                raise self._error(f"cannot be used: {error.strerror}.") from error
            raise

    def append(self, runs: Mapping[Task, Result]) -> None:
        """Return once the runs are on the disk."""
        if runs:
            self._write(b"".join(records.encode(*run) for run in runs.items()))

    def close(self) -> None:
        if not self._file.closed:
            with suppress(OSError):
                _lock(self._file, False)  # closing is not enough if someone's fork shares the file
            self._file.close()

    def _claim(self) -> None:
        if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            raise self._error("is not a regular file. Give the path of one.")
        try:
            _lock(self._file, True)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._error(
                    "is in use by another solve. Wait for that one, or give each its own file."
                ) from None
            # Some cluster file systems have no locks, and a journal is needed most there.
            logging.getLogger("pyomo_trfd").info("%s cannot be locked: %s", self.path, error)

    def _read(self) -> Iterator[Record]:
        self._file.seek(0)
        with open(self._file.fileno(), "rb", closefd=False) as file:
            header = file.readline(4096)
            if header != records.HEADER and records.HEADER.startswith(header):
                return  # new, or killed while it was being created
            self._check_header(header)
            self._end = len(header)
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), 2):
                try:
                    if line.strip():
                        yield records.decode(line)
                except ValueError as error:
                    if not line.endswith(b"\n") and not file.peek(1):
                        return  # torn by a kill; that run will be made again
                    raise self._error(
                        f"is damaged at line {number}: {error}. "
                        "Delete that line to keep the other runs."
                    ) from None
                self._end += len(line)

    def _check_header(self, line: bytes) -> None:
        version = records.format_version(line)
        if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise self._error("is in UTF-16. If it is a journal, save it as UTF-8.")
        if version is None:
            raise self._error(
                f"is not a journal: its first line is not {records.HEADER.decode().strip()}. "
                "Give the path of a journal, or of a new file."
            )
        if version > records.VERSION:
            raise self._error(
                f"has format version {version}, newer than the {records.VERSION} that this "
                "release reads. Upgrade pyomo-trfd, or give a new file."
            )

    def _match(self, runs: list[Record], simulation: Simulation) -> None:
        calls, boxes = simulation.calls, {call.box.name: call.box for call in simulation.calls}
        shared = [run for run in runs if run.box in boxes]
        if runs and not shared:
            names = sorted({run.box for run in runs})
            raise self._foreign(f"it records {names}, and the model has {sorted(boxes)}")
        for name in sorted({run.box for run in shared}):
            then = {run.inputs for run in shared if run.box == name}
            now = {call.inputs for call in calls if call.box.name == name}
            if then.isdisjoint(now):
                raise self._foreign(f"its '{name}' has {min(then)} inputs, not {min(now)}")
        # A changed cheap model or Jacobian does not void the runs, so its records are passed over.
        boxes = {box.name: box for box in simulation.boxes}
        for run in runs:
            try:
                if box := boxes.get(run.box):
                    self._enter(
                        (box, run.arguments), self._result(run, box)._replace(turn=run.turn)
                    )
            except JournalError:
                if box and box.role is Role.EXPENSIVE:
                    raise

    def _enter(self, task: Task, result: Result) -> None:
        """A later record is a retry or a correction. But a replay must meet a table's row first."""
        earlier = self.recorded.get(task)
        if not result.told:
            self.own[task] = result
        if result.told or not (earlier and earlier.told and earlier.outputs is not None):
            self.recorded[task] = result

    def _result(self, run: Record, box: Box) -> Result:
        if run.version not in (box.version, box.former_version or box.version):
            raise self._foreign(
                f"its '{box.name}' is version {run.version!r}, not {box.version!r}",
                "Give a new file. If the simulator is unchanged, give BlackBox the first version.",
            )
        outputs = run.outputs
        if outputs is None:
            failure = f"{run.failure} (from the journal)"
            return Result(None, failure=failure, error=BlackBoxError(failure), told=run.told)
        if box.role is Role.JACOBIAN and isinstance(outputs, dict):
            places = map(str, range(box.size(run.arguments)))
            return Result(np.array([outputs.get(place, np.nan) for place in places]))
        if len(outputs) != box.outputs:
            raise self._foreign(f"its '{box.name}' has {len(outputs)} outputs, not {box.outputs}")
        if isinstance(outputs, dict):
            names = list(box.output_names or outputs)
            if set(names) != set(outputs):
                raise self._foreign(f"its '{box.name}' has outputs {list(outputs)}, not {names}")
            outputs = [outputs[name] for name in names]
        return Result(np.array(outputs, dtype=float), told=run.told)

    def _prepare_to_append(self) -> None:
        if self._file.seek(0, os.SEEK_END) > self._end:
            self._file.truncate(self._end)
        if self._end == 0:
            self._write(records.HEADER)
            _sync_folder(self.path.parent)
            return
        self._file.seek(self._end - 1)
        if self._file.read(1) != b"\n":
            self._write(b"\n")

    def _write(self, line: bytes) -> None:
        try:
            written = 0
            while written < len(line):
                written += self._file.write(line[written:])
            os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._end)
            raise self._error(
                f"cannot be written: {error.strerror}. The runs in it are intact: "
                "make room or move it, and solve again to resume."
            ) from error
        self._end += len(line)

    def _foreign(self, difference: str, advice: str = "Give a new file.") -> JournalError:
        return self._error(f"is another black box's journal: {difference}. {advice}")

    def _error(self, complaint: str) -> JournalError:
        return JournalError(f"The journal '{self.path}' {complaint}")


def _lock(file: io.FileIO, held: bool) -> None:
    """Take or release a lock that the system drops when the process dies, so none goes stale."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(2**31 - 2)  # locked bytes cannot be read by others, so lock one far away
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)


def _sync_folder(folder: Path) -> None:
    """Make a new file's name survive a power cut, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
