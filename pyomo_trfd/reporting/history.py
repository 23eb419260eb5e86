"""What happened in a solve."""

import csv
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_trfd.evaluation.calls import Call, names_of
from pyomo_trfd.evaluation.runs import Run

if TYPE_CHECKING:  # it needs SciPy, which importing the package leaves out
    from pyomo_trfd.reporting.cases import Cases


@dataclass(frozen=True, eq=False)
class Iteration:
    """The state after one iteration. The callback gets these.

    Attributes
    ----------
    iteration : int
    evaluations : int
        How much of the budget is spent.
    objective : float
    infeasibility : float
        The largest relative violation of a constraint that holds a black box. With `skip_calls`,
        each of the two is NaN if it depends on calls that have not run at the iterate.
    stationarity, radius, difference_step : float
        The paper's η, Δ and τ.
    kind : str
        The kind of step, as in the log.
    x : numpy.ndarray
        The iterate, in the order of `History.variables`.
    """

    iteration: int
    evaluations: int
    objective: float
    infeasibility: float
    stationarity: float
    radius: float
    difference_step: float
    kind: str
    x: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One point at which the black boxes ran, or the journal answered for them.

    Attributes
    ----------
    evaluation : int
        Counts from 1.
    objective, infeasibility : float
        NaN if the run failed, or if they depend on calls that were skipped.
    best : float
        The best objective at a feasible point so far; NaN until there is one.
    failure : str or None
        The cause, if the run failed.
    reused : bool
        Whether it came from the journal.
    seconds : float
    x : numpy.ndarray
    outputs : numpy.ndarray or None
        Those of all calls to black boxes, end to end; None if the run failed. Those of a call
        that was skipped are NaN.
    """

    evaluation: int
    objective: float
    infeasibility: float
    best: float
    failure: str | None
    reused: bool
    seconds: float
    x: np.ndarray
    outputs: np.ndarray | None = field(default=None, repr=False)


@dataclass
class History:
    """The record of the last solve, as `solver.history`.

    Attributes
    ----------
    variables : list of str
        The names of the entries of each `x`.
    iterations : list of Iteration
    evaluations : list of Evaluation
    """

    variables: list[str] = field(default_factory=list)
    iterations: list[Iteration] = field(default_factory=list, repr=False)
    evaluations: list[Evaluation] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        self._calls: list[tuple[str, Sequence[Any]]] = []  # the box of each, and its outputs' keys
        self._cases: Cases | None = None
        self._runs: list[Run] = []

    @property
    def output_names(self) -> list[str]:
        """A name for each entry of an evaluation's `outputs`, such as `sim[0]` or `sim[drag]`.

        The second call of `sim` is `sim#2`.
        """
        return [f"{box}[{key}]" for box, keys in self._calls for key in keys]

    def to_csv(
        self, path: str | os.PathLike[str], table: str = "evaluations", outputs: bool = False
    ) -> None:
        """Write one row for each evaluation or iteration, at full precision.

        A variable with the name of an earlier column is headed `best (2)`, say.

        Parameters
        ----------
        path : str or path
        table : {"evaluations", "iterations"}
        outputs : bool
            Add a column for each output of the evaluations, such as `sim[0]` or `sim[drag]`.
        """
        kinds = {"evaluations": Evaluation, "iterations": Iteration}
        if table not in kinds:
            raise ValueError(f"table must be 'evaluations' or 'iterations', not {table!r}")
        if outputs and table != "evaluations":
            raise ValueError("Only the table 'evaluations' has outputs.")
        columns = [c.name for c in fields(kinds[table]) if c.name not in ("x", "outputs")]
        labels = self.output_names if outputs else []
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(cell, distinct(columns, [*self.variables, *labels])))
            for row in getattr(self, table):
                cells = [*(getattr(row, c) for c in columns), *row.x.tolist()]
                if outputs:
                    cells += [""] * len(labels) if row.outputs is None else row.outputs.tolist()
                writer.writerow(map(cell, cells))

    def _name_outputs(self, calls: Sequence[Call]) -> None:
        keys = (call.box.output_names or range(call.box.outputs) for call in calls)
        self._calls = list(zip(names_of(calls), keys, strict=True))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the best objective, infeasibility, radius and η against the runs.

        If some cases govern the answer, a further panel names them, and shows when each case ran.
        If runs were made side by side, the last panel shows those of each worker over time.

        Needs the extra `plot`.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture. Without it, the figure is left open in pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pyomo_trfd.reporting.plot import draw

        sizes = [len(keys) for _, keys in self._calls]
        return draw(self.evaluations, self.iterations, sizes, self._cases, self._runs, path)


def distinct(columns: list[str], variables: list[str]) -> list[str]:
    header = dict.fromkeys(columns)
    for name in variables:
        spellings = chain([name], (f"{name} ({k})" for k in count(2)))
        header[next(spelling for spelling in spellings if spelling not in header)] = None
    return list(header)


def cell(value: Any) -> Any:
    """Text is kept from reading as a formula in a spreadsheet."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return "" if isinstance(value, float) and math.isnan(value) else value
