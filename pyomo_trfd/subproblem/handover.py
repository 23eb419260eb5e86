"""The Pyomo model, with its link as constraints, handed to any Pyomo solver."""

import io
import logging
import math
import time
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory, check_optimal_termination
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.algebra.tape import Affine, Tape
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution
from pyomo_trfd.subproblem.formulation import Formulation

# HiGHS can cycle on a QP. A solver that once runs out of time gets no more of that kind.
_SECONDS = 3
_SECONDS_PER_ENTRY = 1e-3


def is_available(name: str) -> bool:
    with _silence():
        return bool(_solver(name).available(exception_flag=False))


def _solver(name: str) -> Any:
    """Within `as_ipopt` the name "ipopt" gives this package, so take the solver it displaced."""
    solver = SolverFactory(name)
    while displaced := getattr(type(solver), "_displaced", None):
        solver = displaced()
    return solver


def _silence() -> Any:
    return LoggingIntercept(io.StringIO(), "pyomo", logging.CRITICAL)


class Subsolver:
    def __init__(self, name: str) -> None:
        self.name = name
        self.answered: set[str] = set()  # kinds of program
        self._refused: set[str] = set()
        self.offered = False  # any program
        self.complaint = ""  # why it first gave no answer

    def __call__(self, formulation: Formulation, program: NumericProgram) -> Solution | None:
        self.offered = True
        if program.kind in self._refused:
            return None
        m = _completed(formulation, program)
        limit = round(_SECONDS + _SECONDS_PER_ENTRY * matrices.entries(program.G).size)
        limit = max(math.ceil(min(limit, program.clock.left())), 1)
        began = time.monotonic()
        try:
            with _silence():
                results = _solver(self.name).solve(m, load_solutions=False, timelimit=limit)
                if not check_optimal_termination(results):
                    if time.monotonic() - began > limit / 2:
                        self._refused.add(program.kind)
                    self._complain(f"it ended with {results.solver.termination_condition}")
                    return None
                m.solutions.load_from(results)
        except Exception as error:  # each interface has its own for a model that it cannot take
            self._complain(f"it raised {error!r:.300}")
            if program.kind not in self.answered:
                self._refused.add(program.kind)
            return None
        if any(row not in m.dual for row in m.data.link.values()):
            self._complain("it gives no duals")
            return None
        self.answered.add(program.kind)
        return _solution(m, program)

    def _complain(self, complaint: str) -> None:
        self.complaint = self.complaint or complaint


def _solution(m: Any, program: NumericProgram) -> Solution:
    """The model's values and duals in the program's terms, to be checked like any other's."""
    u, z, auxiliary = (
        np.array([member.value or 0.0 for member in variable.values()])
        for variable in (m.data.u, m.z, m.auxiliary)
    )
    links = np.array([m.dual[row] for row in m.data.link.values()])
    linear, curved = (
        -np.array([m.dual.get(row, 0.0) for row in rows])
        for rows in (program.compiled.linear_rows, program.compiled.other_rows)
    )
    return Solution(
        np.concatenate([u, np.concatenate([z, auxiliary])[program.kept]]),
        np.concatenate([linear[program.live], links[program.lifted]]),
        True,
        np.concatenate([curved, links[program.curved]]),
    )


def _completed(formulation: Formulation, program: NumericProgram) -> Any:
    m, instance = formulation.model, program.instance
    if m.component("data") is None:
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.objective.deactivate()
    m.del_component("data")
    m.dual.clear()
    m.level.store_values(dict(enumerate(instance.level.tolist())))
    m.gap.store_values(dict(enumerate(np.nan_to_num(instance.gap, posinf=0.0).tolist())))
    live = set(program.live.tolist())
    for index, row in enumerate(program.compiled.linear_rows):
        row.activate() if index in live else row.deactivate()
    for variable in [*m.z.values(), *m.auxiliary.values()]:
        variable.set_value(0.0)

    data = m.data = pyo.Block()
    bounds = list(zip(instance.lower.tolist(), instance.upper.tolist(), strict=True))
    data.u = pyo.Var(range(program.n), bounds=lambda _, j: bounds[j], initialize=0.0)
    u = list(data.u.values())
    links = _combinations(instance.link, u)
    if program.curved.size:
        omega = instance.problem.omega
        x = [
            x0 + step * v
            for x0, step, v in zip(instance.x.tolist(), instance.lengths.tolist(), u, strict=True)
        ]
        leaves, origin = _replayed(omega.Z, x), omega.Z.at(instance.x).values
        for i, leaf in zip(program.curved.tolist(), omega.curved.tolist(), strict=True):
            links[i] = float(instance.factors[i]) * (leaves[leaf] - float(origin[leaf]))
    data.link = pyo.Constraint(range(len(links)), rule=lambda _, i: m.z[i] - links[i] == 0)

    objective = m.objective.expr
    if program.P is None:  # all its squares are of zero, and an LP solver need not see them
        variables = [*m.z.values(), *m.auxiliary.values()]
        (objective,) = _combinations(program.slope[None, :], variables)
    data.objective = pyo.Objective(expr=objective)
    return m


def _combinations(matrix: Any, parts: list[Any]) -> list[Any]:
    rows = sparse.csr_array(matrix)
    terms = [c * parts[j] for c, j in zip(rows.data.tolist(), rows.indices.tolist(), strict=True)]
    return [sum(terms[a:b]) for a, b in zip(rows.indptr[:-1], rows.indptr[1:], strict=True)]


def _replayed(tape: Tape, inputs: list[Any]) -> list[Any]:
    """The tape's forms as Pyomo expressions of `inputs`."""
    nodes = list(inputs)

    def forms(affine: Affine) -> list[Any]:
        sums = _combinations(affine.matrix, nodes)
        return [e + c for e, c in zip(sums, affine.constants.tolist(), strict=True)]

    for layer in tape.layers:
        first, *rest = map(forms, layer.args)
        if layer.op == "product":
            nodes += [a * b for a, b in zip(first, rest[0], strict=True)]
        elif layer.op == "power":
            nodes += [a**layer.exponent for a in first]
        elif layer.op == "huber":
            nodes += [pyo.Expr_if(abs(a) <= 1, a**2 / 2, abs(a) - 0.5) for a in first]
        else:
            nodes += map(getattr(pyo, layer.op), first)
    return forms(tape.outputs)
