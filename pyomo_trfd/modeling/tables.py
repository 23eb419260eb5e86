"""A user's table of runs, checked row by row."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.runs import Result

Row = tuple[float | str, ...]  # the numbers and strings of one call

Shapes = Mapping[int, Sequence[bool]]  # for each length of a call, which items are strings

_FAILURE = "it was added as a failed run"


def rows_of(
    inputs: Any, outputs: Any, shapes: Shapes, count: int, names: Sequence[str] | None
) -> list[tuple[Row, Result]]:
    """`shapes` are those of the box's calls so far. It has `count` outputs."""
    given, results = _listed(inputs, "inputs"), _listed(_by_name(outputs, names), "outputs")
    if len(given) != len(results):
        raise ValueError(
            f"add_runs got {len(given)} row(s) of inputs and {len(results)} of outputs. "
            "Each needs one row for each run, even if there is only one run."
        )
    rows = []
    for index, (row, result) in enumerate(zip(given, results, strict=True)):
        try:
            rows.append((as_called(row, shapes), _result(result, count, names)))
        except ValueError as cause:
            raise ValueError(f"add_runs cannot take row {index}: {cause}.") from None
    return rows


def _by_name(table: Any, names: Sequence[str] | None) -> Any:
    """A table with named columns, as rows in the order of the outputs."""
    columns = table if isinstance(table, Mapping) else getattr(table, "columns", None)
    columns = getattr(getattr(table, "dtype", None), "names", None) if columns is None else columns
    if not names or columns is None or not any(isinstance(column, str) for column in columns):
        return table
    for name in names:
        if list(columns).count(name) != 1:
            raise ValueError(
                f"add_runs needs one column of outputs named {name!r}, and got {list(columns)}."
            )
    each = [_listed(table[name], "outputs") for name in names]
    if len(set(map(len, each))) > 1:
        raise ValueError("add_runs got columns of outputs that differ in length.")
    return list(zip(*each, strict=True))


def _listed(table: Any, what: str) -> list[Any]:
    table = table.to_numpy() if hasattr(table, "to_numpy") else table
    if isinstance(table, str | bytes | Mapping) or not np.iterable(table):
        raise ValueError(
            f"add_runs needs {what} with a row for each run, not {reprlib.repr(table)}."
        )
    return table.tolist() if isinstance(table, np.ndarray) else list(table)


def _cells(row: Any) -> list[Any]:
    return list(row) if np.iterable(row) and not isinstance(row, str | Mapping) else [row]


def as_called(row: Any, shapes: Shapes) -> Row:
    """A CSV file does not say which of its cells are text, so a call's shape decides."""
    cells = _cells(row)
    if shapes and len(cells) not in shapes:
        expected = " or ".join(map(str, sorted(shapes)))
        raise ValueError(f"it has {len(cells)} input(s), and the box is called with {expected}")
    strings = shapes.get(len(cells)) or [isinstance(cell, str) for cell in cells]
    inputs = tuple(
        _text(cell) if text else _number(cell, "input")
        for cell, text in zip(cells, strings, strict=True)
    )
    for column, item in enumerate(inputs):
        if not (isinstance(item, str) or math.isfinite(item)):
            raise ValueError(f"input {column} is {item}. A failed run has NaN in its outputs")
    return inputs


def _text(cell: Any) -> str:
    return str(cell) if isinstance(cell, str) else str(cell).removesuffix(".0")


def _result(row: Any, count: int, names: Sequence[str] | None) -> Result:
    if isinstance(row, Mapping) and names:
        if missing := [name for name in names if name not in row]:
            raise ValueError(f"it has no output {missing[0]!r}")
        row = [row[name] for name in names]
    outputs = np.array([_number(cell, "output") for cell in _cells(row)])
    failed = not np.isfinite(outputs).all()
    if len(outputs) != count and not (failed and len(outputs) == 1):
        raise ValueError(f"it has {len(outputs)} output(s), and the box has {count}")
    if failed:
        return Result(None, failure=_FAILURE, error=BlackBoxError(_FAILURE), told=True)
    return Result(outputs, told=True)


def _number(cell: Any, what: str) -> float:
    """An empty cell is NaN, however the table spells it."""
    if (
        cell is None
        or type(cell).__name__ == "NAType"
        or (isinstance(cell, str) and not cell.strip())
    ):
        return math.nan
    try:
        if not isinstance(cell, complex):
            return float(cell)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"the {what} {reprlib.repr(cell)} is not a real number")
