"""A Pyomo model read as the triple h, F, Ω. Nothing is run, and nothing is changed."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var

from pyomo_trfd.algebra.forms import Form, Node, nodes_of
from pyomo_trfd.algebra.reader import Unreadable
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.errors import COMPLEX_ADVICE, UnsupportedModelError
from pyomo_trfd.evaluation.calls import Box
from pyomo_trfd.modeling.blackbox import BlackBox
from pyomo_trfd.options import Options
from pyomo_trfd.problem.assembly import curved_in, dependence
from pyomo_trfd.problem.lattice import Lattice
from pyomo_trfd.problem.triple import Omega, Problem
from pyomo_trfd.reading import admission
from pyomo_trfd.reading.calls import CallReader, Site, arguments_of, simulation_of, sites_of
from pyomo_trfd.reading.cheap import cheap_calls
from pyomo_trfd.reading.convexity import all_convex
from pyomo_trfd.reading.domains import domain_of
from pyomo_trfd.reading.epigraphs import Epigraph, eliminate
from pyomo_trfd.reading.greybox import block_types, read_grey_boxes
from pyomo_trfd.reading.objective import NOTHING, Goal, only_goal
from pyomo_trfd.reading.rows import Row, rows_of
from pyomo_trfd.reading.smoothing import SmoothingReader
from pyomo_trfd.reading.splitting import Splitter
from pyomo_trfd.reading.variables import Variables, bounds_of, scales_of, start_of

_NO_FREE_VARIABLE = (
    "The objective {} depends on no free variable. If it calls a Python function on the "
    "variables' values, wrap that: m.sim = trfd.BlackBox(function, outputs=k), then use m.sim(m.x)."
)


@dataclass
class Reading:
    """The problem, and what it takes to put a solution back."""

    problem: Problem
    objective: Goal
    pressed: Form  # the objective to minimise, with its epigraph variables still in it
    variables: list[Node]  # those of x
    outputs: list[Node]  # those of y
    pinned: list[tuple[Any, float]]  # the Vars that equal bounds hold still, and where
    constraints: list[Any]
    epigraphs: list[Epigraph]
    simulated_rows: list[Row]
    algebraic_rows: list[Row]
    splitter: Splitter  # of h
    black_boxes: dict[Box, BlackBox]
    contradiction: str | None  # why Ω is empty, where that shows at once
    goals: list[Form]  # each objective to minimise: those of a trade-off, or the only one
    calls: CallReader  # with which further expressions can be read


def read(model: Any, options: Options | None = None, rivals: Sequence[Goal] = ()) -> Reading:
    """The objectives of a trade-off are `rivals`, of which the problem gets the first."""
    options = options or Options()
    guided = options.method == "accelerated"
    admission.check_components(model)
    grey_equalities, grey_goals = read_grey_boxes(model, options.use_derivatives)
    objectives = rivals or [only_goal(admission.active(model, Objective), grey_goals)]
    variables, calls = Variables(), CallReader(guided, options.use_derivatives)
    reader = calls.reader = SmoothingReader(variables.read, calls.read)

    forms = []
    for objective in objectives:
        calls.component = objective.component
        forms.append(_named(objective.name, reader.read, objective.expr).times(objective.sense))
    constraints = admission.active(model, Constraint)
    for constraint in constraints:
        admission.check_constraint(constraint)
    rows = []
    for constraint in constraints:
        calls.component = constraint
        rows += _named(constraint.name, rows_of, constraint, reader.read)
    for name, residual, label in grey_equalities:
        rows.append(Row(name, _named(name, reader.read, residual), equality=True, label=label))
    pressed, *others = (form if _is_convex(form) else reader.smooth(form) for form in forms)
    for objective, form in zip(objectives[1:], others, strict=True):
        _named(objective.name, Splitter().add_objective, form)
    objective = objectives[0]
    for row in rows:
        if row.equality or not _is_convex(row.form):
            row.form = reader.smooth(row.form)
    rows = [side for row in rows for side in row.sides()]
    for row in rows:
        if row.form.kink:  # here, while a misused kink can still be blamed on its own row
            _named(row.name, Splitter().add_row, row.form, row.equality)
    # An objective of 0 or 1 is how Ipopt's users ask for a feasible point.
    dummy = rows and not pressed.terms and abs(pressed.constant) in (0, 1)
    if objective is not NOTHING and not dummy:
        _warn_if_constant(pressed, objective)
    contradictions = [variables.contradiction, *(row.contradiction(reader.read) for row in rows)]

    goal, rows, epigraphs = (pressed, rows, []) if rivals else eliminate(pressed, rows, reader)
    contradictions += [e.ceiling.contradiction(reader.read) for e in epigraphs if e.ceiling]
    simulated = [row for row in rows if row.form.simulated or row.penalised]
    algebraic = [
        row for row in rows if row.form.terms and not (row.form.simulated or row.penalised)
    ]
    h = Splitter()
    _named(objective.name, h.add_objective, goal)
    row_nodes = [_named(row.name, h.add_violation, row.form, row.equality) for row in simulated]

    x = _in_model_order(model, set(variables.nodes) - {e.variable for e in epigraphs}, variables)
    sites = sites_of([*h.leaves, *others])
    y = [node for site in sites for node in site.outputs]
    F, arguments = Tape(h.leaves, [*x, *y]), arguments_of(sites, x)
    needed = [*h.leaves, *others, *arguments.forms]
    stand_ins = (
        cheap_calls(sites, x, reader.read, options.ext_fcn_surrogate_map_rule) if guided else []
    )
    problem = Problem(
        h=h.outer(),
        F=F,
        omega=_omega(algebraic, x),
        simulation=simulation_of(sites, arguments, stand_ins, set(nodes_of(needed))),
        arguments=arguments,
        **dependence(F, arguments, x),
        lattice=Lattice.of([domain_of(node.data) for node in x]),
        start=np.array([start_of(node) for node in x], dtype=float),
        unset=np.array([node.data.value is None for node in x], dtype=bool),
        given_scales=scales_of(model, [node.data for node in x]),
        row_scales=scales_of(model, [row.constraint for row in simulated]),
        row_nodes=np.array(row_nodes, dtype=int),
        row_names=[row.name for row in simulated],
        names=[node.data.name for node in x],
        objective_name=objective.name,
        sign=float(objective.sense),
        turns=h.turns,
    )
    return Reading(
        problem=problem,
        objective=objective,
        pressed=pressed,
        variables=x,
        outputs=y,
        pinned=variables.pinned,
        constraints=constraints,
        epigraphs=epigraphs,
        simulated_rows=simulated,
        algebraic_rows=algebraic,
        splitter=h,
        black_boxes=calls.black_boxes,
        contradiction=next(filter(None, contradictions), None),
        goals=[goal, *others],
        calls=calls,
    )


def aimed_at(reading: Reading, goal: Form, limits: Sequence[Form] = ()) -> Problem:
    """The problem with another objective and more rows, of size 1. Its runs are the same."""
    h, problem = Splitter(), reading.problem
    h.add_objective(goal)
    nodes = [h.add_violation(row.form, row.equality) for row in reading.simulated_rows]
    nodes += [h.add_violation(form, equality=False) for form in limits]
    F = Tape(h.leaves, problem.F.sources)
    return replace(
        problem,
        h=h.outer(),
        F=F,
        **dependence(F, problem.arguments, reading.variables),
        row_nodes=np.array(nodes, dtype=int),
        row_names=problem.row_names + ["a limit on an objective or a forecast"] * len(limits),
        row_scales=np.append(problem.row_scales, np.ones(len(limits))),
        sign=1.0,
        turns=h.turns,
    )


def with_calls(reading: Reading, further: Sequence[Site]) -> Reading:
    """With these calls after the model's own, on which neither h nor Ω depends."""
    x, sites = reading.variables, [*dict.fromkeys(n.data for n in reading.outputs), *further]
    y = [node for site in sites for node in site.outputs]
    F, arguments = Tape(reading.splitter.leaves, [*x, *y]), arguments_of(sites, x)
    simulation = replace(simulation_of(sites, arguments, [], ()), needed=None)
    problem = replace(
        reading.problem,
        F=F,
        simulation=simulation,
        arguments=arguments,
        **dependence(F, arguments, x),
    )
    return replace(reading, problem=problem, outputs=y)


def _named(name: str, action: Callable[..., Any], *args: Any) -> Any:
    try:
        return action(*args)
    except Unreadable as error:
        raise UnsupportedModelError(f"In {name}: {error}") from None
    except TypeError as error:
        if "complex" not in str(error):  # as `float` says, wherever the number stands
            raise
        raise UnsupportedModelError(f"{name} holds a complex number. {COMPLEX_ADVICE}") from None


def _is_convex(form: Form) -> bool:
    """As to its kinks. They then stay as written, since a term of h is modelled exactly."""
    splitter = Splitter()
    try:
        if form.kink:
            splitter.add_row(form, equality=False)
    except Unreadable:
        return False
    return not splitter.turns


def _omega(rows: Sequence[Row], x: Sequence[Node]) -> Omega:
    g = Splitter()
    for row in rows:
        _named(row.name, g.add_row, row.form, row.equality)
    outer = g.outer()
    curved = curved_in(g.leaves)
    equalities = np.array([row.equality for row in rows], dtype=bool)
    must_be_affine = outer.even.copy()
    must_be_affine[outer.roots[equalities]] = True
    lower, upper = np.array([bounds_of(node) for node in x], dtype=float).reshape(-1, 2).T
    return Omega(
        lower=lower,
        upper=upper,
        g=outer,
        Z=Tape(g.leaves, x),
        equalities=equalities,
        curved=curved,
        names=[row.name for row in rows],
        convex=not must_be_affine[curved].any() and all_convex([g.leaves[i] for i in curved]),
        turns=g.turns,
    )


def _in_model_order(model: Any, free: set[Node], variables: Variables) -> list[Node]:
    """The order of declaration, so that the spelling of the objective changes no run."""
    declared = model.component_data_objects(Var, descend_into=block_types())
    position = {id(variable): index for index, variable in enumerate(declared)}
    listed = [node for node in variables.nodes if node in free]
    return sorted(listed, key=lambda node: position.get(id(node.data), math.inf))


def _warn_if_constant(goal: Form, objective: Any) -> None:
    forms = [goal, *(form for site in sites_of([goal]) for form in site.forms)]
    if not any(node.op == "variable" for node in nodes_of(forms)):
        warnings.warn(_NO_FREE_VARIABLE.format(objective.name), stacklevel=5)
