"""The two choices that decide most of a peer's cost on a job: its units and its step."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from benchmarks.problem import Problem

Scaling = Literal["start", "bounds", "none", "prior"]


@dataclass(frozen=True)
class Setting:
    scaling: Scaling = "none"
    step: float | None = (
        None  # of its differences, or its first radius or size; None is its default
    )

    def __str__(self) -> str:
        units = "unscaled" if self.scaling == "none" else f"by {self.scaling}"
        return f"{units}, {'default' if self.step is None else format(self.step, 'g')}"


def first_radius(problem: Problem, step: float) -> float:
    """That share of the largest variable, or of 1.

    Some peers refuse a radius that does not fit twice between the bounds.
    """
    wanted = step * max(np.abs(problem.start).max(), 1)
    return float(min(wanted, 0.49 * (problem.upper - problem.lower).min()))
