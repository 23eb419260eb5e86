"""Equation-oriented Pyomo models. `wrap` hides a function as a black box, or leaves it algebra."""

import itertools
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

Wrap = Callable[[Any, Callable[..., Any]], Any]


def algebra(m: Any, function: Callable[..., Any]) -> Any:
    return function


class Hide:
    """Makes ExternalFunctions, counts their calls, and passes each value through `fault`."""

    def __init__(self, fault: Callable[[float], float] = float) -> None:
        self.calls, self._fault = 0, fault

    def __call__(self, m: Any, function: Callable[..., Any]) -> Any:
        def counted(*arguments: float) -> float:
            self.calls += 1
            return self._fault(function(*arguments))

        m.add_component(function.__name__, pyo.ExternalFunction(counted))
        return m.component(function.__name__)


def collocation(wrap: Wrap, elements: int = 30) -> Any:
    """The temperature profile that gives most B in A -> B -> C: 453 variables, 180 calls."""

    def first(a: Any, T: Any) -> Any:
        return 4000 * pyo.exp(-2500 / T) * a**2

    def second(b: Any, T: Any) -> Any:
        return 620000 * pyo.exp(-5000 / T) * b

    m = pyo.ConcreteModel()
    r1, r2 = wrap(m, first), wrap(m, second)
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.a = pyo.Var(m.t, initialize=0.7, bounds=(0, 1))
    m.b = pyo.Var(m.t, initialize=0.3, bounds=(0, 1))
    m.T = pyo.Var(m.t, initialize=340, bounds=(298, 398))
    m.da, m.db = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b)
    m.a[0].fix(1)
    m.b[0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.balances = pyo.ConstraintList()
    for t in list(m.t)[1:]:
        m.balances.add(m.da[t] == -r1(m.a[t], m.T[t]))
        m.balances.add(m.db[t] == r1(m.a[t], m.T[t]) - r2(m.b[t], m.T[t]))
    m.goal = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    return m


def tank(wrap: Wrap, weight: float = 2000, elements: int = 25) -> Any:
    """The cooling that takes an exothermic stirred tank to a set point, by collocation."""

    def rate(c: Any, T: Any) -> Any:
        return 200 * c * pyo.exp(-4.6 / T)

    def jacket(u: Any, T: Any) -> Any:
        return 0.05 * u**0.7 * (T - 0.35)

    m = pyo.ConcreteModel()
    reaction, cooling = wrap(m, rate), wrap(m, jacket)
    m.t = dae.ContinuousSet(bounds=(0, 8))
    m.c = pyo.Var(m.t, initialize=0.12, bounds=(0, 1))
    m.T = pyo.Var(m.t, initialize=0.72, bounds=(0.3, 1.2))
    m.u = pyo.Var(m.t, initialize=1.0, bounds=(0.01, 3))
    m.dc, m.dT = dae.DerivativeVar(m.c), dae.DerivativeVar(m.T)
    m.c[0].fix()
    m.T[0].fix()
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.balances, cost = pyo.ConstraintList(), 0
    for before, t in itertools.pairwise(m.t):
        c, T, u = m.c[t], m.T[t], m.u[t]
        m.balances.add(m.dc[t] == (1 - c) / 20 - reaction(c, T))
        m.balances.add(m.dT[t] == (0.4 - T) / 20 + reaction(c, T) - cooling(u, T))
        cost += (t - before) * (weight * ((c - 0.08) ** 2 + (T - 0.78) ** 2) + 0.1 * (u - 1) ** 2)
    m.goal = pyo.Objective(expr=cost)
    return m


def many_calls(wrap: Wrap, count: int = 1100) -> Any:
    """Each pair of variables has a minimum of its own."""

    def loss(u: Any, v: Any) -> Any:
        return pyo.exp(u - v) + v * v

    m = pyo.ConcreteModel()
    f, sites = wrap(m, loss), range(count)
    m.u = pyo.Var(sites, initialize=1.0, bounds=(-5, 5))
    m.v = pyo.Var(sites, initialize=1.0, bounds=(-5, 5))
    m.goal = pyo.Objective(expr=sum(f(m.u[i], m.v[i]) - (1 + i / count) * m.u[i] for i in sites))
    return m


def flowsheet(wrap: Wrap, stages: int = 100) -> Any:
    """A reactor and a stripper: three black boxes among 300 nonlinear equations."""

    def conversion(T: Any, residence: Any, catalyst: Any) -> Any:
        return 1 - 1 / (1 + residence * catalyst * pyo.exp(12 - 4200 / T))

    def volatility(T: Any, feed: Any) -> Any:
        return 1.3 + 0.004 * (T - 350) - 0.1 * feed**2

    def utilities(steam: Any, feed: Any, T: Any, residence: Any) -> Any:
        return 0.02 * steam**2 * (1 + feed) + 2e-5 * (T - 300) ** 2 + 0.01 * residence**1.5

    m = pyo.ConcreteModel()
    m.T = pyo.Var(initialize=340, bounds=(300, 420))
    m.residence = pyo.Var(initialize=1, bounds=(0.1, 10))
    m.catalyst = pyo.Var(initialize=1, bounds=(0.2, 2))
    m.steam = pyo.Var(initialize=1, bounds=(0.2, 5))
    m.feed = pyo.Var(initialize=0.5, bounds=(0, 1))
    m.K = pyo.Var(initialize=1.2, bounds=(0.5, 3))
    m.x = pyo.Var(range(stages), initialize=0.3, bounds=(0, 1))
    m.y = pyo.Var(range(stages), initialize=0.3, bounds=(0, 2))
    m.ideal = pyo.Var(range(stages), initialize=0.3, bounds=(0, 2))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.feed == wrap(m, conversion)(m.T, m.residence, m.catalyst))
    m.rows.add(wrap(m, volatility)(m.T, m.feed) == m.K)
    for i in range(stages):
        liquid, vapour = m.x[i - 1] if i else m.feed, m.y[i + 1] if i + 1 < stages else 0
        m.rows.add(m.ideal[i] * (1 + 0.5 * m.x[i]) == m.K * m.x[i])
        m.rows.add(m.y[i] - vapour == 0.05 * (m.ideal[i] - vapour) / pyo.sqrt(m.steam))
        m.rows.add(liquid - m.x[i] == m.steam * (m.y[i] - vapour))
    costs = wrap(m, utilities)(m.steam, m.feed, m.T, m.residence) + 0.05 * m.catalyst**2
    m.goal = pyo.Objective(expr=m.steam * m.y[0] - costs, sense=pyo.maximize)
    return m


def brachistochrone(wrap: Wrap, n: int = 200) -> Any:
    """Plain algebra, with nothing to wrap."""
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(n + 1), initialize=lambda m, i: 0.1 + 0.5 * i / n, bounds=(1e-3, None))
    m.y[0].fix()
    m.y[n].fix()
    ends = list(itertools.pairwise(m.y.values()))
    m.goal = pyo.Objective(
        expr=sum(pyo.sqrt((1 + (n * (b - a)) ** 2) / ((a + b) / 2)) / n for a, b in ends)
    )
    return m
