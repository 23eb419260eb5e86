"""Forward differences for the peers that take a Jacobian."""

import numpy as np

from benchmarks.problem import Array, Problem


def forward_differences(problem: Problem, x: Array, step: float | None = None) -> Array:
    """The default step suits the noise. It turns round at a bound or after a failed run."""
    outputs = problem.outputs(x)
    jacobian = np.zeros((outputs.size, x.size))
    step = step or np.sqrt(max(problem.noise, np.finfo(float).eps))
    for j, length in enumerate(step * np.maximum(1, np.abs(x))):
        for multiple in (1, -1, 0.5, -0.5):
            point = x.copy()
            point[j] += multiple * length
            if problem.lower[j] <= point[j] <= problem.upper[j]:
                column = (problem.outputs(point) - outputs) / (point[j] - x[j])
                if np.isfinite(column).all():
                    jacobian[:, j] = column
                    break
    return jacobian
