"""The problem that is left when only the working calls run.

Pieces of h that need other calls are left out, which makes it a relaxation. Other calls that h
cannot do without have stand-ins, and then it is only a guide.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_trfd.algebra.forms import Form, Node
from pyomo_trfd.algebra.substitution import substituted
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.evaluation.archive import Excerpt
from pyomo_trfd.evaluation.calls import Arguments, Simulation
from pyomo_trfd.problem.modes import prior_of
from pyomo_trfd.problem.outer import Branch, Outer
from pyomo_trfd.problem.triple import Problem


class Reduction(NamedTuple):
    """With the places in the whole problem of what it has kept."""

    problem: Problem
    excerpt: Excerpt
    nodes: np.ndarray  # of h
    rows: np.ndarray
    is_relaxation: bool


def reduced(
    whole: Problem, working: np.ndarray, kept: np.ndarray, stand_ins: Mapping[Node, Form]
) -> Reduction:
    """To the `working` calls and the `kept` nodes of h."""
    of_output, of_argument = whole.simulation.owners
    excerpt = Excerpt(working, working[of_output], working[of_argument])
    rows = np.flatnonzero(kept[whole.row_nodes])
    roots = whole.h.roots[np.append(0, 1 + rows)]
    nodes = np.flatnonzero(kept & np.isin(whole.h.root_of(np.arange(whole.h.size)), [0, *1 + rows]))
    if working.all() and len(nodes) == whole.h.size:
        return Reduction(whole, excerpt, nodes, rows, True)

    index = np.full(whole.h.size, -1)
    index[nodes] = range(len(nodes))
    branches = [
        Branch(term, int(index[parent]), [int(index[arg]) for arg in args if index[arg] >= 0])
        for term, parent, args in whole.h.branches
        if index[parent] >= 0
    ]
    n, sources = len(whole.start), whole.F.sources
    sources = [*sources[:n], *compress(sources[n:], excerpt.outputs)]
    problem = replace(
        whole,
        h=whole.h
        if len(nodes) == whole.h.size
        else Outer(len(nodes), index[roots].tolist(), branches),
        F=Tape(substituted(list(compress(whole.F.forms, index >= 0)), stand_ins), sources),
        simulation=_simulation(whole.simulation, excerpt),
        arguments=Tape(list(compress(whole.arguments.forms, excerpt.arguments)), sources),
        row_scales=whole.row_scales[rows],
        row_nodes=index[whole.row_nodes[rows]],
        row_names=[whole.row_names[row] for row in rows.tolist()],
    )
    problem = replace(problem, prior=prior_of(problem)) if problem.prior else problem
    return Reduction(problem, excerpt, nodes, rows, not stand_ins)


def _simulation(whole: Simulation, excerpt: Excerpt) -> Simulation:
    calls, end = [], 0
    for call in compress(whole.calls, excerpt.calls):
        calls.append(replace(call, outputs=slice(end, end := end + call.box.outputs)))

    def arguments(x: np.ndarray, y: np.ndarray) -> list[Arguments]:
        given = whole.arguments(x, widened(y, excerpt.outputs, np.nan))
        return list(compress(given, excerpt.calls))

    return Simulation(calls, arguments)


def widened(values: np.ndarray, places: np.ndarray, otherwise: float = 0) -> np.ndarray:
    """The values at the marked places."""
    result = np.full(len(places), otherwise, dtype=values.dtype)
    result[places] = values
    return result
