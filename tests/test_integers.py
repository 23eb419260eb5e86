"""Integer variables. Expected values come from enumeration, or from SciPy's MILP solver."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import Spy, both_methods, optimum, solve, values
from pytest import approx
from scipy.optimize import LinearConstraint, milp, minimize_scalar

import pyomo_trfd as trfd
from benchmarks.choices import mixed
from benchmarks.choices.solvers import run_design


def slip(stages, solvent):
    assert stages == round(stages)
    return 1 / sum(solvent**k for k in range(round(stages) + 1))


def absorber(function=slip, stages=12):
    m = pyo.ConcreteModel()
    m.stages = pyo.Var(domain=pyo.Integers, bounds=(1, 15), initialize=stages)
    m.solvent = pyo.Var(bounds=(0.5, 5), initialize=1.5)
    m.spy = Spy(function)
    m.slip = pyo.ExternalFunction(m.spy)
    m.cost = pyo.Objective(expr=m.stages + 4 * m.solvent + 200 * m.slip(m.stages, m.solvent))
    return m


COSTS = {
    n: minimize_scalar(lambda s, n=n: n + 4 * s + 200 * slip(n, s), bounds=(0.5, 5)).fun
    for n in range(1, 16)
}
STAGES = min(COSTS, key=COSTS.get)


@both_methods
@pytest.mark.parametrize("start", [12, None])
def test_an_integer_as_an_argument(method, start):
    m = absorber(stages=start)
    report = solve(m, method=method).solver
    assert report.termination_condition == "optimal" and not report.failed_evaluations
    assert "nor a step or swap of integers does better" in report.message
    assert len(set(m.spy.calls)) == len(m.spy.calls) <= (100 if method == "accelerated" else 900)
    assert m.stages.value == STAGES and pyo.value(m.cost) == approx(COSTS[STAGES], rel=1e-5)


def test_with_noise_and_a_count_at_which_the_simulator_fails():
    random = np.random.default_rng(0)

    def shaky(stages, solvent):
        return slip(stages, solvent) * (1 + 1e-4 * random.standard_normal()) / (stages != 9)

    optimum(m := absorber(shaky))
    assert m.stages.value == STAGES


def test_a_journal_resumes_and_many_starts_agree(tmp_path):
    cut, rest, whole, journal = absorber(), absorber(), absorber(), tmp_path / "runs.jsonl"
    assert solve(cut, max_evals=9, journal=journal).solver.termination_condition == "maxEvaluations"
    assert cut.stages.value == round(cut.stages.value)
    assert optimum(rest, journal=journal) == optimum(whole)
    assert cut.spy.calls + rest.spy.calls == whole.spy.calls
    assert optimum(absorber(), starts=3) == approx(COSTS[STAGES], rel=1e-5)


def test_integers_in_the_algebra():
    def cost(small, large):  # at the load that just meets the demand
        size = small + 2.6 * large
        load = -math.log(1 - 5 / size) if size > 5.1 else math.inf
        return 3 * small + 7.6 * large + 2 * max(size, 1) * load**2

    m = pyo.ConcreteModel()
    m.small = pyo.Var(domain=pyo.Integers, bounds=(0, 6), initialize=4)
    m.large = pyo.Var(domain=pyo.Integers, bounds=(0, 6), initialize=4)
    m.loading = pyo.Var(bounds=(0, 4), initialize=1.0)
    m.unit = trfd.BlackBox(lambda x: [2 - 2 * math.exp(-x), 2 * x * x], outputs=["duty", "power"])
    unit, size = m.unit(m.loading), m.small + 2.6 * m.large
    m.demand = pyo.Constraint(expr=size * unit["duty"] >= 10)
    m.cost = pyo.Objective(expr=3 * m.small + 7.6 * m.large + size * unit["power"])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    best = min(itertools.product(range(7), repeat=2), key=lambda counts: cost(*counts))
    assert optimum(m, max_evals=100) == approx(cost(*best), rel=1e-5)
    assert (m.small.value, m.large.value) == best == (1, 3)
    load = m.loading.value
    assert m.dual[m.demand] == approx(4 * load / (2 * math.exp(-load)), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_costs_no_runs(seed):
    worth, weights = np.random.default_rng(seed).uniform(1, 9, (2, 60))

    def packing(fixed):
        m = pyo.ConcreteModel()
        m.take = pyo.Var(range(60), domain=pyo.Binary, initialize=0)
        m.x = pyo.Var(initialize=0.3)
        m.f = pyo.ExternalFunction(lambda x: math.cosh(x - 1))
        m.room = pyo.Constraint(expr=sum(w * m.take[i] for i, w in enumerate(weights)) <= 90)
        m.cost = pyo.Objective(expr=m.f(m.x) - sum(w * m.take[i] for i, w in enumerate(worth)))
        if fixed:
            m.take.fix()
        return m

    m, rows = packing(fixed=False), LinearConstraint(weights, ub=90)
    runs = solve(m).solver.evaluations
    exact = milp(-worth, constraints=rows, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0})
    assert pyo.value(m.cost) == approx(1 + exact.fun, rel=1e-6)
    assert runs <= 2 * solve(packing(fixed=True)).solver.evaluations


def test_one_size_from_a_list_and_a_start_that_picks_none():
    sizes = [0.4, 0.63, 1.0, 1.6, 2.5]

    def loss(size, angle):
        assert size in sizes
        return (math.log(size) - 0.4) ** 2 + (angle - size) ** 2 + angle / 10

    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(5), domain=pyo.Binary, initialize=0)
    m.angle = pyo.Var(initialize=1.0)
    m.one = pyo.Constraint(expr=sum(m.pick.values()) == 1)
    m.loss = pyo.ExternalFunction(loss)
    m.cost = pyo.Objective(expr=m.loss(sum(s * m.pick[i] for i, s in enumerate(sizes)), m.angle))
    assert optimum(m) == approx(min(loss(size, size - 0.05) for size in sizes))
    assert list(values(m.pick)) == [0, 0, 0, 1, 0]


def test_a_binary_that_frees_a_variable_whose_effect_no_run_has_shown():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 5), initialize={0: 1, 1: 0, 2: 0})
    m.on = pyo.Var(range(3), domain=pyo.Binary, initialize={0: 1, 1: 0, 2: 0})
    m.gate = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] <= 5 * m.on[i])
    m.few = pyo.Constraint(expr=sum(m.on.values()) <= 1)
    m.sim = trfd.BlackBox(lambda x: np.sinh(x - [1, 0.5, 1.5]), outputs=3)
    m.cost = pyo.Objective(expr=sum(m.sim(m.x) ** 2))
    assert optimum(m) == approx(math.sinh(1) ** 2 + math.sinh(0.5) ** 2)


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_only_integers_and_no_bounds(p):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), domain=pyo.Integers, initialize=3)
    m.sim = trfd.BlackBox(lambda n: [n[0] ** 2 - 1000, n[0] + 2 * n[1] - 5.2], outputs=2)
    m.cost = pyo.Objective(expr=trfd.norm(m.sim(m.n), p))
    assert optimum(m) == approx(np.linalg.norm([24, 0.8], p))


@pytest.mark.parametrize(
    "relation",
    [
        lambda m: 2 * m.stages == 7,
        lambda m: (3.2, m.stages, 3.9),
        lambda m: (m.stages - 3.5) ** 2 <= 0.1,
        lambda m: m.slip(m.stages, m.solvent) <= -1,
    ],
)
def test_without_an_integer_point_it_is_infeasible(relation):
    m = absorber()
    m.row = pyo.Constraint(expr=relation(m))
    m.stages.bounds, m.stages.value = (1, 5), 4
    assert solve(m).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("relation", "largest"),
    [
        (lambda a, b: 30011 * a - 30013 * b == 1, None),  # a = 15006 is the least
        (lambda a, b: 40000 * b - a == 20000, 30000),
        (lambda a, b: a * a + b * b == 13, 5),  # no integer point lies on the first tangent
    ],
)
def test_what_the_milp_leaves_out_is_not_taken_to_be_empty(relation, largest):
    m = absorber()
    m.stages.fix(STAGES)
    m.a, m.b = (pyo.Var(domain=pyo.Integers, bounds=(0, largest), initialize=0) for _ in range(2))
    m.row = pyo.Constraint(expr=relation(m.a, m.b))
    assert optimum(m) == approx(COSTS[STAGES], rel=1e-5)
    assert relation(m.a.value, m.b.value)


def test_integers_without_bounds_can_be_shown_to_have_no_point():
    m = absorber()
    m.a, m.b = (pyo.Var(domain=pyo.Integers, initialize=0) for _ in range(2))
    m.row = pyo.Constraint(expr=2 * m.a - 2 * m.b == 1)
    assert solve(m).solver.termination_condition == "infeasible"


def test_bounds_with_no_integer_between_them():
    m = absorber(stages=None)
    m.stages.bounds = 3.2, 3.9
    report = solve(m).solver
    assert report.termination_condition == "infeasible" and "no integer" in report.message


def counting(objective):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, initialize=1)
    m.box = pyo.ExternalFunction(objective)
    m.cost = pyo.Objective(expr=m.box(m.n))
    return m


def test_a_large_integer_is_not_approached_one_step_at_a_time():
    m = counting(lambda n: (n - 123456.3) ** 2)
    report = solve(m, max_evals=40).solver
    assert report.termination_condition == "optimal" and m.n.value == 123456


@pytest.mark.parametrize("hidden", [True, False])
def test_an_integer_without_limit_is_unbounded(hidden):
    m = counting(lambda n: -n)
    if not hidden:
        m.cost.expr = -m.n
    assert solve(m, max_iter=200).solver.termination_condition == "unbounded"


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("batch_plant", [3, 335, 12, 8]),  # the better swap lies far along a curved row
        ("best_subset", [0.437, 0.291, 0, 0, 0.082, 0, 1, 1, 1, 0, 0, 0]),  # projected to 1e-22
    ],
)
def test_a_better_swap_is_not_overlooked(name, start):
    (design,) = (p for p in (*mixed.PROBLEMS, *mixed.HELD_OUT) if p.name == name)
    trace = run_design(replace(design, x0=np.array(start, float)))
    assert trace.status == "optimal" and trace.answer_is_good


def walled(function, limit, start):
    """An integer and a flow, whose product must not exceed the limit."""

    def simulate(n, flow):
        if n * flow > limit:
            raise RuntimeError("flooding")
        return function(n, flow)

    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 6), initialize=start)
    m.flow = pyo.Var(bounds=(0.1, 10), initialize=3)
    m.box = pyo.ExternalFunction(simulate)
    return m


def test_a_failed_run_does_not_rule_out_the_next_integer():
    m = walled(lambda n, flow: 1 + (n * flow - 12) ** 2 / 20 + (n - 5) ** 2 / 10, 13, start=2)
    m.f = pyo.Objective(expr=m.box(m.n, m.flow))
    assert pyo.check_optimal_termination(solve(m))
    assert m.f() == pytest.approx(1, abs=1e-5)


def test_a_failed_run_does_not_make_a_model_infeasible():
    m = walled(lambda n, flow: n * n * flow, 4.5, start=1)
    m.duty = pyo.Constraint(expr=m.box(m.n, m.flow) >= 8.5)
    m.f = pyo.Objective(expr=m.n + m.flow)
    solve(m)
    assert m.duty.slack() >= -1e-5


def test_a_neighbour_at_which_every_run_fails_is_named_and_nothing_is_claimed():
    m = walled(lambda n, flow: math.sqrt(3 - n) + (flow - 2) ** 2, math.inf, start=2)
    m.f = pyo.Objective(expr=m.box(m.n, m.flow))
    report = solve(m).solver
    assert report.termination_condition == "minStepLength" and "n = 4" in report.message
    assert m.n.value == 3


def test_a_variable_that_a_switch_held_still_is_not_taken_as_explored():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.5, bounds=(0, 1))
    m.on = pyo.Var(domain=pyo.Binary, initialize=0)
    m.switch = pyo.Constraint(expr=m.x[1] <= m.on)
    m.box = trfd.BlackBox(lambda x: x - [0.6, 0.3], outputs=2)
    m.f = pyo.Objective(expr=(m.box(m.x) ** 2).sum() + 0.01 * m.on)
    assert pyo.check_optimal_termination(solve(m))
    assert m.f() == pytest.approx(0.01, abs=1e-6)
