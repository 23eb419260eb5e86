"""What the default method carries from one iteration to the next, and how it learns from runs."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults import misfits
from pyomo_trfd.method.faults.noise import SIGMAS, NoiseEstimate
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.priors.prior import SurrogatePrior
from pyomo_trfd.method.region import TrustRegion
from pyomo_trfd.method.requests import Insight, Kind, Routine, evaluated
from pyomo_trfd.method.sampling import differences, screened_differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.stencil import KNOWN, first_step
from pyomo_trfd.method.surrogate.mean import UNGUIDED, Guides
from pyomo_trfd.stopping import Reason, Stop

ONLY_SENTINELS = "The start gives a sentinel. Start where the runs work."
_ONLY_ROWS = "The black boxes now fail at the best of the runs that were added. Start elsewhere."
_BESIDE = 1e-7  # in scales
_PINNED = 1e-7  # of a variable's size
_STREAK = 0.5  # of a stencil: the region's patience. With no limit, `wide` is 2% dearer
# Where many steps must be made on one stencil, none may go far, and the radius must last.
STRIDE, _SLOWLY = 0.3, 0.7


@dataclass
class Faults:
    """What the black boxes have been found to do wrong."""

    outliers: Outliers
    noise: NoiseEstimate | None = None
    seen: int = 0  # how many of the evaluations have been screened, and considered as the iterate


@dataclass
class State:
    search: Search
    iterate: Point
    multipliers: np.ndarray  # of the entries of F, from the last step that gained
    scales: Scales
    region: TrustRegion
    faults: Faults
    prior: SurrogatePrior
    last: Kind = Kind.START  # of the previous iteration

    @classmethod
    def at(cls, search: Search, start: Point, radius: float, scales: Scales) -> "State":
        problem = search.problem
        region = TrustRegion(radius, search.options.max_radius, _STREAK * (problem.width + 1))
        if search.renews:
            largest = min(max(STRIDE, search.options.initial_radius or 0), region.largest)
            region = TrustRegion(min(radius, largest), largest, patience=0, shrink=_SLOWLY)
        faults = Faults(Outliers(problem))
        prior = SurrogatePrior(tabled=not search.priors.table.dismissed)
        return cls(search, start, np.zeros(problem.h.size), scales, region, faults, prior)

    @property
    def insight(self) -> Insight:
        outliers = self.faults.outliers
        entries = (sample.entry for sample in self.search.evaluations.samples)
        tripped = (entry for entry in entries if outliers.flags.tripped(entry.y))
        excluded = {e: outliers.of(e) for e in (*outliers.misfits, *outliers.beyond_jump, *tripped)}
        return Insight(self.scales, excluded, self.faults.noise)

    @property
    def signature(self) -> tuple:
        """It recurs only if nothing has been learnt, so that the iterations would recur too."""
        search, faults, prior, status = self.search, self.faults, self.prior, self.search.priors
        data = len(search.evaluations.places), len(faults.outliers.misfits), faults.noise is None
        guides = prior.cheap, prior.lenient, status.dropped.sum()
        table = prior.tabled, status.table.dismissed
        return self.iterate.x.tobytes(), self.region.radius, *data, *guides, *table

    def model(self, across: bool = False, guides: Guides = UNGUIDED) -> Model:
        """Around the iterate."""
        learnt = self.scales, self.faults.outliers, self.prior.metrics, self.faults.noise
        return Model(self.search, self.iterate, *learnt, across, guides)

    def guided_model(self) -> Routine[Model]:
        """With whatever the cheap models and the Jacobians say there."""
        guides = yield from self.prior.guides(self.search, self.iterate, self.scales)
        return self.model(guides=guides)

    def recentre(self) -> Routine[Model]:
        """Move the iterate if the runs no longer speak for it. Gives the model around it."""
        search, table = self.search, self.search.priors.table
        if self.iterate.entry.dismissed or (
            self.prior.tabled and table.entries and table.dismissed
        ):
            yield from self._replace_table()
        if self.iterate.entry.sentinel:  # as a later run has shown
            if not (best := search.best(search.rank)):
                raise Stop(Reason.STALLED, ONLY_SENTINELS)
            self.iterate = best
        self.heed_flags()
        model = yield from self.guided_model()
        if model.noisy.any():  # the lowest value is the luckiest, so the model chooses
            ratings = [
                model.rating(k) if p.eligible else math.inf for k, p in enumerate(model.near)
            ]
            if k := int(np.nanargmin(ratings)):
                self.iterate = model.near[k]
                model = yield from self.guided_model()
        return model

    def heed_flags(self) -> None:
        """No gain in the objective makes up for a flag, so the iterate trips as few as any run."""
        search, flags = self.search, self.faults.outliers.flags
        flags.review(search)
        if count := flags.count(self.iterate.y):
            freer = [
                p for p in search.evaluations.points if p.eligible and flags.count(p.y) < count
            ]
            self.iterate = min(
                freer or [self.iterate], key=lambda p: (flags.count(p.y), search.rank(p))
            )
        flags.tolerate(self.iterate)

    def _replace_table(self) -> Routine[None]:
        """With own runs: one beside the iterate if that is a row, and any slopes that it gave."""
        search, self.prior.tabled, self.faults.noise = self.search, False, None
        if self.iterate.entry.dismissed:
            frame = self.model().frame
            move = _BESIDE * frame.random_direction(search.random())
            (found,) = yield from differences(frame, [move])
            own = next((s.point for s in found.samples if s.point and s.point.eligible), None)
            own = own or (yield from evaluated(self.iterate.x)) or search.best(search.rank)
            if not own:
                raise Stop(Reason.STALLED, _ONLY_ROWS)
            self.iterate = own
        model, length = (yield from self.guided_model()), first_step(search)
        # Noise would ruin slopes that rest on close runs alone.
        close = (model.explored < length / 10 * model.frame.scales)[
            search.problem.differenced
        ].any()
        yield from screened_differences(
            model, model.coverage.uncertain(0 if close else KNOWN, length)
        )
        self.region = self.region.at_least(length)  # stale rows may have shrunk it

    def learn(self, model: Model) -> None:
        """Take the next kernel's metrics, the scales and the rows' sizes from a new model."""
        problem, penalty, point = self.search.problem, self.search.penalty, self.iterate
        self.prior.metrics = model.surrogate.next_metrics(model.adjoints(self.multipliers))
        # Ω may pin a variable to within rounding, and its slopes then fit whatever is left over.
        moved = model.explored > _PINNED * self.scales.floor
        slopes = matrices.scale_columns(model.slopes, 1.0 * moved)[:, problem.differenced]
        self.scales = self.scales.lowered(point.x, slopes, model.surrogate.terms)
        if problem.row_names:
            self.scales = self.scales.balanced(model.linear)
            # Among the rows of many calls, some miss by much.
            sigmas = math.sqrt(SIGMAS**2 + 4 * math.log(problem.blocks.size))
            penalty.allow(point, sigmas * model.noise)
            seen = np.max([witness.sizes for witness in model.witnesses], axis=0)
            penalty.observe(
                model.linear, self.scales, np.where(seen > 0, seen, np.inf), model.row_bends()
            )
            penalty.restrain(point, problem.subspace)
            penalty.arrive(point)

    def accept_best(self, model: Model, least: float = 0.0) -> None:
        """Screen the new evaluations. The best becomes the iterate, if it gains `least` or more."""
        fresh, rank = self.search.evaluations.samples[self.faults.seen :], self.search.rank
        for sample in fresh:
            misfits.screen(model, sample)
        sound = (s.point for s in fresh if s.point and not model.outliers.lost(s.entry).any())
        best = min([self.iterate, *sound], key=rank)
        if not rank(self.iterate) - rank(best) < least:
            self.iterate = best
        self.pass_over()

    def pass_over(self) -> None:
        """The evaluations so far stay data, but `accept_best` will not consider them."""
        self.faults.seen = len(self.search.evaluations.samples)


def model_around(
    search: Search, point: Point, insight: Insight | None, across: bool = False
) -> Model:
    """For those who were not there when the runs were made."""
    scales, excluded, noise = insight or Insight(Scales.at_start(search.problem, point.x))
    outliers = Outliers(search.problem, excluded)
    outliers.misfits.pop(point.entry, None)
    return Model(search, point, scales, outliers, noise_estimate=noise, across=across)
