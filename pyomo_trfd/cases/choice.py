"""Which calls to work with, and which of the others to look at next. It makes no runs."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_trfd.algebra.forms import Form, Node
from pyomo_trfd.cases.families import outputs_of
from pyomo_trfd.cases.likeness import Likeness
from pyomo_trfd.cases.pieces import Pieces, ranks
from pyomo_trfd.cases.reduction import Reduction, reduced
from pyomo_trfd.evaluation.calls import flattened
from pyomo_trfd.evaluation.outcome import Status
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.problem.triple import Problem

_NEARLY = 0.05  # of a piece's spread over the cases: so near to counting, it is worth its call
_MORE = 0.5  # of the working calls: how many may join at once for their rivals
_REPRESENTATIVES = 0.7  # times the root of the number of calls that they represent
_WORTH = 3.0  # times the representatives: fewer calls get no stand-ins


class Choice:
    """`working` marks the calls that run at each point, and `covered` those that h then holds."""

    def __init__(self, problem: Problem, families: list[np.ndarray], start: Point) -> None:
        self._problem, self._families = problem, families
        self._outputs = [outputs_of(problem, family) for family in families]
        self.pieces = Pieces(problem, families)
        none = np.zeros(len(problem.simulation.calls), dtype=bool)
        self.working = self.covered = none
        self._fixed = ~np.isin(range(len(none)), np.concatenate(families))  # these always work
        self._left = none.copy()  # those that were covered, and then no longer
        self._bound = none.copy()  # those that have come back, and so stay
        self._growing = False
        self.refer_to(start)

    def refer_to(self, point: Point) -> None:
        """Foretell the outputs from this complete point on."""
        self._reference = point
        self._likenesses: list[Likeness] = []

    def _alike(self) -> Iterator[tuple[np.ndarray, np.ndarray, Likeness]]:
        """Each family's calls, outputs and likeness."""
        if not self._likenesses:
            x, y = self._reference.x, self._reference.y
            arguments = self._problem.simulation.arguments(x, y)
            self._likenesses = [
                Likeness([flattened(arguments[k]) for k in family], y[outputs])
                for family, outputs in zip(self._families, self._outputs, strict=True)
            ]
        return zip(self._families, self._outputs, self._likenesses, strict=True)

    def _foretold(self, sample: Sample) -> np.ndarray:
        """y with its gaps filled in."""
        y = sample.entry.y.copy()
        for _, outputs, likeness in self._alike() if np.isnan(y).any() else ():
            y[outputs] = likeness.foretold(y[outputs])
        return y

    def threats(self, sample: Sample) -> np.ndarray:
        """For each call that has not run there, how far it is foretold to outdo all that have.

        It is positive if the call would change h.
        """
        return self._by_call(self._leads(sample, self._known(sample)))

    def is_outdone(self, sample: Sample) -> bool:
        """Whether a piece that was left out is known to count there."""
        leads = self._leads(sample, self.pieces.kept(self.covered))
        return bool((leads[self._known(sample)] > 0).any())

    def _known(self, sample: Sample) -> np.ndarray:
        return self.pieces.kept(self.covered | (sample.entry.status == Status.OK))

    def _leads(self, sample: Sample, among: np.ndarray) -> np.ndarray:
        """Of the others, over where they begin to count and over their rivals `among` these."""
        rivals, best = self.pieces.rivals, np.zeros(len(among))
        standings = self.pieces.standings(sample.x, self._foretold(sample), among)
        np.maximum.at(best, rivals[among], standings[among])
        return np.where(among, -np.inf, standings - best[rivals])

    def _by_call(self, values: np.ndarray) -> np.ndarray:
        """The largest among each call's pieces."""
        pieces, calls = self.pieces.calls.matrix.nonzero()
        np.maximum.at(result := np.full(len(self.working), -np.inf), calls, values[pieces])
        return result

    def must_grow(self) -> None:
        """Let the next choice cover more than this one, so that the searches cannot go round."""
        self._growing = True

    def revise(self, sample: Sample, guess: bool) -> None:
        """Choose the calls for the next search. It may use stand-ins if it may `guess`."""
        working, covered = self._chosen(sample, guess)
        self._bound |= self._left & covered  # lest it come and go for ever
        self._left |= self.covered & ~covered
        self.working, self.covered, self._growing = working, covered, False

    def _chosen(self, sample: Sample, guess: bool) -> tuple[np.ndarray, np.ndarray]:
        """The working and the covered calls, by how the pieces stand at this point."""
        pieces, before = self.pieces, self.covered
        standings = pieces.standings(sample.x, self._foretold(sample))
        rivalled = np.bincount(pieces.rivals)[pieces.rivals] > 1
        # Among equals, a piece that is there already leads.
        favoured = np.where(pieces.kept(before), np.nextafter(standings, np.inf), standings)
        leading = rivalled & (ranks(favoured, pieces.rivals) == 0)
        leaders = self._by_call(np.where(leading, standings, -np.inf))

        sharp = self._fixed | (sample.entry.ran & (sample.entry.status != Status.OK))
        sharp |= self.working & pieces.calls.of(rivalled & (standings > -_NEARLY))
        room = max(math.ceil(_MORE * sharp.sum()), 1)
        sharp[largest(leaders, (leaders > -_NEARLY) & ~sharp, room)] = True

        covered = sharp | self._bound | pieces.trunk
        covered |= pieces.calls.of(~rivalled & (standings > -_NEARLY))
        covered |= pieces.calls.of(pieces.starved(covered, standings))
        closeness = self._by_call(standings)
        if self._growing and not (covered & ~before).any():
            covered[largest(closeness, ~before, before.sum())] = True
        for family in self._families:  # so that something foretells the others
            covered[family[closeness[family].argmax()]] |= not covered[family].any()
        working = self._problem.with_feeders(self._few(sharp, covered) if guess else covered)
        return working, covered | working

    def _few(self, sharp: np.ndarray, covered: np.ndarray) -> np.ndarray:
        """The covered calls, with representatives in place of the many of a family."""
        working = covered.copy()
        for family, _, likeness in self._alike():
            known = np.flatnonzero((sharp | (self.working & covered))[family])
            among = np.flatnonzero(covered[family])
            count = max(math.ceil(_REPRESENTATIVES * math.sqrt(len(among))), len(known))
            if _WORTH * count <= len(among):
                more = likeness.representatives(known, among, count - len(known))
                working[family] = np.isin(range(len(family)), [*known, *more])
        return working

    def reduction(self, sample: Sample) -> Reduction:
        """With stand-ins that agree with what is known at this point."""
        kept = np.append(self.pieces.kept(self.covered), True)[self.pieces.owner]
        return reduced(self._problem, self.working, kept, dict(self._stand_ins(sample)))

    def _stand_ins(self, sample: Sample) -> Iterator[tuple[Node, Form]]:
        if not (guessed := self.covered & ~self.working).any():
            return
        nodes, y = self._problem.F.sources[len(self._problem.start) :], self._foretold(sample)
        for family, outputs, likeness in (own for own in self._alike() if guessed[own[0]].any()):
            known, others = np.flatnonzero(self.working[family]), guessed[family]
            shares, sources = likeness.shares(known)[others], outputs[known]
            levels = y[outputs[others]] - (shares * y[sources]).sum(axis=1)
            for (k, j), output in np.ndenumerate(outputs[others]):
                terms = zip(sources[:, j].tolist(), shares[k, :, j].tolist(), strict=True)
                form = Form(float(levels[k, j]), {nodes[i]: share for i, share in terms})
                yield nodes[int(output)], form


def largest(values: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """The indices of so many of the marked values."""
    marked = np.flatnonzero(among)
    return marked[np.argsort(-values[marked], kind="stable")[: max(count, 0)]]
