"""A user's tables of runs, checked row by row against the calls of their box."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData
from pyomo.core.expr import value

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.runs import Result
from pyomo_trfd.labels import LabelError, in_order, labelled, mentions_of, places_of

Row = tuple[float | str, ...]  # the numbers and strings of one call

_FAILURE = "it was added as a failed run"


class Told:
    """The runs that were added to one box. They may come before the calls that explain them."""

    def __init__(self, outputs: int, names: Sequence[str] | None) -> None:
        self._count, self._names = outputs, names
        self.shapes: dict[int, list[bool]] = {}  # by the length of a call, which items are strings
        self._texts: set[str] = set()  # in any call
        self._variables: dict[tuple[int, ...], list[Any]] = {}  # of each call; None for the rest
        self._added: list[tuple[tuple[Any, ...], list[Any], Result]] = []  # labels, cells, result
        self._runs: dict[Row, Result] | None = {}

    def note_call(self, flat: Sequence[Any]) -> None:
        given = [value(e, exception=False) if isinstance(e, ParamData) else e for e in flat]
        variables = [e if _is_variable(e) else None for e in flat]
        before = len(self._variables), len(self._texts), self.shapes.get(len(flat))
        self.shapes[len(flat)] = [isinstance(e, str) for e in given]
        self._texts.update(e for e in given if isinstance(e, str))
        self._variables[tuple(map(id, variables))] = variables
        if before != (len(self._variables), len(self._texts), self.shapes[len(flat)]):
            self._runs = None

    def add(self, inputs: Any, outputs: Any) -> list[Row]:
        """All rows, or none. Gives their inputs."""
        given, results = _listed(inputs, "inputs"), _listed(self._by_name(outputs), "outputs")
        if len(given) != len(results):
            raise ValueError(
                f"add_runs got {len(given)} row(s) of inputs and {len(results)} of outputs. "
                "Each needs one row for each run, even if there is only one run."
            )
        header, added, rows = () if _is_column(inputs) else _labels(inputs), [], []
        orders: dict[tuple[Any, ...], list[int]] = {}
        for index, (row, result) in enumerate(zip(given, results, strict=True)):
            cells, labels = _cells(row), header or _labels(row)
            if all(map(_is_empty, [*cells, *_cells(result)])):
                continue  # as spreadsheets leave at the end
            try:
                rows.append(self._as_called(labels, cells, orders))
                added.append((labels, cells, self._result(result)))
            except ValueError as cause:
                raise ValueError(f"add_runs cannot take row {index}: {cause}.") from None
        self._added, self._runs = self._added + added, None
        return rows

    def runs(self) -> dict[Row, Result]:
        """A later row replaces an earlier one, unless it failed."""
        if self._runs is None:
            runs: dict[Row, Result] = {}
            orders: dict[tuple[Any, ...], list[int]] = {}
            for index, (labels, cells, result) in enumerate(self._added):
                try:
                    row = self._as_called(labels, cells, orders)
                except ValueError as cause:
                    raise ValueError(f"in row {index}: {cause}") from None
                if result.outputs is not None or row not in runs:
                    runs[row] = result
            self._runs = runs
        return self._runs

    def _by_name(self, table: Any) -> Any:
        """A table with named columns, as rows in the order of the outputs."""
        if _is_column(table):
            return table
        try:
            columns = in_order(table, self._names, strict=True)
        except LabelError as cause:
            raise ValueError(
                f"add_runs needs one column for each output, and got {cause}."
            ) from None
        if columns is table:
            return table
        each = [_listed(column, "outputs") for column in columns]
        if len(set(map(len, each))) > 1:
            raise ValueError("add_runs got columns of outputs that differ in length.")
        return list(zip(*each, strict=True))

    def _result(self, row: Any) -> Result:
        try:
            cells = _cells(in_order(row, self._names))
        except LabelError as cause:
            raise ValueError(f"it has {cause}") from None
        outputs = np.array([_number(cell, "output") for cell in cells])
        failed = not np.isfinite(outputs).all()
        if len(outputs) != self._count and not (failed and len(outputs) == 1):
            raise ValueError(f"it has {len(outputs)} output(s), and the box has {self._count}")
        if failed:
            return Result(None, failure=_FAILURE, error=BlackBoxError(_FAILURE), told=True)
        return Result(outputs, told=True)

    def _as_called(self, labels: tuple[Any, ...], cells: list[Any], orders: dict) -> Row:
        """A CSV file does not say which of its cells are text, so a call's shape decides."""
        if self.shapes and len(cells) not in self.shapes:
            expected = " or ".join(map(str, sorted(self.shapes)))
            raise ValueError(f"it has {len(cells)} input(s), and the box is called with {expected}")
        if labels:
            if labels not in orders:
                orders[labels] = self._order(labels)
            cells = [cells[k] for k in orders[labels]]
        strings = self.shapes.get(len(cells)) or [isinstance(cell, str) for cell in cells]
        inputs = tuple(
            self._text(cell) if text else _number(cell, "input")
            for cell, text in zip(cells, strings, strict=True)
        )
        for column, item in enumerate(inputs):
            if not (isinstance(item, str) or math.isfinite(item)):
                raise ValueError(f"input {column} is {item}. A failed run has NaN in its outputs")
        return inputs

    def _order(self, labels: tuple[Any, ...]) -> list[int]:
        """The column for each input: that with its variable's name, or else the next unnamed."""
        orders: dict[tuple[int, ...], int] = {}  # with how many names speak for each
        for variables in (v for v in self._variables.values() if len(v) == len(labels)):
            named = [_column_of(variable, labels) for variable in variables]
            named = [k if named.count(k) == 1 else None for k in named]
            others = (k for k in range(len(labels)) if k not in named)
            order = tuple(next(others) if k is None else k for k in named)
            for variable, k, column in zip(variables, named, order, strict=True):
                if k is None and len(self._variables) == 1:
                    _check_mentions(variable, labels, column)
            orders[order] = max(orders.get(order, 0), len(named) - named.count(None))
        best = [list(order) for order, count in orders.items() if count == max(orders.values())]
        if (given := list(range(len(labels)))) in best or not best:
            return given
        if len(best) > 1:
            raise ValueError(
                f"the box's calls put the columns {reprlib.repr(list(labels))} in different "
                "orders. Give the inputs as a plain array"
            )
        return best[0]

    def _text(self, cell: Any) -> str:
        """The string of a call that a table's reader may have turned into this cell."""
        if isinstance(cell, str):
            return str(cell)
        plain = str(cell).removesuffix(".0")
        meant = [text for text in self._texts if text.lower() == plain.lower() or _is(text, cell)]
        if len(meant) > 1 or (_is_empty(cell) and not meant):
            raise ValueError(
                f"the input {cell!r} stands for a string, and it is not clear which. With pandas, "
                "read that column with dtype=str and keep_default_na=False"
            )
        return meant[0] if meant else plain


def _is_variable(argument: Any) -> bool:
    return hasattr(argument, "is_variable_type") and argument.is_variable_type()


def _column_of(variable: Any, labels: Sequence[Any]) -> int | None:
    places = (places_of(name, labels) for name in _names_of(variable))
    return next((found[0] for found in places if len(found) == 1), None)


def _check_mentions(variable: Any, labels: Sequence[Any], column: int) -> None:
    for name in _names_of(variable):
        if (found := mentions_of(name, labels)) and column not in found:
            raise ValueError(
                f"the column {labels[found[0]]!r} seems to be {variable.name}, but is not in its "
                "place. Give the columns the variables' names, or their order"
            )


def _names_of(variable: Any) -> list[str]:
    """Its full name, that within its block, and its index if that is a string."""
    names = () if variable is None else (variable.name, variable.local_name, variable.index())
    return [name for name in names if isinstance(name, str)]


def _is(text: str, number: Any) -> bool:
    with suppress(TypeError, ValueError):
        return float(text) == float(number)
    return False


def _is_column(table: Any) -> bool:
    """The labels of a Series are those of the runs."""
    return hasattr(table, "iloc") and table.ndim == 1


def _labels(data: Any) -> tuple[Any, ...]:
    return () if isinstance(data, Mapping) else tuple(label for label, _ in labelled(data))


def _listed(table: Any, what: str) -> list[Any]:
    table = table.to_numpy() if hasattr(table, "to_numpy") else table
    if isinstance(table, str | bytes | Mapping) or not np.iterable(table):
        raise ValueError(
            f"add_runs needs {what} with a row for each run, not {reprlib.repr(table)}."
        )
    return table.tolist() if isinstance(table, np.ndarray) else list(table)


def _cells(row: Any) -> list[Any]:
    return list(row) if np.iterable(row) and not isinstance(row, str | Mapping) else [row]


def _is_empty(cell: Any) -> bool:
    """However the table spells it."""
    if isinstance(cell, str):
        return not cell.strip()
    is_nan = isinstance(cell, float | np.floating) and math.isnan(cell)
    return is_nan or cell is None or type(cell).__name__ == "NAType"


def _number(cell: Any, what: str) -> float:
    if _is_empty(cell):
        return math.nan
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(cell, complex):
            return float(cell)
    raise ValueError(f"the {what} {reprlib.repr(cell)} is not a real number")
