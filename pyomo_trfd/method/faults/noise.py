"""The error in the outputs: what the user declares, and what printed digits show."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.labels import LabelError, in_order
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem

EPS = float(np.finfo(float).eps)
CLEAN = 1e3  # times its last bit: the most that rounding in a simulator does to an output
SIGMAS = 3.0  # standard deviations in a bound on an error
WITNESSES = 6  # nearby runs, whose outputs show the last digit here


class Declared:
    """The options `noise` and `absolute_noise`. If either is given, there is no other noise."""

    def __init__(self, problem: Problem, options: Options) -> None:
        automatic = isinstance(options.noise, str)
        self.complete = not automatic or options.absolute_noise is not None
        self._relative = _levels(problem, "noise", 0.0 if automatic else options.noise)
        self._absolute = _levels(problem, "absolute_noise", options.absolute_noise)

    def errors(self, y: np.ndarray) -> np.ndarray:
        """A bound on each output's error."""
        return self._relative * np.abs(y) + self._absolute

    def step(self, y: np.ndarray) -> float:
        """The relative difference step that balances that error against truncation."""
        shares = self.errors(y) / np.where(y != 0, np.abs(y), 1.0)
        level = np.quantile(shares[shares > 0], 0.75) if shares.any() else 0.0
        return float(np.clip(3 * np.sqrt(level), np.sqrt(EPS), 0.2))


def limits(
    declared: Declared,
    noise_estimate: "NoiseEstimate | None",
    y: np.ndarray,
    witnesses: np.ndarray,
    spans: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each output's noise can be, before any regression.

    `witnesses` are changes of y that may show its last digit, and `spans` its largest changes.
    """
    errors, rounding = declared.errors(y), EPS * np.abs(y)
    least = errors / SIGMAS + rounding / 2
    if declared.complete:
        return least, errors + CLEAN * (rounding + EPS / 2 * spans)
    least = np.maximum(least, resolution(witnesses, y) / np.sqrt(12))
    return np.maximum(least, noise_estimate.floor(y) if noise_estimate else 0), np.full(
        len(y), np.inf
    )


def resolution(changes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each output's last digit, if its changes show that it is printed or in single precision."""
    found = _common_digit(changes, y)
    if found.any():  # with a fixed count of digits, values in a lower decade end in a finer one
        decade = 10 ** np.floor(np.log10(np.where(y != 0, np.abs(y), 1e-300)))
        found = np.maximum(found, _common_digit(changes * (np.abs(y + changes) >= decade), y))
    return found


def _common_digit(changes: np.ndarray, y: np.ndarray) -> np.ndarray:
    sizes, found = np.abs(changes), np.zeros(len(y))
    smallest = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    finest = 1e-10 * (np.abs(y) + sizes.max(axis=0, initial=0))
    varied = (distinct := _distinct(changes)) > 2
    for shift in range(10):
        digit = 10 ** (np.floor(np.log10(smallest) + 1e-6) - shift)
        left = np.flatnonzero(varied & (found == 0) & (digit > finest))
        for rows in (changes[-2:], changes):  # most outputs fail at once
            counts = rows[:, left] / digit[left]
            left = left[(np.abs(counts - np.round(counts)) < 1e-4).all(axis=0)]
        if left.size:  # outputs that print alike are equal to the last bit
            left = left[_distinct(np.round(changes[:, left] / digit[left])) == distinct[left]]
        found[left] = digit[left]
    single = varied & (found == 0) & ((y + changes).astype(np.float32) == y + changes).all(axis=0)
    return np.where(single, np.spacing(np.abs(y).astype(np.float32)), found)


def _distinct(values: np.ndarray) -> np.ndarray:
    return 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)


class NoiseEstimate(NamedTuple):
    """What runs along lines have shown of each output's noise."""

    levels: np.ndarray  # the most that they confirm
    least: np.ndarray  # what the latest shows for certain
    y: np.ndarray  # where it lay
    evaluations: int  # of the solve, by then
    jumped: np.ndarray  # whether some line has crossed a jump of it, too large to be noise

    def floor(self, y: np.ndarray) -> np.ndarray:
        """The noise may be relative, and then it falls with the outputs."""
        return self.least * np.minimum(matrices.ratio(np.abs(y), np.abs(self.y), 1.0), 1)


def _levels(problem: Problem, option: str, given: Any) -> np.ndarray:
    """The option's value for every entry of y."""
    calls = problem.simulation.calls
    if given is None or isinstance(given, float):
        return np.full(problem.simulation.outputs, given or 0.0)
    if len({call.box for call in calls}) != 1:
        raise ValueError(f"{option} must be one number unless the model has just one black box")
    box = calls[0].box
    try:
        listed = in_order(given, box.output_names)
    except LabelError:
        listed = {}
    if isinstance(listed, Mapping) or len(listed) != len(given):
        raise ValueError(f"{option} must name the outputs of {box.name}: {box.output_names}")
    if len(given) != box.outputs:
        raise ValueError(f"{option} has {len(given)} values; {box.name} has {box.outputs} outputs")
    return np.tile(np.array(list(listed), dtype=float), len(calls))
