"""STYRENE (Audet, Béchard and Le Digabel, 2008): the net present value of a chemical plant.

It has 8 variables and 11 limits, of which four are flags. Its outputs jump, and it often fails. The
path is that of `truth.exe`, as built from the repository bbopt/styrene.
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.problem import Array, Problem
from benchmarks.rules import Rules

BEST = -3.37137e7
_START = np.array([54.0, 66, 86, 8, 29, 51, 32, 15])  # the repository's feasible one
_OUTPUTS = 12
_RULES = Rules(tolerance=0.05, feasibility=1e-9, budget=34, swept=True)


def problem(path: Path, seed: int) -> Problem:
    """Any seed but 0 moves the start by 2%, after which the simulator may fail there."""
    start = _START * (1 + 0.02 * bool(seed) * np.random.default_rng(seed).standard_normal(8))
    known = {"best": BEST, "fixed_span": -BEST, "rules": _RULES}
    function = partial(_plant, path.absolute())
    return Problem("styrene", function, start, "first", lower=0, upper=100, **known)


def _plant(path: Path, x: Array) -> Array:
    """It prints the objective last. It reports a failure by "ERROR", or by outputs of 1e20."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "x.txt"), x)
        words = subprocess.run([path, file], capture_output=True, text=True).stdout.split()
    if len(words) != _OUTPUTS:
        return np.full(_OUTPUTS, np.nan)
    return np.roll(np.array(words, dtype=float), 1)
