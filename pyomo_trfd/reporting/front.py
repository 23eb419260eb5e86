"""A trade-off as users see it."""

import csv
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition

from pyomo_trfd.reporting import front_plot
from pyomo_trfd.reporting.history import cell, distinct
from pyomo_trfd.reporting.table import aligned

_SHOWN = 6  # variables, up to which the printed table has them


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """One compromise between the objectives.

    Attributes
    ----------
    objectives : tuple of float
        Their values, each in its own sense.
    x : numpy.ndarray
        In the order of `history.variables`.
    termination_condition : pyomo.opt.TerminationCondition
        `optimal` if no point nearby is better in all objectives.
    """

    objectives: tuple[float, ...]
    x: np.ndarray
    termination_condition: Any
    _load: Callable[[], None] = field(repr=False)

    def load(self) -> None:
        """Set the model's variables to this point."""
        self._load()


class Front(Sequence[FrontPoint]):
    """The points, from the best in the first objective to the worst. `print` it for a table.

    Attributes
    ----------
    termination_condition : pyomo.opt.TerminationCondition
        Why the search ended: `optimal` if it finished, and every point is.
    message : str
    """

    def __init__(
        self, points: list[FrontPoint], objectives: list[str], variables: list[str], report: Any
    ) -> None:
        self._points, self._objectives, self._variables = points, objectives, variables
        self.termination_condition, self.message = report.termination_condition, report.message

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, index: Any) -> Any:
        return self._points[index]

    def __repr__(self) -> str:
        shown = len(self._variables) * (len(self._variables) <= _SHOWN)
        rows = [
            [
                str(k),
                *(f"{v:.6g}" for v in (*p.objectives, *p.x[:shown])),
                str(p.termination_condition),
            ]
            for k, p in enumerate(self)
        ]
        table = aligned([["point", *self._objectives, *self._variables[:shown], "ended"], *rows])
        finished = self.termination_condition == TerminationCondition.optimal
        return "\n\n".join(filter(None, [table, "" if finished else self.message]))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each point, with its objectives and variables at full precision."""
        header = distinct(["termination_condition"], [*self._objectives, *self._variables])
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(cell, [*header[1:], header[0]]))
            writer.writerows([*p.objectives, *p.x.tolist(), p.termination_condition] for p in self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw two or three objectives as points, and more as a line for each point.

        Needs the extra `plot`.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture. Without it, the figure is left open in pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if not self._points:
            raise ValueError(f"There is nothing to plot. {self.message}")
        values = np.array([point.objectives for point in self])
        shown = np.array([p.termination_condition == TerminationCondition.optimal for p in self])
        return front_plot.draw(values, shown, self._objectives, path)
