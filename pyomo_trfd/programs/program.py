"""An executable as the function of a black box."""

import copy
import math
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.interrupts import uninterrupted
from pyomo_trfd.evaluation.processes import describe_exit, kill_group, kill_tree
from pyomo_trfd.evaluation.runs import POLL_SECONDS
from pyomo_trfd.programs.printed import read_outputs
from pyomo_trfd.programs.template import Deck, Template, flat
from pyomo_trfd.programs.text import MAX_FILE_BYTES, Reader, Unreadable, decode

SHOWN_CHARACTERS = 1000
INPUT, STDOUT, STDERR = "trfd-input.txt", "trfd-stdout.txt", "trfd-stderr.txt"

Word = str | os.PathLike[str]


class Program:
    """A function for `BlackBox` that runs an executable, in a fresh folder and without a shell.

    By default it follows NOMAD's protocol: the inputs go, on one line and at full precision, to
    a file whose path is the last argument, and the outputs come back on standard output.
    They may have comments, a header, or the form ``name = value`` if the `BlackBox` names them.
    A failed run raises `BlackBoxError`, with the end of standard error and the path of its folder.

    Parameters
    ----------
    command : list of str or path, or one path
        The executable and its arguments. An argument that names an existing file or folder (also
        as ``--option=path``) keeps its meaning in the present working directory, unless `write`
        makes a file of that name. ``{folder}`` stands for the run's folder.
    write : callable, optional
        ``write(folder, *inputs)`` prepares the run, in place of the input file and its argument.
        `folder` is a `pathlib.Path`. `Template` makes such a function.
    read : callable, optional
        ``read(folder, stdout)`` returns the outputs, or the text or bytes to read them from.
        `Table` and `Labelled` make such functions.
    timeout : float, optional
        Seconds after which the run has failed, and its whole process tree is killed.
    exit_codes : list of int, optional
        Those that mean success. By default, only 0.

    Examples
    --------
    >>> import sys
    >>> double = "import sys; print(*(2 * float(x) for x in open(sys.argv[1]).read().split()))"
    >>> Program([sys.executable, "-c", double])([1.0, 2.5])
    array([2., 5.])
    """

    def __init__(
        self,
        command: Word | Sequence[Word],
        write: Callable[..., object] | None = None,
        read: Callable[[Path, str], Any] | None = None,
        timeout: float | None = None,
        exit_codes: int | Iterable[int] = (0,),
    ) -> None:
        words = [command] if isinstance(command, str | os.PathLike) else list(command)
        if not words or not all(isinstance(word, str | os.PathLike) for word in words):
            raise ValueError(f"command must be a list of strings or paths, not {command!r}.")
        if timeout is not None and not (isinstance(timeout, Real) and timeout > 0):
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        codes = tuple(exit_codes) if isinstance(exit_codes, Iterable) else (exit_codes,)
        if not codes or not all(isinstance(c, Integral) and type(c) is not bool for c in codes):
            raise ValueError(f"exit_codes must be whole numbers, as in (0, 2), not {exit_codes!r}.")
        for name, function in (("write", write), ("read", read)):
            if function is not None and not callable(function):
                raise ValueError(f"{name} must be a function, not {function!r}.")
        self.command = [_find_executable(os.fspath(words[0])), *map(os.fsdecode, words[1:])]
        self.write, self.read, self.timeout, self.exit_codes = write, read, timeout, codes
        self._outputs: Sequence[str] | None = None
        self._anchored = {os.fspath(word): _anchor(word) for word in words[1:]}
        # The template itself still has its placeholders, so a path into it means the run's copy.
        self._copied = {
            option + path: f"{option}{{folder}}{os.sep}{copied}"
            for option, path in map(_split_option, self.command)
            if isinstance(write, Template) and _exists(path) and (copied := write._copy_of(path))
        }

    def __repr__(self) -> str:
        return f"Program({self.command!r})"

    def __call__(self, *inputs: Any) -> Any:
        folder = Path(tempfile.mkdtemp(prefix="trfd-")).absolute()
        with ExitStack() as removal:
            removal.callback(_remove, folder)
            command = self._prepare(folder, inputs)
            try:
                return self._read(folder, self._execute(command, folder))
            except BlackBoxError:
                removal.pop_all()  # the folder is kept
                raise

    def _for_solve(self, outputs: Sequence[str] | None) -> tuple["Program", str | None]:
        """A copy that knows its outputs' names and holds its template still, and its version."""
        program = copy.copy(self)
        program._outputs = outputs
        if outputs and isinstance(self.read, Reader):
            program.read = self.read._for_outputs(outputs)
        if isinstance(self.write, Template):
            program.write = self.write._read()
        return program, program.write.version if isinstance(program.write, Deck) else None

    def _prepare(self, folder: Path, inputs: Sequence[Any]) -> list[str]:
        """Write the inputs, and return the command line."""
        if self.write is None:
            (folder / INPUT).write_text(" ".join(map(str, flat(inputs))) + "\n", "utf-8")
        else:
            self.write(folder, *inputs)
        command = []
        for word in (self._copied.get(word, word) for word in self.command):
            if not _exists(folder / _split_option(word)[1]):
                word = self._anchored.get(word, word)
            command.append(word.replace("{folder}", str(folder)))
        return command if self.write else [*command, str(folder / INPUT)]

    def _execute(self, command: list[str], folder: Path) -> int:
        """Run the program until it ends or has to be ended. Returns its exit code, if accepted."""
        # Files, unlike pipes, neither fill up nor stay open in a child that was left behind.
        with ExitStack() as stack:
            try:
                with uninterrupted():
                    process = subprocess.Popen(
                        command,
                        cwd=folder,
                        env={**os.environ, "PWD": str(folder)},
                        stdin=subprocess.DEVNULL,
                        stdout=stack.enter_context((folder / STDOUT).open("wb")),
                        stderr=stack.enter_context((folder / STDERR).open("wb")),
                        start_new_session=True,
                    )
                    stack.callback(_end, process)
            except OSError as error:
                cause = f"could not be started: {error.strerror}. If a script, check its #! line."
                raise self._failure(cause, folder) from error
            give_up, complaint = time.monotonic() + (self.timeout or math.inf), ""
            while not complaint:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
                if max(_size(folder / STDOUT), _size(folder / STDERR)) > MAX_FILE_BYTES:
                    complaint = f"printed more than {MAX_FILE_BYTES >> 20} MiB, the limit."
                elif process.returncode in self.exit_codes:
                    return process.returncode
                elif process.returncode is not None:
                    complaint = f"{describe_exit(process.returncode)}."
                elif time.monotonic() > give_up:
                    complaint = f"did not finish within timeout = {self.timeout:g} s."
        raise self._failure(complaint, folder)

    def _read(self, folder: Path, code: int) -> Any:
        ended, where = f"{describe_exit(code)}, but", ""
        try:
            stdout = decode((folder / STDOUT).read_bytes()) if _size(folder / STDOUT) else ""
            output = stdout if self.read is None else self.read(folder, stdout)
            if not isinstance(output, str | bytes):
                return output
            text, where = decode(output) if isinstance(output, bytes) else output, "in its output "
            numbers = read_outputs(text, self._outputs)
        except Unreadable as error:
            raise self._failure(f"{ended} {where}{error}", folder) from None
        except Exception as error:
            raise self._failure(f"{ended} reading its output raised {error!r}.", folder) from error
        if not numbers.size:
            raise self._failure(f"{ended} gave no numbers.", folder)
        return numbers

    def _failure(self, complaint: str, folder: Path) -> BlackBoxError:
        message = f"{Path(self.command[0]).name} {complaint} Its folder is kept: {folder}"
        for name, file in (("error", STDERR), ("output", STDOUT)):
            if tail := _tail(folder / file):
                return BlackBoxError(f"{message}\nStandard {name} ends with:\n{tail}")
        return BlackBoxError(message)


def _find_executable(name: str) -> str:
    # Absolute but not resolved: a virtual environment's python must stay the link that it is.
    name = str(Path(name).expanduser()) if name.startswith("~") else name
    if found := shutil.which(name) or shutil.which(str(Path(name).absolute())):
        return str(Path(found).absolute())
    if _exists(name):
        advice = "Make it executable, or put its interpreter first: [sys.executable, 'script.py']."
    elif " " in name:
        advice = "There is no shell, so give the command as a list: ['program', 'argument']."
    else:
        advice = f"It is neither on the PATH nor in {Path.cwd()}."
    raise ValueError(f"Program cannot run {name!r}. {advice}")


def _anchor(word: Word) -> str:
    """The argument, with its path made absolute if it has one."""
    option, path = _split_option(text := os.fspath(word))
    is_path = isinstance(word, os.PathLike) or (not path.isdigit() and _exists(path))
    if not is_path or "{folder}" in text:
        return text
    return option + os.path.join(Path.cwd(), path)  # noqa: PTH118 (Path drops a final slash)


def _split_option(word: str) -> tuple[str, str]:
    """Split --mesh=wing.msh after the equals sign."""
    cut = word.find("=") + 1 if word.startswith("-") else 0
    return word[:cut], word[cut:]


def _exists(path: Word) -> bool:
    return os.access(path, os.F_OK)  # Path.exists raises for a word too long to be a path


def _remove(folder: Path) -> None:
    """Delete it, also what is read-only. What links lead to keeps its modes."""
    pending = [folder]
    for path in pending:
        with suppress(OSError):
            if not path.is_symlink() and (path.is_dir() or os.name == "nt"):
                path.chmod(0o700)
                pending += path.iterdir()
    shutil.rmtree(folder, ignore_errors=True)


def _end(process: subprocess.Popen) -> None:
    """End the program if it still runs, and whatever it left running."""
    with uninterrupted():
        if process.poll() is None:
            kill_tree(process.pid)
            process.wait()
        kill_group(process.pid)


def _size(path: Path) -> int:
    with suppress(FileNotFoundError):  # the program may have tidied its folder
        return path.stat().st_size
    return 0


def _tail(path: Path) -> str:
    if not (size := _size(path)):
        return ""
    with path.open("rb") as file:
        head = file.read(4)  # shows the encoding; whole multiples of 4 keep UTF-16 in step
        file.seek(max(4, size // 4 * 4 - 8 * SHOWN_CHARACTERS))
        return decode(head + file.read(9 * SHOWN_CHARACTERS))[-SHOWN_CHARACTERS:].strip()
