"""Ways to split one line of a table."""

import csv
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pyomo_trfd.programs.names import squeezed
from pyomo_trfd.programs.numbers import apart, is_number

DELIMITERS = "\t;|│,"

_WORD = re.compile(
    r"""  "[^"]{0,200}"(?!\S) | '[^']{0,200}'(?!\S)
    | [-+]?\d\.\d+e[-+]\d+,\s+[-+]?\d\S*  # a complex number of SPICE's
    | (?: \([^()]{0,80}\) | \[[^\[\]]{0,80}\] | (?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d)) | \S )+""",
    re.VERBOSE,
)
_BRACKETS = "(", "[", "{"
_PHRASE = re.compile(r"\S+(?: \S+)*")
_ANY_SEPARATOR = re.compile(rf"[\s{DELIMITERS}]+")


class Field(NamedTuple):
    text: str
    start: int
    end: int


def texts(fields: Sequence[Field]) -> list[str]:
    return [field.text for field in fields]


def tokens(line: str) -> list[str]:
    """The line's words under every separator at once, to tell a row from prose."""
    words = (word.strip("\"'()") for word in _ANY_SEPARATOR.split(line))
    return [part for word in words if word for part in apart(word)]


def delimited(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a field beyond the module's limit
            return [line]
    return [_unquoted(cell.strip()) for cell in cells]


def words(line: str) -> list[Field]:
    """Split at blanks outside quotes and brackets, and between numbers that touch."""
    fields = []
    for match in _WORD.finditer(line):
        start = match.start()
        for part in apart(match[0]):
            fields.append(Field(_unquoted(part), start, start + len(part)))
            start += len(part)
    return fields


def phrases(line: str) -> list[Field]:
    """Split at tabs and at two or more spaces."""
    return [Field(_unquoted(match[0]), *match.span()) for match in _PHRASE.finditer(line)]


def cut(line: str, ends: Sequence[int]) -> list[Field] | None:
    """The numbers of a line whose fields end there, though no blank or sign may part them."""
    if not ends or len(line.rstrip()) != ends[-1]:
        return None
    fields = [Field(line[a:b].lstrip(), a, b) for a, b in pairwise([0, *ends])]
    if all(is_number(text) and " " not in text for text in texts(fields)):
        # With points and stars in every piece of a word, no single number has been cut in two.
        joints = (pair for pair in pairwise(fields) if not line[pair[1].start].isspace())
        if all({".", "*"} & set(after.text) for _, after in joints):
            return fields
    return None


def name_lists(header: str, wanted: Sequence[str]) -> Iterator[list[str]]:
    """The ways to read a header in which blanks both part names and occur in them."""
    names = _joined(texts(words(header)), wanted)
    with_units: list[str] = []
    for name in names:
        if with_units and name.startswith(_BRACKETS):
            with_units[-1] += f" {name}"
        else:
            with_units.append(name)
    yield with_units
    if any(name.startswith(_BRACKETS) for name in wanted):  # concentrations, such as [OH]
        yield names


def _joined(parts: list[str], wanted: Sequence[str]) -> list[str]:
    """The words, with those that make up a wanted name as one."""
    keys = {squeezed(name).casefold() for name in wanted if " " in name}
    longest = max((len(name.split()) for name in wanted), default=1)
    names, start = [], 0
    while start < len(parts):
        runs = (parts[start : start + length] for length in range(longest, 1, -1))
        run = next((r for r in runs if squeezed("".join(r)).casefold() in keys), [parts[start]])
        names.append(" ".join(run))
        start += len(run)
    return names


def columns_of(header: str, row: str) -> list[Field] | None:
    """The names and extents of the columns, if the row stands under the header as in print."""
    if "\t" in header + row:
        return None
    runs = [_Run(field.start, field.end, [field], []) for field in words(header)]
    runs += [_Run(field.start, field.end, [], [field]) for field in words(row)]
    runs = _merged(sorted(runs, key=lambda run: run.start), lambda a, b: b.start < a.end)
    columns = _merged(runs, _Run.goes_on_in)
    if len(columns) > 1 and not columns[-1].names and not columns[-1].numbers():
        columns.pop()  # a remark beside the row
    unnamed = [place for place, column in enumerate(columns) if not column.names]
    if unnamed not in ([], [0]) or not all(column.is_one() for column in columns):
        return None
    # Row names and an empty cell together are what a header that is merely indented looks like.
    is_flush = all(c.names[-1].end == c.cells[-1].end for c in columns if c.names and c.cells)
    if unnamed and not all(column.cells for column in columns) and not is_flush:
        return None
    return [Field(" ".join(texts(c.names)), c.start, c.end) for c in columns]


def under(columns: Sequence[Field], line: str) -> list[str] | None:
    """What the line has under each column, or None if it does not keep to them."""
    cells: list[list[str]] = [[] for _ in columns]
    ends = [column.end for column in columns]
    place, end = 0, -2
    for field in words(line):
        first = bisect_right(ends, field.start)
        touched = [p for p in range(len(ends))[first : first + 2] if columns[p].start < field.end]
        if len(touched) == 1:
            place = touched[0]
        elif first == len(columns) and not is_number(field.text):
            break  # a remark beside the row
        elif touched:
            return None
        elif field.start != end + 1 or is_number(cells[place][-1]):
            if is_number(field.text) or not line[field.end + 1 : field.end + 2].strip():
                return None
            place = first  # the first word of a text that is flush right
        cells[place].append(field.text)
        end = field.end
    if "\t" in line or any(len(cell) > 1 and is_number(cell[0]) for cell in cells):
        return None
    return [" ".join(cell) for cell in cells]


@dataclass
class _Run:
    """Words of a header and of a row that overlap."""

    start: int
    end: int
    names: list[Field]
    cells: list[Field]

    def numbers(self) -> int:
        return sum(is_number(cell.text) for cell in self.cells)

    def goes_on_in(self, other: "_Run") -> bool:
        """Whether one of the two is only a further word of the other's name or text."""
        if _adjacent(self.names, other.names) and not (self.cells and other.cells):
            return True
        is_text = _adjacent(self.cells, other.cells) and not is_number(self.cells[-1].text)
        return is_text and not (self.names and other.names)

    def is_one(self) -> bool:
        gaps = [b.start - a.end for side in (self.names, self.cells) for a, b in pairwise(side)]
        return self.numbers() <= 1 and max(gaps, default=1) == 1


def _merged(runs: list[_Run], joins: Callable[[_Run, _Run], bool]) -> list[_Run]:
    merged = runs[:1]
    for run in runs[1:]:
        if joins(last := merged[-1], run):
            last.names += run.names
            last.cells += run.cells
            last.end = max(last.end, run.end)
        else:
            merged.append(run)
    return merged


def _adjacent(left: Sequence[Field], right: Sequence[Field]) -> bool:
    return bool(left and right) and right[0].start == left[-1].end + 1


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1].strip() if is_quoted else text
