"""The way to a claim: verdicts on the model, and the runs that they take."""

import math

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults import jumps
from pyomo_trfd.method.faults.misfits import set_aside_lone_misfits
from pyomo_trfd.method.faults.noise import SIGMAS
from pyomo_trfd.method.faults.noise_line import estimate_noise
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.optimality import endings, verdict
from pyomo_trfd.method.optimality.probes import REACH, Probes
from pyomo_trfd.method.optimality.restart import Restart
from pyomo_trfd.method.optimality.tolerance import tolerance_of
from pyomo_trfd.method.optimality.verdict import NeedsPoints, NotStationary, Stationary
from pyomo_trfd.method.priors.actions import verify_jacobians
from pyomo_trfd.method.requests import Kind, Routine
from pyomo_trfd.method.sampling import screened_differences, sharpen
from pyomo_trfd.method.search import Ending
from pyomo_trfd.method.state import State
from pyomo_trfd.method.step import Plan
from pyomo_trfd.subproblem.data import Step

_EXACTING = 0.01  # on the gain that is worth a step, while some row is missed at all
_HEAVIER = 10.0  # on the weights, if they have let the method leave the feasible set for good
_BLUNT = 10.0  # times the length of a suitable difference: too much uncertainty for a dual


class OptimalityCheck:
    """It ends the search, or makes one round of the runs that it lacks, or leaves an objection."""

    def __init__(self, restart: Restart, caution: float = 1.0) -> None:
        self._restart, self._caution = restart, caution
        self._passed: dict[str, Point | None] = {}  # where each test beyond the model last did
        self._idle: list[int] = []  # the variables in which the probes found no effect

    def if_due(self, state: State, plan: Plan) -> Routine[Ending | Kind | None]:
        if plan.model.problem.subspace or not (plan.exhausted or _seems_stationary(plan)):
            return None
        return (yield from self.now(state, plan))

    def now(self, state: State, plan: Plan) -> Routine[Ending | Kind | None]:
        if state.search.priors.table.dismiss():
            return Kind.REFIT
        state.multipliers = plan.proposal.multipliers
        finding = yield from self._conclude(state, plan.model)
        if isinstance(finding, NotStationary):
            plan.objection = finding
            return None
        return finding

    def _conclude(self, state: State, model: Model) -> Routine[Ending | Kind | NotStationary]:
        if _suspects_noise(model, state.multipliers):
            state.faults.noise = estimate = yield from estimate_noise(model, state.multipliers)
            if suspects := jumps.behind_false_noise(model, estimate):
                yield from jumps.bisect(model, suspects)
            return Kind.REFIT
        finding = verdict.judge(model, state.multipliers, self._caution)
        if isinstance(finding, NotStationary):
            return finding
        if isinstance(finding, NeedsPoints):
            return Kind.REFIT if (yield from sharpen(model, finding.moves)) else NotStationary(0.0)
        if finding.hessian_root is None:  # h can go no lower, so there is nothing to confirm
            self._idle = []
        elif objection := (yield from self._confirm(state, model, finding)):
            return objection
        if (yield from state.search.drain()):  # a run that is under way may yet be better
            return Kind.REFIT
        return (yield from self._claim(state, model, finding))

    def _confirm(
        self, state: State, model: Model, finding: Stationary
    ) -> Routine[NotStationary | Kind | None]:
        """The tests beyond the model, up to one that takes runs. None once all have passed here."""
        point, tolerance, passed = state.iterate, finding.tolerance, self._passed
        samples = model.search.evaluations.samples
        count = len(samples)

        def is_due(earlier: Point | None) -> bool:
            gap = math.inf if earlier is None else finding.merit(earlier) - finding.merit(point)
            return len(samples) == count and not abs(gap) <= 2 * tolerance.clear

        # No claim may rest on those.
        if state.prior.dismiss_guides(state.search) or set_aside_lone_misfits(model):
            return Kind.REFIT
        if model.search.priors.has_jacobians and is_due(passed.get("jacobians")):
            held = yield from verify_jacobians(state, model, finding.proof.multipliers, tolerance)
            passed["jacobians"] = point if held else None
            if not held:
                return Kind.REFIT
        if is_due(passed.get("diagonals")):
            passed["diagonals"] = point
            yield from screened_differences(model, model.coverage.diagonals(REACH))
        if is_due(passed.get("probes")):
            if (probes := Probes(model, finding)).blinded:
                return NotStationary(0.0)
            if not (yield from probes.confirm()):
                return Kind.REFIT
            restored = yield from probes.restored()
            state.accept_best(model)
            state.iterate, passed["probes"], self._idle = restored or point, point, probes.idle
        if tolerance.is_noisy and is_due(self._restart.latest):
            yield from self._restart.run(state, model, margin=tolerance.clear)
            return Kind.REFIT
        return Kind.REFIT if len(samples) > count else None

    def _claim(self, state: State, model: Model, finding: Stationary) -> Routine[Ending | Kind]:
        """Unless some run is clearly better than the iterate."""
        search, point, tolerance = state.search, state.iterate, finding.tolerance
        merit = finding.merit
        best = search.best(merit, model.data) or point
        gain = merit(point) - merit(best)
        # Light weights may have made the method leave a run that is feasible, or far nearer to it.
        nearer = search.penalty.feasible(best) or (model.noisy.any() and gain > 4 * tolerance.clear)
        abandoned = not finding.weights[0] and nearer
        rated = model.noisy.any() and best in model.near  # and found to be luck
        if abandoned or (gain > 2 * tolerance.clear and not rated):
            search.penalty.weights[1:] *= _HEAVIER if abandoned else 1
            state.iterate = best
            return Kind.REFIT
        lucky = tolerance.noise >= tolerance.wanted or self._idle or gain <= 0
        answer = point if lucky else best
        if not finding.weights[0]:
            return endings.infeasible(search, answer)
        if search.penalty.excused(answer):  # a run on the feasible side is worth a little of f
            level = [p for p in model.near if p.eligible and p.f <= point.f + tolerance.negligible]
            answer = next((p for p in level if not search.penalty.excused(p)), answer)
        certificate = yield from _certificate(state, finding, model)
        idle = [search.problem.names[j] for j in self._idle]
        return endings.optimal(answer, tolerance, idle, certificate)


def _seems_stationary(plan: Plan) -> bool:
    """Whether there seems to be nothing left to gain."""
    model, tolerance = plan.model, plan.tolerance
    penalty, missed = model.search.penalty, model.point.parts[1:]
    wanted, excused = tolerance.wanted, 0.0
    if missed.any():
        # Rows are met as exactly as steps can meet them, though the merit function hardly cares,
        # unless the user is content with few digits.
        wanted *= 1 if tolerance.is_loose and penalty.feasible(model.point) else _EXACTING
        # But no step mends what is noise.
        by_noise = penalty.explained(model.point, SIGMAS * model.suspected)
        excused = float(penalty.weights[1:] @ np.minimum(missed, by_noise))
    slight = plan.proposal.predicted <= max(wanted, tolerance.suspected) + excused
    return slight or verdict.at_floor(model, tolerance)


def _suspects_noise(model: Model, multipliers: np.ndarray) -> bool:
    """Whether the regression sees noise that would matter, and that no recent line has tried."""
    search, latest = model.search, model.noise_estimate
    if search.noise.complete or not (model.suspected > 2 * model.noise).any():
        return False
    age = len(search.evaluations.samples) - latest.evaluations if latest else math.inf
    if age <= 2 * (search.problem.width + 2):
        return False
    tolerance = tolerance_of(model, verdict.weights_for(model), multipliers)
    loud = tolerance.suspected > 2 * tolerance.negligible
    matters = loud and not verdict.at_floor(model, tolerance)
    return matters or not search.penalty.feasible(model.point)


def _certificate(state: State, finding: Stationary, model: Model) -> Routine[Step | None]:
    """The proof again, with sharp slopes in every direction if duals are wanted.

    They need the slopes across Ω's equalities, so here alone may runs leave Ω.
    """
    search, (proof, weights, tolerance, hessian_root, region, length) = model.search, finding
    if not search.duals or hessian_root is None:
        return proof.with_slopes(search.problem, model.linear)

    across = state.model(across=True)
    if search.problem.omega.equalities.any():
        while not (yield from verify_jacobians(state, across, proof.multipliers, tolerance)):
            across = state.model(across=True)
    moves = across.coverage.uncertain(_BLUNT * length, length)
    found = yield from screened_differences(across, moves)
    if not all(difference.samples and difference.shares.all() for difference in found):
        endings.warn_of_missing_duals()
        return None
    linear = state.model(across=True).linear
    step = search.stepper.solve(linear, weights, region, hessian_root)
    return step.with_slopes(search.problem, linear)
