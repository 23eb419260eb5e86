"""The picture of a trade-off."""

import os
from typing import Any

import numpy as np

from pyomo_trfd.reporting.plot import figure_for, finish, plain

_UNPROVED = "not shown to be"


def draw(
    values: np.ndarray, optimal: np.ndarray, names: list[str], path: str | os.PathLike[str] | None
) -> Any:
    """`values` has a row for each point."""
    width, labels = len(names), list(map(plain, names))
    figure = figure_for(path, (6, 4) if width == 2 else (7, 5))
    axes = figure.add_subplot(projection="3d" if width == 3 else None)
    (_points if width <= 3 else _lines)(axes, values, optimal, labels)
    if not optimal.all():
        axes.legend()
    return finish(figure, path)


def _points(axes: Any, values: np.ndarray, optimal: np.ndarray, labels: list[str]) -> None:
    """No line joins them, since a front may have holes."""
    axes.plot(*values[optimal].T, "o", color="C0", label="optimal")
    if not optimal.all():
        axes.plot(*values[~optimal].T, "o", color="C0", fillstyle="none", label=_UNPROVED)
    for k, place in enumerate(values):
        if len(place) == 2:
            axes.annotate(k, place, (4, 4), textcoords="offset points", color="0.4", size="small")
        else:  # a stem shows where in depth it stands
            axes.plot(*np.transpose([place, [*place[:2], values[:, 2].min()]]), color="0.8")
            axes.text(*place, f"  {k}", color="0.4", size="small")
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    axes.margins(0.08)
    if len(labels) == 3:
        axes.view_init(25, 35)
        axes.set_box_aspect(None, zoom=0.88)
    axes.grid(alpha=0.3)


def _lines(axes: Any, values: np.ndarray, optimal: np.ndarray, labels: list[str]) -> None:
    """Parallel coordinates: each objective has an axis from its least value to its largest."""
    low, extent = values.min(axis=0), np.ptp(values, axis=0)
    heights = np.divide(values - low, extent, out=np.full_like(values, 0.5), where=extent > 0)
    firsts = {int(optimal.argmax()): "optimal", int(optimal.argmin()): _UNPROVED}
    for k, (row, shown) in enumerate(zip(heights, optimal, strict=True)):
        (line,) = axes.plot(row, "o-" if shown else "o--", markersize=3, label=firsts.get(k))
        axes.annotate(
            k, (0, row[0]), (-6, 0), textcoords="offset points", color=line.get_color(), ha="right"
        )
    for k, ends in enumerate(zip(low, low + extent, strict=True)):
        axes.plot([k, k], [0, 1], color="0.4", linewidth=0.8, zorder=1)
        for height, end in zip((-0.05, 1.05), ends, strict=True):
            axes.text(k, height, f"{end:.4g}", ha="center", va="center")
    axes.set_xticks(range(len(labels)), labels)
    axes.set(yticks=[], ylim=(-0.1, 1.1))
    axes.spines[:].set_visible(False)
