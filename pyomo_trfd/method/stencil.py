"""The first stencil, which also finds the variables' scales."""

from functools import partial
from itertools import compress

import numpy as np

from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.faults.outliers import Outliers, mark
from pyomo_trfd.method.frame import Leg, frame_at
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.sampling import Difference, Line, abreast, differences
from pyomo_trfd.method.scales import MISJUDGED, Scales
from pyomo_trfd.method.search import Search

FIRST_STEP = np.pi**2 / 100  # in scales: long enough to see through noise, and no round number
KNOWN = 0.5  # an uncertainty, in scales, with which a slope can do without a difference
_RUNG = 100.0  # how much each rung of the ladder shortens a step that may be too long
_RUNGS = 5
_POWERS = (0.75, 2.5)  # of its length, with which a step's effect falls if the output is smooth
# As shares of the outputs' size:
_STRAY = 1e-8  # a projection onto Ω may change them so much by itself
_FAINT = 1 / 300  # a step that changes less has too small a scale, if that was a guess
_AIM = 0.1  # what a step should change
_LARGE = 0.3  # a step that changes more, and far more than the other inputs' do, is suspect
_EXCESSIVE = 10.0  # a step that changes more has too large a scale

Finding = tuple[float, list[float]]  # the factor on a scale, and the multiples that would mislead


def first_step(search: Search) -> float:
    return search.options.difference_step or FIRST_STEP


class FirstStencil:
    """Long differences around a start. Runs that overshoot a feature become `outliers`."""

    def __init__(self, search: Search, point: Point, scales: Scales, outliers: Outliers) -> None:
        self._search, self._point, self._scales, self._outliers = search, point, scales, outliers
        self._frame = frame_at(search, point, scales.at(point.x))
        self._blocks, self._length = search.problem.blocks, first_step(search)
        self._visits: dict[tuple[int, float], list[Sample]] = {}  # by input and multiple
        self._sizes = self._by_input(np.abs(point.y))
        # For each input: the change by its first difference, that as a share of the outputs, and
        # the share of the difference at which it worked.
        self._changes, self._relative, self._shares = np.full((3, search.problem.n), np.nan)
        inner = abs(self._frame.input_slopes)
        self._guessed = inner @ (1.0 * (point.x != 0)) == 0
        self._given = inner @ (1.0 * scales.given) > 0
        self._vouched = inner @ (1.0 * scales.vouched) > 0

    def run(self, known: Model | None = None) -> Routine[Scales]:
        """Gives the scales that they reveal. What a `known` model foretells needs no run."""
        legs, factors = (yield from self._first_stencil(known)), np.ones(len(self._changes))
        for leg in legs if np.isfinite(self._changes).any() else ():
            lines = {i: self._line(i) for i in leg.inputs if not self._given[i]}
            findings = yield from abreast(lines, partial(self._measure, leg))
            for i, (factors[i], excluded) in findings.items():
                blocks = np.isin(np.arange(self._blocks.size), self._blocks.inputs.T[i])
                for sample in (s for multiple in excluded for s in self._visits[i, multiple]):
                    mark(self._outliers.misfits, sample.entry, blocks)

        factors = np.where(self._vouched, np.minimum(factors, 1), factors)
        growing = factors > 1
        while growing.any():
            growing = yield from self._grow(legs, factors, growing)
        return self._resized(factors)

    def _grow(
        self, legs: list[Leg], factors: np.ndarray, growing: np.ndarray
    ) -> Routine[np.ndarray]:
        """A larger scale gets a difference of its own, and stands only as far as that works.

        Marks those that have grown again, since what their first difference showed was noise.
        """
        frame = frame_at(self._search, self._point, self._resized(factors).at(self._point.x))
        grown = [Leg(some, move) for inputs, move in legs if (some := _among(inputs, growing))]
        moves = [self._move(leg, dict.fromkeys(leg.inputs, 1.0)) for leg in grown]
        again, room = np.zeros_like(growing), 1 / (factors * self._frame.input_scales)
        for (own, _), found in zip(grown, (yield from differences(frame, moves)), strict=True):
            shares, relative = self._blocks.inputs.T.largest(found.shares), self._share_of(found)
            again[own] = (_is_faint(relative, 1 / room) & (shares == 1))[own]
            shares = np.where(again, np.minimum(_AIM**2 / relative, room), shares)
            factors[own] = np.maximum(factors * shares, 1)[own]
        return again

    def _first_stencil(self, known: Model | None) -> Routine[list[Leg]]:
        """Where Ω makes an input take several legs, it is left in the last."""
        legs, last = self._frame.stencil(self._length), np.full(len(self._changes), -1)
        if known:
            legs = self._unforeseen(legs, known)
        found = yield from differences(self._frame, [leg.move for leg in legs])
        for k, (leg, difference) in enumerate(zip(legs, found, strict=True)):
            last[leg.inputs] = k
            self._take(leg, difference)
        return [Leg(_among(inputs, last == k), move) for k, (inputs, move) in enumerate(legs)]

    def _take(self, leg: Leg, difference: Difference) -> None:
        inputs = leg.inputs
        self._changes[inputs] = list(self._noted(dict.fromkeys(inputs, 1.0), difference).values())
        self._relative[inputs] = self._share_of(difference)[inputs]
        self._shares[inputs] = self._blocks.inputs.T.largest(difference.shares)[inputs]

    def _unforeseen(self, legs: list[Leg], known: Model) -> list[Leg]:
        """Those whose slopes are uncertain, or would call a scale into question."""
        foreseen = [known.coverage.uncertainty_along(leg.move) <= KNOWN for leg in legs]
        for leg in compress(legs, foreseen):
            y = self._point.y + known.slopes @ self._frame.lifted(leg.move, self._point.x)[1]
            self._take(leg, Difference(y, [], np.ones(self._blocks.size)))
        return [
            leg
            for leg, seen in zip(legs, foreseen, strict=True)
            if not (seen and all(map(self._is_settled, leg.inputs)))
        ]

    def _is_settled(self, i: int) -> bool:
        try:
            next(self._line(i))
        except StopIteration as finished:
            factor = finished.value[0]
            return bool(self._given[i] or factor == 1 or (factor > 1 and self._vouched[i]))
        return bool(self._given[i])

    def _share_of(self, found: Difference) -> np.ndarray:
        return self._by_input(np.nan_to_num(np.abs(found.y / self._point.y - 1), posinf=1.0))

    def _by_input(self, values: np.ndarray) -> np.ndarray:
        """The largest among the outputs that each input reaches."""
        return self._blocks.inputs.T.largest(self._blocks.outputs.largest(values))

    def _resized(self, factors: np.ndarray) -> Scales:
        """With these factors on the inputs."""
        reach = abs(self._frame.input_slopes).T
        logs = reach @ np.log(factors) / np.maximum(reach.sum(axis=1), 1e-300)
        return self._scales.resized(np.exp(logs), self._point.x)

    def _move(self, leg: Leg, multiples: dict[int, float]) -> np.ndarray:
        shares = np.zeros(len(leg.move))
        for i, multiple in multiples.items():
            shares[self._blocks.inputs.beside(i)] = multiple
        return shares * leg.move

    def _measure(self, leg: Leg, multiples: dict[int, float]) -> Routine[dict[int, float]]:
        (found,) = yield from differences(self._frame, [self._move(leg, multiples)], retry=False)
        return self._noted(multiples, found)

    def _noted(self, multiples: dict[int, float], found: Difference) -> dict[int, float]:
        """The largest change of an output that each input reaches: infinite if it failed."""
        self._visits.update(dict.fromkeys(multiples.items(), found.samples))
        changes = np.nan_to_num(np.abs(found.y - self._point.y), posinf=np.inf)
        changes[found.shares[self._blocks.of_output] == 0] = np.inf
        largest = self._by_input(changes)
        return {i: float(largest[i]) for i in multiples}

    def _line(self, i: int) -> Line[Finding]:
        change, size, scale = self._changes[i], self._sizes[i], self._frame.input_scales[i]
        beside = self._blocks.inputs.beside(i)
        others = self._changes[beside[beside != i]]
        others = others[np.isfinite(others) & (others > 0)]
        typical, least = (np.median(others), others.min()) if others.size else (0.0, 0.0)
        # About what a variable's whole scale should change.
        entire = float(np.clip(least / _AIM, size, MISJUDGED**2 * size or np.inf))
        if change > min(max(4 * typical, _LARGE * size), _EXCESSIVE * entire):
            return (yield from self._narrowed(change, entire))
        if change and self._shares[i] < 1:  # it works only in a narrow range
            return self._shares[i], []
        if change < _AIM * size / MISJUDGED and scale < 1 / MISJUDGED:  # it stood for zero
            own = change * (change > _STRAY * size * bool(self._search.problem.omega.names))
            return min(1 / scale, _AIM * size / (own or 1e-300)), [1.0] * (not change)
        if _is_faint(self._relative[i], scale):
            return min(1 / scale, _AIM**2 / self._relative[i]), []
        if self._guessed[i] and 0 < change < _FAINT * size:
            return _AIM * size / change, []
        multiple, mute = 1.0, []
        while not change and multiple * scale < max(scale, 1) / _AIM:  # too few digits, perhaps
            mute.append(multiple)
            change = yield (multiple := multiple / _AIM)
        return (multiple, mute) if 0 < change < _AIM * size else (1.0, [])

    def _narrowed(self, change: float, entire: float, side: float = 1.0) -> Line[Finding]:
        """Shorten a step that may have overshot a feature, until the outputs' change is small.

        Noise never falls so.
        """
        multiples, changes = [side], [change]
        for rung in range(1, _RUNGS + 1):
            if not (change := (yield side / _RUNG**rung)) > 0:
                break
            power = np.log(changes[-1] / change) / np.log(_RUNG)  # 1 for a slope, 2 for a bowl
            # Beyond a steeper rise lies a jump or a failure, which says nothing of the scale.
            smooth, whole = power < _POWERS[1], min(np.median(changes), 3 * entire or np.inf)
            modest = changes[0] <= _EXCESSIVE * (entire or np.inf)
            if rung == 1 and smooth and power > _POWERS[0] and modest:
                break
            if change < np.inf and change <= _AIM * whole:
                whole = min(np.median(changes) if smooth else np.inf, 3 * entire or change * _RUNG)
                multiple = (whole / change) ** (1 / max(power, 1) if smooth else 1) / _RUNG**rung
                far = [t for t in multiples if abs(t) > 2 * multiple or not smooth]
                return min(self._length * multiple, 1.0), far
            multiples.append(side / _RUNG**rung)
            changes.append(change)
        if side < 0 or not min(changes) > _RUNG * entire > 0 or len(changes) == 1:
            return 1.0, []
        # A failure or a jump lies right beside the start, so the other side must serve.
        factor, far = yield from self._narrowed((yield -1.0), entire, side=-1.0)
        return factor, [*far, *multiples]


def _is_faint(share: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Whether a small variable changes the outputs by so small a share that noise would hide it."""
    return (share > 0) & (share < 1 / MISJUDGED) & (scale < _AIM)


def _among(inputs: list[int], marked: np.ndarray) -> list[int]:
    return [i for i in inputs if marked[i]]
