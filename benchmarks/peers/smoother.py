"""The ensemble smoother with multiple data assimilation (ES-MDA) of `iterative-ensemble-smoother`.

It samples the posterior and does not minimise, so one more run scores its mean after each update.
"""

import numpy as np
from iterative_ensemble_smoother import ESMDA

from benchmarks.peers.preparation import prior_modes, tamed
from benchmarks.problem import Array, Problem


def solve(problem: Problem, step: float = 100, updates: int = 5) -> tuple[Array, bool]:
    """`step` is the number of members. They are drawn from the prior, and clipped to the bounds."""
    generator = np.random.default_rng(problem.seed)
    draws = generator.standard_normal((problem.n, int(step)))
    draws -= draws.mean(axis=1, keepdims=True)
    bounds = problem.lower[:, None], problem.upper[:, None]
    members = np.clip(problem.start[:, None] + prior_modes(problem) @ draws, *bounds)

    smoother = ESMDA(np.ones(problem.m), np.zeros(problem.m), alpha=updates, seed=generator)
    for _ in range(updates):
        misfits = np.column_stack([tamed(problem.outputs(x)) for x in members.T])
        smoother.prepare_assimilation(Y=misfits, truncation=1.0)
        members = np.clip(smoother.assimilate_batch(X=members), *bounds)
        mean = members.mean(axis=1)
        problem.outputs(mean)
    return mean, False
