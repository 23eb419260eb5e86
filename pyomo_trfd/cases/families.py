"""Which calls are cases of one another, and so may be skipped."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.blocks import Blocks, dependence_of
from pyomo_trfd.problem.triple import Problem


def families_of(problem: Problem) -> list[np.ndarray]:
    """Each has several calls of one box, which the same variables reach.

    A call under a nonconvex kink is in none, since it decides which branch is active.
    """
    simulation = problem.simulation
    if len(simulation.calls) < 2:
        return []
    variables = Blocks.of_calls(simulation, problem.arguments, problem.inputs).variables
    gaps = Tape([turn.gap for turn in problem.turns], problem.F.sources)
    switching = problem.with_feeders(calls_in(problem, gaps).sum(axis=0) > 0)
    found = defaultdict(list)
    for k, call in enumerate(simulation.calls):
        if variables[k].size and not switching[k]:
            found[call.box, call.inputs, call.stage, np.sort(variables[k]).tobytes()].append(k)
    return [np.array(calls) for calls in found.values() if len(calls) > 1]


def calls_in(problem: Problem, tape: Tape) -> Matrix:
    """Which calls each form of a tape of x and y holds outputs of."""
    simulation = problem.simulation
    of_output = sparse.eye_array(len(simulation.calls), format="csr")[simulation.owners[0]]
    return dependence_of(tape)[:, len(problem.start) :] @ of_output


def outputs_of(problem: Problem, calls: np.ndarray) -> np.ndarray:
    """Their indices in y, with a row for each of these calls of one box."""
    own = [problem.simulation.calls[k].outputs for k in calls]
    return np.array([s.start for s in own])[:, None] + np.arange(own[0].stop - own[0].start)
