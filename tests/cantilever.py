"""A stepped cantilever whose optimum is known, for the tests of what users bring to a solve."""

import numpy as np
import pyomo.environ as pyo
from pytest import approx

import pyomo_trfd as trfd

LOADS = np.array([61.0, 37, 19, 7, 1])
LIGHTEST = 0.0624 * (LOADS**0.25).sum() ** (4 / 3)  # for a deflection of 1, by Lagrange's rule


def beam(x):
    """Its mass and its tip's deflection."""
    return np.array([0.0624 * x.sum(), (LOADS / x**3).sum()])


def slopes(x):
    return np.array([np.full(5, 0.0624), -3 * LOADS / x**4])


def coarse(x):
    return beam(x + 0.1) * [1, 0.9]


def cantilever(function=beam, **known):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=5.0, bounds=(1, 10))
    m.sim = trfd.BlackBox(function, outputs=2, **known)
    mass, tip = m.sim(m.x)
    m.mass, m.stiff = pyo.Objective(expr=mass), pyo.Constraint(expr=tip <= 1)
    return m


def x_of(m):
    return np.array([variable.value for variable in m.x.values()])


def solved(m, **options):
    """The report of a solve that must end at the optimum."""
    results = pyo.SolverFactory("trfd").solve(m, **options)
    pyo.assert_optimal_termination(results)
    assert beam(x_of(m)) == approx([LIGHTEST, 1], rel=1e-5)
    return results.solver


def runs(m, **options):
    return solved(m, **options).evaluations


def watched(function):
    """The function, with its inputs so far in `seen`."""

    def spy(x):
        spy.seen.append(x.tolist())
        return function(x)

    spy.seen = []
    return spy


def in_sections(**known):
    """The same beam with a call for each section, so that each call has a model of its own."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=5.0, bounds=(1, 10))
    m.sim = trfd.BlackBox(known.pop("function", lambda x, load: load / x**3), outputs=1, **known)
    m.mass = pyo.Objective(expr=0.0624 * sum(m.x.values()))
    m.stiff = pyo.Constraint(expr=sum(m.sim(m.x[j], LOADS[j])[0] for j in m.x) <= 1)
    return m
