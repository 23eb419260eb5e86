"""What the model itself says about the sizes of its variables."""

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import Spy, model_of, optimum, solve
from pytest import approx

import pyomo_trfd as trfd


def permeability(start, power):
    """A fit of one positive parameter, which is three times its start."""
    m = pyo.ConcreteModel()
    m.spy = Spy(lambda k: np.array([1, 2]) / (1 + k[0] / start))
    m.v = pyo.Var(initialize=np.log(start) / np.log(pyo.value(power(1.0))))
    m.box = trfd.BlackBox(m.spy, outputs=2)
    m.misfit = pyo.Objective(expr=((m.box([power(m.v)]) - np.array([0.25, 0.5])) ** 2).sum())
    return m


@pytest.mark.parametrize("power", [pyo.exp, lambda v: 10**v, lambda v: pyo.exp(-v / 8)])
@pytest.mark.parametrize("start", [1e-14, 1.0, 1.001, 1e9])
def test_steps_in_a_logarithm_are_relative_whatever_the_units(start, power):
    pyo.assert_optimal_termination(solve(m := permeability(start, power)))
    first, second = np.log(m.spy.points[1:3, 0] / start)
    assert abs(first) == approx(np.pi**2 / 100) and 0.49 < second < 0.61  # the radius is 0.5
    assert pyo.value(power(m.v)) == approx(3 * start, rel=1e-5)


def test_a_variable_that_is_also_passed_as_it_is_keeps_its_own_size():
    m = pyo.ConcreteModel()
    m.spy, m.v = Spy(lambda x: [x[0] + x[1] ** 2]), pyo.Var(initialize=-30)
    m.box = trfd.BlackBox(m.spy, outputs=1)
    m.objective = pyo.Objective(expr=m.box([pyo.exp(m.v), m.v])[0])
    solve(m, max_evals=2)
    assert m.spy.points[1, 1] == approx(-30 + 3, abs=0.1)


def first_differences(start, bounds):
    m = model_of(lambda x: x - 1, start, len(start), bounds)
    m.misfit = pyo.Objective(expr=(m.y**2).sum())
    assert optimum(m) < 1e-12
    return np.abs(m.spy.points[1 : len(start) + 1] - start).max(axis=1) / (np.pi**2 / 100)


def test_many_coordinates_within_the_same_bounds_share_a_size():
    start = np.array([4.0, -4, 0.2, 0, 3, -0.5, 2, 1e-4])
    *shared, tiny = first_differences(start, (-6, 6))
    assert shared == approx([np.sqrt(np.mean(start**2))] * 7)
    assert tiny == approx(1e-4)


@pytest.mark.parametrize("bounds", [(-1e3, 1e3), (0, 6), (None, None)])
def test_not_if_the_bounds_are_loose_or_keep_the_sign(bounds):
    start = np.array([4.0, 3, 0.1, 1.5, 3, 0.5, 2, 5])
    # Within narrow bounds, a small start and half their width have their geometric mean.
    middle = np.sqrt(3 * start) * (start > 0.2) * (bounds == (0, 6))
    assert first_differences(start, bounds) == approx(np.maximum(start, middle))
