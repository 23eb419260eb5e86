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
        return (yield from self.served(Ask([x]), [calls]))[0]

    def served(self, ask: Ask, masks: list[np.ndarray]) -> Routine[list[Sample]]:
        """The reply, followed by any samples that came unasked from a journal."""
        search = self._search
        samples = yield ask._replace(
            calls=[calls | self.ran(x) for x, calls in zip(ask.xs, masks, strict=True)]
        )
        for asked, (x, *_) in zip(ask.xs, samples, strict=True):
            unmoved = np.array_equal(x, asked)  # inputs may come back rounded
            if (ask.inside and unmoved) or search.problem.admits(x, search.options.feasibility_tol):
                self._inside.add(x.tobytes())
        return self._take_news()

    def _take_news(self) -> list[Sample]:
        samples = self._search.evaluations.samples
        news, self._seen = samples[self._seen :], len(samples)
        for sample in news:
            if (sample.entry.ran >= self.ran(sample.x)).all():
                self._latest[sample.x.tobytes()] = sample
        return news
