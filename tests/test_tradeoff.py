"""Fronts whose shapes are known."""

import csv

import numpy as np
import pyomo.environ as pyo
import pytest
from cantilever import LIGHTEST, LOADS, beam, cantilever, coarse, slopes, watched, x_of
from fitting import model_of, values
from pytest import approx
from scipy.spatial.distance import pdist

import pyomo_trfd as trfd
from benchmarks.fronts import many


def bending(function=beam, **known):
    m = cantilever(function, **known)
    m.stiff.deactivate()
    m.tip = pyo.Objective(expr=m.sim(m.x)[1])
    m.range = pyo.Constraint(expr=(0.3, m.sim(m.x)[1], 3))
    return m, [m.mass, m.tip]


def traced(m, objectives, points=5, **options):
    front = pyo.SolverFactory("trfd").tradeoff(m, objectives, points, **options)
    return front, *np.reshape([point.objectives for point in front], (-1, 2)).T


def is_the_beams(mass, tip, rel):
    ends = tip[[0, -1]] == approx([3, 0.3], rel=10 * rel)
    return ends and mass == approx(LIGHTEST * tip ** (-1 / 3), rel=rel)


def pair(function, start, bounds=(None, None)):
    m = model_of(function, start, 2, bounds)
    m.f = pyo.Objective([0, 1], rule=lambda m, k: m.y[k])
    return m, m.f


def test_a_front_is_even_and_leaves_the_model_as_it_was(tmp_path):
    m, objectives = bending(function := watched(beam))
    front, mass, tip = traced(m, objectives, 7)
    assert len(front) == 7 and is_the_beams(mass, tip, 1e-5) and list(x_of(m)) == [5] * 5
    assert {str(p.termination_condition) for p in (front, *front)} == {"optimal"}
    steps = np.diff(mass / np.ptp(mass) - tip / np.ptp(tip))
    assert steps == approx(np.full(6, 1 / 3), rel=1e-3)

    front[3].load()
    before = len(function.seen)
    assert list(x_of(m)) == list(front[3].x) and (m.mass(), m.tip()) == front[3].objectives
    assert len(set(map(tuple, function.seen))) == len(function.seen) == before

    front.to_csv(tmp_path / "front.csv")
    rows = list(csv.DictReader((tmp_path / "front.csv").read_text().splitlines()))
    assert [float(row["tip"]) for row in rows] == list(tip) and float(rows[3]["x[0]"]) == front[
        3
    ].x[0]
    assert str(front).split()[:4] == ["point", "mass", "tip", "x[0]"]
    assert list(front.plot(tmp_path / "front.png").axes[0].lines[0].get_xdata()) == list(mass)


def test_each_objective_has_its_own_sense_and_need_not_be_active():
    m = model_of(lambda x: [x @ x, x.sum()], [0.5, 0.2], 2, bounds=(0, 1))
    m.cost, m.gain = pyo.Objective(expr=m.y[0]), pyo.Objective(expr=m.y[1], sense=pyo.maximize)
    m.gain.deactivate()
    _, gain, cost = traced(m, [m.gain, m.cost])
    assert gain[[0, -1]] == approx([2, 0], abs=1e-3) and cost == approx(gain**2 / 2, abs=1e-6)
    assert m.cost.active and not m.gain.active


def test_a_nonconvex_front_whose_ends_are_not_unique():
    def zdt2(x):
        g = 1 + ((x[1:] - 0.3) ** 2).sum()
        return [x[0], g - x[0] ** 2 / g]

    _, first, second = traced(*pair(zdt2, [0.5, 0.9, 0.8], (0, 1)))
    assert len(first) == 5 and first[[0, -1]] == approx([0, 1], abs=1e-6)
    assert second == approx(1 - first**2, abs=1e-4)


def test_a_broken_front_has_no_dominated_point():
    def wavy(t):
        return 1 - t + 0.15 * np.sin(4 * np.pi * t)

    model = pair(lambda x: [x[0], wavy(x[0]) + (x[1] - 0.4) ** 2], [0.9, 0.9], (0, 0.9))
    _, first, second = traced(*model, 7, accuracy=1e-5)
    assert len(first) == 7 and (np.diff(second) < 0).all()
    assert second == approx([wavy(np.linspace(0, t, 500)).min() for t in first], abs=2e-3)


def test_objectives_that_do_not_conflict_give_one_point():
    for function in (
        lambda x: 1 + (x - [1, 2]) ** 2,
        lambda x: [1, 3] * ((x - [1, 2]) ** 2).sum(keepdims=True),
    ):
        front, *_ = traced(*pair(function, [0.5, 0.5]))
        assert len(front) == 1 and front[0].x == approx([1, 2], abs=0.02)


def test_an_end_at_which_the_other_objective_is_stationary():
    m = model_of(lambda x: [*x, x @ x], [0.5, 0.5], 3, bounds=(0, 2))
    m.circle, m.f = (
        pyo.Constraint(expr=m.y[2] == 1),
        pyo.Objective([0, 1], rule=lambda m, k: m.y[k]),
    )
    _, first, second = traced(m, m.f)
    assert len(first) == 5 and first**2 + second**2 == approx(1, abs=1e-5)


def test_an_end_at_zero_is_not_chased_into_the_rounding():
    def arc(x):
        return (1 + (x[1] - 0.5) ** 2) * np.array(
            [np.cos(x[0] * np.pi / 2), np.sin(x[0] * np.pi / 2)]
        )

    m, objectives = pair(arc, [0.4, 0.3], (0, 1))
    front, first, second = traced(m, objectives)
    assert first**2 + second**2 == approx(1, abs=1e-5) and len(m.spy.calls) < 150
    assert front.termination_condition == "optimal"


def test_integers():
    m, objectives = pair(lambda x: [x[0] + (x[1] - 1) ** 2, 6 / x[0]], [2, 0.5], (0, 4))
    m.x[0].domain, m.x[0].bounds = pyo.Integers, (1, 4)
    _, first, second = traced(m, objectives, 6, accuracy=1e-5)
    assert first == approx([1, 2, 3, 4], abs=5e-3) and second == approx([6, 3, 2, 1.5])


def test_kinks_and_a_second_box():
    m = model_of(lambda x: x - [1, 1], [0.3, 0.2], 2)
    m.other = trfd.BlackBox(lambda x: x, 2)
    m.misfit, m.size = (
        pyo.Objective(expr=trfd.norm(m.y, 1)),
        pyo.Objective(expr=abs(m.other(m.x)).max()),
    )
    _, misfit, size = traced(m, [m.misfit, m.size])
    assert misfit == approx(np.linspace(0, 2, 5), abs=1e-5) and size == approx(
        1 - misfit / 2, abs=1e-5
    )


def test_noise_and_workers():
    def noisy(x):
        return beam(x) * (1 + 1e-4 * np.sin(np.array([1e9, 2e9]) * x.prod()))

    _, mass, tip = traced(*bending(noisy), 4, workers=2, batch_size=2)
    assert len(mass) == 4 and is_the_beams(mass, tip, 3e-3)


def test_a_twin_a_jacobian_and_a_table_save_runs():
    def cost(table=(), **known):
        m, objectives = bending(function := watched(beam), **known)
        m.sim.add_runs(table, [beam(x) for x in table])
        assert is_the_beams(*traced(m, objectives, 4, accuracy=1e-5)[1:], 1e-3)
        return len(function.seen)

    table = np.random.default_rng(0).uniform(2, 9, (100, 5))
    assert max(cost(cheap=coarse), cost(jacobian=slopes), cost(table)) < cost()


@pytest.mark.parametrize("most", [60, 100])
def test_a_short_budget_leaves_a_coarser_front_over_the_whole_range(most):
    m, objectives = bending(function := watched(beam))
    front, mass, tip = traced(m, objectives, 9, max_evals=most, feasibility_tol=1e-3)
    assert len(function.seen) == most and front.termination_condition == "maxEvaluations"
    assert len(front) >= 3 and "max_evals" in str(front)
    assert mass == approx(LIGHTEST * tip ** (-1 / 3), rel=0.15) and tip[0] > 2.3 and tip[-1] < 0.31
    assert np.diff(mass).max() < 0.8 * np.ptp(mass)


def test_it_resumes_from_a_journal_and_takes_runs_made_elsewhere(tmp_path):
    def bowls(x):
        return [x @ x, (x - 1) @ (x - 1)]

    plain, objectives = pair(bowls, [0.3, 0.6])
    options = {"accuracy": 1e-4, "batch_size": 3, "journal": tmp_path / "runs.jsonl"}
    _, expected, _ = traced(plain, objectives, 3, **options)
    again, objectives = pair(bowls, [0.3, 0.6])
    assert (
        list(traced(again, objectives, 3, **options)[1]) == list(expected) and not again.spy.calls
    )

    m = pyo.ConcreteModel()
    m.x, m.sim = pyo.Var([0, 1], initialize={0: 0.3, 1: 0.6}), trfd.BlackBox(None, 2)
    m.f = pyo.Objective([0, 1], rule=lambda m, k: m.sim(m.x)[k])
    options["journal"] = None
    while (found := traced(m, m.f, 3, **options))[0].termination_condition == "resourceInterrupt":
        m.sim.add_runs(m.sim.wanted, [bowls(x) for x in m.sim.wanted])
    assert list(found[1]) == list(expected) and list(values(m.x)) == [0.3, 0.6]


def test_many_starts_find_the_better_end():
    def wells(x):
        return [(x[0] ** 2 - 1) ** 2 + x[0] / 4, (x[0] + 2) ** 2]

    front, *_ = traced(*pair(wells, [1.0], (-3, 3)), 3, starts=4)
    assert front[0].x[0] == approx(-1.03, abs=0.01)


def test_an_infeasible_model_has_no_points():
    m, objectives = bending()
    m.light = pyo.Constraint(expr=m.sim(m.x)[0] <= 0.1)
    front, *_ = traced(m, objectives)
    assert not len(front) and front.termination_condition == "infeasible" and "light" in str(front)


@pytest.mark.parametrize(
    "arguments, options, complaint",
    [
        (lambda m: ([m.mass],), {}, "five different Objectives"),
        (lambda m: (m.mass,), {}, "five different Objectives"),
        (lambda m: ([m.mass, m.mass],), {}, "five different Objectives"),
        (lambda m: ([m.mass, m.x[0]],), {}, "needs Objectives, not 'x.0.'"),
        (lambda m: ([m.mass, m.tip], 1), {}, "points must be"),
        (lambda m: ([m.mass, m.tip], 2.5), {}, "points must be"),
        (lambda m: ([m.mass, m.tip],), {"target": 1}, "cannot take target"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, options, complaint):
    m, _ = bending(function := watched(beam))
    with pytest.raises((TypeError, ValueError), match=complaint):
        pyo.SolverFactory("trfd").tradeoff(m, *arguments(m), **options)
    assert not function.seen


@pytest.mark.parametrize("seed", [3, 11])
def test_an_end_that_lies_on_a_constraint_is_the_best_there(seed):
    """Its search has two opposite rows, whose multipliers are as large as their weights."""
    loads = LOADS * (1 + 0.02 * np.random.default_rng(seed).standard_normal(5))
    m, objectives = bending(lambda x: np.array([0.0624 * x.sum(), (loads / x**3).sum()]))
    _, mass, tip = traced(m, objectives, points=3)
    assert mass == approx(0.0624 * (loads**0.25).sum() ** (4 / 3) * tip ** (-1 / 3), rel=1e-4)


def test_three_objectives_cover_a_sphere_evenly(tmp_path):
    front, _ = many.tradeoff(many.sphere(3), points=7)
    values = np.array([point.objectives for point in front])
    assert front.termination_condition == "optimal" and len(front) == 7
    assert np.linalg.norm(values, axis=1) == pytest.approx(1, abs=0.03)
    assert values.min(axis=0).max() < 1e-3 and values.max(axis=0).min() > 0.99
    assert pdist(values).min() > 0.5
    assert len(front.plot(tmp_path / "front.png").axes) == 1


def test_five_objectives_in_unlike_units_have_their_best_points(tmp_path):
    front, _ = many.tradeoff(many.wells(5), points=6)
    values = np.array([point.objectives for point in front]) / 10.0 ** np.arange(5)
    assert len(front) == 6 and values.min(axis=0).max() < 1e-3
    assert len(front.plot(tmp_path / "front.png").axes[0].get_xticks()) == 5
    with pytest.raises(ValueError, match="from 5 to"):
        many.tradeoff(many.wells(5), points=4)
