"""Columns of a table in a program's output."""

import difflib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, groupby
from typing import Any

import numpy as np

from pyomo_trfd.programs.header import HeaderSearch, NoTable
from pyomo_trfd.programs.layout import is_tagged, layout_of, names_in, words
from pyomo_trfd.programs.numbers import marks_shown, numbers_in
from pyomo_trfd.programs.rows import REMARK, Rows, is_filler, is_mostly_numbers, lines_of, rows_at
from pyomo_trfd.programs.text import File, Reader, Unreadable, names_from, quote

MAX_LINES = 10_000  # that are searched for advice
SIX_DIGITS = 5e-6  # how far %g may round the end of a table's range


class Table(Reader):
    """A `read=` for `Program` that gives columns of a table, by name or by position.

    Titles, units, comments, page breaks and footers are passed over. The separator, the decimal
    mark and the encoding are recognised. What could mean two things fails the run.

    Parameters
    ----------
    columns : str or int, or a list of them
        Names in the header, regardless of case and of a unit in brackets, or positions from 0.
        With positions alone, the rows are the first unbroken run of lines that have numbers in
        those fields. Several columns are given end to end.
    file : str or path, optional
        A file in the run's folder. By default, standard output.
    at : (str or int, array), optional
        A column, and values of it onto which the others are interpolated linearly. The run
        fails if the table does not span them.
    after : str, optional
        Only what follows the last line that holds this text is read.

    Examples
    --------
    >>> printed = "Run 7\\nTime [s];Level [m]\\n0;1,5\\n10;2,5\\n"
    >>> trfd.Table("level", at=("time", [0, 5]))(".", printed)
    array([1.5, 2. ])
    """

    def __init__(
        self,
        columns: str | int | Iterable[str | int],
        file: File = None,
        at: tuple[str | int, Any] | None = None,
        after: str | None = None,
    ) -> None:
        super().__init__(names_from(columns, "columns", positions=True), file, after)
        self._at = None if at is None else _abscissa_from(at)

    def _numbers(self, text: str) -> np.ndarray:
        lines, names = lines_of(text), self._outputs
        if (values := self._read(lines, names)) is not None:
            return values
        # SPICE prints in one table only as many columns as fit the page.
        parts = [self._read(lines, [name]) for name in names]
        if len({np.size(part) for part in parts}) > 1:
            raise Unreadable(f"{quote(list(names))} are in tables of unequal length.")
        return np.concatenate(parts)

    def _read(self, lines: list[str], columns: Sequence[Any]) -> Any:
        wanted: list = [*columns, self._at[0]] if self._at else list(columns)
        names = [name for name in wanted if isinstance(name, str)]
        try:
            found = HeaderSearch(lines, wanted).tables() if names else [rows_at(lines, wanted)]
            if not (tables := [table for table in found if table]):
                if len(columns) > 1 and names == wanted:
                    return None
                raise NoTable(f"no table has a column {' and '.join(map(repr, wanted))}.")
        except NoTable as error:
            raise Unreadable(f"{error} {_advice(lines, names, self._after)}") from None
        values = _values(first := tables[0], wanted, lines)
        for other in tables[1:]:
            if not np.array_equal(values, _values(other, wanted, lines), equal_nan=True):
                ends = ((t.lines[0] - 1, t.places[0][0] - t.key) for t in (first, tables[-1]))
                raise Unreadable(
                    f"lines {first.header} and {other.header} both begin a table with "
                    f"{quote(wanted)}. {' '.join(_way_to(lines, *e, self._after) for e in ends)}"
                )
        if self._at:
            return _interpolated(values[-1], values[:-1], *self._at, np.array(tables[0].lines))
        return values.ravel()


def _abscissa_from(at: Any) -> tuple[str | int, np.ndarray]:
    with suppress(TypeError, ValueError):
        name, given = at
        points = np.array(given, dtype=float, ndmin=1)
        if points.ndim == 1 and points.size and np.isfinite(points).all():
            return names_from([name], "at", positions=True)[0], points
    raise ValueError(f"at must be a column and finite numbers, such as ('t', [1, 2]): {quote(at)}.")


def _values(table: Rows, wanted: Sequence[str | int], lines: list[str]) -> np.ndarray:
    """One row for each wanted name."""
    first_rows = (table.layout.cells(lines[line - 1]) or [] for line in table.lines[:1000])
    marks = marks_shown(chain.from_iterable(first_rows))
    values = []
    for name, places in zip(wanted, table.places, strict=True):
        first, *others = (numbers_in(table.cells[p], table.lines, name, marks) for p in places)
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            rivals = {place - table.key: table.layout.names[place] for place in places}
            ways = f"Give one of these names or positions: {rivals}."
            raise Unreadable(f"line {table.header} has several columns for {name!r}. {ways}")
        if table.lines[-1] == len(lines) and _is_cut(table.cells[places[0]], lines[-1]):
            raise Unreadable(f"line {len(lines)} is cut short in its {name!r}.")
        values.append(first)
    return np.array(values)


def _is_cut(column: list[str], line: str) -> bool:
    """Whether a file that lacks its last line end stops short of the column's fixed format."""
    *above, last = (cell.replace(",", ".").partition(".")[2] for cell in column[-20:])
    is_fixed = any(re.search(r"\d0$|[edED][-+]", decimals) for decimals in above)
    lengths = set(map(len, above))
    is_short = len(above) > 1 and len(lengths) == 1 and len(last) < min(lengths)
    return is_fixed and is_short and line.endswith(column[-1]) and column[-1][-1] not in "nNfF*"


def _interpolated(
    x: np.ndarray, columns: np.ndarray, name: object, points: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    if not np.isfinite(x).all():
        raise Unreadable(f"line {lines[~np.isfinite(x)][0]} has no finite {name!r}.")
    steps = np.sign(np.diff(x))
    direction = next(iter(steps[steps != 0]), 1)
    if (turns := np.flatnonzero(steps == -direction)).size:
        raise Unreadable(f"{name!r} turns back at line {lines[turns[0] + 1]}, so at= is in doubt.")
    if direction < 0:
        x, columns, lines = x[::-1], columns[:, ::-1], lines[::-1]

    # An end may be rounded in print, but not by a noticeable part of a step.
    gaps = np.diff(np.unique(x))[[0, -1]] if x[0] < x[-1] else np.full(2, np.inf)
    slack = np.minimum(SIX_DIGITS * np.abs(x[[0, -1]]) + 1e-12 * (x[-1] - x[0]), gaps / 100)
    if points.min() < x[0] - slack[0] or points.max() > x[-1] + slack[1]:
        raise Unreadable(
            f"{name!r} spans {x[0]:.9g} to {x[-1]:.9g} (lines {lines[0]} to {lines[-1]}), but at= "
            f"asks for {points.min():.9g} to {points.max():.9g}. Did the program stop early?"
        )
    points = points.clip(x[0], x[-1])
    jumps = (x[1:] == x[:-1]) & (columns[:, 1:] != columns[:, :-1]).any(axis=0)
    if (hits := np.flatnonzero(jumps & np.isin(x[1:], points))).size:
        raise Unreadable(
            f"lines {lines[hits[0]]} and {lines[hits[0] + 1]} differ at the same {name!r}, "
            f"{x[hits[0]]:.9g}. Ask for a value just before or after it."
        )
    return np.concatenate([np.interp(points, x, column) for column in columns])


def _advice(lines: list[str], wanted: Sequence[str], after: str | None) -> str:
    """The name above any rows that is nearest to a missing one, and its column's position."""
    start, runs = next(index for index, line in enumerate(lines) if line), []
    rows = (t * (is_mostly_numbers(t) and not REMARK.match(t)) for t in lines[start:][:MAX_LINES])
    for width, run in groupby(layout_of(row).names.count("?") for row in rows):
        start += (length := len(list(run)))
        runs += [(range(start - length, start), width)] if width else []
    if not (runs := sorted(runs, key=lambda run: -len(run[0]))[:20]):
        return "Few fields are numbers. Try positions, or trfd.Labelled for 'name = value'."
    found: dict[str, tuple[str, int, int, int]] = {}
    for (row, *_), width in runs:
        for index in reversed(range(max(0, row - 6), row)):
            header = lines[index]
            is_text = not (is_filler(header) or any(index in r and len(r) > 1 for r, _ in runs))
            splits = [[n for n in names if n] for names in names_in(header, wanted) if is_text]
            is_wide = "  " in header.strip() and len(header) > 0.8 * len(lines[row].rstrip())
            for names in sorted(splits, key=lambda names: len(names) != width):
                for place, name in enumerate(names):
                    is_off = len(names) != width or is_tagged(header, lines[row])
                    if is_off and (is_wide or len(names) == 1):  # the field that stands under it
                        place = len(words(lines[row][: header.find(name) + len(name)])) - 1
                    else:  # it is the first names or fields that lack a partner
                        place = max(place + width - len(names), 0)
                    found.setdefault(name.casefold(), (name, index, row, place))
    missing = min((name.casefold() for name in wanted), key=found.__contains__, default="")
    if not (nearest := missing and difflib.get_close_matches(missing, found, 1, 0)):
        way = _way_to(lines, runs[0][0][0], runs[0][1] - 1, after)
        hint = ", so let after= match a line above it" * bool(after)
        return f"The rows have no header{hint}. The last column: {way}" if wanted else way
    name, index, row, place = found[nearest[0]]
    header, way = quote(" ".join(lines[index].split())), _way_to(lines, row, place, after)
    return f"Line {index + 1} has {header}, where {name!r} is nearest. {way}"


def _way_to(lines: list[str], row: int, position: int, after: str | None) -> str:
    """A call that has been seen to read the rows that begin there."""
    texts = [(0, after)]
    for start in range(row, max(0, row - 30), -1):
        whole = lines[start - 1].strip()[:60]  # numbers may change, so words alone are better
        piece = max(re.split(r"\s\s+|\S*\d\S*", whole), key=len).strip()
        texts += [(start, text) for text in (piece, whole) if not is_filler(text)]
    for start, text in texts:
        if not (text and any(text in line for line in lines[start:])):
            with suppress(Unreadable):
                table = rows_at([""] * start + lines[start : row + MAX_LINES], [position])
                if table and table.header == row + 1:
                    call = f"Table({position}{f', after={text!r}' if text else ''})"
                    return f"{call} reads {quote(table.cells[table.places[0][0]][:2])} and so on."
    return "Try positions from 0, with after=."
