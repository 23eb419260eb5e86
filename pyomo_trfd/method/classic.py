"""Algorithm 1 as the whole method, with the settings of the paper's Section 4."""

import math

import numpy as np

from pyomo_trfd.method import algorithm1, loop
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.faults.noise import EPS
from pyomo_trfd.method.jacobian import differentiate
from pyomo_trfd.method.optimality import endings
from pyomo_trfd.method.requests import Ask, Kind, Progress, Routine
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.surrogate.regression import Regression
from pyomo_trfd.options import Options
from pyomo_trfd.problem import terms
from pyomo_trfd.problem.slopes import linearize, through_inputs
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason
from pyomo_trfd.subproblem.data import Region, Step

_STATIONARY = 1e-13  # the η at which the paper stops
# Unevenly spaced, so as not to fall in step with a rounding grid.
_LINE = 3e-3 * np.array([0.113, 0.291, 0.407, 0.589, 0.721, 0.897, 1.0])


def norm(problem: Problem, options: Options) -> float:
    """The paper's p: 1, but ∞ for a max of so many pieces that it has the better bound."""
    if options.trust_region_norm != "auto":
        return float(options.trust_region_norm)
    h = problem.h
    pieces = [len(b.args) for b in h.branches if b.term is terms.MAX and b.parent == h.roots[0]]
    return math.inf if len(pieces) == 1 and math.sqrt(pieces[0]) >= len(problem.start) else 1.0


def run(search: Search, start: Point) -> Routine[Ending]:
    """The paper's tests are absolute, so they only end Algorithm 1. The shared verdict judges."""
    point, scales, first = start, Scales.at_start(search.problem, start.x), True
    while True:
        iterate, scales = yield from _algorithm_1(search, point, scales, first)
        if ending := endings.hopeless(search):
            return ending
        futile, first = not first and iterate is point, False
        point = search.best(search.penalty.merit) or iterate
        finding = yield from loop.check(search, point)
        if finding and finding.reason is not Reason.STALLED:
            return finding
        noise = yield from _noise(search, point, scales)
        if not (finding and finding.point) or noise or futile:
            return endings.stalled(search, noise)
        point = finding.point


def _algorithm_1(
    search: Search, point: Point, scales: Scales, first: bool
) -> Routine[tuple[Point, Scales]]:
    problem, options, penalty = search.problem, search.options, search.penalty
    lengths = np.where(np.isnan(problem.given_scales), 1.0, problem.given_scales)
    tolerance = _STATIONARY if options.stationarity_tol is None else options.stationarity_tol

    def region(radius: float) -> Region:
        return Region(point.x, radius * lengths, p)

    def solve(weights: np.ndarray) -> Step:
        return search.stepper.solve(linear, weights, region(paper.radius))

    # Step 0. The paper chooses σ so that τ0 = √eps, which cancels the Lipschitz constant.
    tau = options.difference_step or search.noise.step(search.evaluations.first.y)
    radius = options.initial_radius or min(1.0, options.max_radius)
    settings = options.acceptance_ratio or algorithm1.ALPHA, options.epsilon or algorithm1.EPSILON
    paper = algorithm1.Algorithm1(search, tau, radius, *settings)
    p, kind = norm(problem, options), Kind.SUCCESS
    if first:
        yield Progress(Kind.START, point, paper.eta, paper.radius, paper.tau)

    while paper.radius > options.min_radius:
        # Step 1.
        if kind is not Kind.SHRUNK:
            input_slopes = yield from differentiate(search, point, paper.tau * lengths)
            if endings.hopeless(search) or point.entry.sentinel:
                break
            slopes = through_inputs(problem, point.x, input_slopes)
            linear = linearize(problem, point.x, point.y, slopes)
            if problem.row_names:
                sizes = np.abs(point.y) + np.abs(input_slopes) @ np.abs(point.inputs)
                scales = scales.lowered(point.x, slopes[:, problem.differenced], sizes).balanced(
                    linear
                )
                penalty.observe(linear, scales)
                penalty.allow(point, EPS * sizes + search.noise.errors(point.y))
                penalty.steer(linear.F, linear.at, solve)
            paper.take_jacobian(linear, region)
            if paper.eta <= tolerance:
                break
        # Steps 2 to 5.
        kind, point = yield from paper.iterate(point)
        yield Progress(kind, point, paper.eta, paper.radius, paper.tau)
    return point, scales


def _noise(search: Search, point: Point, scales: Scales) -> Routine[float]:
    """Undeclared noise relative to the outputs' size, from runs along a short line, or 0.

    It has no surrogate to ask. test_classic_keeps_its_step_and_says_what_to_pass needs the figure.
    """
    omega, x, j = search.problem.omega, point.x, search.problem.differenced
    if search.noise.complete or not j.size:
        return 0.0
    line = np.zeros_like(x)
    line[j] = np.random.default_rng(0).uniform(0.5, 1, len(j)) * scales.size(x)[j]
    line = omega.inward(x, _LINE[-1] * line) / _LINE[-1]
    samples = yield Ask([omega.clip(x + t * line) for t in _LINE], inside=False)
    found = [sample.believed for sample in samples]
    if not all(found):
        return 0.0
    Y, sizes = np.array([there.y - point.y for there in found]), np.abs(point.y)
    noise = Regression(_LINE[:, None], Y, np.eye(1), [], EPS * sizes, sizes + np.inf).noise
    level = float(np.max(3 * noise / (sizes + np.abs(Y[-1]) / _LINE[-1] + 1e-300)))
    return level if level > 1e-12 else 0.0
