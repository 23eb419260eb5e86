"""The picture of a solve."""

import os
from typing import Any

import numpy as np

from pyomo_trfd.evaluation.runs import Run
from pyomo_trfd.reporting.cases import Cases

_NAMED = 10  # cases in a legend
_SLACK = 1e-3  # seconds, by which the clocks may let one run overlap the next


def figure_for(path: str | os.PathLike[str] | None, size: tuple[float, float]) -> Any:
    """One that pyplot knows of, unless it goes to a file."""
    try:
        from matplotlib import pyplot
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError('plot() needs matplotlib: pip install "pyomo-trfd[plot]"') from error
    return (Figure if path else pyplot.figure)(figsize=size, layout="constrained")


def finish(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    if path:
        figure.savefig(path, dpi=120)
    return figure


def whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1, nbins=10)


def draw(
    runs: list[Any],
    steps: list[Any],
    sizes: list[int],
    cases: Cases | None,
    timed: list[Run],
    path: str | os.PathLike[str] | None,
) -> Any:
    """From the history's evaluations and iterations, and the number of each call's outputs."""
    if not runs:
        raise ValueError("There is nothing to plot: no black box has run.")

    def column(rows: list[Any], name: str) -> np.ndarray:
        return np.array([getattr(row, name) for row in rows], dtype=float)

    count, spent = column(runs, "evaluation"), column(steps, "evaluations")
    firsts, none = np.cumsum([0, *sizes])[:-1], np.zeros(len(sizes), dtype=bool)
    ran = np.array([none if r.outputs is None else ~np.isnan(r.outputs[firsts]) for r in runs])
    if skipped := bool((ran.any(axis=1) & ~ran.all(axis=1)).any()):
        count = ran.mean(axis=1).cumsum()
    constrained = bool(np.any(column(runs, "infeasibility") > 0))
    cases = cases or Cases()
    with_cases = skipped or bool(cases.governing)
    heights = [3] + [2] * (1 + constrained) + [4] * with_cases
    lanes = _lanes(timed)
    height, more = 1.25 + 0.75 * sum(heights), 2.5 * (len(lanes) > 1)
    figure = above = figure_for(path, (7 + 2 * with_cases, height + more))
    if more:
        above, below = figure.subfigures(2, height_ratios=[height, more])
    panels = above.subplots(len(heights), sharex=True, height_ratios=heights)
    top, *middle, bottom = panels[: 2 + constrained]
    if with_cases:
        _draw_cases(panels[-1], count, ran, cases)

    objective, best = column(runs, "objective"), column(runs, "best")
    top.plot(count, objective, ".", color="0.7", markersize=4, label="each run")
    top.step(count, best, where="post", color="C0", label="best feasible")
    failed = [place for place, run in zip(count, runs, strict=True) if run.failure]
    if failed:
        along_the_top = top.get_xaxis_transform()
        top.plot(
            failed, [0.97] * len(failed), "x", color="C3", transform=along_the_top, label="failed"
        )
    _frame(top, np.append(best, column(steps, "objective")))
    top.set_ylabel("objective")
    top.legend()

    for axes in middle:
        axes.step(spent, column(steps, "infeasibility"), where="post", color="C1")
        axes.set_yscale("symlog", linthresh=1e-8)
        axes.set_ylabel("infeasibility")
        axes.set_yticks([0, 1e-6, 1e-4, 1e-2, 1])
        axes.set_ylim(bottom=-5e-9)  # so that zero is not drawn on the frame

    for name, label, color in (("radius", "radius Δ", "C2"), ("stationarity", "η", "C4")):
        bottom.step(spent, column(steps, name), where="post", color=color, label=label)
    bottom.set_yscale("log", nonpositive="mask")
    panels[-1].set_xlabel("sweeps of all calls" if skipped else "runs")
    whole_numbers(bottom.xaxis)
    bottom.legend()
    for axes in panels:
        axes.grid(alpha=0.3)
    if more:
        _draw_workers(below.subplots(), lanes)
    return finish(figure, path)


def _lanes(runs: list[Run]) -> list[list[Run]]:
    """Each run on the first worker that is free. An executor does not say which it has used."""
    lanes: list[list[Run]] = []
    for run in sorted(runs):
        free = (own for own in lanes if own[-1].began + own[-1].seconds <= run.began + _SLACK)
        if not (lane := next(free, [])):
            lanes.append(lane)
        lane.append(run)
    return lanes


def _draw_workers(axes: Any, lanes: list[list[Run]]) -> None:
    runs = [run for lane in lanes for run in lane]
    first, last = lanes[0][0].began, max(run.began + run.seconds for run in runs)
    for k, lane in enumerate(lanes):
        bars = [(run.began - first, run.seconds) for run in lane]
        colours = ["C3" if run.failed else "C0" for run in lane]
        axes.broken_barh(bars, (k + 0.6, 0.8), facecolors=colours, edgecolor="white", linewidth=0.5)
    busy = sum(run.seconds for run in runs) / (len(lanes) * (last - first))
    axes.set(
        xlabel="seconds", ylabel="worker", title=f"The workers were busy {busy:.0%} of the time"
    )
    whole_numbers(axes.yaxis)


def _draw_cases(axes: Any, count: np.ndarray, ran: np.ndarray, cases: Cases) -> None:
    """A mark for each run of each call, in colour for those that govern."""
    points, calls = np.nonzero(ran)
    grey = ~np.isin(calls, list(cases.governing))
    style = {"marker": "|", "linestyle": "", "markersize": np.clip(180 / ran.shape[1], 1, 6)}
    axes.plot(count[points[grey]], 1 + calls[grey], color="0.7", **style)
    for turn, (k, name) in enumerate(cases.governing.items()):
        label, own = plain(name) if turn < _NAMED else None, count[points[calls == k]]
        axes.plot(own, np.full(len(own), 1 + k), color=f"C{turn % 10}", label=label, **style)
    axes.set_ylabel("call")
    whole_numbers(axes.yaxis)
    if cases.governing:
        title = f"{len(cases.governing)} of {cases.count} cases govern"
        axes.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _frame(axes: Any, values: np.ndarray) -> None:
    """Fit the axis to the iterates, so that one wild trial does not flatten them."""
    values = values[np.isfinite(values)]
    if not values.size:
        return
    low, high = values.min(), values.max()
    if low >= 0 and high > 100 * low and (values > 0).any():
        axes.set_yscale("log")
        axes.set_ylim(values[values > 0].min() / 3, high * 3)
    elif high > low:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.2 * (high - low))


def plain(name: str) -> str:
    """Matplotlib reads what stands between dollars as a formula."""
    return name.replace("$", r"\$")
