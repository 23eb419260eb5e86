"""What the solver cannot take is refused by name, before any run."""

import math
from functools import reduce

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import Spy, fit, model_of, optimum, solve
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_trfd as trfd


@pytest.fixture
def m():
    m = model_of(lambda x: x, [1.0, 2.0], 2)
    m.f = pyo.ExternalFunction(m.spy)
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.unset = pyo.Param(mutable=True)
    m.cost = pyo.Objective(expr=abs(m.y[0]))
    return m


def refusal(m):
    with pytest.raises(trfd.UnsupportedModelError) as caught:
        solve(m)
    assert not m.spy.calls
    return str(caught.value)


@pytest.mark.parametrize(
    "objective, culprit, advice",
    [
        (lambda m: reduce(lambda e, _: abs(e - 1), range(12), m.x[0]), "`abs(abs(", "8 levels"),
        (lambda m: m.y[0] + pyo.exp(1 + pyo.sin(abs(m.x[1]))), "`sin(abs(x[1]))`", "may enclose"),
        (lambda m: m.x[0] * abs(m.x[1]), "`abs(x[1])`", "may enclose"),
        (lambda m: pyo.sqrt(abs(m.x[1])), "`abs(x[1])`", "may enclose"),
        (lambda m: m.f(abs(m.x[1])), "`abs(x[1])`", "argument of f"),
        (lambda m: pyo.floor(m.x[1]), "`floor(x[1])`", "not smooth"),
        (lambda m: pyo.Expr_if(m.x[0] >= 0, m.y[0], 1), "Expr_if", "trfd.maximum"),
        (lambda m: pyo.Expr_if(m.f(m.zero) >= 0, m.y[0], 1), "Expr_if", "trfd.maximum"),
        (lambda m: (-2) ** m.x[0], "**x[0]`", "must be positive"),
        (lambda m: m.y[0] + m.unset, "`unset`", "no numeric value"),
        (lambda m: m.y[0] + pyo.log(m.zero), "`log(zero)`", "cannot be evaluated"),
        (lambda m: m.x[0] / m.zero, "zero", "evaluated"),
        (lambda m: trfd.norm(m.x - np.array([1, np.nan]), 1), "x[1]", "NaN"),
        (lambda m: trfd.maximum(m.y[0], math.nan), "nan", "NaN"),
        (lambda m: trfd.maximum(m.y[0], math.inf), "inf", "infinite"),
        (lambda m: trfd.norm(m.y - np.ma.masked_equal([1, 9], 9)), "sim[1]", "gaps"),
        (lambda m: m.f(m.x), "`x` is passed whole to f", "f(*x.values())"),
        (lambda m: m.f([m.x[0], 2]), "passed whole to f", "trfd.BlackBox"),
        (lambda m: m.f(m.x.values()), "passed whole to f", "trfd.BlackBox"),
        (lambda m: m.f({"a": m.x[0]}.values()), "passed whole to f", "trfd.BlackBox"),
        (lambda m: m.f(m.x[0], m), "passed whole to f", "trfd.BlackBox"),
    ],
)
def test_objectives(m, objective, culprit, advice):
    m.cost.expr = objective(m)
    message = refusal(m)
    assert message.startswith("In cost: ") and culprit in message and advice in message


@pytest.mark.parametrize(
    "relation",
    [
        lambda m: pyo.exp(abs(m.x[0])) >= 2,
        lambda m: m.x[1] * abs(m.y[0]) == 1,
        lambda m: (1, pyo.sin(trfd.maximum(m.y)), 2),
        lambda m: m.t >= pyo.exp(trfd.minimum(m.y)),
    ],
)
def test_constraints(m, relation):
    m.t = pyo.Var()
    m.cost.expr += m.t
    m.part = pyo.Block()
    m.part.limit = pyo.Constraint(["wet"], rule=lambda *_: relation(m))
    assert refusal(m).startswith("In part.limit[wet]: ")


def test_an_infinite_constant_that_cannot_matter_is_taken(m):
    m.cost.expr = trfd.maximum(m.y[0], -m.y[0], -math.inf)
    assert optimum(m) == approx(0, abs=1e-9)


@pytest.mark.parametrize("count, linear", [(51, False), (1001, True)])
def test_far_too_many_choices(m, count, linear):
    m.on = pyo.Var(range(count), domain=pyo.Binary)
    m.cost.expr += sum(on if linear else on * m.x[0] for on in m.on.values())
    assert "The limits are 1,000 and 50" in refusal(m)


@pytest.mark.parametrize(
    ("domain", "cause"),
    [
        (lambda: pyo.Set(initialize=[0, "thick"]), "has 'thick' in its domain"),
        (lambda: pyo.Set(initialize=[0, 1.5, np.inf]), "has inf in its domain"),
        (lambda: pyo.RangeSet(0, 1, 0) | pyo.RangeSet(2, 3, 0), "has a domain that is neither"),
        (lambda: pyo.Set(initialize=[k**2 for k in range(10_001)]), "list of up to 10,000"),
    ],
)
def test_a_domain_that_is_no_list_of_numbers_unless_the_variable_is_fixed(m, domain, cause):
    m.x[1].set_value(0)
    m.allowed = domain()
    m.x[1].domain = m.allowed
    assert "`x[1]`" in refusal(m) and cause in refusal(m)
    m.x[1].fix()
    assert optimum(m) == approx(0, abs=1e-9)


def test_two_objectives(m):
    m.other = pyo.Objective(expr=m.y[1])
    assert "cost, other. Deactivate" in refusal(m)


def derivative(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.state = pyo.Var(m.time)
    return DerivativeVar(m.state)


def logic(m):
    m.flag = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=~m.flag)


@pytest.mark.parametrize(
    "component",
    [
        lambda m: pyo.SOSConstraint(var=m.x, sos=1),
        lambda m: Disjunction(expr=[[m.x[0] <= 0], [m.x[0] >= 1]]),
        derivative,
        logic,
    ],
)
def test_components_that_would_be_ignored(m, component):
    m.extra = component(m)
    assert refusal(m).startswith("extra")


def test_such_components_are_harmless_once_every_member_is_deactivated(m):
    m.extra = pyo.SOSConstraint([1], rule=lambda m, i: list(m.x.values()), sos=1)
    m.extra[1].deactivate()
    assert optimum(m) == approx(0, abs=1e-9)


def test_things_that_are_no_concrete_model():
    with pytest.raises(trfd.UnsupportedModelError, match="create_instance"):
        solve(pyo.AbstractModel())
    for thing in ("model.nl", pyo.ConcreteModel, pyo.Block([1, 2])):
        with pytest.raises(TypeError, match="model or Block of pyomo"):
            solve(thing)


def test_a_model_far_too_large():
    m = model_of(np.sum, np.ones(2001), 1)
    m.cost = pyo.Objective(expr=m.y[0])
    assert "2,001 differenced" in refusal(m)


def test_a_bad_scaling_factor(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x[1]] = 0
    assert "scaling_factor of x[1]" in refusal(m)


def test_a_function_that_returns_the_wrong_number_of_values():
    with pytest.raises(trfd.BlackBoxError, match=r"'sim' returned 2 .*outputs=2"):
        solve(fit(lambda x: x))


def test_a_failure_at_the_start_gives_the_inputs_and_the_cause():
    m = fit(lambda x: 1 / 0, start=(1.5, 2.5))
    with pytest.raises(trfd.BlackBoxError, match=r"sim\(\[1\.5, 2\.5\]\)") as caught:
        solve(m)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_algebra_that_is_undefined_at_the_start(m):
    m.cost.expr = pyo.log(-m.y[0])
    with pytest.raises(ValueError, match="cost is undefined at the start"):
        solve(m)


def test_an_objective_computed_from_values_gets_a_warning_at_the_callers_line():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=Spy(math.exp)(m.x.value))
    with pytest.warns(UserWarning, match=r"cost depends on no free.*trfd\.BlackBox") as caught:
        pyo.SolverFactory("trfd").solve(m)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "misfit",
    [
        lambda m: trfd.norm(m.y - np.array([1j, 2])),
        lambda m: trfd.norm([1j, 2] * m.y),
        lambda m: trfd.norm(m.y - m.z),
    ],
)
def test_complex_data_get_advice(m, misfit):
    m.z = pyo.Param(initialize=1j, mutable=True, within=pyo.Any)
    with pytest.raises((TypeError, trfd.UnsupportedModelError), match=r"z\.real and z\.imag"):
        m.cost.expr = misfit(m)
        solve(m)
    assert not m.spy.calls
