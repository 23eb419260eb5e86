"""Given Jacobians save runs, and wrong ones are found out before any claim."""

import re

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from cantilever import (
    LIGHTEST,
    beam,
    cantilever,
    coarse,
    in_sections,
    runs,
    slopes,
    solved,
    watched,
    x_of,
)
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pytest import approx
from scipy import sparse

import pyomo_trfd as trfd
from pyomo_trfd.method.surrogate.gradients import CurvatureModel


@pytest.fixture(scope="module")
def alone():
    return runs(cantilever())


def named(message):
    return set(re.findall(r"jacobian\[(.*?)\]", message))


def test_it_saves_runs_and_is_asked_for_only_where_one_was_made(alone):
    function, jacobian = watched(beam), watched(slopes)
    report = solved(cantilever(function, jacobian=jacobian))
    assert report.evaluations < 0.5 * alone and "acobian" not in report.message
    assert report.calls["sim.jacobian"] == len(jacobian.seen)
    assert all(x in function.seen for x in jacobian.seen)

    both = watched(lambda x: (beam(x), sparse.csr_array(slopes(x))))
    m = cantilever(both, jacobian=True)
    assert m.mass() == approx(1.56)
    solved(m)
    assert both.seen[1:] == function.seen


def test_unknown_entries_are_differenced(alone):
    assert runs(cantilever(jacobian=lambda x: slopes(x) * [1, 1, 1, 1, np.nan])) < 0.8 * alone
    assert runs(cantilever(jacobian=lambda x: slopes(x) * [[np.nan], [1]])) <= alone
    assert runs(cantilever(jacobian=lambda x: slopes(x) * np.nan)) == alone


@pytest.mark.parametrize("factor", [0.5, 0, -1, 1.002, 1e3])
def test_a_wrong_entry_is_named(factor):
    wrong = [[1] * 5, [1, 1, factor, 1, 1]]
    assert named(solved(cantilever(jacobian=lambda x: slopes(x) * wrong)).message) == {"1, 2"}


@pytest.mark.parametrize("seed", range(4))
def test_errors_of_five_percent_still_end_at_the_optimum(seed):
    errors = 1 + 0.05 * np.random.default_rng(seed).standard_normal((2, 5))
    assert named(solved(cantilever(jacobian=lambda x: slopes(x) * errors)).message)


@pytest.mark.parametrize("limit", ["bound", "row", "none"])
def test_a_wrong_slope_cannot_hold_a_point_at_a_limit(limit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=1.0, bounds=(1, None) if limit == "bound" else None)
    if limit == "row":
        m.rows = pyo.Constraint(range(3), rule=lambda m, j: m.x[j] + 0.1 * m.x[(j + 1) % 3] >= 1.1)
    lie = np.ones(3) * (limit != "none")
    m.sim = trfd.BlackBox(lambda x: 1 + ((x - [0, 0, 3]) ** 2).sum(), 1, jacobian=lambda x: lie)
    m.cost = pyo.Objective(expr=m.sim(m.x)[0])
    report = pyo.SolverFactory("trfd").solve(m).solver
    assert report.termination_condition == "optimal" and m.x[2].value > 2.8
    assert "0, 2" in named(report.message)


@pytest.mark.parametrize("digits", [6, 10])
def test_rounded_outputs_do_not_discredit_a_right_one(digits):
    m = cantilever(lambda x: [float(f"{y:.{digits}g}") for y in beam(x)], jacobian=slopes)
    report = pyo.SolverFactory("trfd").solve(m).solver
    assert report.termination_condition == "optimal" and not named(report.message)
    assert beam(x_of(m)) == approx([LIGHTEST, 1], rel=1e-4)


@pytest.mark.parametrize("noise", [1e-9, 1e-6, 1e-4])
def test_under_noise_no_right_entry_is_named(noise):
    def noisy(x):
        return beam(x) * (1 + noise * np.sin(np.array([1e9, 2e9]) * x.prod()))

    m = cantilever(noisy, jacobian=lambda x: slopes(x) * [[1] * 5, [1, 0.5, 1, 1, 1]])
    assert named(pyo.SolverFactory("trfd").solve(m).solver.message) == {"1, 1"}
    assert m.mass() == approx(LIGHTEST, rel=1e-3)


def test_one_that_fails_is_named_and_one_of_the_wrong_shape_is_an_error(alone):
    report = solved(cantilever(jacobian=lambda x: 1 / 0))
    assert "sim.jacobian always failed" in report.message and report.evaluations == alone
    with pytest.raises(trfd.BlackBoxError, match=r"shape \(5, 2\).*shape \(2, 5\)"):
        solved(cantilever(jacobian=lambda x: slopes(x).T))
    with pytest.raises(trfd.BlackBoxError, match="must return a pair"):
        solved(cantilever(jacobian=True))


@pytest.mark.parametrize("paired", [False, True])
def test_it_is_replayed_from_the_journal(paired, tmp_path):
    def gappy(x):
        return slopes(x) * [1, 1, 1, 1, np.nan]

    def model():
        both = (lambda x: (beam(x), gappy(x))) if paired else beam
        return cantilever(both, jacobian=paired or gappy)

    first, again = (solved(model(), journal=tmp_path / "runs.jsonl") for _ in range(2))
    assert again.reused_evaluations == first.evaluations and not any(again.calls.values())


def test_columns_count_constants_but_not_strings():
    def jacobian(metal, x, scale):
        J = np.column_stack([scale * slopes(x), beam(x)]) * [[1], [0.5]] ** np.eye(6)[3]
        return pd.DataFrame(J[::-1], index=["tip", "mass"])

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=5.0, bounds=(1, 10))
    m.sim = trfd.BlackBox(lambda metal, x, s: s * beam(x), ["mass", "tip"], jacobian=jacobian)
    y = m.sim("steel", m.x, 2.0)
    m.mass, m.stiff = pyo.Objective(expr=y["mass"]), pyo.Constraint(expr=y["tip"] <= 2)
    assert named(solved(m).message) == {"'tip', 3"}


def test_slopes_pass_through_algebra_and_from_one_call_to_the_next():
    def model(error):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(5), initialize=5.0, bounds=(1, 10))
        m.cube = trfd.BlackBox(
            lambda u: np.exp(u), 5, jacobian=lambda u: error * np.diag(np.exp(u))
        )
        loads = np.array([61.0, 37, 19, 7, 1])
        m.tip = trfd.BlackBox(lambda c: (loads / c).sum(), 1, jacobian=lambda c: -loads / c**2)
        m.mass = pyo.Objective(expr=0.0624 * sum(m.x.values()))
        m.stiff = pyo.Constraint(expr=m.tip(m.cube([3 * pyo.log(x) for x in m.x.values()]))[0] <= 1)
        return m

    assert runs(model(1)) < 20
    message = solved(model(np.array([1, 2, 1, 1, 1]))).message
    assert "cube.jacobian[1, 1]" in message and "tip.jacobian" not in message


def test_it_serves_a_model_of_many_calls():
    def jacobian(x, load):
        return [-3 * load / x**4, np.nan]

    assert runs(in_sections(jacobian=jacobian)) <= runs(in_sections())
    wrong = in_sections(jacobian=lambda x, load: [-3 * load**1.1 / x**4, 0])
    assert named(solved(wrong).message) == {"0, 0"}


def test_it_spares_each_of_several_calls_its_differences():
    def total(**known):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), range(5), initialize=5.0, bounds=(1, 10))
        m.sim = trfd.BlackBox(beam, 2, **known)
        ys = [m.sim(m.x[k, :]) for k in range(3)]
        m.mass = pyo.Objective(expr=sum(y[0] for y in ys))
        m.stiff = pyo.Constraint(expr=sum(y[1] for y in ys) <= 3)
        report = pyo.SolverFactory("trfd").solve(m).solver
        assert report.termination_condition == "optimal" and m.mass() == approx(3 * LIGHTEST)
        return report.evaluations

    assert total(jacobian=slopes) < 0.6 * total()


def test_only_some_boxes_need_one_and_a_twin_may_join():
    m = cantilever(jacobian=slopes, cheap=coarse)
    m.t = pyo.Var(initialize=1.0)
    m.other = trfd.BlackBox(lambda t, x: (t - x) ** 2, outputs=1)
    m.mass.set_value(m.mass.expr + m.other(m.t, m.x[0])[0])
    assert not named(solved(m).message) and m.t.value == approx(m.x[0].value, abs=1e-3)


def test_a_slope_in_an_integer_is_not_believed():
    m, plain = cantilever(jacobian=lambda x: slopes(x) * [1, 1, 1, 1, 0]), cantilever()
    for model in (m, plain):
        model.x[4].domain = pyo.Integers
        pyo.assert_optimal_termination(pyo.SolverFactory("trfd").solve(model))
    assert x_of(m) == approx(x_of(plain), rel=1e-3)


TIMES = np.linspace(0, 4, 9)


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - 3 / (1 + TIMES)


def decay_slopes(x):
    e = np.exp(-x[1] * TIMES)
    return np.column_stack([e, -x[0] * TIMES * e, np.ones(9)])


@pytest.mark.parametrize("factors, most", [([1, 1, 1], 0), ([1, 1, np.nan], 2), ([1, 1.1, 1], 2)])
def test_an_analysis_uses_the_entries_that_are_right(factors, most):
    function = watched(decay)
    result = trfd.minimize(function, [1, 1, 1], "squares", jac=lambda x: decay_slopes(x) * factors)
    before, J = len(function.seen), decay_slopes(result.x)
    errors = np.sqrt(np.diag(np.linalg.inv(J.T @ J)) * result.fun / 6)
    assert result.analysis().standard_errors == approx(errors, rel=1e-5)
    assert len(function.seen) - before <= most


def test_an_analysis_tests_one_that_the_solve_has_not():
    def paired(x):
        return decay(x), decay_slopes(x) * [1, 1.1, 1]

    result = trfd.minimize(paired, [2.5, 1, 0.5], "squares", jac=True, max_evals=2)
    assert result.analysis().jacobian == approx(decay_slopes(result.x), abs=1e-5)


@pytest.mark.parametrize("across", [0, 1])
def test_duals_use_a_right_one_and_find_out_one_that_is_wrong_across_an_equality(across):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), initialize=lambda m, j: j / 3.5)
    m.sim = trfd.BlackBox(lambda x: np.exp(x).sum(), 1, jacobian=lambda x: np.exp(x) + across)
    m.cost, m.total = pyo.Objective(expr=m.sim(m.x)[0]), pyo.Constraint(expr=sum(m.x.values()) == 8)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = pyo.SolverFactory("trfd").solve(m).solver
    assert m.dual[m.total] == approx(np.e, rel=1e-3)
    assert bool(named(report.message)) if across else report.evaluations <= 20


@pytest.mark.parametrize("form", ["fgh", "gradient"])
def test_an_external_functions_gradient_is_used_only_on_request(form):
    asked, centre = [], np.linspace(0.5, 2, 30)

    def function(name, *args):
        return float((np.exp(args - centre) - args).sum())

    def gradient(args, fixed):
        asked.append(args)
        return [0, *(np.exp(args[1:] - centre) - 1)]

    def fgh(args, level, fixed):
        return function(*args), gradient(args, fixed) if level else None, None

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), initialize=1.0)
    m.f = (
        pyo.ExternalFunction(fgh=fgh) if form == "fgh" else pyo.ExternalFunction(function, gradient)
    )
    m.cost = pyo.Objective(expr=m.f("name", *m.x.values()))
    pyo.SolverFactory("trfd").solve(m, max_evals=35, load_solutions=False)
    assert not asked
    report = pyo.SolverFactory("trfd").solve(m, accuracy=1e-4, use_derivatives=True).solver
    assert report.termination_condition == "optimal" and report.evaluations < 31
    assert m.cost() == approx(30 - centre.sum(), rel=1e-3)


class Beam(ExternalGreyBoxModel):
    def input_names(self):
        return list("abcde")

    def output_names(self):
        return ["mass", "tip"]

    def set_input_values(self, x):
        self.x = np.array(x)

    def evaluate_outputs(self):
        return beam(self.x)


class SlopedBeam(Beam):
    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix(slopes(self.x))


def test_a_grey_box_gives_its_jacobian_on_request():
    def solve(external, **options):
        m = pyo.ConcreteModel()
        m.box = ExternalGreyBoxBlock(external_model=external)
        for x in m.box.inputs.values():
            x.value, x.bounds = 5, (1, 10)
        m.mass = pyo.Objective(expr=m.box.outputs["mass"])
        m.box.outputs["tip"].setub(1)
        report = pyo.SolverFactory("trfd").solve(m, **options).solver
        assert m.mass() == approx(LIGHTEST, rel=1e-5)
        return report.evaluations

    plain = solve(SlopedBeam())
    assert solve(SlopedBeam(), use_derivatives=True) < 0.6 * plain
    assert solve(Beam(), use_derivatives=True) == plain


def test_minimize_uses_the_constraints_own_once_it_has_one():
    tip = watched(lambda x: -slopes(x)[1])
    limit = {"type": "ineq", "fun": lambda x: 1 - beam(x)[1], "jac": tip}
    problem = lambda x: beam(x)[0], np.full(5, 5.0), "identity", [(1, 10)] * 5, limit
    plain = trfd.minimize(*problem, jac="2-point")
    assert not tip.seen
    result = trfd.minimize(*problem, jac=lambda x: slopes(x)[0])
    assert result.fun == approx(LIGHTEST) and result.nfev < 0.5 * plain.nfev


@pytest.mark.parametrize("d, count", [(3, 6), (6, 4), (120, 10)])
def test_a_bend_meets_its_gradients_and_its_derivatives_agree(d, count):
    rng = np.random.default_rng(d)
    H, S = rng.standard_normal((2, d, d)), rng.standard_normal((2, count, d)) / d
    D = np.einsum("oij,crj->croi", H + H.swapaxes(1, 2), S) + (S**2)[:, :, None]
    bend, s, v = CurvatureModel(S, D), S[:, 1], 1e-6 * rng.standard_normal((2, d))
    assert bend.at(s)[1] == approx(D[:, 1], abs=0.02 * np.abs(D).max())
    (up, steeper), (down, flatter) = bend.at(s + v), bend.at(s - v)
    assert (up - down) / 2 == approx(np.einsum("coj,cj->co", bend.at(s)[1], v), rel=1e-4)
    turn = np.einsum("coij,cj->coi", bend.hessians(s, np.tile(np.eye(2), (len(s), 1, 1))), v)
    assert (steeper - flatter) / 2 == approx(turn, abs=1e-4 * np.abs(turn).max())
