"""`trfd.cvar`: its value, its subproblem, and its use wherever a maximum may stand."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import both_methods, model_of, optimum, values
from pyomo.core.base.units_container import InconsistentUnitsError
from pyomo.util.check_units import assert_units_consistent
from scipy.optimize import linprog

import pyomo_trfd as trfd


def by_formula(numbers, level):
    """That of Rockafellar and Uryasev, whose least value lies at one of the numbers."""
    count = max((1 - level) * len(numbers), 1)
    return min(t + np.maximum(numbers - t, 0).sum() / count for t in numbers)


def lines(seed, count=12):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 3)), rng.normal(size=count)


def least_by_lp(A, b, level, cost=(0, 0, 0), limit=None):
    """Of the tail of A x + b or, under a limit on that, of cost · x. |x| is at most 1."""
    count = len(b)
    tail = np.r_[0, 0, 0, 1, np.full(count, 1 / ((1 - level) * count))]
    rows, right = np.c_[A, -np.ones(count), -np.eye(count)], -b
    if limit is not None:
        rows, right = np.vstack([rows, tail]), np.append(right, limit)
    bounds = [(-1, 1)] * 3 + [(None, None)] + [(0, None)] * count
    aim = tail if limit is None else np.r_[cost, np.zeros(count + 1)]
    return linprog(aim, rows, right, bounds=bounds)


@pytest.mark.parametrize("seed", range(5))
def test_its_value_is_that_of_the_formula(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=rng.integers(1, 30))
    for level in (0, rng.uniform(), 0.9, 0.999):
        assert pyo.value(trfd.cvar(numbers, level)) == pytest.approx(by_formula(numbers, level))


@both_methods
@pytest.mark.parametrize("level", [0, 0.3, 0.75, 0.8, 0.95])
def test_its_least_value_is_that_of_the_lp(level, method):
    A, b = lines(1)
    m = model_of(lambda x: A @ x + b, [0.5, 0.5, 0.5], len(b), (-1, 1))
    m.risk = pyo.Objective(expr=trfd.cvar(m.y, level))
    expected = least_by_lp(A, b, min(level, 1 - 1 / len(b))).fun
    assert optimum(m, method=method) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("simulated", [True, False])
@pytest.mark.parametrize("epigraph", [True, False])
def test_as_a_limit_it_has_the_price_of_the_lp(simulated, epigraph):
    (A, b), cost = lines(2), np.array([1.0, -2, 0.5])
    m = model_of(lambda x: np.append(A @ x + b, cost @ x), [0, 0, 0], len(b) + 1, (-1, 1))
    x = np.array(list(m.x.values()), dtype=object)
    risk = trfd.cvar(m.y[:-1] if simulated else A @ x + b, 0.7)
    m.cost, m.dual = pyo.Objective(expr=m.y[-1]), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.t = pyo.Var(bounds=(None, 1.6))
    m.limit = pyo.Constraint(expr=risk <= (m.t if epigraph else 1.6))
    expected = least_by_lp(A, b, 0.7, cost, 1.6)
    solver = pyo.SolverFactory("trfd")
    pyo.assert_optimal_termination(solver.solve(m))
    assert pyo.value(m.cost) == pytest.approx(expected.fun, abs=1e-5)
    assert m.dual[m.limit] == pytest.approx(expected.ineqlin.marginals[-1], rel=1e-4)
    assert m.dual[m.limit] < -0.1
    assert epigraph or "limit" in str(solver.analysis())


def test_it_may_hold_kinks_and_lie_under_others():
    # The two largest of |x − 1|, |x − 2| and |x − 7| add up to 6 or more, and to 6 from 1.5 to 4.5.
    m = model_of(lambda x: x[0] - np.array([1, 2, 7]), [0.0], 3)
    m.f = pyo.Objective(expr=trfd.cvar(abs(m.y), 1 / 3) ** 2 + (m.x[0] - 6) ** 2 / 10)
    assert optimum(m) == pytest.approx(9 + 1.5**2 / 10)
    assert values(m.x) == pytest.approx([4.5])


def test_a_few_may_be_maximised_and_many_are_refused_by_name():
    m = model_of(lambda x: -((x[0] - np.array([1, 2, 7])) ** 2), [3.0], 3)
    m.f = pyo.Objective(expr=trfd.cvar(m.y, 1 / 3), sense=pyo.maximize)
    assert optimum(m) == pytest.approx(-0.25)
    m = model_of(lambda x: x[0] * np.arange(40), [3.0], 40)
    m.f = pyo.Objective(expr=trfd.cvar(m.y, 0.8), sense=pyo.maximize)
    with pytest.raises(trfd.UnsupportedModelError, match=r"cvar.*only be minimised"):
        optimum(m)
    assert not m.spy.calls


def test_its_level_may_be_a_param_and_it_survives_a_clone_and_a_pickle():
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(initialize=0), pyo.Param(initialize=0, mutable=True)
    m.f = pyo.Objective(expr=trfd.cvar([(m.x - c) ** 2 for c in (0, 0, 0, 4)], m.level))
    assert optimum(m.clone()) == pytest.approx(3)
    m.level = 0.75
    assert optimum(pickle.loads(pickle.dumps(m))) == pytest.approx(4)
    m.level = 1
    with pytest.raises(ValueError, match="level of at least 0 and below 1"):
        optimum(m)


@pytest.mark.parametrize("level", [-0.1, 1, 95, math.nan])
def test_a_level_out_of_range_is_refused(level):
    with pytest.raises(ValueError, match="level"):
        trfd.cvar([1, 2], level)


def test_other_mistakes_are_refused():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=pyo.units.m)
    for level in (m.x, "0.9", None, True):
        with pytest.raises(TypeError, match="number or Param"):
            trfd.cvar([1, 2], level)
    with pytest.raises(ValueError, match="at least one"):
        trfd.cvar([], 0.5)
    assert_units_consistent(trfd.cvar([m.x, 2 * m.x], 0.5))
    with pytest.raises(InconsistentUnitsError):
        assert_units_consistent(trfd.cvar([m.x, m.x**2], 0.5))
