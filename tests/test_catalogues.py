"""Variables whose domain is a list or a step. The expected answers come from enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import Spy, optimum, solve, values
from pytest import approx

import pyomo_trfd as trfd

GAUGES = [0.8, 1.0, 1.25, 1.6, 2.2, 3.3, 4.7, 6.8]
LOADS = np.array([9.0, 2.0, 30.0])


def panel(t, rib):
    """Its mass and its sag."""
    return [t.sum() + rib, (LOADS / t**2).sum() / 4 + 1 / rib]


def design(function=panel, start=6.8, **known):
    m = pyo.ConcreteModel()
    m.gauges = pyo.Set(initialize=GAUGES[::-1])
    m.t = pyo.Var(range(3), domain=m.gauges)
    for t in m.t.values():
        t.set_value(start, skip_validation=True)
    m.rib = pyo.Var(bounds=(0.1, 10), initialize=3)
    m.spy = Spy(function)
    m.sim = trfd.BlackBox(function and m.spy, outputs=2, **known)
    mass, sag = m.sim(m.t, m.rib)
    m.mass, m.stiff = pyo.Objective(expr=mass), pyo.Constraint(expr=sag <= 2)
    return m


def mass_with(t):
    """With the lightest rib that is stiff enough."""
    left = 2 - (LOADS / np.square(t)).sum() / 4
    return sum(t) + 1 / left if left >= 0.1 else np.inf


BEST = min(itertools.product(GAUGES, repeat=3), key=mass_with)


def neighbours(t):
    ranks = np.array([GAUGES.index(gauge) for gauge in t])
    moves = [*np.eye(3), *-np.eye(3), *(a - b for a, b in itertools.permutations(np.eye(3), 2))]
    return [np.take(GAUGES, (ranks + move).astype(int), mode="clip") for move in moves]


def smaller(**known):
    m = design(start=3.3, **known)
    m.t[1].fix(BEST[1])
    return m


@pytest.mark.parametrize(
    ("method", "start"), [("accelerated", 6.8), ("accelerated", None), ("classic", 0.8)]
)
def test_the_box_gets_only_the_list_s_values_and_no_neighbour_is_better(method, start):
    mass = optimum(m := design(start=start), method=method)
    assert set(m.spy.points[:, :3].ravel()) <= set(GAUGES)
    assert len(set(m.spy.calls)) == len(m.spy.calls)
    assert mass == approx(mass_with(values(m.t)), rel=1e-5)
    assert mass <= min(map(mass_with, neighbours(values(m.t)))) * (1 + 1e-5)
    assert mass <= 1.02 * mass_with(BEST)


@pytest.mark.parametrize(("start", "first"), [(2.7, 2.2), (2.8, 3.3), (99, 6.8), (-1, 0.8)])
def test_a_start_outside_the_list_moves_to_the_nearest_value(start, first):
    solve(m := design(start=start), max_evals=1)
    assert list(values(m.t)) == [first] * 3


def test_bounds_narrow_the_list():
    m = design()
    m.t[2].bounds, m.t[1].bounds = (None, 3.0), (3.0, 4.0)
    optimum(m)
    assert m.spy.points[:, 2].max() == m.t[2].value == 2.2 and set(m.spy.points[:, 1]) == {3.3}
    m.t[1].bounds = (3.4, 4.6)
    report = solve(m).solver
    assert report.termination_condition == "infeasible" and not report.evaluations
    assert "no value of its domain within the bounds of t[1]" in report.message


@pytest.mark.parametrize(
    ("domain", "aim", "answer"),
    [
        (lambda: pyo.RangeSet(0, 20, 5), 13, 15),
        (lambda: pyo.RangeSet(20, 0, -5), 12, 10),
        (lambda: pyo.RangeSet(3, None, 5), 1234, 1233),
        (lambda: pyo.RangeSet(0, 10**9, 5), 123_456, 123_455),
        (lambda: pyo.RangeSet(0.5, 30.5), 17.2, 17.5),
        (lambda: pyo.RangeSet(0, 1, 0.001), 0.7774, 777 * 0.001),
        (lambda: pyo.Set(initialize=[0]) | pyo.RangeSet(5, 8), 2, 0),
        (lambda: pyo.Set(initialize=[-7.5, -1e-3, 2e-3, 40]), -4, -7.5),
        (lambda: pyo.Set(initialize=np.geomspace(1e-12, 1e-6, 73)), 1.05e-9, approx(1e-9)),
    ],
)
def test_each_kind_of_domain(domain, aim, answer):
    m = pyo.ConcreteModel()
    m.allowed = domain()
    m.size, m.spy = pyo.Var(domain=m.allowed), Spy(lambda size: size / aim - 1)
    m.miss = pyo.ExternalFunction(m.spy)
    m.cost = pyo.Objective(expr=abs(m.miss(m.size)))
    optimum(m)
    assert m.size.value == answer and isinstance(m.size.value, int) == isinstance(answer, int)
    assert all(size in m.allowed for (size,) in m.spy.calls) and len(m.spy.calls) <= 30


@pytest.mark.parametrize("seed", range(5))
def test_lists_in_linear_algebra_are_solved_exactly_from_outside_the_rows(seed):
    rng = np.random.default_rng(seed)
    lists = [np.sort(rng.uniform(-3, 9, 6)).tolist() for _ in range(4)]
    prices, A = rng.uniform(1, 3, 4), rng.uniform(0.2, 1, (2, 4))
    needs = A @ [sizes[3] for sizes in lists]
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(range(4), initialize=dict(enumerate(lists)))
    m.x = pyo.Var(range(4), domain=lambda m, j: m.sizes[j], initialize=lambda m, j: lists[j][0])
    x = np.array(list(m.x.values()))
    m.cost = pyo.Objective(expr=prices @ x)
    m.needs = pyo.Constraint(range(2), rule=lambda m, i: A[i] @ x >= needs[i] - 1e-9)
    feasible = (x for x in itertools.product(*lists) if (A @ x >= needs - 1e-9).all())
    assert optimum(m) == approx(min(prices @ x for x in feasible))
    m.limit = pyo.Constraint(expr=(lists[0][1] + 1e-3, m.x[0], lists[0][2] - 1e-3))
    assert solve(m).solver.termination_condition == "infeasible"


def test_a_journal_resumes_and_many_starts_find_the_best(tmp_path):
    cut, rest, whole, journal = smaller(), smaller(), smaller(), tmp_path / "runs.jsonl"
    solve(cut, max_evals=9, journal=journal)
    assert optimum(rest, journal=journal) == optimum(whole)
    assert cut.spy.calls + rest.spy.calls == whole.spy.calls
    assert optimum(m := smaller(), starts=2, accuracy=1e-5) == approx(mass_with(BEST), rel=1e-4)
    assert set(m.spy.points[:, :3].ravel()) <= set(GAUGES)


def test_an_earlier_run_off_the_list_guides_but_is_no_answer():
    m = smaller()
    rows = [[2.5, BEST[1], 3.7, 1.2], [2.6, BEST[1], 3.8, 1.3]]
    m.sim.add_runs(rows, [panel(np.array(row[:3]), row[3]) for row in rows])
    assert optimum(m, warmstart=True) <= 1.02 * mass_with(BEST)
    assert {*values(m.t), *m.spy.points[:, :3].ravel()} <= set(GAUGES)


def test_a_cheap_model_a_jacobian_and_a_batch_get_only_the_list_s_values():
    cheap = Spy(lambda t, rib: np.multiply(panel(t, rib), [1, 0.9]))
    slopes = Spy(lambda t, rib: [np.ones(4), [*(-LOADS / t**3 / 2), -1 / rib**2]])
    m = smaller(cheap=cheap, jacobian=slopes)
    assert optimum(m, batch_size=3) <= 1.02 * mass_with(BEST)
    assert all(set(spy.points[:, :3].ravel()) <= set(GAUGES) for spy in (m.spy, cheap, slopes))


def test_a_tradeoff_and_an_analysis_keep_to_the_list():
    m, solver = smaller(), pyo.SolverFactory("trfd")
    m.sag = pyo.Objective(expr=m.stiff.body)
    front = solver.tradeoff(m, [m.mass, m.sag], points=3, accuracy=1e-3)
    assert len(front) == 3
    m.sag.deactivate()
    solver.solve(m)
    with pytest.raises(ValueError, match=r"t\[0\] is an integer, or from a list"):
        solver.analysis(errordef=1).profile(m.t[0])
    assert set(m.spy.points[:, :3].ravel()) <= set(GAUGES)


@pytest.mark.parametrize("domain", [lambda: pyo.Integers, lambda: {1, 2, 4, 6, 9}])
def test_three_calls_with_an_integer_each_and_nothing_continuous(domain):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=domain(), bounds=(1, 9), initialize=2)
    m.unit = trfd.BlackBox(lambda n, load: n + load / n, outputs=1)
    m.cost = pyo.Objective(expr=sum(m.unit(m.n[k], load)[0] for k, load in enumerate([16, 36, 4])))
    optimum(m)
    assert list(values(m.n)) == [4, 6, 2]


def test_a_choice_that_the_neighbours_runs_reveal_is_tried_before_the_claim():
    m = pyo.ConcreteModel()
    m.gauges = pyo.Set(initialize=[2, 3, 4, 6, 8])
    m.t = pyo.Var(range(2), domain=m.gauges, initialize=8)
    m.stress = pyo.ExternalFunction(lambda flange, web: 900 / (3 * flange + web))
    m.mass = pyo.Objective(expr=2 * m.t[0] + 1.5 * m.t[1])
    m.strong = pyo.Constraint(expr=m.stress(m.t[0], m.t[1]) <= 70)
    assert optimum(m) == 11  # (3, 4) weighs 12, and no step or swap improves on it
