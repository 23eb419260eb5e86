"""What is known at each point, where its calls may have run in several instalments."""

import numpy as np

from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.requests import Ask, Routine
from pyomo_trfd.method.search import Search


class Ledger:
    """A request also names the calls that have run there before, which cost nothing.

    The latest sample at a point is therefore the fullest.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._seen = search, 0
        self._latest: dict[bytes, Sample] = {}
        self._inside: set[bytes] = set()  # of Ω, among the points that were asked for
        self._take_news()

    @property
    def samples(self) -> list[Sample]:
        return list(self._latest.values())

    def at(self, x: np.ndarray) -> Sample:
        return self._latest[x.tobytes()]

    def ran(self, x: np.ndarray) -> np.ndarray:
        """A mask of the calls that have."""
        if (sample := self._latest.get(x.tobytes())) and not sample.entry.dismissed:
            return sample.entry.ran
        return np.zeros(len(self._search.problem.simulation.calls), dtype=bool)

    def is_inside(self, sample: Sample) -> bool:
        """Whether it could become the answer."""
        if sample.point:
            return sample.point.inside
        if sample.x.tobytes() in self._inside:
            return True
        return self._search.evaluations.resumed and self._search.problem.admits(sample.x)

    def run(self, x: np.ndarray, calls: np.ndarray) -> Routine[Sample]:
        """At a point of Ω."""
        if not (calls & ~self.ran(x)).any():
            return self.at(x)
        (sample,) = yield from self.served(Ask([x]), [calls])
        assert sample
        return sample

    def served(self, ask: Ask, masks: list[np.ndarray]) -> Routine[list[Sample | None]]:
        search, calls = self._search, [m | self.ran(x) for x, m in zip(ask.xs, masks, strict=True)]
        reply = yield ask._replace(calls=calls)
        for asked, sample in zip(ask.xs, reply, strict=True):
            x = sample.x if sample else asked  # inputs may come back rounded
            trusted = ask.inside and np.array_equal(x, asked)
            if trusted or search.problem.admits(x, search.options.feasibility_tol):
                self._inside.add(x.tobytes())
        self._take_news()
        return reply

    def _take_news(self) -> None:
        """Also the samples that end late, or come unasked from a journal."""
        samples = self._search.evaluations.samples
        news, self._seen = samples[self._seen :], len(samples)
        for sample in news:
            if (sample.entry.ran >= self.ran(sample.x)).all():
                self._latest[sample.x.tobytes()] = sample
