"""MOPTA08 (Jones, 2008): the least mass of a car's body, with 124 variables and 68 limits.

The path is that of the benchmark's own executable, or of a checkout of the repository
georgehcheng/mopta08_fortran. Its Fortran files are tables of kriging models. Reading those takes
half a minute, but they then give a run thirty times as fast as the executable does.
"""

import re
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.problem import Array, Problem
from benchmarks.rules import Rules

N, LIMITS = 124, 68
BEST, GOAL = 222.2, 228.0  # the best known mass, and the one that the benchmark's author asks for
_RULES = Rules(tolerance=1, feasibility=1e-3, budget=15, swept=True)
_POWER = 1.9  # of each distance in the kriging models


def problem(path: Path, seed: int) -> Problem:
    """Seed 0 starts at 0.5, and any other at random between 0.25 and 0.75. None is feasible."""
    start = np.random.default_rng(seed).uniform(0.25, 0.75, N) if seed else np.full(N, 0.5)
    function = partial(_by_tables if path.is_dir() else _by_executable, path.absolute())
    known = {"best": BEST, "fixed_span": GOAL - BEST, "rules": _RULES}
    return Problem("mopta08", function, start, "first", lower=0, upper=1, **known)


def _by_executable(path: Path, x: Array) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "input.txt"), x)
        subprocess.run([path], cwd=folder, check=True, capture_output=True)
        return np.loadtxt(Path(folder, "output.txt"))


def _by_tables(checkout: Path, x: Array) -> Array:
    return _car(checkout)(x)


@cache
def _car(checkout: Path) -> "_Car":
    return _Car(checkout / "fortran" / "mopta08")


class _Car:
    """Each limit is a linear trend plus a sum of bumps, in some variables and some constants."""

    def __init__(self, folder: Path) -> None:
        main = (folder / "func.f90").read_text()
        self._low, self._high, self._top, self._mass, self._constants, self._signs = (
            _vector(main, name) for name in ("xl", "xu", "gu", "mmmm", "aaaa", "ssss")
        )
        places = {"xxxxx": np.arange(N)}  # of each kind of model's inputs, in (x, constants)
        for kind in ("uuuu", "eeee", "ssss", "rrrr"):
            numbers = _vector(main, f"{kind}2opt").astype(int)
            places[f"x{kind}"] = np.where(numbers > 0, numbers - 1, N - numbers - 1)
        kinds = dict(re.findall(r"call g(\d+)\((\w+),", main))

        self._trends = np.zeros((LIMITS, 1 + N + len(self._constants)))
        self._logged, self._offsets = np.zeros(LIMITS, dtype=bool), np.zeros(LIMITS)
        keys, thetas, counts, heights = [], [], [], []
        for j in range(LIMITS):
            inputs = places[kinds[str(j + 1)]]
            sites, text = _sites((folder / f"g{j + 1}.f").read_text(), len(inputs))
            used, theta = int(_vector(text, "nused")[0]), _vector(text, "theta")
            np.add.at(self._trends[j], np.append(0, 1 + inputs), _vector(text, "beta"))
            self._logged[j] = _vector(text, "uselog")[0]
            self._offsets[j] = _vector(text, "offset")[0] if self._logged[j] else 0
            # A key packs an input's index with a site's coordinate, so each distance is taken once.
            keys.append((sites[:used] + 100.0 * inputs)[:, theta != 0].ravel())
            thetas.append(np.tile(theta[theta != 0], used))
            counts += [np.count_nonzero(theta)] * used
            heights.append(_vector(text, "pcoef")[:used] * (1 - _vector(text, "evp")[0]))
        unique, columns = np.unique(np.concatenate(keys), return_inverse=True)
        self._inputs = np.rint(unique / 100).astype(int)
        self._coordinates = np.round(unique - 100 * self._inputs, 10)
        self._weights = sparse.csr_array((np.concatenate(thetas), columns, np.cumsum([0, *counts])))
        self._heights = np.concatenate(heights)
        self._owners = np.repeat(np.arange(LIMITS), [len(own) for own in heights])

    def __call__(self, x: Array) -> Array:
        z = np.append(self._low + x * (self._high - self._low), self._constants)
        distances = self._weights @ np.abs(z[self._inputs] - self._coordinates) ** _POWER
        y = self._trends @ np.append(1, z)
        y += np.bincount(self._owners, self._heights * np.exp(-distances))
        y[self._logged] = np.exp(y[self._logged]) + self._offsets[self._logged]
        return np.append(self._mass @ z[:N], (self._signs * y - self._top) / np.abs(self._top))


def _sites(text: str, inputs: int) -> tuple[Array, str]:
    """The matrix `s`, which is most of a file, and the rest of the text."""
    first, last = text.index("  s("), text.index("\n", text.rindex("    s("))
    numbers = text[first:last].translate(str.maketrans("s(),=D", "     E"))
    rows, columns, values = np.fromstring(numbers, sep=" ").reshape(-1, 3).T
    sites = np.zeros((len(values) // inputs, inputs))
    sites[rows.astype(int) - 1, columns.astype(int) - 1] = values
    return sites, text[:first] + text[last:]


def _vector(text: str, name: str) -> Array:
    """From Fortran's assignments to its entries."""
    found = re.findall(rf"(?m)^\s+{name}\( *(\d+)(?:, *1)?\) *= *([-+.0-9D]+)\s*$", text)
    values = np.zeros(max(int(i) for i, _ in found))
    for i, number in found:
        values[int(i) - 1] = float(number.replace("D", "E"))
    return values
