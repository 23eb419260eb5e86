"""What a problem owes to its forms, and the problems that are left when some nodes are held."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_trfd.algebra.forms import Form, Node, nodes_of
from pyomo_trfd.algebra.substitution import substituted
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.problem.lattice import Lattice
from pyomo_trfd.problem.modes import prior_of
from pyomo_trfd.problem.triple import Omega, Problem


def dependence(F: Tape, arguments: Tape, x: Sequence[Node]) -> dict[str, Any]:
    """The fields of a Problem that say how it depends on each variable."""
    inputs = _inputs(arguments.forms)
    differenced = set(nodes_of(inputs))
    nonlinear = {n for node in nodes_of(F.forms) for arg in node.args for n in arg.terms}
    return {
        "inputs": Tape(inputs, x),
        "differenced": np.flatnonzero([node in differenced for node in x]),
        "exact": np.array([node not in differenced and node not in nonlinear for node in x], bool),
    }


def curved_in(forms: Sequence[Form]) -> np.ndarray:
    return np.array([index for index, form in enumerate(forms) if not form.is_affine], dtype=int)


def integers_at(problem: Problem, x: np.ndarray) -> dict[Node, float]:
    return {problem.F.sources[j]: float(x[j]) for j in np.flatnonzero(problem.integer).tolist()}


def branch_at(problem: Problem, x: np.ndarray) -> dict[Node, float]:
    """The integers, and the switches of Ω. Those of F need no holding: they follow the steps."""
    switches = list(dict.fromkeys(node for turn in problem.omega.turns for node in turn.switches))
    values = Tape([Form.of(node) for node in switches], problem.omega.Z.sources).at(x).values
    return integers_at(problem, x) | dict(zip(switches, values.tolist(), strict=True))


def holding(problem: Problem, values: Mapping[Node, float]) -> Problem:
    """With these integers and switches held. It has the same x, inputs, h and rows."""
    F, Z = (_held(tape, values) for tape in (problem.F, problem.omega.Z))
    held = np.array([values.get(node, np.nan) for node in Z.sources])
    lower, upper = np.fmax(problem.omega.lower, held), np.fmin(problem.omega.upper, held)
    return replace(problem, F=F, omega=replace(_with_rows(problem, Z), lower=lower, upper=upper))


def continuous(problem: Problem, values: Mapping[Node, float]) -> Problem:
    """The same without the integers, which must all have values. Its runs are the problem's."""
    kept, omega = ~problem.integer, problem.omega
    tapes = problem.F, omega.Z, problem.arguments
    F, Z, arguments = (_held(tape, values, drop=True) for tape in tapes)
    branch = replace(
        problem,
        F=F,
        omega=replace(_with_rows(problem, Z), lower=omega.lower[kept], upper=omega.upper[kept]),
        arguments=arguments,
        **dependence(F, arguments, Z.sources),
        lattice=Lattice.none(len(Z.sources)),
        **{name: getattr(problem, name)[kept] for name in ("start", "unset", "given_scales")},
        names=[name for name, keep in zip(problem.names, kept, strict=True) if keep],
        turns=(),
    )
    return replace(branch, prior=prior_of(branch)) if problem.prior else branch


def _held(tape: Tape, values: Mapping[Node, float], drop: bool = False) -> Tape:
    sources = [node for node in tape.sources if not (drop and node in values)]
    return Tape(substituted(tape.forms, values), sources)


def _with_rows(problem: Problem, Z: Tape) -> Omega:
    curved = curved_in(Z.forms)
    convex = problem.omega.convex or not curved.size
    return replace(problem.omega, Z=Z, curved=curved, convex=convex, turns=())


def _inputs(forms: Sequence[Form]) -> list[Form]:
    """The fewer of the variables that reach the calls and the arguments that they reach."""
    arguments: dict[Hashable, Form] = {}
    for form in forms:
        parts = [form] if form.terms else []
        if form.simulated:
            parts = [Form.of(node) for node in nodes_of([form]) if node.op == "variable"]
        arguments.update((part.key(), part) for part in parts)
    variables = [node for node in nodes_of(arguments.values()) if node.op == "variable"]
    if len(arguments) < len(variables):
        return list(arguments.values())
    return [Form.of(node) for node in variables]
