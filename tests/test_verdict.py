"""Each condition of `optimal` in docs/optimal.md, on a case that no other condition catches."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, solve

from pyomo_trfd.method import loop
from pyomo_trfd.method.optimality import verdict
from pyomo_trfd.method.optimality.verdict import NeedsPoints, NotStationary, Stationary
from pyomo_trfd.method.requests import Ask, Kind
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Ending
from pyomo_trfd.method.state import State, model_around
from pyomo_trfd.method.step import fit_and_step
from pyomo_trfd.method.surrogate.regression import Regression
from pyomo_trfd.stopping import Reason
from pyomo_trfd.subproblem.stepper import PyomoStepper


def smooth(function, start, bounds=(None, None)):
    m = model_of(function, start, 1, bounds)
    m.objective = pyo.Objective(expr=m.y[0])
    return m


@pytest.fixture
def judged(monkeypatch):
    """The verdict on a model's start, from runs at these moves and no others."""

    def judge(m, moves, **options):
        found = []

        def run(search, start):
            yield Ask([start.x + move for move in moves])
            model = model_around(search, start, None)
            search.penalty.observe(model.linear, model.scales)
            found.append(verdict.judge(model, np.ones(search.problem.h.size)))
            return Ending(Reason.STALLED, "")

        monkeypatch.setattr(loop, "run", run)
        solve(m, **options)
        return found[0]

    return judge


@pytest.fixture
def confirmed(monkeypatch):
    """Whether the tests beyond the model let a start pass, after close runs along each axis."""

    def run(search, start):
        state = State.at(search, start, 0.1, Scales.at_start(search.problem, start.x))
        frame = state.model().frame
        legs = [leg for length in CLOSE for leg in frame.stencil(length)]
        yield Ask([frame.toward(leg.move) for leg in legs])
        state.pass_over()
        finding, check = Kind.REFIT, loop._optimality_check()
        while finding is Kind.REFIT and state.iterate.f > start.f - 1e-6:
            plan = yield from fit_and_step(state)
            finding = yield from check.now(state, plan)
            state.accept_best(plan.model)
        return finding if isinstance(finding, Ending) else Ending(Reason.STALLED, "")

    monkeypatch.setattr(loop, "run", run)
    return lambda m: pyo.check_optimal_termination(solve(m))


CLOSE = [1.1e-5, -1.3e-5, 2.9e-5]


def test_1_a_minimum_passes_and_a_point_beside_it_does_not(judged):
    assert isinstance(judged(smooth(lambda x: 1 + (x - 1) ** 2, [1.0]), CLOSE), Stationary)
    assert isinstance(judged(smooth(lambda x: 1 + (x - 1.001) ** 2, [1.0]), CLOSE), NotStationary)


@pytest.mark.parametrize("flaw", [{"solved": False}, {"gap": 1e-3}], ids=str)
def test_1_a_subproblem_that_its_duals_do_not_confirm_proves_nothing(judged, monkeypatch, flaw):
    real = PyomoStepper.solve
    monkeypatch.setattr(PyomoStepper, "solve", lambda *given: real(*given)._replace(**flaw))
    assert isinstance(judged(smooth(lambda x: 1 + (x - 1) ** 2, [1.0]), CLOSE), NotStationary)


def test_2_a_long_difference_that_happens_to_be_level_is_taken_again(judged):
    m = smooth(lambda x: 1 + (x - 1.0625) ** 2, [1.0])
    m.cost = pyo.Var(bounds=(0, 1), initialize=0)  # so that f varies
    m.objective.expr += m.cost
    finding = judged(m, [np.array([0.125, 0])])
    assert isinstance(finding, NeedsPoints) and abs(finding.moves[0][0]) < 0.01


def test_2_slopes_that_the_noise_could_hide_are_measured_from_farther_out(judged):
    """The runs are level, but with that noise the slope could be 0.05, and gain 0.005."""

    def level(reach):
        m = smooth(lambda x: 1.0, [1.0])
        m.cost = pyo.Var(bounds=(0, 1), initialize=0)  # so that f varies by far more than the noise
        m.objective.expr += m.cost
        return judged(m, reach * np.outer([1.1, -1.3, 0.7], [1, 0]), absolute_noise=3e-4)

    assert isinstance(level(1e-3), NeedsPoints) and isinstance(level(0.1), Stationary)


def test_2_a_model_that_does_not_reproduce_its_runs_proves_nothing(judged, monkeypatch):
    m = smooth(lambda x: 1 + (x - 1) ** 2, [1.0])
    monkeypatch.setattr(Regression, "at", lambda self, s: (-np.abs(s), self.slopes))
    assert isinstance(judged(m, CLOSE), NotStationary)


@pytest.mark.parametrize(("cross", "minimum"), [(0, True), (3, False)])
def test_3_the_flattest_direction_is_run(confirmed, cross, minimum):
    """The saddle rises along both axes."""
    m = smooth(lambda x: 2 + x @ x - cross * x.prod(), [0.0, 0.0])
    assert confirmed(m) == minimum


@pytest.mark.parametrize(("cross", "minimum"), [(0, True), (3, False)])
def test_3_each_call_is_run_along_a_diagonal(confirmed, cross, minimum):
    """One call in twelve is at a saddle, which the rise of the others would mask."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), range(2), initialize=0.0)
    m.box = pyo.ExternalFunction(lambda a, b, c: 2 + a**2 + b**2 - c * a * b)
    m.f = pyo.Objective(expr=sum(m.box(*m.x[i, :], cross * (i == 7)) for i in range(12)))
    assert confirmed(m) == minimum


@pytest.mark.parametrize(("depth", "minimum"), [(0, True), (1, False)])
def test_4_a_variable_with_next_to_no_effect_is_moved_far(confirmed, depth, minimum):
    m = smooth(lambda x: 2 + (x[0] - 1) ** 2 + depth * np.tanh(x[1] - 1) ** 2, [1.0, 12.0])
    assert confirmed(m) == minimum


def test_5_noise_that_drowns_the_objective_leaves_nothing_to_prove(judged):
    m = smooth(lambda x: 1 + 0.01 * (x - 1) ** 2, [1.0])
    moves = 0.1 * np.array([1.1, -1.3, 2.9, -3.1, 4.3, -4.7])
    assert isinstance(judged(m, moves, absolute_noise=3e-6), Stationary)
    assert isinstance(judged(m, moves, absolute_noise=3e-2), NotStationary)


@pytest.mark.parametrize(("across", "claimed"), [(100, True), (1e6, False)])
def test_5_noise_may_hide_the_floor_of_a_thin_valley(across, claimed):
    def valley(x):
        return 1 + across * (x[0] - x[1]) ** 2 + 10 * (x.sum() - 2) ** 2

    results = solve(smooth(valley, [1.3, 1.1]), absolute_noise=1e-3, max_evals=60)
    assert pyo.check_optimal_termination(results) == claimed


def test_6_a_dip_in_the_noise_is_seen_from_afar():
    """The ripple has a minimum every 0.006, and the output has six digits."""

    def rippled(x):
        ripple = 4e-3 * (1 - math.cos(1e3 * (x[0] - 1)))
        return float(f"{2 + 0.5 * (x[0] - 2) ** 2 + ripple:.6g}")

    solve(m := smooth(rippled, [1.0]), difference_step=1e-4, initial_radius=1e-3)
    assert pyo.value(m.objective) < 2.1


def test_a_violation_within_the_noise_of_the_other_rows_is_not_infeasible(judged):
    def missing(by):
        m = model_of(lambda x: [by + 100 * (x[0] - 1) ** 2], [1.0], 1)
        m.row = pyo.Constraint(expr=m.y[0] <= 0)
        return judged(m, 0.01 * np.array([1.1, -1.3, 2.9, -3.1]), absolute_noise=3e-5)

    assert isinstance(missing(1e-2), Stationary) and isinstance(missing(5e-5), NotStationary)
