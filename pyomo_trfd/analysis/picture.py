"""The picture of an analysis."""

import math
import os
import textwrap
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_trfd.analysis.findings import Active, Findings
from pyomo_trfd.analysis.profile import Curve
from pyomo_trfd.reporting.plot import figure_for, finish, plain, whole_numbers

_ANNOTATED = 8  # variables, up to which each correlation is written out
_ABREAST = 3  # profiles
_NAMED = 25  # variables or limits, up to which each is named


def draw(
    found: Findings,
    correlation: np.ndarray | None,
    profiles: Mapping[str, Curve],
    path: str | os.PathLike[str] | None,
) -> Any:
    priced = [limit for limit in found.active if limit.price]
    second = correlation is not None or bool(priced)
    first = (len(found.pieces) > 1 and found.loss != "likelihood") or not second
    rows = math.ceil(len(profiles) / _ABREAST)
    figure = figure_for(
        path, (10 if (first and second) or len(profiles) > 1 else 6, 4 + 2.8 * rows)
    )
    top, bottom = figure.subfigures(2, height_ratios=[4, 2.8 * rows]) if rows else (figure, figure)
    panels = top.subplots(1, first + second, squeeze=False)[0]
    if first:
        _pieces(panels[0], found)
    if correlation is not None:
        _correlations(panels[-1], correlation, found)
    elif priced:
        _prices(panels[-1], priced)
    for k, (name, curve) in enumerate(profiles.items()):
        axes = bottom.add_subplot(rows, min(len(profiles), _ABREAST), k + 1)
        _profile(axes, curve, name)
    return finish(figure, path)


def _profile(axes: Any, curve: Curve, name: str) -> None:
    """The signed root of the rise is nearly straight, so that is what is interpolated."""
    values, rises, ends, level, threshold = curve
    roots = np.sign(values - values[np.abs(rises).argmin()]) * np.sqrt(np.maximum(rises, 0))
    grid = np.unique([np.linspace(a, b, 30) for a, b in pairwise(values)] or values)
    axes.plot(grid, np.interp(grid, values, roots) ** 2, color="C0")
    axes.plot(values, rises, "o", color="C0", markersize=4)
    axes.axhline(threshold, color="0.4", linewidth=0.8, linestyle="--")
    for end in filter(math.isfinite, ends):
        axes.axvline(end, color="0.4", linewidth=0.8)
    axes.set(
        xlabel=plain(textwrap.shorten(name, 40, placeholder="...")), ylabel="rise of the objective"
    )
    axes.set_ylim(-0.05 * threshold, 2 * threshold)
    axes.set_title(f"{100 * level:g}%: {ends[0]:.4g} to {ends[1]:.4g}", fontsize="medium")


def _pieces(axes: Any, found: Findings) -> None:
    if found.loss:
        axes.axhline(0, color="0.4", linewidth=0.8)
    axes.plot(found.pieces, "o", markersize=4 if len(found.pieces) < 200 else 1.5)
    axes.set(xlabel="term of the objective", ylabel="residual" if found.loss else "value")
    whole_numbers(axes.xaxis)
    axes.grid(alpha=0.3)


def _correlations(axes: Any, matrix: np.ndarray, found: Findings) -> None:
    axes.set_facecolor("0.75")  # shows through where a variable is undetermined
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    axes.figure.colorbar(image, label="correlation")
    if len(matrix) <= _NAMED:
        names = list(map(plain, found.names))
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(names)), names)
    if len(matrix) <= _ANNOTATED:
        for (i, j), value in np.ndenumerate(matrix):
            text = "?" if np.isnan(value) else f"{value:.2f}"
            color = "white" if abs(value) > 0.6 else "black"
            axes.text(j, i, text, ha="center", va="center", color=color, fontsize="small")


def _prices(axes: Any, limits: list[Active]) -> None:
    dearest = sorted(limits, key=lambda limit: abs(limit.price or 0))[-_NAMED:]
    bars = axes.barh(range(len(dearest)), [limit.price for limit in dearest], height=0.6)
    axes.bar_label(bars, fmt="%.3g", padding=3, fontsize="small")
    axes.set_yticks(range(len(dearest)), [plain(limit.name) for limit in dearest])
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.set_xlabel("price: change of the objective for a unit rise of the limit")
