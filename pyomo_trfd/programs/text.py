"""The text that a program wrote, whatever its encoding, and where to find it."""

import copy
import os
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Integral
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from pyomo_trfd.programs.names import in_order_of

MAX_FILE_BYTES = 64 * 2**20

File = str | os.PathLike[str] | None

# What begins a comment. A spreadsheet's #DIV/0! is a cell.
COMMENT = r"(?:#(?!(?:DIV/0|VALUE|NUM|REF|NULL)!|NAME\?|N/A|#{2,}[,;])|[%!]|//)"

_MARKED = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"  # UTF-32's mark begins with UTF-16's
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# Colours, marks, and padding that does not stand within a number.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*[mK]|[\ufeff\u200b]|(?<![\0\x1a])[\0\x1a]+(?![\0\x1a\d.])")

_quoting = reprlib.Repr()
_quoting.maxstring, _quoting.maxlist = 70, 12
quote = _quoting.repr


class Unreadable(ValueError):
    """Output that lacks the numbers, or leaves them in doubt."""

    @classmethod
    def at(cls, line: int, text: str, rest: str) -> "Unreadable":
        return cls(f"line {line} has {quote(text.strip())}{rest}")


def encoding_of(data: bytes) -> str:
    """UTF-8, or what a byte-order mark or zero bytes show."""
    marked = next((name for name in _MARKED if data.startswith("\ufeff".encode(name))), None)
    if not marked and len(data) % 2 == 0 and data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return marked or "utf-8"


def mended(text: str) -> str:
    """The text, with the bytes that UTF-8 could not decode taken as Windows-1252."""
    return text if text.isascii() else text.translate(_STRAY_BYTES)


def decode(data: bytes) -> str:
    """Text with plain newlines."""
    encoding = encoding_of(data)
    text = mended(data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace"))
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def visible(text: str) -> str:
    """The text as a terminal shows it, with one spelling for each sign."""
    text = _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    text = unicodedata.normalize("NFC", text).replace("\N{MINUS SIGN}", "-")
    return text.replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def names_from(given: Any, what: str, positions: bool = False) -> tuple[Any, ...]:
    """An argument that is one name, or several in order. Positions may be allowed among them."""
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes | set | frozenset)
    names = tuple(given) if many else (given,)
    others = [n for n in names if not (positions and isinstance(n, Integral) and str(n).isdigit())]
    if not names or not all(isinstance(name, str) and name.strip() for name in others):
        kinds = "a name, a position from 0, or a list" if positions else "a name or a list of names"
        raise ValueError(f"{what} must be {kinds}, not {quote(given)}.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} has {twice[0]!r} more than once.")
    return tuple(str(name) if isinstance(name, str) else int(name) for name in names)


class Reader:
    """Gives what is asked for by name, from a file in the run's folder or from standard output."""

    def __init__(self, names: tuple, file: File, after: str | None) -> None:
        path = PurePath(file) if isinstance(file, str | os.PathLike) else PurePath()
        if file is not None and (not path.parts or path.anchor or ".." in path.parts):
            raise ValueError(f"file must be a path within the run's folder, not {file!r}.")
        if after is not None and not (isinstance(after, str) and re.fullmatch(r".*\S.*", after)):
            raise ValueError(f"after must be some text within one line, not {after!r}.")
        self._names = self._outputs = names
        self._file, self._after = None if file is None else str(path), after

    def __repr__(self) -> str:
        after = f", after={self._after!r}" if self._after else ""
        return f"{type(self).__name__}({list(self._names)!r}, file={self._file!r}{after})"

    def __call__(self, folder: Path, stdout: str) -> np.ndarray:
        where = f"in {self._file or 'standard output'}"
        try:
            text = visible(stdout if self._file is None else _read(Path(folder), self._file))
            if self._after:
                if (found := text.rfind(visible(self._after))) < 0:
                    raise Unreadable(f"no line holds the text of after={self._after!r}.")
                line = line_at(text, found)
                where += f" after line {line}"
                text = "\n" * line + text[found:].partition("\n")[2]  # lines keep their numbers
            if not text or text.isspace():
                raise Unreadable("there is no text.")
            return self._numbers(text)
        except Unreadable as error:
            remedy = "If the output is sound, a read= function of your own can take it."
            raise Unreadable(f"{where}, {error} {remedy}") from None

    def _numbers(self, text: str) -> np.ndarray:
        raise NotImplementedError

    def _for_outputs(self, outputs: Sequence[str]) -> "Reader":
        reader = copy.copy(self)
        reader._outputs = in_order_of(outputs, self._names)
        return reader


def _read(folder: Path, file: str) -> str:
    path = folder / file
    if not path.is_file():
        found = sorted(str(p.relative_to(folder)) for p in islice(folder.rglob("*"), 100))
        raise Unreadable(f"there is nothing: it is no file. The folder has {quote(found)}.")
    if not path.resolve().is_relative_to(folder.resolve()):
        raise Unreadable("a link leads out of the run's folder, to a file that all runs share.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise Unreadable(f"there are over {MAX_FILE_BYTES >> 20} MiB.")
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        raise Unreadable("there is a workbook or other binary data.")
    return decode(data)
