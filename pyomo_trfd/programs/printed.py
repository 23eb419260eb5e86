"""The default reader: output that holds the numbers, and little else."""

import re
from array import array
from collections.abc import Iterator, Sequence, Sized
from itertools import islice

import numpy as np

from pyomo_trfd.programs.labelled import numbers_after, occurrences
from pyomo_trfd.programs.layout import layouts, tokens
from pyomo_trfd.programs.names import is_unit, places_of
from pyomo_trfd.programs.numbers import apart, is_number, is_value, no_number, number, single_values
from pyomo_trfd.programs.rows import is_filler
from pyomo_trfd.programs.text import COMMENT, Unreadable, line_at, quote, visible

MAX_HEADER_CHARACTERS = 2**20

_COMMENT = re.compile(rf"^[ \t]*{COMMENT}.*|(?<=[ \t])(?!%\S|%$){COMMENT}.*", re.MULTILINE)
_RULE = re.compile(r"^[ \t]*[-=_]{3}[-=_ \t]*$", re.MULTILINE)
_FILLED_LINE = re.compile(r"^[^\S\n]*\S.*", re.MULTILINE)
_ALARM = re.compile(
    r"\b(error:|fatal|fail(ed|ure)|diverge[ds]|abort(ed)?|not converged?)(?!\w)", re.IGNORECASE
)
# A name begins its line, or follows a separator or the pair before it.
_BEFORE_NAME = re.compile(r"""(\A|[\n,;{(:|\t]|\d\.?[ ]|[ ]{2}|[=:][ ]*\S+[ ]\S+[ ])[ "']*\Z""")
_IS_ASSIGNED = re.compile(r"""["']? *(\([^()]*\)|\[[^\[\]]*\])?[ \t.]*([=:]|[,;]?[-+ \t]*\.?\d)""")
_SEVERAL_VALUES = re.compile(r"\D*\d[^\s;]*[ \t;]+[-+]?\.?\d")

_COMMA_IN_NUMBER = re.compile(
    r"""[+-]?(
        (\d+ | [1-9]\d{0,2}(\.\d{3})+) , \d+ ([edq][+-]?\d+)?  # 1,5 and 1.234,5
        | [1-9]\d{0,2} (,\d{3})+ (\.\d+)?                      # 1,234.5
    )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_EMPTY_FIELD = re.compile(r"(^|[,;])[ \t]*[,;]")
# Not \s: a no-break space separates thousands, not numbers.
_WORD = re.compile(r"[^ \t\[\];]+")
_LINE = re.compile(r"([^\n\r\v\f\x1c-\x1e\x85\u2028\u2029]*)(?:\r\n|.|\Z)", re.DOTALL)
_R_INDEX = re.compile(r"[ \t]*\[(\d{1,18})\][ \t]+(?=[^ \t\[\],;])", re.ASCII)
# Displays that hold numbers besides the outputs, and leave the outputs' order or size in doubt.
_DISPLAYS = {
    ", a label of an R matrix or list. cat(format(unlist(y), digits = 17)) has none.": re.compile(
        r"[ \t]*(\[,\d+\]|\[\d+,\][ \t]+[^\s\[]|\[\[\d+\]\]\s+\[1\][ \t]+[^\s\[])"
    ),
    r", a common factor, which drops digits. MATLAB's fprintf('%.17g\n', y) has none.": re.compile(
        r"[ \t]*1(\.0*)?[eE][+-]\d+[ \t]*\*[ \t]*(\r|\n|\Z)"
    ),
}


def read_outputs(text: str, names: Sequence[str] | None = None) -> np.ndarray:
    """The outputs, in the order of their `names` if the text has those too."""
    try:
        return _outputs(text, names)
    except Unreadable as error:
        raise Unreadable(
            f"{error} For more than numbers with spaces between them, use read=trfd.Table(...) for "
            "columns, read=trfd.Labelled(...) for numbers after labels, or a function of your own."
        ) from None


def _outputs(text: str, names: Sequence[str] | None) -> np.ndarray:
    commented = visible(text)
    text = _RULE.sub("", _COMMENT.sub("", commented))
    try:
        numbers = _numbers(text)
    except Unreadable:
        if names and (values := _assigned(text, names)) is not None:
            return values
        filled = (line for line in _FILLED_LINE.finditer(text) if not is_filler(line[0]))
        if len(lines := list(islice(filled, 4))) < 2 or not _is_header(lines[0][0]):
            raise
        if len(lines) > 2 and all(is_unit(w) and not is_number(w) for w in tokens(lines[1][0])):
            del lines[1]
        return _under_header(text, lines, names)
    return _ordered_by_comments(numbers, commented, names) if names else numbers


def _ordered_by_comments(numbers: np.ndarray, text: str, names: Sequence[str]) -> np.ndarray:
    """Comments may name the outputs: all in one header, or each beside its number."""
    mentions: dict[str, int] = {}
    for comment in _COMMENT.finditer(text):
        here = dict(occurrences(names, comment[0])) if len(mentions) < len(names) else {}
        if len(here) == len(names):
            mentions, row = {}, " ".join(map(repr, numbers.tolist()))
            if (values := _row(comment[0], row, 0, names)) is not None:
                return values
        mentions |= dict.fromkeys(here, comment.start())
    if len(mentions) < len(names) or list(mentions) == list(names):
        return numbers
    if len(set(mentions.values())) == len(numbers) == len(names):
        return numbers[[list(mentions).index(name) for name in names]]
    line = line_at(text, min(mentions.values()))
    raise Unreadable(f"line {line} names the outputs in another order than {quote(list(names))}.")


def _is_header(line: str) -> bool:
    if len(line) > MAX_HEADER_CHARACTERS or "=" in line or _ALARM.search(line):
        return False
    # A damaged first number must not pass for a name.
    words = [word for word in tokens(line) if word.strip("-")]
    checked = words[:1] if line.rstrip().endswith(":") else words
    return bool(words) and not any(is_value(w) or w[0] in "+-.0123456789" for w in checked)


def _under_header(text: str, lines: list[re.Match[str]], names: Sequence[str] | None) -> np.ndarray:
    """One row under its names, one column under its name, or the numbers under a title."""
    header, row = lines[0][0], lines[1][0]
    line = line_at(text, lines[1].start())
    if len(lines) == 2 and (values := _row(header, row, line, names)) is not None:
        return values
    below = "\n" * text.count("\n", 0, lines[0].end()) + text[lines[0].end() :]
    numbers = _numbers(below)
    is_column = len(numbers) == sum(not is_filler(m[0]) for m in _FILLED_LINE.finditer(below))
    is_title = header.rstrip().endswith(":") or (len(lines) == 2 and not any(layouts(header, row)))
    if (is_column or is_title) and not (names and any(occurrences(names, header))):
        return numbers
    raise Unreadable.at(line_at(text, lines[0].start()), header, ", so the outputs are in doubt.")


def _row(header: str, row: str, line: int, names: Sequence[str] | None) -> np.ndarray | None:
    for layout in layouts(header, row, names or ()):
        cells = layout.cells(row) or []
        named = [[place] for place, name in enumerate(layout.names) if name]
        places = places_of(names, layout.names) if names else named
        if places and all(len(p) == 1 and is_number(cells[p[0]]) for p in places):
            return single_values([(cells[p], line, layout.names[p]) for (p,) in places], cells)
    return None


def _assigned(text: str, names: Sequence[str]) -> np.ndarray | None:
    """The values of `name = value`, or None if the text has no such pairs."""
    found: dict[str, re.Match[str]] = {}
    for name, match in occurrences(names, text):
        before = text[max(0, match.start() - 80) : match.start()]
        after = text[match.end() : match.end() + 80].partition("\n")[0]
        if _BEFORE_NAME.search(before) and _IS_ASSIGNED.match(after):
            if name in found or _SEVERAL_VALUES.match(after):
                line = line_at(text, match.start())
                raise Unreadable(f"line {line} gives {name!r} a second value.")
            found[name] = match
    if not found:
        return None
    if alarm := _ALARM.search(text):
        raise Unreadable.at(line_at(text, alarm.start()), alarm[0], ", so the run may have failed.")
    if missing := [name for name in names if name not in found]:
        raise Unreadable(f"no line has '{missing[0]} = ...'.")
    return numbers_after({name: found[name] for name in names}, text)


def _numbers(text: str) -> np.ndarray:
    """Every number in a text that holds nothing else.

    It goes word by word, since the text may be a long log that its first word rules out.
    """
    numbers = array("d")
    doubt, commas_separate = None, False
    for line, word in _words(text, numbers):
        if "," in word:
            if _COMMA_IN_NUMBER.fullmatch(word):
                doubt = doubt or (line, word)
            else:
                commas_separate = True  # one word such as 1.5,2.5 shows it for all
        for part in (part for field in re.finditer("[^,]+", word) for part in apart(field[0])):
            if (value := number(part[1:-1] if part[0] == part[-1] == '"' else part)) is None:
                raise no_number(line, part)
            numbers.append(value)
    if doubt and not commas_separate:
        raise Unreadable.at(*doubt, ", which may have a decimal comma. Try LC_ALL=C.")
    return np.array(numbers)


def _words(text: str, read: Sized) -> Iterator[tuple[int, str]]:
    """Each word with its line's number, less R's indices, which must tally with those `read`."""
    vector = 0  # where R's latest began
    for count, match in enumerate(_LINE.finditer(text), 1):
        line = match[1]
        for complaint, display in _DISPLAYS.items():
            if display.match(text, match.start()):
                raise Unreadable.at(count, line, complaint)
        if _EMPTY_FIELD.search(line) and line.strip(",; \t"):
            raise Unreadable(f"line {count} has an empty field.")
        if index := _R_INDEX.match(line):
            vector = len(read) if index[1] == "1" else vector
            if index[1] != str(len(read) - vector + 1):
                raise Unreadable.at(count, index[0], ", which may be an index or an output.")
        for word in _WORD.finditer(line, index.end() if index else 0):
            yield count, word[0].strip(",")
