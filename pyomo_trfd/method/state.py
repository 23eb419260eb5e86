"""What the default method carries from one iteration to the next, and how it learns from runs."""

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.method.damping import Damping
from pyomo_trfd.method.evaluations import Insight, Point, Routine
from pyomo_trfd.method.faults.misfits import examine
from pyomo_trfd.method.faults.noise import SIGMAS, NoiseEstimate
from pyomo_trfd.method.faults.outliers import Outliers
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.priors.cheap import CheapSearch
from pyomo_trfd.method.sampling import differences
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.stencil import KNOWN, FirstStencil, first_step
from pyomo_trfd.method.surrogate.mean import UNGUIDED, Guides
from pyomo_trfd.stopping import Reason, Stop

FIRST_RADIUS = 0.5
ONLY_SENTINELS = "The start gives a sentinel. Start where the runs work."
_PINNED = 1e-7  # of a variable's size


@dataclass
class State:
    search: Search
    point: Point  # the iterate
    scales: Scales
    radius: float
    multipliers: np.ndarray  # of the leaves, from the last step that gained
    outliers: Outliers
    seen: int = 0  # how many of the samples have been examined, and considered as the iterate
    metrics: np.ndarray | None = None
    noise_estimate: NoiseEstimate | None = None
    damping: Damping = field(default_factory=Damping)
    streak: int = 0  # poor steps in a row that were blamed on the slopes
    walled: int = 0  # iterations in a row with a wall
    challenges: int = 0  # steps through it that failed
    looked: Point | None = None  # where the wide look left it
    surveyed: Point | None = None  # where the surrogate's diagonals were last run
    probed: Point | None = None  # where the probes last passed
    idle: list[int] = field(default_factory=list)  # the variables in which they found no effect
    cheap: CheapSearch | None = None
    lenient: bool = True  # whether the Jacobians' dropped entries still guide the steps
    verified: Point | None = None  # where the Jacobians last passed their check
    cleared: float = math.inf  # a poor step that is longer raises no new suspicion of them

    @classmethod
    def at(cls, search: Search, start: Point, radius: float, scales: Scales) -> "State":
        multipliers, outliers = np.zeros(search.problem.h.size), Outliers(search.problem.blocks)
        return cls(search, start, scales, radius, multipliers, outliers)

    @property
    def insight(self) -> Insight:
        outliers = self.outliers
        excluded = {
            entry: outliers.of(entry) for entry in (*outliers.misfits, *outliers.beyond_jump)
        }
        return Insight(self.scales, excluded, self.noise_estimate)

    def model(self, across: bool = False, guides: Guides = UNGUIDED) -> Model:
        learnt = self.scales, self.outliers, self.metrics, self.noise_estimate
        return Model(self.search, self.point, *learnt, across, guides)

    def guided_model(self) -> Routine[Model]:
        """With whatever the priors say around the iterate."""
        search, guides = self.search, Guides(self.lenient)
        yield from self.differentiate(self.point)
        if self.cheap and not search.problem.subspace:
            found = yield from self.cheap.guides(search, self.point, self.scales, self.metrics)
            guides = found or guides
        return self.model(guides=guides)

    def differentiate(self, point: Point) -> Routine[None]:
        """Ask for the Jacobians at a run, if a model could use them."""
        search, dropped = self.search, self.search.priors.dropped
        if dropped.any() and not self.lenient:
            columns = search.problem.simulation.entries[1]
            if np.isin(columns, columns[dropped]).all():
                return
        if not search.problem.subspace:
            yield from search.differentiate([point])

    def dismiss_guides(self) -> bool:
        """Leave the rest to what a claim may rest on. True if that changes the model."""
        changed = bool(self.cheap or (self.lenient and self.search.priors.dropped.any()))
        self.cheap, self.lenient = None, self.lenient and not changed
        return changed

    def admit(self, model: Model, least: float = 0.0) -> None:
        """Examine the new runs. The best becomes the iterate, if it gains more than `least`."""
        samples = self.search.evaluations.samples
        fresh, self.seen = samples[self.seen :], len(samples)
        sound = [s.point for s in fresh if not examine(model, s).any() and s.point]
        best = min([self.point, *sound], key=self.search.rank)
        if not self.search.rank(self.point) - self.search.rank(best) < least:
            self.point = best

    def refit(self) -> Routine[Model]:
        """The model around the iterate. The scales and the penalty's weights learn from it."""
        search, problem, penalty = self.search, self.search.problem, self.search.penalty
        if self.point.entry.sentinel:  # as a later run has shown
            if not (best := search.best(search.rank)):
                raise Stop(Reason.STALLED, ONLY_SENTINELS)
            self.point = best
        model = yield from self.guided_model()
        if model.noisy.any():  # the lowest value is the luckiest, so the model chooses
            ratings = [
                model.rating(k) if p.eligible else math.inf for k, p in enumerate(model.near)
            ]
            if k := int(np.nanargmin(ratings)):
                self.point = model.near[k]
                model = yield from self.guided_model()
        self.metrics = model.surrogate.next_metrics(model.adjoints(self.multipliers))
        self.walled, self.challenges = (self.walled + 1, self.challenges) if model.walls else (0, 0)
        # Ω may pin a variable to within rounding, and its slopes then fit whatever is left over.
        moved = model.explored > _PINNED * self.scales.floor
        slopes = matrices.scale_columns(model.slopes, 1.0 * moved)[:, problem.differenced]
        self.scales = self.scales.lowered(self.point.x, slopes, model.surrogate.terms)
        self.scales = self.scales.widened(self.point.x - search.evaluations.first.x)
        if problem.row_names:
            self.scales = self.scales.balanced(model.linear)
            # Among the rows of many calls, some miss by much.
            sigmas = math.sqrt(SIGMAS**2 + 4 * math.log(problem.blocks.size))
            penalty.allow(self.point, sigmas * model.noise)
            seen = np.max([point.sizes for point in model.witnesses], axis=0)
            penalty.observe(model.linear, self.scales, np.where(seen > 0, seen, np.inf))
            penalty.restrain(self.point, problem.subspace)
            penalty.arrive(self.point)
        return model


def first_radius(search: Search) -> float:
    return search.options.initial_radius or min(FIRST_RADIUS, search.options.max_radius)


def begin(search: Search, start: Point, radius: float) -> Routine[State]:
    """The paper's Step 0. Where an earlier search has left scales and runs, few more are needed."""
    if not (search.scales and len(search.evaluations.samples) > 1):
        return (yield from begin_afresh(search, start, radius, search.scales))
    state = State.at(search, start, radius, search.scales)
    model = yield from state.guided_model()
    yield from differences(model.frame, model.surrogate.uncertain(KNOWN, first_step(search)))
    state.seen = len(search.evaluations.samples)
    return state


def begin_afresh(
    search: Search, start: Point, radius: float, scales: Scales | None = None, alone: bool = False
) -> Routine[State]:
    """With a whole first stencil. If `alone`, its models leave out all earlier runs."""
    state = State.at(search, start, radius, scales or Scales.at_start(search.problem, start.x))
    earlier = [sample.entry for sample in search.evaluations.samples if sample.point is not start]
    state.outliers.misfits |= dict.fromkeys(earlier if alone else (), True)
    informed = (search.evaluations.recalled and not alone) or search.priors.has_jacobians
    known = (yield from state.guided_model()) if informed else None
    state.scales = yield from FirstStencil(search, start, state.scales, state.outliers).run(known)
    state.seen = len(search.evaluations.samples)
    return state


def model_around(
    search: Search, point: Point, insight: Insight | None, across: bool = False
) -> Model:
    """For those who were not there when the runs were made."""
    scales, excluded, noise_estimate = insight or Insight(Scales.at_start(search.problem, point.x))
    outliers = Outliers(search.problem.blocks, excluded)
    outliers.misfits.pop(point.entry, None)
    return Model(search, point, scales, outliers, noise_estimate=noise_estimate, across=across)
