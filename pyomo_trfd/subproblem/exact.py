"""The subproblem with all of the algebra kept exact, and a model for the black boxes.

After Eason and Biegler, "A trust region filter method for glass box/black box optimization" (2016).
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.subproblem.bound import lower_bounds
from pyomo_trfd.subproblem.compiled import NumericProgram
from pyomo_trfd.subproblem.data import Exact, Step
from pyomo_trfd.subproblem.formulation import Dimensions
from pyomo_trfd.subproblem.instance import (
    Instance,
    Part,
    assembled,
    curvature_part,
    cut_part,
    omega_part,
    outer_part,
)
from pyomo_trfd.subproblem.projection import Projector
from pyomo_trfd.subproblem.solvers import Solved, Solvers

_FAR = 1e100  # curved leaves may reach any kink
_NEAR = 1e-3  # in scales: how far around a solution its duals must rule out a gain


def solve_exactly(task: Exact, solvers: Solvers, projector: Projector) -> Step:
    model, x = task.model, task.region.centre
    h, g = model.problem.h, model.problem.omega.g
    instance = _instance(task)
    answer = next(solvers.answers(instance, second_best=False), None)
    there = answer and projector.restored(instance.point(answer.u), task.scales)
    if answer is None or there is None:
        return Step(x, 0.0, np.zeros(h.size), np.zeros(g.size), False, math.inf)
    solvers.used[answer.name] = None
    before, after = (h(model.at(point).values[: h.size]) for point in (x, there))
    rates = answer.program.multipliers(answer.solution)[: len(instance.factors)]
    rates *= instance.factors * instance.unit
    gap = _gap(answer) * instance.unit
    decrease = float(task.weights @ (before - after))
    return Step(there, decrease, rates[: h.size], rates[h.size :], answer.solution.converged, gap)


def _instance(task: Exact) -> Instance:
    model, region, lengths = task.model, task.region, task.scales
    problem, x = model.problem, region.centre
    h, sweep = problem.h, model.at(x)
    F, A = sweep.leaves.values, matrices.finite(sweep.jacobian(problem.identity)[: h.size])
    # Ipopt's tolerance is absolute, so the unit of the objective sets the accuracy.
    steepest = matrices.largest(matrices.scale_columns(A, lengths), axis=1)
    unit = max(task.size / 10, 1e-4 * (task.weights * h.spread(F, steepest)).max()) or 1.0
    factors = h.leaf_weights(task.weights / unit)
    parts: list[Part] = [outer_part(h, F, A, np.full(h.size, _FAR), factors, lengths)]
    if problem.omega.names:
        parts.append(omega_part(problem, x, lengths, np.full(len(x), _FAR)))
    below, above = (end - x for end in region.box(problem.omega))
    cuts = cut_part(region, x, lengths, np.full(len(x), _FAR))
    parts += [cuts] * bool(cuts.gap.size)
    damping = problem.identity[:0] if task.damping is None else task.damping
    parts.append(curvature_part(matrices.scale_columns(damping, lengths / math.sqrt(unit))))
    shape = Dimensions(True, math.inf, 0, damping.shape[0], cuts.gap.size)
    instance = assembled(problem, shape, x, lengths, (below, above), unit, parts)
    curved = np.concatenate([problem.curved, instance.curved])
    return replace(instance, curved=curved, embedded=model)


def _gap(answer: Solved) -> float:
    """How much lower the program may go near its solution, whatever the solver says."""
    program: NumericProgram = answer.program
    w, n = answer.solution.w, program.n
    program.lower[:n] = np.maximum(program.lower[:n], w[:n] - _NEAR)
    program.upper[:n] = np.minimum(program.upper[:n], w[:n] + _NEAR)
    gap = program.value(w) - next(lower_bounds(program, answer.solution))
    return abs(gap) if np.isfinite(gap) else math.inf
