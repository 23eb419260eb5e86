"""A search on a reduced problem, and the translation of all that passes to and from the whole."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_trfd.cases.reduction import Reduction, widened
from pyomo_trfd.evaluation.archive import Entry
from pyomo_trfd.evaluation.calls import Role
from pyomo_trfd.method.evaluations import Evaluations, Point, Sample
from pyomo_trfd.method.faults.noise import Declared, NoiseEstimate
from pyomo_trfd.method.penalty import Penalty
from pyomo_trfd.method.requests import Ask, Consult, Insight, Routine
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.options import Options
from pyomo_trfd.subproblem.data import Step


class ReducedSearch:
    """To its method it is a problem like any other, whose evaluations cost less."""

    def __init__(
        self, whole: Search, reduction: Reduction, options: Options, scales: Scales | None
    ) -> None:
        self._whole, self.reduction, problem = whole, reduction, reduction.problem
        self._excerpt = excerpt = reduction.excerpt
        self._entries = excerpt.outputs[whole.problem.simulation.entries[0]]  # of the Jacobians
        self.seen = 0  # of the whole search's samples
        self._wholes: dict[Entry, Entry] = {}
        priors, same = whole.priors, problem.h is whole.problem.h
        self.search = replace(
            whole,
            problem=problem,
            options=options,
            stepper=whole.stepper.on(problem) if same else whole.stepper.anew(problem),
            evaluations=Evaluations(),
            penalty=Penalty(problem, options.feasibility_tol),
            noise=Declared(problem, options),
            budget=int(whole.budget / excerpt.calls.mean()),
            scales=scales and replace(scales, problem=problem),
            priors=replace(
                priors,
                has_cheap=_own(priors.has_cheap, excerpt.outputs),
                dropped=_own(priors.dropped, self._entries),
                contradicted=_own(priors.contradicted, self._entries),
                passes=[],
            ),
        )
        self.search.evaluations.recalled = whole.evaluations.recalled

    def take(self, samples: Iterable[tuple[Sample, bool]]) -> list[Sample]:
        """Of the whole problem, each with whether it may be the answer. Gives them in its terms."""
        problem, evaluations, taken = self.search.problem, self.search.evaluations, []
        for (x, entry, _), inside in samples:
            self._wholes[own := entry.excerpt(self._excerpt)] = entry
            taken.append(evaluations.add(problem, x, own, inside))
        whole, working = self._whole.evaluations, self._excerpt.calls
        evaluations.spent, self.seen = whole.spent / working.mean(), len(whole.samples)
        masks = ((x, calls if calls is None else calls[working]) for x, calls in whole.pending)
        evaluations.pending = [(x, calls) for x, calls in masks if calls is None or calls.any()]
        return taken

    def masks(self, ask: Ask) -> list[np.ndarray]:
        """Of the whole problem's calls."""
        working = self._excerpt.calls
        return [working if mask is None else widened(mask, working) for mask in ask.masks]

    def consulted(self, request: Consult) -> Routine[list]:
        found = yield request._replace(calls=self._excerpt.calls)
        if request.role is Role.JACOBIAN:
            return [jacobian[self._entries] for jacobian in found]
        return [entry.excerpt(self._excerpt) for entry in found]

    def share_findings(self, rivals: np.ndarray, point: Point) -> None:
        """With the whole search: on the Jacobians, and on what counts as feasible.

        A row that was left out is judged as the most violated of its kept `rivals` is.
        """
        whole, own, rows = self._whole, self.search, self.reduction.rows
        if whole.priors.has_jacobians:
            whole.priors.dropped[self._entries] = own.priors.dropped
            whole.priors.contradicted[self._entries] = own.priors.contradicted
        order = np.argsort(point.parts[1:], kind="stable")
        by_label = dict(zip(rivals[rows[order]].tolist(), order.tolist(), strict=True))
        lenders = np.array([by_label.get(label, -1) for label in rivals.tolist()], dtype=int)
        lenders[rows] = range(len(rows))
        whole.penalty.borrow(own.penalty, lenders)

    def insight(self, own: Insight) -> Insight:
        calls, outputs, _ = self._excerpt
        per_call, noise = self._whole.problem.per_call, own.noise_estimate
        excluded = {self._wholes[entry]: blocks for entry, blocks in own.excluded.items()}
        for entry, blocks in excluded.items() if per_call else ():
            excluded[entry] = widened(np.resize(blocks, calls.sum()), calls)
        if noise:
            levels, least, y, jumped = (widened(a, outputs) for a in (*noise[:3], noise.jumped))
            noise = NoiseEstimate(levels, least, y, len(self._whole.evaluations.samples), jumped)
        return Insight(replace(own.scales, problem=self._whole.problem), excluded, noise)

    def certificate(self, own: Step) -> Step:
        multipliers = np.zeros(self._whole.problem.h.size)
        multipliers[self.reduction.nodes] = own.multipliers
        return own._replace(multipliers=multipliers)


def _own(marks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """There are no marks without such a prior."""
    return marks[places] if marks.size else marks
