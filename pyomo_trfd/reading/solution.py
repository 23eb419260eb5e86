"""A solution in the terms of the Pyomo model: values of its Vars, and multipliers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_trfd.algebra.forms import Form, unwind
from pyomo_trfd.algebra.reader import pieces_of
from pyomo_trfd.algebra.switches import Switchboard
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.reading.epigraphs import Epigraph
from pyomo_trfd.reading.model import Reading
from pyomo_trfd.reading.rows import Row
from pyomo_trfd.reading.splitting import Splitter
from pyomo_trfd.subproblem.data import Step

# Of a variable's size. It can be generous, as off its bounds a variable's slope is next to nothing.
_AT_BOUND = 1e-4


class Prices(NamedTuple):
    """The objective's rates of change with the bounds of constraints and of variables."""

    duals: ComponentMap
    lower: ComponentMap
    upper: ComponentMap
    grey: ComponentMap  # for each grey box, the duals of its rows by name

    @property
    def reduced_costs(self) -> ComponentMap:
        return ComponentMap((v, rate + self.upper[v]) for v, rate in self.lower.items())


def evaluator(
    reading: Reading, forms: Sequence[Form]
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The forms' values as a function of x and y. They may hold kinks."""
    splitter = Splitter()
    for form in forms:
        splitter.add_row(form, equality=False)
    outer, tape = splitter.outer(), Tape(splitter.leaves, [*reading.variables, *reading.outputs])
    return lambda x, y: outer(tape.at(np.concatenate([x, y])).values)


def smooth_tape(reading: Reading, forms: Sequence[Form]) -> Tape:
    """Of x and y, with the slopes of whichever piece of each kink is active."""
    board = Switchboard()
    smooth = [unwind(board.value(form)) for form in forms]
    return Tape(smooth, [*reading.variables, *reading.outputs])


def values_of(reading: Reading, x: np.ndarray, y: np.ndarray) -> list[tuple[Any, float]]:
    """Each Var that the solve decided, with its value."""
    values = [(node.data, float(v)) for node, v in zip(reading.variables, x, strict=True)]
    values += reading.pinned
    if reading.epigraphs:
        tops = evaluator(reading, [e.value or Form() for e in reading.epigraphs])(x, y)
        values += [
            (epigraph.variable.data, float(epigraph.sign * top))
            for epigraph, top in zip(reading.epigraphs, tops, strict=True)
        ]
    return [(var, v if v % 1 or var.is_continuous() else round(v)) for var, v in values]


def prices_of(reading: Reading, x: np.ndarray, step: Step) -> Prices:
    """With the signs that Ipopt reports, from the step that shows x to be optimal."""
    problem = reading.problem
    multipliers: dict[Row, float] = defaultdict(float)
    multipliers.update(
        zip(reading.simulated_rows, step.multipliers[problem.row_nodes], strict=True)
    )
    rates = step.row_multipliers[problem.omega.g.roots]
    multipliers.update(zip(reading.algebraic_rows, rates, strict=True))

    variables = [node.data for node in reading.variables]
    slopes = list(zip(variables, _held_by_bounds(problem, x, step).tolist(), strict=True))

    # The rows of an epigraph share whatever presses its variable down.
    pressure = Form().add(reading.pressed)
    for epigraph in reading.epigraphs:  # the outer ones come first
        total = epigraph.sign * pressure.terms.get(epigraph.variable, 0.0)
        ceiling = multipliers[epigraph.ceiling] if epigraph.ceiling else 0.0
        total += ceiling
        shares = list(_shares(epigraph, reading.splitter, step.multipliers))
        floor = total * sum(shares[len(epigraph.rows) :])
        slopes.append((epigraph.variable.data, float(epigraph.sign * (floor - ceiling))))
        for row, share in zip(epigraph.rows, shares, strict=False):
            multipliers[row] = total * share / abs(row.form.terms[epigraph.variable])
            pressure.add(row.form, multipliers[row])

    duals = ComponentMap((constraint, 0.0) for constraint in reading.constraints)
    grey = ComponentMap()
    for row, multiplier in multipliers.items():
        dual = -problem.sign * row.side * float(multiplier)
        if row.constraint is not None:
            duals[row.constraint] += dual
        elif row.label:
            grey.setdefault(row.label[0], {})[row.label[1]] = dual
    lower = ComponentMap((v, problem.sign * slope if slope > 0 else 0.0) for v, slope in slopes)
    upper = ComponentMap((v, problem.sign * slope if slope < 0 else 0.0) for v, slope in slopes)
    return Prices(duals, lower, upper, grey)


def _held_by_bounds(problem: Problem, x: np.ndarray, step: Step) -> np.ndarray:
    """The Lagrangian's slopes where they press a variable against a bound, and otherwise zero."""
    if step.slopes is None:
        return np.zeros_like(x)
    bound = np.where(step.slopes > 0, problem.omega.lower, problem.omega.upper)
    distance = np.minimum(np.abs(x - bound), np.abs(step.x - bound))
    size = np.maximum(np.maximum(np.abs(x), np.abs(problem.start)), 1)
    return np.where(distance <= _AT_BOUND * size, step.slopes, 0.0)


def _shares(epigraph: Epigraph, splitter: Splitter, multipliers: np.ndarray) -> Iterator[float]:
    """The share that each piece has in holding the variable up."""
    top = epigraph.value or Form()
    node, _ = top.only_term() or (None, 0.0)
    share = {piece.key(): 1.0 for piece in pieces_of(top)}
    if node in splitter.placed and any(piece.key() != top.key() for piece in epigraph.pieces):
        places = splitter.placed[node]
        held = np.sum([weight * multipliers[list(branch.args)] for branch, weight in places], 0)
        held = held / (sum(weight * multipliers[branch.parent] for branch, weight in places) or 1.0)
        if node.op == "abs":
            held = np.array([1 + held[0], 1 - held[0]]) / 2
        forms = pieces_of(top) if node.op == "abs" else node.args
        share = {form.key(): float(part) for form, part in zip(forms, held, strict=True)}
    for piece in epigraph.pieces:
        yield min(1.0, sum(share.pop(part.key(), 0.0) for part in pieces_of(piece)))
