"""The invariants behind the accelerated method's guarantee, and its models."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, optimum, solve, values

import pyomo_trfd as trfd
from benchmarks import tight
from benchmarks.runner import run_trfd
from benchmarks.sabotage import KINDS, sabotaged
from benchmarks.suites import SUITES
from benchmarks.trace import suite_cost
from pyomo_trfd.method import loop
from pyomo_trfd.method.algorithm1 import Algorithm1
from pyomo_trfd.method.model import Model
from pyomo_trfd.method.region import Damping
from pyomo_trfd.method.requests import Kind
from pyomo_trfd.method.safeguard import Safeguard
from pyomo_trfd.method.search import Search


def random_model(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    inner, outer = rng.standard_normal((2, 2 * n, n))
    data = rng.standard_normal(2 * n)
    m = model_of(lambda x: outer @ x + np.sin(2 * inner @ x) - data, rng.uniform(1, 3, n), 2 * n)
    m.objective = pyo.Objective(expr=trfd.norm(m.y, [1, math.inf][seed % 2]))
    return m, n


class Watch:
    """What docs/methods.md claims of a solve, checked as it goes. The numbers are the page's."""

    def __init__(self, monkeypatch):
        self.broken, self.kinds, self.predicted, self.near_misses = set(), set(), math.inf, 0
        take, iterate = loop.trial_step, Algorithm1.iterate

        def watched_take(state, plan):
            model, radius = plan.model, state.region.radius
            first = len(state.search.evaluations.samples)
            kind = yield from take(state, plan)
            for trial in state.search.evaluations.samples[first : first + 1]:
                step = (trial.x - model.point.x) / model.frame.scales
                self._expect("region", np.linalg.norm(step, self.p) <= radius * (1 + 1e-6) + 1e-15)
            return kind

        def watched_iterate(paper, point, negligible):
            runs, before = paper._search.evaluations.samples, (paper.radius, paper.tau)
            first = len(runs)
            kind, after = yield from iterate(paper, point, negligible)
            factors = {"S": (2, 1), "U1": (1, 0.5), "U2": (0.5, 1), "U3": (0.5, 0.5)}[kind.value]
            self._expect(
                "Steps 2 and 5", (paper.radius / before[0], paper.tau / before[1]) == factors
            )
            self._expect("Lemma 3.1", paper.tau * math.sqrt(len(point.x)) <= paper.radius)
            for trial in runs[first:]:
                ratio = (point.f - trial.point.f) / paper.predicted
                self._expect("Step 4", (kind is Kind.SUCCESS) == (ratio >= 0.15))
                self.near_misses += 0 < ratio < 0.15
            self.kinds.add(kind.value)
            self.predicted = paper.predicted
            return kind, after

        monkeypatch.setattr(loop, "trial_step", watched_take)
        monkeypatch.setattr(Algorithm1, "iterate", watched_iterate)

    def _expect(self, name, holds):
        self.broken |= set() if holds else {name}

    def solve(self, seed, p=math.inf):
        (m, n), records, self.p, self.predicted = random_model(seed), [], p, math.inf

        def note(record):
            records.append((record, self.predicted))

        solve(m, trust_region_norm=p, callback=note, max_evals=40 * (n + 1))
        opened = records[0][0]
        for (before, _), (after, predicted) in pairwise(records[1:-1]):
            self._expect("descent", after.objective <= before.objective)
            gain = opened.objective - after.objective
            if after.kind == "G" or gain > 0.1 * min(opened.objective, predicted):
                opened = after
            self._expect("safeguard", after.evaluations - opened.evaluations <= 15 * (n + 2))
        return self.broken


@pytest.fixture
def watch(monkeypatch):
    return Watch(monkeypatch)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("p", [1, math.inf])
def test_the_invariants_hold(watch, seed, p):
    assert not watch.solve(seed, p)


def test_the_safeguard_follows_the_paper_when_it_does_all_the_work(watch):
    with sabotaged("useless"):
        assert not any(watch.solve(seed, 1) for seed in range(1, 5))
    assert watch.near_misses and watch.kinds >= {"S", "U2"}


def test_the_safeguard_halves_tau_where_its_jacobian_misleads_or_is_flat(watch):
    """At the kink inside the black box, the forward difference promises a fall to the left."""
    watch.p = math.inf
    for function in (
        lambda x: abs(x - 1),
        lambda x: np.maximum(1 - x, 0) + np.maximum(x - 1, 0) ** 2,
    ):
        m = model_of(lambda x, function=function: 1 + 1e3 * function(x), [1.0], 1)
        m.objective = pyo.Objective(expr=m.y[0])
        solve(m, min_radius=1e-3, accuracy=1e-14)
    assert not watch.broken and watch.kinds >= {"U3"}


def test_the_check_of_the_region_can_fail(watch, monkeypatch):
    region = Model.region
    monkeypatch.setattr(Model, "region", lambda self, radius, walled=True: region(self, 3 * radius))
    assert "region" in watch.solve(0)


def test_the_check_of_descent_can_fail(watch, monkeypatch):
    monkeypatch.setattr(Search, "rank", lambda self, point: -self.evaluations.points.index(point))
    assert "descent" in watch.solve(0)


def test_the_check_of_the_safeguard_can_fail(watch, monkeypatch):
    monkeypatch.setattr(Safeguard, "is_due", lambda *_: False)
    with sabotaged("useless"):
        assert "safeguard" in watch.solve(0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_safeguard_does_the_work_of_a_sabotaged_model(kind):
    names = "rosenbrock-2", "bard-3", "mancino-5"
    problems = [problem for problem in SUITES["l1"]() if problem.name in names]
    classic = [run_trfd(problem, method="classic") for problem in problems]
    with sabotaged(kind):
        traces = [run_trfd(problem) for problem in problems]
    assert all(trace.solved_at() for trace in traces)
    assert suite_cost(traces) <= 5 * suite_cost(classic)


def test_it_is_deterministic():
    first, second = (random_model(0)[0] for _ in range(2))
    solve(first), solve(second)
    assert first.spy.calls == second.spy.calls


def test_separable_curvature_is_learnt_without_n_jacobians():
    n = 30
    weights = np.logspace(0, 2, n)
    m = model_of(lambda x: weights @ (x - 2) ** 2 + 1, np.linspace(3, 4, n), 1)
    m.objective = pyo.Objective(expr=m.y[0])
    assert optimum(m) == pytest.approx(1, abs=1e-7)
    assert len(m.spy.calls) < 10 * n


def test_less_accuracy_takes_fewer_runs():
    problems = SUITES["minimax"]()[:36:6]
    rough = [run_trfd(problem, accuracy=1e-3) for problem in problems]
    assert sum(t.runs for t in rough) < 0.85 * sum(run_trfd(problem).runs for problem in problems)
    for trace in (trace for trace in rough if trace.status == "optimal"):
        problem, x = trace.problem, trace.x  # GAMMA may end on a plateau, so the best is local
        best = tight.merit_at(problem, tight.descend(problem, x, tight.sizes(problem, x), 0.5))
        assert tight.merit_at(problem, x) - best <= 2e-3 * max(abs(best), problem.span)


def test_a_scaling_factor_sets_the_first_step():
    m = model_of(lambda x: x - 500, [1.0], 1)
    m.objective = pyo.Objective(expr=abs(m.y[0]))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x[0]] = 1e-2
    optimum(m)
    assert m.spy.points[:, 0].tolist().count(pytest.approx(1 + 0.5 * 100)) == 1
    assert values(m.x) == pytest.approx([500])


@pytest.mark.parametrize(
    ("suite", "every", "limit"),
    [
        ("l1", 5, 4.5),
        ("minimax", 7, 5.0),
        ("squares", 4, 3.0),
        ("design", 3, 5.0),
        ("stress", 9, 6.0),
        ("l1-noisy", 7, 4.0),
        ("peaks", 4, 3.4),
    ],
)
def test_the_cost_on_a_sample_of_the_benchmark(suite, every, limit):
    """The limits leave room for other platforms' rounding, which changes single paths."""
    traces = [run_trfd(problem) for problem in SUITES[suite]()[:-1:every]]
    assert suite_cost(traces) <= limit


def test_rescaling_the_variables_changes_little():
    scales = np.array([1e-6, 1e6, 1e3])
    for problem in SUITES["l1"]():
        if problem.name in ("bard-3", "meyer-3"):
            function = problem.function
            scaled = replace(
                problem, x0=problem.x0 * scales, function=lambda x, f=function: f(x / scales)
            )
            assert run_trfd(scaled).solved_at() <= 1.5 * run_trfd(problem).solved_at()


def test_damping_saves_runs_where_the_runs_cannot_fix_the_curvature(monkeypatch):
    def runs(seed, n=20):
        rng = np.random.default_rng(seed)
        mixing, best = 3 * rng.normal(size=(n, n)) / n**0.5, 1 + 0.1 * rng.normal(size=n)
        m = model_of(lambda x: np.sum(np.cosh(mixing @ (x - best)) + (x - best) ** 2), [1] * n, 1)
        m.cost = pyo.Objective(expr=m.y[0] - n)
        return solve(m, target=0.03 * pyo.value(m.cost)).solver.evaluations

    damped = sum(map(runs, range(3)))
    monkeypatch.setattr(Damping, "after", lambda self, *_: self)
    assert damped < 0.98 * sum(map(runs, range(3)))
