"""An ordeal's black boxes, with what their user has beside them, and a log of every call."""

import math
import zlib
from collections.abc import Collection, Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_trfd as trfd
from benchmarks.ordeals.combinations import AWAY, JACOBIANS, TWINS
from benchmarks.ordeals.ordeal import Ordeal, Run
from benchmarks.problem import Array

_BRITTLE = 0.3  # the chance that a run of such a twin fails
_SPOILT = 0.3  # the share of a Jacobian's entries that are unknown, or wrong
_LOST = 0.1  # the share of a table's rows that are told as failed
_IMAGINARY = 1e-20  # a step, as a share of its argument's scale


class Workshop:
    """Of one solve, with all its rounds. `known` are the runs that its journal holds at first."""

    def __init__(
        self,
        ordeal: Ordeal,
        words: Collection[str],
        seed: int,
        journal: Path | None = None,
        known: Iterable[Run] = (),
    ) -> None:
        self._ordeal, self._words, self._seed, self._journal = ordeal, set(words), seed, journal
        self.runs: list[Run] = []
        self.marks: list[int] = []  # the journal's size as each run began
        self.cheap_runs: list[Run] = []
        self.jacobians: list[Run] = []
        self.premature = False  # whether a Jacobian was asked for where nothing had run
        self.table = self._drawn_table() if "table" in words else {}
        self._made = {*known, *self.table}
        self._news = self.table  # what the boxes of the next model are told
        self._remote: Any = None

    def box(self, outputs: int, near: bool = False) -> trfd.BlackBox:
        """One that is `near` has its function in any case."""
        words, known = self._words, {}
        if not words.isdisjoint(TWINS):
            known["cheap"] = self._cheap
        if not words.isdisjoint(JACOBIANS):
            known["jacobian"] = "paired" in words or self._jacobian
        if near or words.isdisjoint(AWAY):
            box = trfd.BlackBox(self._dear, outputs=outputs, **known)
            _tell(box, self.table)
        else:
            box = self._remote = trfd.BlackBox(None, outputs=outputs, **known)
            _tell(box, self._news)
        return box

    @property
    def wanted(self) -> list[Run]:
        return [] if self._remote is None else [*map(_as_run, self._remote.wanted)]

    def deliver(self) -> None:
        """Make the wanted runs. This model's box and the next one's are told them, last first."""
        made = {}
        for run in self.wanted:
            try:
                made[run] = self._dear(run)
            except RuntimeError:
                made[run] = np.full_like(self._ordeal.smooth(np.array(run)), math.nan)
        self._news = dict(reversed(made.items()))
        _tell(self._remote, self._news)

    def _dear(self, *arguments: Any) -> Any:
        run = _as_run(arguments)
        self.runs.append(run)
        self._made.add(run)
        journal = self._journal
        self.marks.append(journal.stat().st_size if journal and journal.exists() else 0)
        y = self._ordeal.observe(np.array(run))
        return (y, self._slopes(run)) if "paired" in self._words else y

    def _cheap(self, *arguments: Any) -> Array:
        run, words, scales = _as_run(arguments), self._words, self._ordeal.scales
        self.cheap_runs.append(run)
        x = np.array(run)
        if "brittle" in words and self._generator(zlib.crc32(x.tobytes())).random() < _BRITTLE:
            raise RuntimeError("the coarse mesh is tangled")
        error = 0.2 if "biased" in words else 0.01
        shift = error * scales * self._generator(0).random(len(x))
        with np.errstate(over="ignore"):  # a negated twin may fall without end
            y = (1 + error) * self._ordeal.smooth(x + shift)
        if "useless" in words:
            return -y if self._seed % 2 else np.ones(len(y))
        return y

    def _jacobian(self, *arguments: Any) -> Array:
        run = _as_run(arguments)
        self.jacobians.append(run)
        self.premature |= run not in self._made
        return self._slopes(run)

    def _slopes(self, run: Run) -> Array:
        """By complex steps, which are exact. The same entries are spoilt at every point."""
        x, steps = np.array(run), _IMAGINARY * self._ordeal.scales
        columns = [self._ordeal.smooth(x + 1j * move).imag for move in np.diag(steps)]
        slopes = np.column_stack(columns) / np.where(steps > 0, steps, 1)
        rng = self._generator(1)
        spoilt = rng.random(slopes.shape) < _SPOILT
        spoilt[0, -1] = True
        if "gaps" in self._words:
            slopes[spoilt] = math.nan
        if "wrong" in self._words:
            slopes[spoilt] *= rng.choice([-1, 0, 0.5, 0.99, 1.1, 10], spoilt.sum())
        return slopes

    def _drawn_table(self) -> dict[Run, Array]:
        rng = self._generator(2)
        rows = self._ordeal.earlier_runs(rng, int(rng.choice([3, 12, 50])))
        if "stale" in self._words:
            factor = 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-2.5, -0.5)
            rows = chain(rows, self._ordeal.earlier_runs(rng, int(rng.choice([1, 12])), near=True))
            rows = ((x, factor * y) for x, y in rows)
        # No run stands in for one whose arguments are all integers, so such a row is never lost.
        return {
            _as_run(x): y * math.nan if rng.random() < _LOST and (x % 1).any() else y
            for x, y in rows
        }

    def _generator(self, key: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, 3, key])


def _as_run(arguments: Any) -> Run:
    return tuple(np.hstack(arguments).astype(float).tolist())


def _tell(box: trfd.BlackBox, rows: dict[Run, Array]) -> None:
    if rows:
        box.add_runs(np.array([*rows]), np.array([*rows.values()]))
