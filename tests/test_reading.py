"""The reader against Pyomo's own evaluation, on random and on very large expressions."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, optimum
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx
from scipy import sparse
from test_gate import evaluate, opened

import pyomo_trfd as trfd
from pyomo_trfd.problem.slopes import Linear
from pyomo_trfd.reading.model import read
from pyomo_trfd.subproblem.data import Region
from pyomo_trfd.subproblem.stepper import PyomoStepper

N = 3


class Trees:
    """Random expressions over a model's variables, a Param, a fixed Var and perhaps black boxes."""

    def __init__(self, seed, simulated=False):
        self.random = random.Random(seed)
        m = self.model = model_of(lambda x: np.sin(x) + x[::-1], self.point(), N)
        m.p = pyo.Param(initialize=0.7, mutable=True)
        m.held = pyo.Var(initialize=-0.4)
        m.held.fix()
        m.f = pyo.ExternalFunction(lambda a, b: math.cos(a) * b)
        m.named = pyo.Expression(pyo.Any)
        self.simulated = simulated
        self.leaves = [*m.x.values(), *m.x.values(), m.p, m.held, *(m.y if simulated else [])]

    def point(self):
        return [self.random.uniform(-1, 1) for _ in range(N)]

    def name(self, expression):
        index = len(self.model.named)
        self.model.named[index] = expression
        return self.model.named[index]

    def affine(self, depth=0):
        leaves = self.random.sample(self.leaves, 3)
        return sum(self.random.uniform(-2, 2) * leaf for leaf in leaves) + self.random.random()

    def smooth(self, depth):
        if depth <= 0:
            return self.random.choice([self.affine(), self.random.choice(self.leaves)])
        a, b = self.smooth(depth - 1), self.smooth(depth - 2)
        positive, small = 1.5 + pyo.sin(b), pyo.cos(a) / 2
        choices = [a + b, a - 2 * b, -a, a * b, 3 * a * a, a / positive, a**2, small**3]
        choices += [positive**small, 2**small, positive**-1.5, a - a + b, self.name(a) * a]
        choices += [f(positive) for f in (pyo.sqrt, pyo.log, pyo.log10)]
        choices += [f(small) for f in (pyo.exp, pyo.tan, pyo.asin, pyo.acos, pyo.atan)]
        if self.simulated:  # Pyomo differentiates none of these
            choices += [f(small) for f in (pyo.sinh, pyo.cosh, pyo.tanh, pyo.asinh, pyo.atanh)]
            choices += [pyo.acosh(1 + positive), self.model.f(a, b), self.model.sim([a, b, 1])[1]]
        return self.random.choice(choices)

    def nonnegative(self, depth, leaf):
        if depth <= 0:
            e = leaf(1)
            return self.random.choice([abs(e), abs(2 * e), e**2, trfd.huber(e, self.model.p)])
        a, b, e = self.nonnegative(depth - 1, leaf), self.nonnegative(depth - 2, leaf), leaf(2)
        hinge = trfd.maximum(self.convex(depth - 1, leaf), 0)
        choices = [a + b, self.model.p * a, a / 3, hinge, hinge**2, abs(-a), trfd.huber(hinge, 2)]
        choices += [trfd.norm([e, leaf(0), hinge], p) for p in (1, 2, math.inf)]
        choices += [pyo.sqrt(e**2 + 2 * leaf(0) ** 2 + 1), trfd.maximum(e, -e), self.name(a)]
        return self.random.choice(choices)

    def convex(self, depth, leaf):
        if depth <= 0:
            return self.random.choice([leaf(1), self.nonnegative(0, leaf)])
        a, b = self.convex(depth - 1, leaf), self.convex(depth - 2, leaf)
        choices = [a + b - 1, trfd.maximum(a, b, leaf(1)), -2 * trfd.minimum(-a, -b, 0.5)]
        return self.random.choice([*choices, self.nonnegative(depth, leaf) - leaf(1)])

    def problem(self, expression, sense=pyo.minimize):
        m = self.model
        m.cost = pyo.Objective(expr=expression + 1e-3 * sum(m.x.values()), sense=sense)
        return read(m).problem

    def value_at(self, x):
        self.model.x.set_values(dict(enumerate(x)))
        return pyo.value(self.model.cost)


@pytest.mark.parametrize("seed", range(100))
def test_h_of_F_is_the_objective(seed):
    trees, sense = Trees(seed, simulated=True), (-1) ** seed
    problem = trees.problem(sense * trees.convex(3, trees.smooth), sense)
    with opened(problem.simulation, max_evals=3) as gate:
        for x in np.array([trees.point() for _ in range(3)]):
            (outcome,) = evaluate(gate, x)
            (value,) = problem.h(problem.F.at(np.concatenate([x, outcome.y])).values)
            assert sense * value == approx(trees.value_at(x), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_derivatives_agree_with_pyomos(seed):
    trees = Trees(seed)
    body, x = trees.smooth(4), list(trees.model.x.values())
    trees.model.row = pyo.Constraint(expr=body + x[0] == 0)
    tape = trees.problem(0).omega.Z
    slopes = differentiate(body + x[0], wrt_list=x, mode="reverse_symbolic")
    gradient = [pyo.value(slope) for slope in slopes]
    hessian = [differentiate(slope + 0 * x[0] + 1e-300 * x[0], wrt_list=x) for slope in slopes]
    sweep = tape.at(np.array([variable.value for variable in x]))
    assert sweep.gradient(np.ones(1)) == approx(gradient)
    for identity in (np.eye(N), sparse.eye_array(N, format="csr")):
        assert (sweep.jacobian(identity) @ np.eye(N))[0] == approx(gradient)
        rows, factors = sweep.curvature(np.ones(1), identity)
        rows = rows @ np.eye(N)
        assert rows.T @ (factors[:, None] * rows) == approx(np.array(hessian), abs=1e-9)


@pytest.mark.parametrize("name", ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "huber"])
def test_derivatives_that_pyomo_lacks_agree_with_differences(name):
    trees = Trees(0)
    function = trfd.huber if name == "huber" else getattr(pyo, name)
    trees.model.row = pyo.Constraint(expr=function(trees.model.x[0]) == 0)
    tape, u, step = trees.problem(0).omega.Z, 1.6 if name == "acosh" else 0.6, 1e-4
    low, middle, high = (pyo.value(function(u + k * step)) for k in (-1, 0, 1))
    sweep = tape.at(np.array([u, 0, 0]))
    rows, factors = sweep.curvature(np.ones(1), np.eye(N))
    assert sweep.gradient(np.ones(1))[0] == approx((high - low) / (2 * step))
    assert factors @ rows[:, 0] ** 2 == approx((high - 2 * middle + low) / step**2, rel=1e-5)


@pytest.mark.ipopt
@pytest.mark.parametrize("seed", range(40))
def test_the_subproblems_optimum_is_h_at_its_step(seed):
    trees = Trees(seed)
    problem = trees.problem(trees.convex(3, trees.affine))
    sweep, radius = problem.F.at(problem.start), 0.5
    linear = Linear(problem.start, sweep.values, sweep.jacobian(problem.identity))

    def model(x):
        return problem.h(linear.at(x))[0]

    with np.errstate(all="ignore"):
        step = PyomoStepper(problem).solve(linear, np.ones(1), Region(linear.x, np.full(N, radius)))
    assert step.solved  # which says that the solver's optimal value is h at the step
    assert step.decrease == approx(model(linear.x) - model(step.x), abs=1e-12)
    others = linear.x + radius * np.array([trees.point() for _ in range(100)])
    others = [*others, *(0.99 * step.x + 0.01 * others)]
    assert model(step.x) <= min(map(model, others)) + 1e-6


@pytest.mark.parametrize(
    "body, convex",
    [
        (lambda x: x[0] ** 2 + x[0] * x[1] + x[1] ** 2, True),
        (lambda x: x[0] ** 2 + 3 * x[0] * x[1] + x[1] ** 2, False),
        (lambda x: pyo.log(pyo.exp(x[0]) + pyo.exp(x[1])), True),
        (lambda x: pyo.exp(x[0] ** 2) - pyo.log(x[1]) - pyo.sqrt(x[2]), True),
        (lambda x: pyo.exp(-(x[0] ** 2)), False),
        (lambda x: 1 / x[0] + x[0] ** 3, True),
        (lambda x: 1 / x[1], False),
        (lambda x: x[1] ** 3, False),
        (lambda x: (x[1] ** 2 - 1) ** 2, False),
        (lambda x: (x[1] ** 2 - 1) ** 1.5, False),
        (lambda x: abs(x[1] ** 2 - 2), False),
        (lambda x: trfd.maximum(x[1] ** 2, trfd.norm(x)), True),
    ],
)
def test_only_convex_sets_are_called_convex(body, convex):
    trees = Trees(0)
    trees.model.x[0].bounds = 1e-3, None
    trees.model.x[0].value = 1
    trees.model.row = pyo.Constraint(expr=body(trees.model.x) <= 1)
    assert trees.problem(0).omega.convex == convex


def test_a_sum_of_1e5_terms():
    m = model_of(lambda x: x, [0.0], 1)
    m.cost = pyo.Objective(expr=sum(abs(m.y[0] - k) for k in range(100_000)))
    problem = read(m).problem
    assert problem.h(problem.F.at(np.zeros(2)).values) == [99_999 * 50_000]


@pytest.mark.parametrize(
    "wrap, expected",
    [
        (lambda e, y: 1 - (-e), 3002),
        (lambda e, y: pyo.sqrt(e + y), 2),
        (lambda e, y: trfd.maximum(e + 1, y), 3002),
        (lambda e, y: abs(e + 1), 3002),
    ],
)
def test_nesting_far_past_the_recursion_limit(wrap, expected):
    m = model_of(lambda x: x, [2.0], 1)
    expression = m.y[0]
    for _ in range(3000):
        expression = wrap(expression, m.y[0])
    m.cost = pyo.Objective(expr=expression)
    problem = read(m).problem
    assert problem.h(problem.F.at(np.full(2, 2.0)).values) == approx([expected])


def test_a_deep_expression_solves_and_is_abbreviated_in_a_refusal():
    m = model_of(lambda x: x, [2.0], 1)
    expression = abs(m.y[0] - 1)
    for k in range(1100):
        expression = trfd.maximum(expression + 1e-3, -k * 1e-3 * m.y[0])
    m.cost = pyo.Objective(expr=expression)
    assert optimum(m) == approx(1.1)
    m.cost.expr = pyo.exp(expression)
    with pytest.raises(trfd.UnsupportedModelError, match=r"`max\(\.\.\.\)`"):
        read(m)
