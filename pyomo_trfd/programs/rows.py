"""The kinds of line, and a table's rows, told from the messages, footers and tables around them."""

import re
from array import array
from collections.abc import Iterable, Sequence

from pyomo_trfd.programs.layout import Delimited, Layout, layout_of, layouts, tokens
from pyomo_trfd.programs.names import squeezed
from pyomo_trfd.programs.numbers import exponents_joined, is_number, is_numeric, is_value
from pyomo_trfd.programs.text import COMMENT, Unreadable, quote

MAX_LINES_IN_CELL = 10
BLANK = re.compile(r'[\s,;|"]*|```\w*')
REMARK = re.compile(rf"\s*(?:{COMMENT}|[@&]|\*+ +[^\W\d]{{2}})")
PAGE = re.compile(r"\f|\bpage\W{0,9}\d|\bcontinued\b|^1$", re.IGNORECASE)  # 1 is Fortran's
STARS = re.compile(r"\s*\*{5,}\s*")  # a rule, unless it fits as fields that overflowed
WARNING = re.compile(r"\W*(warning|note|info)\b", re.IGNORECASE)
_RULE = re.compile(r"(?=.*?[-=_~─━═]{2})[-=_~+:|#\s,;\u2500-\u257f]+")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]+$')
_GRACE_NAME = re.compile(r'@\s*(?:xaxis\s+label|s\d+\s+legend|(yaxis)\s+label)\s+("[^"]*")')
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
_ASIDE = re.compile(f"{REMARK.pattern}|{WARNING.pattern}", re.IGNORECASE)
_STATISTIC = r"(total|sum|mean|average|avg|median|std|rms|min(imum)?|max(imum)?)s?\b.*"
_SUMMARY = re.compile(rf"{_STATISTIC}|.*[^\W\d]\s*[:=].*", re.IGNORECASE)
_FOOTER = re.compile(rf"\W*((\w+ )?{_STATISTIC}|(system|overall)\b.*)", re.IGNORECASE)


def lines_of(text: str) -> list[str]:
    """The lines, with each header and each row on one. Their numbers stay those of the file."""
    if "PAGE" in text and re.search(r"(?m)^1 .*\bPAGE +\d+ *$", text):  # Fortran's carriage control
        text = re.sub(r"(?m)^[01](?= )", lambda mark: " \f"[int(mark[0])], text)
    lines = exponents_joined(text).split("\n")
    legend: list[str] = []  # GROMACS names one column to a line, for Grace
    y_axis: list[str] = []
    for index, line in enumerate(lines if '"' in text else []):
        if match := _GRACE_NAME.match(line):
            (y_axis if match[1] else legend).append(match[2])
            lines[index], last = "", index
        elif line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for end in range(index + 1, min(index + MAX_LINES_IN_CELL, len(lines))):
                if lines[end].count('"') % 2:
                    cell = lines[index : end + 1]
                    lines[index : end + 1] = [" ".join(cell)] + [""] * (end - index)
                    break
    if legend:
        lines[last] = " ".join(legend + (y_axis if len(legend) == 1 else []))
    return lines


def is_filler(line: str) -> bool:
    return bool(BLANK.fullmatch(line) or _RULE.fullmatch(line))


def is_mostly_numbers(line: str) -> bool:
    words = tokens(line)
    return bool(words) and 2 * sum(map(is_numeric, words)) >= len(words)


def has_data(words: list[str]) -> bool:
    """Whether they hold a number, or only say that all are missing. Dashes alone are units."""
    is_missing = all(map(is_value, words)) and any(word.strip("-") for word in words)
    return is_missing or any(map(is_number, words))


def names_over(line: str, row: str) -> list[str]:
    """The line's names, if it could be a header of the row."""
    for layout in layouts(line, row):
        names = [name for name in layout.names if name]
        if 2 * len(names) > len(layout.names) and not any(map(is_number, names)):
            return [] if "=" in line else names
    return []


class Rows:
    """One table. Lines are counted from 1. `places` has the columns of each wanted name."""

    def __init__(self, header: int, layout: Layout, places: list[list[int]], first: list[str]):
        self.header, self.layout, self.places, self.first = header, layout, places, first
        self.lines = array("l")
        # The key is the first column, or the one after a border.
        self.key = 0 if self.layout.names[0] or self.first[0] else 1
        self.has_numeric_key = is_value(self.first[self.key])
        self.numeric = [place for place, cell in enumerate(self.first) if is_number(cell)]
        self.cells: dict[int, list[str]] = {p: [] for ps in [[self.key], *places] for p in ps}

    def is_regular(self, cells: list[str]) -> bool:
        """A quick test that most rows pass, and nothing else does."""
        key = cells[self.key]
        if self.has_numeric_key or not isinstance(self.layout, Delimited):
            return self.has_numeric_key and is_number(key)
        is_named = key[:1].isalnum() and key != self.layout.names[self.key]
        return is_named and not _TOTAL.fullmatch(key) and is_number(cells[self.places[0][0]])

    def add(self, line: int, cells: list[str]) -> None:
        self.lines.append(line)
        for place, column in self.cells.items():
            column.append(cells[place])


def read_rows(table: Rows, lines: Sequence[str], start: int) -> int:
    """Add the rows from `start` on. Returns where to look for the next table."""
    header, last, is_footer = lines[table.header - 1], start - 1, False
    for index in range(start, len(lines)):
        cells = table.layout.cells(line := lines[index])
        if index > start and not (cells and index == last + 1 and table.is_regular(cells)):
            if is_filler(line):
                continue
            is_footer = _is_footer(table, lines, index, is_footer)
            is_row = not (is_footer or REMARK.match(line)) and _is_row(table, lines, index, cells)
            if line == header or not is_row:
                if squeezed(line) == squeezed(header):
                    return index
                continue
            if _is_another_table(table, lines, range(last + 1, index), cells is not None):
                return last + 1
            _check_row(table, lines, index, cells)
        table.add(index + 1, cells or [])
        last = index
    _check_end(table, lines)
    return last + 1


def rows_at(lines: Sequence[str], positions: Sequence[int]) -> Rows | None:
    """The first unbroken run of lines with numbers in these fields. Remarks do not break it."""
    kept = (index for index, line in enumerate(lines) if not _ASIDE.match(line))
    if not (table := _first_row(lines, kept, positions)):
        return None
    first, layout, keys = table.header - 1, table.layout, table.cells[table.key]
    table.add(first + 1, table.first)
    for index in kept:
        cells = layout.cells(lines[index])
        if not (cells and table.is_regular(cells)):
            if is_filler(lines[index]) or not _is_row(table, lines, index, cells):
                break
            _check_row(table, lines, index, cells)
        table.add(index + 1, cells or [])
    _check_end(table, lines)

    # The rows may begin a line earlier, unless that only gives their count.
    above = next((i for i in reversed(range(first)) if not _ASIDE.match(lines[i])), -1)
    line = lines[above] if above >= 0 and not lines[above].strip().isdecimal() else ""
    if is_mostly_numbers(line) and _is_row(table, lines, above, layout.cells(line)):
        raise Unreadable.at(above + 1, line, ", a damaged row, or a heading to give as after=.")
    line, is_paged = lines[first], any(map(PAGE.match, lines[table.lines[-1] :][:2]))
    if "," in line and not any(positions) and all(is_number(lines[n - 1]) for n in table.lines):
        raise Unreadable.at(first + 1, line, ", which may have a decimal comma, or two fields.")
    # A title may have a number in the right field too, and so may a header.
    is_odd = not table.has_numeric_key and all(map(is_value, keys[1:]))
    is_prose = is_odd and ("  " not in line.strip() or not is_mostly_numbers(line))
    later = _first_row(lines, kept, positions) if is_prose or is_paged else None
    is_unlike = later and (later.layout.names, later.numeric) != (layout.names, table.numeric)
    if is_odd and (len(keys) > 1 or is_unlike):
        raise Unreadable.at(first + 1, line, ", a row, or a heading to give as after=.")
    if is_paged and later and later.layout.names == layout.names:
        raise Unreadable(f"the rows may go on after the page break at line {table.lines[-1] + 1}.")
    return table


def _first_row(lines: Sequence[str], kept: Iterable[int], positions: Sequence[int]) -> Rows | None:
    for index in (index for index in kept if not is_filler(lines[index])):
        layout = layout_of(lines[index])
        cells, places = layout.cells(lines[index]), places_in(layout, positions)
        if places and cells and all(is_number(cells[place]) for (place,) in places):
            return Rows(index + 1, layout, places, cells)
    return None


def places_in(layout: Layout, positions: Sequence[int]) -> list[list[int]] | None:
    """Where those fields are among the cells, of which the first is empty if it is a border."""
    border = isinstance(layout, Delimited) and layout.delimiter in "|│\t" and not layout.names[0]
    places = [[position + border] for position in positions]
    return places if all(place < len(layout.names) for (place,) in places) else None


def _is_footer(table: Rows, lines: Sequence[str], index: int, follows_one: bool) -> bool:
    """Whether the line belongs to a summary below the rows, as Maximum and then At Node do."""
    if table.has_numeric_key:
        is_text = not any(is_numeric(word) or is_value(word) for word in tokens(lines[index])[:1])
        return is_text and (follows_one or bool(_FOOTER.match(lines[index])))
    is_dense = len(table.lines) > 1 and table.lines[-1] == table.lines[-2] + 1
    return is_dense and index > table.lines[-1] and bool(_FOOTER.match(lines[index]))


def _is_row(table: Rows, lines: Sequence[str], index: int, cells: list[str] | None) -> bool:
    """Whether the line is meant as a row, even a damaged one."""
    line, words = lines[index], tokens(lines[index])
    below = "".join(lines[index + 1 : index + 2])
    is_new_page = line == "1" and below.strip() and not is_mostly_numbers(below)
    if cells is None and (STARS.fullmatch(line) or is_new_page):
        return False
    if all(map(is_value, words)):
        return bool(words)
    is_set_off = is_filler(lines[index - 1])
    is_notice = bool(WARNING.match(line) or PAGE.match(line.lstrip()))
    if cells is None:
        if is_notice or (table.has_numeric_key and not is_numeric(words[0])):
            return False
        if isinstance(table.layout, Delimited) and table.layout.delimiter in line:
            return not is_set_off and any(map(is_numeric, words))
        is_like_rows = is_mostly_numbers(line) or sum(map(is_number, words)) == len(table.numeric)
        is_summary = _SUMMARY.fullmatch(line.strip()) and words[0] != table.first[table.key]
        return is_like_rows and not (is_set_off or is_summary)
    key, numbers = cells[table.key], sum(is_numeric(cells[place]) for place in table.numeric)
    if _TOTAL.fullmatch(key) or (table.has_numeric_key and _SUMMARY.fullmatch(key)):
        return False
    if isinstance(table.layout, Delimited):
        return numbers > 0 or (all(cells) and any(map(is_value, cells)))
    if is_notice:
        return False
    if table.has_numeric_key:
        return is_numeric(key) or (2 * numbers >= len(table.numeric) and not is_set_off)
    if is_set_off:
        return 2 * numbers > len(table.numeric)
    return numbers > 0 or any(is_value(cells[place] or "x") for place in table.numeric)


def _check_row(table: Rows, lines: Sequence[str], index: int, cells: list[str] | None) -> None:
    if cells is None:
        raise Unreadable(
            f"line {index + 1} does not have the fields of line {table.header}: "
            f"{quote(lines[index].strip())}. Is it cut short, or do fields touch or hold the "
            f"separator? If line {table.header} is no part of the table, pass it with after=."
        )
    key, keys = cells[table.key], table.cells[table.key]
    if not key and table.has_numeric_key and keys:
        rest = ", which may go on with the row above. For rows of several lines, write a read=."
        raise Unreadable.at(index + 1, lines[index], rest)
    if key.isalpha() and not is_value(key) and all(map(is_value, keys[:1] + keys[-3:])):
        raise Unreadable.at(index + 1, lines[index], ", which may be a row or a footer.")


def _is_another_table(table: Rows, lines: Sequence[str], between: range, fits: bool) -> bool:
    """Whether the lines between two rows end the table, or only interrupt it."""
    row = lines[between.stop]
    is_set_off = any(BLANK.fullmatch(lines[index]) for index in between)
    has_marked_header = bool(REMARK.match(lines[table.header - 1]))
    doubt = None
    for index in reversed(between):
        is_comment = bool(REMARK.match(line := lines[index]))
        if is_filler(line) or WARNING.match(line) or (is_comment and not has_marked_header):
            continue
        if not fits and is_set_off and not is_comment:
            return True
        if names := names_over(line, row):
            shares_a_name = not set(names).isdisjoint(table.layout.names)
            # Any one of these signs of a new table also occurs within tables. Two leave no doubt.
            signs = is_set_off + shares_a_name + (not is_comment) + (not fits)
            if signs > 1:
                return True
            doubt = index if signs else doubt
        elif is_set_off and not is_comment and not PAGE.search(line):
            doubt = index
    if doubt is not None:
        rest = f", so line {between.stop + 1} may belong to this table or to another."
        raise Unreadable.at(doubt + 1, lines[doubt], f"{rest} Positions read no further than this.")
    return False


def _check_end(table: Rows, lines: Sequence[str]) -> None:
    """A file that was cut in a row of text and numbers ends in what looks like a footer."""
    is_cut = table.lines[-1] + 1 == len(lines) and len(tokens(lines[-1])) == 1
    if is_cut and not (table.has_numeric_key or is_filler(lines[-1]) or REMARK.match(lines[-1])):
        _check_row(table, lines, len(lines) - 1, None)
