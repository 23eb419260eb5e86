"""Every run of a solve by its call and arguments, and the one screen that says which to believe.

Many simulators report a failure as a number, such as −9999 or 1e20. The screen turns such a
sentinel into a failure before anything can rank it.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.evaluation.calls import Simulation
from pyomo_trfd.evaluation.outcome import Outcome, Status

_WINDOW = 64  # the latest runs of a call, with which a new one is compared
_NEIGHBOURS = 5  # the nearest of them, which tell the outputs' size there
_FAR = 10.0  # times that size: a smaller leap may be the function's own
_RESIDUE = 1e-3  # of the first outputs: the least size, for when they tend to zero
_BLOWN_UP = 1e50  # the squares of a larger leap may overflow


class Excerpt(NamedTuple):
    """Masks of some calls, and of their outputs and arguments."""

    calls: np.ndarray
    outputs: np.ndarray
    arguments: np.ndarray


@dataclass(eq=False)
class Entry:
    """One run of each call. All searches share it, and so see a later finding at once."""

    outcome: Outcome
    arguments: np.ndarray  # those that vary, end to end; NaN for a call that was not made
    y: np.ndarray  # NaN for a call whose status is not OK
    status: np.ndarray  # of each call
    sentinel: bool = False  # whether that is the status of any
    dismissed: bool = False  # whether it comes from a table on which nothing may rest any more
    jacobian: np.ndarray | None = None  # in the order of `Simulation.entries`, once asked for
    _excerpts: list[tuple["Entry", Excerpt]] = field(default_factory=list)

    @property
    def failure(self) -> str | None:
        return self.outcome.failure or ("an output is a sentinel" if self.sentinel else None)

    @property
    def ran(self) -> np.ndarray:
        """Which calls have, whatever came of it."""
        return self.status != Status.NOT_RUN

    def excerpt(self, own: Excerpt) -> "Entry":
        """Of some calls alone. It shares later findings too."""
        outcome = self.outcome._replace(
            y=self.outcome.y[own.outputs], status=self.outcome.status[own.calls]
        )
        if Status.FAILED not in outcome.status:
            outcome = outcome._replace(failure=None, error=None)
        part = Entry(outcome, self.arguments[own.arguments], outcome.y, outcome.status)
        self._excerpts.append((part, own))
        self._pass_on(part, own)
        return part

    def revise(self, **findings: Any) -> None:
        vars(self).update(findings)
        self.sentinel = Status.SENTINEL in self.status
        for part, own in self._excerpts:
            self._pass_on(part, own)

    def _pass_on(self, part: "Entry", own: Excerpt) -> None:
        part.revise(y=self.y[own.outputs], status=self.status[own.calls], dismissed=self.dismissed)


class Archive:
    """A value is a sentinel if it lies far from those of the nearest runs, and looks made up:
    it is all nines or a power of ten, or it recurs at other arguments.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._calls = simulation.calls
        self._call_of_output, self._call_of_argument = simulation.owners
        self._firsts = [call.outputs.start for call in self._calls]
        # Each call has a ring of its own in these, lest one that seldom runs have no neighbours.
        self._entries = np.full((_WINDOW, len(self._calls)), None)
        self._arguments = np.full((_WINDOW, len(self._call_of_argument)), np.nan)
        self._y = np.full((_WINDOW, simulation.outputs), np.nan)
        self._round, self._recurs = np.zeros((2, *self._y.shape), dtype=bool)
        self._sentinels: list[float] = []
        self._first: np.ndarray | None = None
        self._counts = np.zeros(len(self._calls), dtype=int)

    def add(self, outcome: Outcome, arguments: np.ndarray) -> Entry:
        """Screen an evaluation. It may also show that earlier ones gave a sentinel."""
        y, latest, of_output = outcome.y, self._counts % _WINDOW, self._call_of_output
        entry, calls = Entry(outcome, arguments, y, outcome.status), np.arange(len(latest))
        row = latest[of_output], np.arange(len(y))
        self._entries[latest, calls], self._y[row], self._round[row] = entry, y, _is_round(y)
        self._arguments[latest[self._call_of_argument], np.arange(len(arguments))] = arguments
        equal = self._y == y
        equal[row] = False
        if equal.any():
            # A symmetric function gives the same for arguments that are swapped or mirrored.
            totals = self._by_call(np.abs(self._arguments))
            equal &= ~np.isclose(totals, totals[latest, calls], 1e-14, 0)[:, of_output]
        self._recurs |= equal
        equal[row] = self._recurs[row] = equal.any(axis=0) | np.isin(y, self._sentinels)
        if self._first is None and np.isfinite(y).all():
            self._first = np.abs(y)

        # A quick test leaves few suspects, most often none.
        sizes = np.abs(self._y)
        largest = np.fmin.reduce(np.fmax.reduceat(sizes, self._firsts, axis=1))  # of each call
        leaping = 2 * np.fmax.reduce(sizes) > _FAR * largest[of_output]
        suspect = (equal & (leaping | self._round)) | (sizes > _BLOWN_UP)
        suspect[row] |= self._round[row]
        suspect &= sizes > (_FAR - 1) * np.fmin.reduce(sizes)
        suspect |= self._round & self._recurs & (np.fmax.reduce(self._y) > np.fmin.reduce(self._y))
        suspect[row] |= np.isin(y, self._sentinels)
        rows, outputs = np.nonzero(suspect & np.isfinite(sizes) & np.isfinite(y))
        runs = dict.fromkeys(zip(rows.tolist(), of_output[outputs].tolist(), strict=True))
        for k, call in [run for run in runs if self._is_sentinel(*run)]:
            self._discredit(k, call)
        self._counts += entry.status == Status.OK  # failures must not empty the window
        return entry

    def stands_out(self, entry: Entry) -> bool:
        """Whether the latest entry may be a sentinel that has yet to recur."""
        rows, least = (self._entries == entry).argmax(axis=0), np.fmin.reduce(np.abs(self._y))
        calls = self._call_of_output[np.abs(entry.y) > (_FAR - 1) * least]
        found = filter(None, (self._leaps(rows[call], call) for call in np.unique(calls)))
        return any(leaps.max() > _FAR * usual.max() for leaps, usual in found)

    def _is_sentinel(self, row: int, call: int) -> bool:
        outputs = self._calls[call].outputs
        if not (found := self._leaps(row, call)):
            return bool(np.isin(self._y[row, outputs], self._sentinels).any())
        leaps, usual = found
        is_round, recurs = self._round[row, outputs], self._recurs[row, outputs]
        if _is_short(self._arguments[row, self._call_of_argument == call]).any():
            is_round = is_round & (recurs | ~_is_modest_power(self._y[row, outputs]))
        # Outputs that level off recur too, so that counts only beside the call's largest output.
        return bool(
            (is_round & (leaps > np.where(recurs, 1, _FAR) * usual)).any()
            or (recurs & (leaps > _FAR * usual.max())).any()
            or leaps.max() > _BLOWN_UP * max(usual.max(), 1)
        )

    def _leaps(self, row: int, call: int) -> tuple[np.ndarray, np.ndarray] | None:
        """How far a run's outputs lie from those of the nearest other, and their size around it."""
        outputs = self._calls[call].outputs
        Y, y = self._y[:, outputs], self._y[row, outputs]
        # The other runs are those that differ in the suspect outputs, unless those never vary.
        largest = np.abs(y).argmax()
        like = (y == Y)[:, self._round[row, outputs] | (np.arange(len(y)) == largest)]
        varied = ~like[np.isfinite(Y[:, 0])].all(axis=0)
        others = np.flatnonzero(np.isfinite(Y[:, 0]) & ~like[:, varied].any(axis=1) & varied.any())
        if not others.size:
            return None
        nearest = np.argsort(self._distances(row, call)[others], kind="stable")[:_NEIGHBOURS]
        near, first = Y[others[nearest]], 0 * y if self._first is None else self._first[outputs]
        first = first * (first != np.abs(y))  # the start may have given this very sentinel
        usual = np.abs(near[0]) + np.median(np.abs(near - near[0]), axis=0) + _RESIDUE * first
        return np.abs(y - near[0]), usual

    def _distances(self, row: int, call: int) -> np.ndarray:
        """From each of a call's runs to this one."""
        arguments = self._arguments[:, self._call_of_argument == call]
        widths = np.fmax.reduce(arguments) - np.fmin.reduce(arguments)
        gaps = np.abs(arguments - arguments[row]) * matrices.ratio(1.0, widths, 0.0)
        return gaps.sum(axis=1)

    def _by_call(self, terms: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self._calls), _WINDOW))
        np.add.at(sums, self._call_of_argument, terms.T)
        return sums.T

    def _discredit(self, row: int, call: int) -> None:
        entry, outputs = self._entries[row, call], self._calls[call].outputs
        y = self._y[row, outputs]
        if (value := float(y[np.abs(y).argmax()])) not in self._sentinels:
            self._sentinels = [*self._sentinels[-_WINDOW:], value]
        known, status = entry.y.copy(), entry.status.copy()
        known[outputs] = self._y[row, outputs] = np.nan
        status[call] = Status.SENTINEL
        entry.revise(y=known, status=status)


def _is_short(arguments: np.ndarray) -> np.ndarray:
    """Whether each has one or two digits, as bounds and integers do. Zero does not count."""
    digits = np.abs(arguments) / 10 ** (np.floor(np.log10(np.abs(arguments) + 1e-300)) - 1)
    return (arguments != 0) & (np.abs(digits - np.round(digits)) < 1e-5)


def _is_modest_power(y: np.ndarray) -> np.ndarray:
    """Whether each is a power of ten that a formula may well give at short arguments."""
    return np.isclose(np.abs(y)[:, None], np.logspace(2, 6, 5), 1e-7, 0).any(axis=1)


def _is_round(y: np.ndarray) -> np.ndarray:
    """Whether each is ±99 or beyond, and a power of ten or all nines, in single precision too."""
    sizes, found = np.abs(y), np.zeros(len(y), dtype=bool)
    sizes = sizes[large := sizes >= 99]
    short = 1 - sizes / 10 ** np.round(np.log10(sizes))
    nines = np.abs(short[:, None] - np.logspace(-2, -6, 5)).min(axis=1, initial=1)
    found[large] = np.minimum(np.abs(short), nines) < 1e-7
    return found
