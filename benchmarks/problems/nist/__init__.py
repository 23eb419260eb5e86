"""Nonlinear regressions from NIST's Statistical Reference Datasets."""

from pathlib import Path

import numpy as np
from numpy import arctan, exp, pi

from benchmarks.problem import Array

MODELS = {
    # Of lower difficulty
    "Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "DanWood": lambda x, a, b: a * x**b,
    "Lanczos3": lambda x, *b: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    # Average
    "Kirby2": lambda x, a, b, c, d, e: (a + b * x + c * x**2) / (1 + d * x + e * x**2),
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-x * d) + c * exp(-x * e),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
    # Higher
    "BoxBOD": lambda x, a, b: a * (1 - exp(-b * x)),
    "Eckerle4": lambda x, a, b, c: a / b * exp(-0.5 * ((x - c) / b) ** 2),
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
}


def read(name: str) -> tuple[Array, Array, Array, Array]:
    """The data x and y, NIST's second start, and the certified standard deviations."""
    lines = Path(__file__).with_name(f"{name}.dat").read_text().splitlines()
    _, start, _, deviations = np.loadtxt(
        [line.split("=")[1] for line in lines[40:50] if line.startswith("  b")]
    ).T
    y, x = np.loadtxt(lines[60:]).T
    return x, y, start, deviations
