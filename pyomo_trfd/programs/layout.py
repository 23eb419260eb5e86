"""How a line parts into cells, by itself or under the names of a header."""

import csv
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pyomo_trfd.programs.names import squeezed
from pyomo_trfd.programs.numbers import apart, is_number, is_numeric, is_value
from pyomo_trfd.programs.text import COMMENT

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
_BEFORE_NAMES = re.compile(
    rf"\s*(?:{COMMENT}[#%!]*\s*)?(?:(?i:columns|fields|variables)\s*[:=]|FIELDS\s|\((?=\"))?"
)
_AFTER_ROW = re.compile(r"(?<=\s)[#!] [^\t\"]*$")
_BARE_NUMBERS = re.compile(r"[-+.0-9eEdD \t]*")
_SEVERAL = re.compile(r"[-+.\de]+(?:\s+[-+]?\d*\.\d[-+\de]*)+", re.IGNORECASE)
_VECTOR = re.compile(r"\([-+.\de]+ +[-+.\de]+")
_NO_PARENTHESES = str.maketrans("()", "  ")


class Field(NamedTuple):
    text: str
    start: int
    end: int


def _texts(fields: Sequence[Field]) -> list[str]:
    return [field.text for field in fields]


def tokens(line: str) -> list[str]:
    """The line's words under every separator at once, to tell a row from prose."""
    words = (word.strip("\"'()") for word in _ANY_SEPARATOR.split(line))
    return [part for word in words if word for part in apart(word)]


def _delimited(line: str, delimiter: str) -> list[str]:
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


def _phrases(line: str) -> list[Field]:
    """Split at tabs and at two or more spaces."""
    return [Field(_unquoted(match[0]), *match.span()) for match in _PHRASE.finditer(line)]


def _cut(line: str, ends: Sequence[int]) -> list[Field] | None:
    """The numbers of a line whose fields end there, though no blank or sign may part them."""
    if not ends or len(line.rstrip()) != ends[-1]:
        return None
    fields = [Field(line[a:b].lstrip(), a, b) for a, b in pairwise([0, *ends])]
    # With points and stars in every piece of a word, no single number has been cut in two.
    is_whole = all({".", "*"} & set(f.text) or line[f.start].isspace() for f in fields[1:])
    are_numbers = all(is_number(text) and " " not in text for text in _texts(fields))
    return fields if are_numbers and is_whole else None


def _name_lists(header: str, wanted: Sequence[str]) -> Iterator[list[str]]:
    """The ways to read a header in which blanks both part names and occur in them."""
    keys = {squeezed(name).casefold() for name in wanted if " " in name}
    longest = max((len(name.split()) for name in wanted), default=1)
    parts, start = _texts(words(header)), 0
    names: list[str] = []  # the words, with those that make up a wanted name as one
    with_units: list[str] = []
    while start < len(parts):
        runs = (parts[start : start + length] for length in range(longest, 1, -1))
        run = next((r for r in runs if squeezed("".join(r)).casefold() in keys), [parts[start]])
        names.append(name := " ".join(run))
        is_unit = with_units and name.startswith(_BRACKETS)
        with_units.append(f"{with_units.pop()} {name}" if is_unit else name)
        start += len(run)
    yield with_units
    if any(name.startswith(_BRACKETS) for name in wanted):  # concentrations, such as [OH]
        yield names


def _columns_of(header: str, row: str) -> list[Field] | None:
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
    return [Field(" ".join(_texts(c.names)), c.start, c.end) for c in columns]


def _under(columns: Sequence[Field], line: str) -> list[str] | None:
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
        have_cells = bool(self.cells and other.cells)
        if self.names and other.names:
            return other.names[0].start == self.names[-1].end + 1 and not have_cells
        is_text = have_cells and not is_number(self.cells[-1].text)
        return is_text and other.cells[0].start == self.cells[-1].end + 1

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


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1].strip() if is_quoted else text


class Delimited(NamedTuple):
    names: list[str]
    delimiter: str

    def cells(self, line: str) -> list[str] | None:
        """One for each name, or None. A delimiter may end the header or the row."""
        cells, width = _delimited(_uncommented(line), self.delimiter), len(self.names)
        if any(cells[width:]) or any(self.names[len(cells) :]):
            return None
        return cells[:width] + [""] * (width - len(cells))


@dataclass(frozen=True)
class Spaced:
    names: list[str]
    ends: Sequence[int] = ()  # of the first row's fields
    columns: Sequence[Field] = ()  # if the rows stand under the names
    has_vectors: bool = False  # OpenFOAM's (x y z)

    def cells(self, line: str) -> list[str] | None:
        """One for each name, or None."""
        line = _uncommented(line.translate(_NO_PARENTHESES) if self.has_vectors else line)
        return next((c for c in self._splits(line) if c and len(c) == len(self.names)), None)

    def _splits(self, line: str) -> Iterator[list[str] | None]:
        if _BARE_NUMBERS.fullmatch(line):
            yield line.split()
        yield _texts(_cut(line, self.ends) or [])
        if self.columns:
            yield _under(self.columns, line)
        yield _texts(words(line))
        yield _texts(_phrases(line))


class Counted(Spaced):
    """Rows without a header. Words after a row's last number are a remark, and no fields."""

    def _splits(self, line: str) -> Iterator[list[str] | None]:
        cells = line.split() if _BARE_NUMBERS.fullmatch(line) else []
        line = re.sub(r",(?=\s)", " ", line)
        if len(cells) != len(self.names) or not cells or not is_number(cells[-1]):
            cells = _texts(_cut(line, self.ends) or words(line))
        while cells and not (is_numeric(cells[-1]) or is_value(cells[-1])):
            cells.pop()
        yield cells


Layout = Delimited | Spaced


def layout_of(row: str) -> Layout:
    """The layout that a row shows by itself. Each name is "?", or "" for a border."""
    row = _uncommented(row)
    bare = re.sub(r'"[^"]*"|\([^()]*\)', "x", row)
    for delimiter in ";|│\t,":
        cells, is_clear = _delimited(row, delimiter), delimiter in bare
        if delimiter == "\t":  # it may only align, beside other separators
            others = (cell for cell in cells if not is_number(cell))
            is_clear &= not any(c[-1:] == "," or sum(map(is_number, tokens(c))) > 1 for c in others)
        elif delimiter == "," and len(bare.split()) > 1:  # 0,5 1,5
            is_clear &= not all(is_number(word) for word in bare.split() if "," in word)
            is_clear &= not any(map(_SEVERAL.fullmatch, cells))  # a complex number among others
        if is_clear:
            names = ["?"] * (len(cells) - (not cells[-1]))
            return Delimited(["?" if cells[0] else "", *names[1:]], delimiter)
    has_vectors = bool(_VECTOR.search(row))
    row = row.translate(_NO_PARENTHESES) if has_vectors else row
    names = ["?"] * len(next(Counted([])._splits(row)) or [])
    return Counted(names, [field.end for field in words(row)], has_vectors=has_vectors)


def names_in(header: str, wanted: Sequence[str] = ()) -> Iterator[list[str]]:
    """Every way to split a header."""
    header = _bare(header)
    yield from (names for names, _ in _delimited_names(header))
    yield _texts(_phrases(header))
    yield from _name_lists(header, wanted)
    if "(" in header:
        yield header.translate(_NO_PARENTHESES).split()


def layouts(header: str, row: str, wanted: Sequence[str] = ()) -> Iterator[Layout]:
    """Those in which the row fits the header, the surest first."""
    return (layout for layout in _proposals(header, row, wanted) if layout.cells(row))


def _proposals(header: str, row: str, wanted: Sequence[str]) -> Iterator[Layout]:
    is_marked, header, row = _bare(header) != header, _bare(header), _uncommented(row)
    row_words = words(row)
    for names, delimiter in _delimited_names(header):
        if delimiter in row:
            yield Delimited(names, delimiter)
            yield from _with_row_names(names, _delimited(row, delimiter), row, delimiter)
        if delimiter not in row or delimiter == "\t":  # tabs may be there only to align
            yield Spaced([name for name in names if name])

    wide, narrow = _texts(_phrases(header)), list(_name_lists(header, wanted))
    for delimiter in DELIMITERS[1:]:
        cells = _delimited(row, delimiter)
        is_clear = len(cells) > 1 and (is_marked or not is_number(row.strip()))
        if is_clear and delimiter not in header and all(len(c.split()) < 2 for c in cells):
            yield from (Delimited(names, delimiter) for names in (wide, *narrow))

    if _VECTOR.search(row):
        yield Spaced(header.translate(_NO_PARENTHESES).split(), has_vectors=True)
    if len(row_words) < len(wide):
        row_words = _cut(row, [field.end for field in _phrases(header)]) or row_words
    ends = [field.end for field in row_words]
    counted = [Spaced(names, ends) for names in (wide, *narrow) if len(names) == len(ends)]
    counted *= not (tagged := is_tagged(header, row))

    # Under names that single spaces part, a row may line up by chance.
    columns = _columns_of(header, row) or []
    names = [column.text for column in columns]
    has_row_names = bool(names) and not names[0]
    if len(wide) > 1 and columns and not (counted and has_row_names and is_marked):
        yield Spaced(names, ends, columns)
    if 1 < len(wide) == len(_phrases(row)) and not all(map(is_number, tokens(row))) and not tagged:
        yield Spaced(wide)
    yield from counted
    if has_row_names and not is_marked and len(names) == len(ends):
        yield Spaced(names, ends)
    for names in narrow:
        yield from _with_row_names(names, _texts(row_words), row, None)


def is_tagged(header: str, row: str) -> bool:
    """Whether a word without a name comes first, and each other stands under the name before."""
    names, (tag, *cells) = _phrases(header), words(row) or [Field("", 0, 0)]
    is_under = all(n.start < c.end and c.start < n.end for n, c in zip(names, cells, strict=False))
    return is_under and min(len(names), len(cells)) > 2 and not is_value(tag.text)


def _with_row_names(
    names: list[str], cells: list[str], row: str, delimiter: str | None
) -> Iterator[Layout]:
    """R leaves the first column unnamed. Only quotes tell that from a name missing elsewhere."""
    if len(cells) == len(names) + 1 and row.startswith('"'):
        yield Delimited(["", *names], delimiter) if delimiter else Spaced(["", *names])


def _delimited_names(header: str) -> Iterator[tuple[list[str], str]]:
    for delimiter in DELIMITERS:
        if delimiter in header and len(names := _delimited(header, delimiter)) > 1:
            whole: list[str] = []
            for name in names:  # SPICE leaves v(a,b) unquoted
                is_open = whole and whole[-1][-80:].count("(") > whole[-1][-80:].count(")")
                whole.append(whole.pop() + delimiter + name if is_open and ")" in name else name)
            if len(whole) > 1:
                yield whole, delimiter


def _bare(header: str) -> str:
    """The header, with blanks for whatever introduces its names."""
    header = header.rstrip().removesuffix(")") if header.startswith('("') else header  # Fluent's
    return _BEFORE_NAMES.sub(lambda match: re.sub(r"\S", " ", match[0]), header, count=1)


def _uncommented(row: str) -> str:
    return _AFTER_ROW.sub("", row) if "# " in row or "! " in row else row
