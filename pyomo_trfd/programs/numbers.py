"""Numbers as programs spell them. What could mean two things is refused."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_trfd.programs.text import Unreadable, quote

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([edq][+-]?\d+)?", re.ASCII)
# Fortran drops the letter to make room for a third digit: 1.0-100.
_BARE_EXPONENT = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})", re.ASCII)
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞|1\.#inf0*(e\+0+)?)")
# Stars are a Fortran field that overflowed, and the forms with # are Microsoft's.
_NAN = re.compile(r"[+-]?([qs]?nan[qs]?(\(\w*\))?|na|\*+|1\.#(ind|[qs]nan)0*(e\+0+)?)")
_MISSING = re.compile(r"|[-.?]+|n/a|null|none|#\S+", re.IGNORECASE)

_TOUCHING = re.compile(r"[\d*][+-]|\d\*|\*\d")
_FIXED_WIDTH = re.compile(
    r"""[+-]?\d*\.(?P<decimals>\d+) (?P<exponent>[edq][+-]\d{2,3} | [+-]\d{3})? (?=[-+*]|\Z)
    | \*{3,} | [+-]inf(inity)?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_COMPLEX = re.compile(
    r"\(?[-+.\de]*\d(?:[ij]|im)\)?|\([-+.\ded]+(,[-+.\ded ]+\))?(?<!\d\))|[-+]"
    r"|\(?[-+ ]*\d*\.[-+\ded]+,\s*[-+]?\d*\.[-+\ded]+\)?",
    re.IGNORECASE,
)
# XFOIL's 1.260 e 6, and the 1.5E 03 of old Fortran. E1 could be a name, and so could e2 in e2 = 3.
_SET_OFF = re.compile(r"\.\d+(?: [eE] [-+]?| [eE][-+]| e|[eED] |[eED][-+] )\d{1,3}(?!\S| *[=:])")
_GROUPING = " '’\xa0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
# For each decimal mark, the numbers that have it. The other mark may group thousands.
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?([0-9]+|[1-9][0-9]{{0,2}}([{other}{_GROUPING}][0-9]{{3}})+)"
        rf"([{mark}][0-9]*)?(?<!,)([edqEDQ][+-]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in _OTHER.items()}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")


def number(word: str) -> float | None:
    """The value of a number with a decimal point and no grouping. None for any other word."""
    word = word.lower()
    if _NUMBER.fullmatch(word):
        return float(word.replace("d", "e").replace("q", "e"))
    if match := _BARE_EXPONENT.fullmatch(word):
        return float(f"{match[1]}e{match[2]}")
    if _INFINITY.fullmatch(word):
        return -math.inf if word.startswith("-") else math.inf
    return math.nan if _NAN.fullmatch(word) else None


def is_number(word: str) -> bool:
    """Whether it is one in any locale."""
    return number(word) is not None or bool(_marks(word))


def is_numeric(word: str) -> bool:
    """A number, or a damaged one."""
    return bool(re.match(r"[-+]?\.?\d", word)) or is_number(word)


def is_value(word: str) -> bool:
    """A number, or what stands for a missing one."""
    return is_number(word) or bool(_MISSING.fullmatch(word))


def apart(field: str) -> list[str]:
    """Fortran's fields touch where a minus sign fills the width: 1.5E+00-2.5E+00, 1.50-2.50."""
    if not _TOUCHING.search(field):
        return [field]
    parts, end, decimals = [], 0, set()
    while match := _FIXED_WIDTH.match(field, end):
        parts.append(match[0])
        end = match.end()
        if match["decimals"] and end < len(field) and not match["exponent"]:
            decimals.add(len(match["decimals"]))
    # With a single decimal and no exponent it is more likely a range, as in 1.0-2.0.
    return [field] if end < len(field) or 1 in decimals else parts


def exponents_joined(text: str) -> str:
    """The text, with the blanks within each number moved behind it."""
    return _SET_OFF.sub(lambda match: match[0].replace(" ", "").ljust(len(match[0])), text)


def no_number(line: int, word: str, where: str = "") -> Unreadable:
    kind = " It may have real and imaginary parts." if _COMPLEX.fullmatch(word) else ""
    return Unreadable.at(line, word, f"{where}, which is not a number.{kind}")


def marks_shown(words: Iterable[str]) -> dict[str, int]:
    """Each decimal mark that some word leaves no doubt of, with the first such word's index."""
    shown: dict[str, int] = {}
    usual = None
    for index, word in enumerate(words):
        if not (usual and usual.fullmatch(word)) and len(marks := _marks(word)) == 1:
            shown.setdefault(marks[0], index)
            usual = usual or _WITH_MARK[marks[0]]
    return shown


def numbers_in(words: Sequence[str], lines: Sequence[int], name: Any, nearby: dict) -> np.ndarray:
    """The values of one quantity, with whichever decimal mark they have.

    If they do not show it, as 1,234 does not, the marks shown `nearby` may.
    """
    shown = marks_shown(words)
    if len(shown) == 2:
        other = f" for {name!r}, but line {lines[shown['.']]} has {quote(words[shown['.']])}."
        raise Unreadable.at(lines[shown[","]], words[shown[","]], other)
    mark = next(iter(shown), ".")
    marked = (row for row, word in enumerate(() if shown else words) if "," in word or "." in word)
    if (row := next((row for row in marked if len(_marks(words[row])) == 2), -1)) >= 0:
        if "," in words[row] and len(nearby) == 1:
            (mark,) = nearby
        elif list(nearby) == [","] or any("," in word and _marks(word) for word in words):
            doubt = "which may have a decimal comma or point, or grouped thousands. Try LC_ALL=C."
            raise Unreadable.at(lines[row], words[row], f" for {name!r}, {doubt}")
    if mark == "." and not any(map(_NOT_PLAIN.search, words)):
        with suppress(ValueError):  # the slower way finds the line
            return np.fromiter(map(float, words), float, len(words))
    values, fits = np.empty(len(words)), _WITH_MARK[mark].fullmatch
    for row, word in enumerate(words):
        value = number(word.translate(_TO_PLAIN[mark]) if fits(word) else word)
        if not word:
            raise Unreadable(f"line {lines[row]} has no {name!r}.")
        if value is None:
            raise no_number(lines[row], word, f" for {name!r}")
        values[row] = value
    return values


def single_values(found: Sequence[tuple[str, int, str]], nearby: Iterable[str]) -> np.ndarray:
    """The value of each word, which comes with its line and its name."""
    marks = marks_shown(nearby)
    return np.concatenate([numbers_in([word], [line], name, marks) for word, line, name in found])


def _marks(word: str) -> list[str]:
    """The decimal marks with which the word is a number."""
    return [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(word)]
