"""Finding tables by their headers, among titles, commands, comments and lines of units."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pyomo_trfd.programs import rows
from pyomo_trfd.programs.layout import Delimited, Layout, Spaced, layouts, names_in, tokens
from pyomo_trfd.programs.names import are_units, is_unit, places_of, squeezed
from pyomo_trfd.programs.numbers import is_number, is_value, number
from pyomo_trfd.programs.rows import PAGE, REMARK, Rows, has_data, is_filler, is_mostly_numbers
from pyomo_trfd.programs.text import Unreadable, quote

MAX_LINES_UNDER_HEADER = 4  # of units and the like, before the first row
MAX_HEADERS = 8  # lines above one row that are tried as its header

_COMMAND = re.compile(r"\s*(?P<sign>[.*$>] ?(?=[^\W\d]))|\s*[a-z]")


class NoTable(Unreadable):
    """No header is clear. Positions may do instead."""


class HeaderSearch:
    """Looks for a header that has the wanted names, with a row below that fits it."""

    def __init__(self, lines: Sequence[str], columns: Sequence[str | int]) -> None:
        self.lines, self.columns = lines, columns
        self.wanted = [name for name in columns if isinstance(name, str)]
        self.clue = squeezed(self.wanted[0]).casefold().rstrip(":")
        self.miss, self.passes_commands, self.has_passed_commands = "", True, False

    def tables(self) -> list[Rows]:
        """Every table with these columns. If there is none, the nearest miss is raised."""
        tables, position = [], 0
        while found := self.next_table(position):
            tables.append(found[0])
            position = rows.read_rows(found[0], self.lines, found[1])
        if not tables and self.passes_commands and self.has_passed_commands:
            self.passes_commands = False  # they may have been a table after all
            return self.tables()
        if not tables and self.miss:
            raise NoTable(self.miss)
        return _pages_joined(tables, self.lines)

    def is_header(self, index: int) -> bool:
        if self.clue not in squeezed(self.lines[index]).casefold() or self._is_data(index):
            return False
        return any(
            places_of(self.wanted, names) and not any(name.startswith("=") for name in names)
            for names in names_in(self.lines[index], self.wanted)
        )

    def next_table(self, start: int) -> tuple[Rows, int] | None:
        """The table, still without rows, and the index of its first."""
        headers: list[int] = []
        texts: list[int] = []  # the lines since the first of those, but for comments
        for index in range(start, len(self.lines)):
            line = self.lines[index]
            if (not headers and not self.is_header(index)) or is_filler(line):
                continue
            is_comment = bool(REMARK.match(line))
            if headers and not is_comment and has_data(tokens(line)) and not self._is_units(index):
                if table := self._table_at(index, headers, texts):
                    return table, index
                if rows.STARS.fullmatch(line):
                    continue
                if is_mostly_numbers(line):
                    self.miss = (
                        f"line {index + 1} does not fit line {headers[-1] + 1} as its header: "
                        f"{quote(line.strip())}. It may have row names, names with spaces, or "
                        "decimal commas in place of decimal points."
                    )
                    headers, texts = [], []
                    continue
            if not is_comment:
                texts = [*texts[-MAX_LINES_UNDER_HEADER:], index]
                if len(texts) > MAX_LINES_UNDER_HEADER:
                    headers = [header for header in headers if header >= texts[0]]
            if self.is_header(index):
                headers = [*headers[1 - MAX_HEADERS :], index]
        if headers and not self.miss:
            self.miss = f"line {headers[-1] + 1} has the names, but no rows of numbers follow it."
        return None

    def _table_at(self, row: int, headers: list[int], texts: list[int]) -> Rows | None:
        tables = [table for header in headers if (table := self._table(header, row, texts))]
        # The nearest line is the header, but among comments a note may follow it.
        plain = [table for table in tables if not REMARK.match(self.lines[table.header - 1])]
        if plain or not tables:
            return plain[-1] if plain else None
        tables = [table for table in tables if isinstance(table.layout, Delimited)] or tables
        if tables[0].places != tables[-1].places:
            first, last = tables[0].header, tables[-1].header
            raise NoTable(f"lines {first} and {last} could both be the header.")
        return tables[-1]

    def _table(self, header: int, row: int, texts: list[int]) -> Rows | None:
        line, between = self.lines[row], [text for text in texts if text > header]
        if self._is_preamble(header, row) or any(self._is_like(text, row) for text in between):
            return None
        for layout in layouts(self.lines[header], line, self.wanted):
            named, cells = places_of(self.wanted, layout.names), layout.cells(line) or []
            counted = rows.places_in(layout, [c for c in self.columns if isinstance(c, int)])
            if not named or counted is None or not has_data(cells):
                continue
            is_sure = isinstance(layout, Spaced) and bool(layout.columns)
            if isinstance(layout, Delimited):
                is_sure = layout.delimiter in self.lines[header]
            # Words and numbers in a log's sentences can stand above each other too.
            below = layout.cells(self._after(row)) or []
            is_row = is_mostly_numbers(line) or any(map(is_number, below))
            is_next = all(are_units(rows.names_over(self.lines[text], line)) for text in between)
            if (is_sure or (is_row and is_next)) and not self._is_command(header, row, layout):
                places = [(counted if isinstance(c, int) else named).pop(0) for c in self.columns]
                return Rows(header + 1, layout, places, cells)
        return None

    def _is_data(self, index: int) -> bool:
        """Whether the names are numbers, and the line that has them is a row like its neighbour."""
        if not all(map(is_value, self.wanted)) or REMARK.match(line := self.lines[index]):
            return False
        own, below = ([w for w in tokens(t) if is_value(w)] for t in (line, self._after(index)))
        above = [t for t in self.lines[max(0, index - 4) : index] if not is_filler(t)][-1:]
        # Rising whole numbers over fractions are names, as in pandas's 0,1,2.
        is_rising = all(map(str.isdecimal, own)) and all(int(a) < int(b) for a, b in pairwise(own))
        is_named = is_rising and line.split() != own and not all(map(str.isdecimal, below))
        is_headed = any(any(layouts(text, line)) for text in above)
        return len(own) >= len(below) and (is_headed or not is_named)

    def _is_command(self, header: int, row: int, layout: Layout) -> bool:
        """Whether the two lines look like the echo of a script, with words among its numbers."""
        first, second = (_COMMAND.match(self.lines[index]) for index in (header, row))
        has_commas = isinstance(layout, Delimited) and layout.delimiter != "\t"
        if not (self.passes_commands and first and second) or has_commas:
            return False
        is_plain = all(map(is_value, tokens(self.lines[row])[1:]))
        is_command = bool(first["sign"]) or not is_plain or any(map(is_number, layout.names))
        self.has_passed_commands |= is_command
        return is_command

    def _is_like(self, text: int, row: int) -> bool:
        """Whether a line that fits no header has as many numbers as a row, and so may be one."""
        above, below = (sum(map(is_number, tokens(self.lines[i]))) for i in (text, row))
        return above >= below > 0 and "=" not in self.lines[text] and not self._is_units(text)

    def _is_preamble(self, header: int, row: int) -> bool:
        """As in "Columns: x, y" and "Rows: 9", above the real header."""
        after, key = self._after(row), tokens(self.lines[row])[0]
        is_other = after not in ("", self.lines[header]) and not has_data(tokens(after))
        return is_other and not is_number(key) and self.is_header(self.lines.index(after, row + 1))

    def _is_units(self, row: int) -> bool:
        """Whether its numbers are only the 1 of no dimension, or references such as (2)."""
        words, below = tokens(self.lines[row]), tokens(self._after(row))
        has_more_words = sum(not is_number(w) for w in words) > sum(not is_number(w) for w in below)
        is_units = bool(below) and has_more_words and all(map(is_unit, words))
        return is_units or all(re.fullmatch(r"\(\d\d?\)", w) for w in self.lines[row].split())

    def _after(self, row: int) -> str:
        return next((line for line in self.lines[row + 1 : row + 4] if not is_filler(line)), "")


def _pages_joined(tables: list[Rows], lines: Sequence[str]) -> list[Rows]:
    """A repeated header begins a new page if the title stays and the first column goes on."""
    joined = tables[:1]
    for before, page in pairwise(tables):
        whole = joined[-1]
        between = lines[before.lines[-1] : page.header]
        is_alike = (page.key, page.layout.names) == (whole.key, whole.layout.names)
        is_new_page = any(map(PAGE.search, between))
        above = lines[max(0, whole.header - len(between)) : whole.header]
        titles = {line for line in between if not (is_filler(line) or rows.WARNING.match(line))}
        has_new_title = not titles <= {*above, lines[page.header - 1]}
        if is_alike and (is_new_page or not has_new_title) and _goes_on(whole, page, is_new_page):
            whole.lines += page.lines
            for place, column in whole.cells.items():
                column += page.cells[place]
        else:
            joined.append(page)
    return joined


def _goes_on(whole: Rows, page: Rows, is_new_page: bool) -> bool:
    keys, key = whole.cells[whole.key], page.cells[page.key][0]
    if key == keys[0]:
        return False
    values = [number(word.replace(",", ".")) for word in [keys[0], *keys[-20:], key]]
    numbers = [value for value in values if value is not None]
    if len(numbers) < len(values):
        return key not in keys[:1000]
    was, stays = (v in (sorted(v), sorted(v, reverse=True)) for v in (numbers[:-1], numbers))
    return stays if was and len(keys) > 1 else is_new_page
