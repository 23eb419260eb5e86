"""Recorded runs that nobody has asked for become a search's data, its start or its cheap model."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_trfd.evaluation.archive import Archive
from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.outcome import Outcome
from pyomo_trfd.evaluation.runs import Task, is_tabled
from pyomo_trfd.method.evaluations import Evaluations, Sample, entered
from pyomo_trfd.method.search import Search
from pyomo_trfd.replay.emulator import Emulator
from pyomo_trfd.replay.past import Past
from pyomo_trfd.replay.points import Candidate, candidates
from pyomo_trfd.stopping import check_time

_MOST = 400  # recorded points that become data at once, unless a regression takes more


class Recall:
    def __init__(
        self, search: Search, past: Past, gate: Gate, archive: Archive, deadline: float
    ) -> None:
        self._search, self._past, self._gate, self._archive = search, past, gate, archive
        self._deadline = deadline
        self.emulator: Emulator | None = None

    def best_start(self, start: np.ndarray) -> np.ndarray:
        """The best recorded point, for `warmstart`."""
        past, known = self._past, []
        for x, *_ in candidates(self._search, past, past.backlog.unused(), start):
            if time.monotonic() >= self._deadline:
                break
            known.append((x, past.store.passage(x).y))
        best = self._holding(known).best()
        return best.x if best else start

    def catch_up(self) -> Iterator[Sample]:
        """Add the runs that the path has passed over to the search, and yield each whole point.

        If a journal began elsewhere, the user's start stands, and they cannot become the answer.
        """
        # An asynchronous solve retraces only what was recorded in turns, which the store holds.
        if not (tasks := self._past.take_passed_over(all_at_once=self._search.asynchronous)):
            return
        search, past, problem = self._search, self._past, self._search.problem
        evaluations = search.evaluations
        start, count = evaluations.samples[0].x, len(evaluations.samples)
        resumed, found = past.begins_at(start), self._candidates(tasks, start)
        tabled = any(is_tabled(task, past.store.results[task]) for task in tasks)
        most = max(_MOST, 6 * (problem.n + 1))
        for x, arguments, y in self._most_useful(found, most) if len(tasks) > most else found:
            if outcome := self._gate.recall(x):
                eligible = resumed or past.is_told(x)
                evaluations.resumed |= eligible
                entry = entered(problem, self._archive, x, outcome)
                search.priors.table.note(entry)
                yield evaluations.add(problem, x, entry, eligible and problem.admits(x))
            elif problem.per_call:  # a model of each call needs no whole point
                outcome = Outcome.of(problem.simulation, y)._replace(tabled=tabled)
                search.priors.table.note(entry := self._archive.add(outcome, arguments))
                evaluations.add(problem, x, entry, inside=False)
        evaluations.recalled |= len(evaluations.samples) > count
        few = count == 1 and len(evaluations.samples) <= problem.n
        if few and not search.priors.has_cheap.any():
            self._emulate(tasks, start)

    def _candidates(
        self, tasks: list[Task], start: np.ndarray, related: bool = False
    ) -> Iterator[Candidate]:
        for candidate in candidates(self._search, self._past, tasks, start, related):
            check_time(self._deadline)
            yield candidate

    def _most_useful(self, found: Iterable[Candidate], most: int) -> list[Candidate]:
        """The best and those nearest to it, so that a long table does not slow each iteration."""
        found = list(found)
        trial = self._holding([(c.x, self._past.store.passage(c.x).y) for c in found])
        if not (best := trial.best() or self._search.best()):
            return found[-most:]
        xs = np.array([c.x for c in found])
        distances = np.linalg.norm((xs - best.x) / (np.ptp(xs, axis=0) + 1e-300), axis=1)
        return [found[k] for k in np.sort(np.argsort(distances, kind="stable")[:most])]

    def _emulate(self, tasks: list[Task], start: np.ndarray) -> None:
        """Runs with other constants make a cheap model, which holds best around the best one."""
        search, store = self._search, self._past.store
        known, y = [], store.passage(start).y
        for candidate in self._candidates(tasks, start, related=True):
            y = np.where(np.isnan(candidate.y), y, candidate.y)
            known += [(candidate.x, y)] * bool(np.isfinite(candidate.y).any())
        trial = self._holding(known)
        if best := trial.best() or next(reversed(trial.evaluations.points), None):
            self.emulator = Emulator.around(search.problem, store, tasks, best.x, best.y)
        if best and self.emulator:
            search.priors.has_cheap = np.ones(len(y), dtype=bool)
            search.priors.lead = best.x

    def _holding(self, known: list[tuple[np.ndarray, np.ndarray]]) -> Search:
        """A search that holds only these x and y, to rank them."""
        problem, evaluations = self._search.problem, Evaluations()
        archive = Archive(problem.simulation)
        for x, y in known:
            if np.isfinite(y).all():
                entry = entered(problem, archive, x, Outcome.of(problem.simulation, y))
                evaluations.add(problem, x, entry, problem.admits(x))
        return replace(self._search, evaluations=evaluations)
