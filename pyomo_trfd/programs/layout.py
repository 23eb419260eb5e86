"""How a line parts into cells, by itself or under the names of a header."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyomo_trfd.programs import fields
from pyomo_trfd.programs.fields import DELIMITERS, Field, delimited, phrases, texts, tokens, words
from pyomo_trfd.programs.numbers import is_number, is_numeric, is_value
from pyomo_trfd.programs.text import COMMENT

_BEFORE_NAMES = re.compile(
    rf"\s*(?:{COMMENT}[#%!]*\s*)?(?:(?i:columns|fields|variables)\s*[:=]|FIELDS\s)?"
)
_AFTER_ROW = re.compile(r"(?<=\s)[#!] [^\t\"]*$")
_BARE_NUMBERS = re.compile(r"[-+.0-9eEdD \t]*")
_VECTOR = re.compile(r"\([-+.\de]+ +[-+.\de]+")
_NO_PARENTHESES = str.maketrans("()", "  ")


@dataclass(frozen=True)
class Delimited:
    names: list[str]
    delimiter: str

    def cells(self, line: str) -> list[str] | None:
        """One for each name, or None. A delimiter may end the header or the row."""
        cells, width = delimited(_uncommented(line), self.delimiter), len(self.names)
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
        yield texts(fields.cut(line, self.ends) or [])
        if self.columns:
            yield fields.under(self.columns, line)
        yield texts(words(line))
        yield texts(phrases(line))


class Counted(Spaced):
    """Rows without a header. Words after a row's last number are a remark, and no fields."""

    def _splits(self, line: str) -> Iterator[list[str] | None]:
        cells = line.split() if _BARE_NUMBERS.fullmatch(line) else []
        if len(cells) != len(self.names) or not cells or not is_number(cells[-1]):
            cells = texts(fields.cut(line, self.ends) or words(line))
        while cells and not (is_numeric(cells[-1]) or is_value(cells[-1])):
            cells.pop()
        yield cells


Layout = Delimited | Spaced


def layout_of(row: str) -> Layout:
    """The layout that a row shows by itself. Each name is "?", or "" for a border."""
    row = _uncommented(row)
    bare = re.sub(r'"[^"]*"|\([^()]*\)', "x", row)
    for delimiter in ";|│\t,":
        cells = delimited(row, delimiter)
        is_clear = delimiter in bare
        if delimiter == "\t":  # it may only align, beside other separators
            others = (cell for cell in cells if not is_number(cell))
            is_clear &= not any(c[-1:] == "," or sum(map(is_number, tokens(c))) > 1 for c in others)
        elif delimiter == "," and len(bare.split()) > 1:  # 0,5 1,5
            is_clear &= not all(is_number(word) for word in bare.split() if "," in word)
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
    yield texts(phrases(header))
    yield from fields.name_lists(header, wanted)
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
            yield from _with_row_names(names, delimited(row, delimiter), row, delimiter)
        if delimiter not in row or delimiter == "\t":  # tabs may be there only to align
            yield Spaced([name for name in names if name])

    wide = texts(phrases(header))
    narrow = list(fields.name_lists(header, wanted))
    for delimiter in DELIMITERS[1:]:
        cells = delimited(row, delimiter)
        is_clear = len(cells) > 1 and (is_marked or not is_number(row.strip()))
        if is_clear and delimiter not in header and all(len(c.split()) < 2 for c in cells):
            yield from (Delimited(names, delimiter) for names in (wide, *narrow))

    if _VECTOR.search(row):
        yield Spaced(header.translate(_NO_PARENTHESES).split(), has_vectors=True)
    if len(row_words) < len(wide):
        row_words = fields.cut(row, [field.end for field in phrases(header)]) or row_words
    ends = [field.end for field in row_words]
    counted = [Spaced(names, ends) for names in (wide, *narrow) if len(names) == len(ends)]

    # Under names that single spaces part, a row may line up by chance.
    columns = fields.columns_of(header, row) or []
    names = [column.text for column in columns]
    has_row_names = bool(names) and not names[0]
    if len(wide) > 1 and columns and not (counted and has_row_names and is_marked):
        yield Spaced(names, ends, columns)
    if len(wide) > 1 and not all(map(is_number, tokens(row))):
        yield from (layout for layout in [Spaced(wide)] if len(phrases(row)) == len(wide))
    yield from counted
    if has_row_names and not is_marked and len(names) == len(ends):
        yield Spaced(names, ends)
    for names in narrow:
        yield from _with_row_names(names, texts(row_words), row, None)


def _with_row_names(
    names: list[str], cells: list[str], row: str, delimiter: str | None
) -> Iterator[Layout]:
    """R leaves the first column unnamed. Only quotes tell that from a name missing elsewhere."""
    if len(cells) == len(names) + 1 and row.startswith('"'):
        yield Delimited(["", *names], delimiter) if delimiter else Spaced(["", *names])


def _delimited_names(header: str) -> Iterator[tuple[list[str], str]]:
    for delimiter in DELIMITERS:
        if delimiter in header and len(names := delimited(header, delimiter)) > 1:
            whole: list[str] = []
            for name in names:  # SPICE leaves v(a,b) unquoted
                is_open = whole and whole[-1][-80:].count("(") > whole[-1][-80:].count(")")
                whole.append(whole.pop() + delimiter + name if is_open and ")" in name else name)
            if len(whole) > 1:
                yield whole, delimiter


def _bare(header: str) -> str:
    """The header, with blanks for whatever introduces its names."""
    return _BEFORE_NAMES.sub(lambda match: re.sub(r"\S", " ", match[0]), header, count=1)


def _uncommented(row: str) -> str:
    return _AFTER_ROW.sub("", row) if "# " in row or "! " in row else row
