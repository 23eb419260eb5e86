"""Calibrations of many parameters with a prior in the algebra: steps before a full stencil."""

import re
import zlib

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, solve, values
from pytest import approx
from scipy.optimize import least_squares, minimize

import pyomo_trfd as trfd

N, ERROR = 100, 0.01
DEPTHS = np.linspace(0, 1, N)
BLUR = np.exp(-(((np.linspace(0, 1, 20)[:, None] - DEPTHS) / 0.12) ** 2))
BLUR /= BLUR.sum(axis=1, keepdims=True)
BENDS, STEPS = 300 * np.diff(np.eye(N), 2, axis=0), 10 * np.diff(np.eye(N), axis=0)


def blurred(x):
    return np.log(BLUR @ np.exp(x))


TRUTH = 0.8 * np.sin(7 * DEPTHS) + 0.3
DATA = blurred(TRUTH) + np.random.default_rng(0).normal(0, ERROR, len(BLUR))


def squares(residuals):
    return sum(r**2 for r in residuals)


def absolutes(residuals):
    return sum(abs(r) for r in residuals)


def rows_of(matrix, x):
    return [sum(row[j] * x[j] for j in np.flatnonzero(row).tolist()) for row in matrix]


def inversion(function=blurred, prior=BENDS, loss=squares, bounds=(None, None), start=0.0):
    m = model_of(function, np.broadcast_to(start, N), len(DATA), bounds)
    m.misfit = pyo.Expression(expr=loss((m.y - DATA) / ERROR))
    m.prior = pyo.Expression(expr=squares(rows_of(prior, m.x)))
    m.objective = pyo.Objective(expr=m.misfit + m.prior)
    return m


def residuals(x, prior=BENDS):
    return np.append((blurred(x) - DATA) / ERROR, prior @ x)


def best(prior=BENDS, bounds=(-np.inf, np.inf)):
    return 2 * least_squares(residuals, np.full(N, 0.1), bounds=bounds, args=(prior,)).cost


def reaches(m, target, **options):
    """Within fewer runs than one Jacobian would take."""
    report = solve(m, target=target, max_evals=N, **options).solver
    return report.termination_condition == "minFunctionValue"


@pytest.mark.parametrize("prior", [BENDS, STEPS, np.vstack([BENDS, np.eye(N) / 10])])
def test_it_comes_near_the_best_in_fewer_runs_than_parameters(prior):
    assert reaches(inversion(prior=prior), 1.05 * best(prior))


def test_bounds_are_kept():
    m = inversion(bounds=(-0.4, 1.0))
    assert reaches(m, 1.05 * best(bounds=(-0.4, 1.0)))
    assert m.spy.points.min() == -0.4 and m.spy.points.max() == 1.0


@pytest.mark.parametrize("delta", [1.0, 1e-3])
def test_huber_and_the_one_norm(delta):
    """With a small δ, Huber's loss over δ is a smooth stand-in for the 1-norm."""

    def smooth(x):
        r = np.abs(blurred(x) - DATA) / ERROR
        return np.where(r < delta, r**2 / (2 * delta), r - delta / 2).sum() + squares(STEPS @ x)

    reference = minimize(smooth, TRUTH, method="SLSQP", options={"maxiter": 60}).fun
    loss = absolutes if delta < 1 else lambda rs: sum(trfd.huber(r, 1.0) for r in rs)
    assert reaches(inversion(prior=STEPS, loss=loss), 1.05 * reference)


def test_total_variation_as_the_prior():
    m = inversion()
    m.prior.expr = absolutes(rows_of(STEPS, m.x))
    assert reaches(m, squares(residuals(TRUTH)[: len(DATA)]) + absolutes(STEPS @ TRUTH))


@pytest.mark.parametrize("weight", [0.1, 1, 10])
def test_a_misfit_held_by_a_constraint(weight):
    """The minimiser of the sum is also the smoothest field with its misfit."""
    x = least_squares(residuals, TRUTH, args=(weight * BENDS,)).x
    m = inversion()
    m.objective.expr = m.prior
    m.fits = pyo.Constraint(expr=m.misfit <= squares(residuals(x)[: len(DATA)]))
    assert reaches(m, 1.1 * squares(BENDS @ x))


def noisy(x):
    return blurred(x) + np.random.default_rng(zlib.crc32(x.tobytes())).normal(0, 1e-3, len(DATA))


def unreliable(x):
    if x.any() and zlib.crc32(x.tobytes()) % 8 == 0:
        raise RuntimeError("no convergence")
    return blurred(x)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (noisy, {}),
        (lambda x: [float(f"{y:.5g}") for y in blurred(x)], {}),
        (unreliable, {}),
        (blurred, {"batch_size": 5}),
    ],
)
def test_with_noise_failures_or_batches(function, options):
    solve(m := inversion(function), max_evals=N, **options)
    assert squares(residuals(values(m.x))) < 1.15 * best()


@pytest.mark.parametrize(("scale", "shift"), [(1e5, 0), (1e-6, 0), (1, -30), (1e-3, 1)])
def test_the_units_of_the_field_do_not_matter(scale, shift):
    m = inversion(lambda x: blurred((x - shift) / scale), BENDS / scale, start=shift)
    assert reaches(m, 1.05 * best())


def test_a_parameter_outside_the_field_finds_its_own_unit():
    m = model_of(lambda x: blurred(x[:N]) + 1e4 * x[N] - 0.2, [0.0] * N + [1e-5], len(DATA))
    prior = np.vstack([BENDS, np.eye(N)])
    m.objective = pyo.Objective(expr=squares((m.y - DATA) / ERROR) + squares(rows_of(prior, m.x)))
    assert reaches(m, 1.02 * best(prior))  # which 2e-5 would give


def test_optimal_still_takes_every_direction():
    results = solve(m := inversion())
    pyo.assert_optimal_termination(results)
    assert pyo.value(m.objective) == approx(best(), rel=1e-6)
    assert np.linalg.matrix_rank(m.spy.points - m.spy.points[0]) == N
    assert "directions" not in results.solver.message


def test_a_loose_accuracy_does_not_excuse_the_unexplored_directions():
    """The data see one rough mode, which the prior has ranked last."""
    rough = np.resize([1, -1], N) / N
    m = inversion(lambda x: blurred(x) + 3e3 * (rough @ x) * np.resize([1, -1], len(DATA)))
    pyo.assert_optimal_termination(solve(m, absolute_accuracy=0.5))
    assert np.linalg.matrix_rank(m.spy.points - m.spy.points[0]) == N


@pytest.mark.parametrize("stop", [{"max_evals": 30}, {"max_iter": 3}, {"target": 100.0}])
def test_any_other_stop_says_how_many_directions_were_explored(stop):
    message = solve(m := inversion(), **stop).solver.message
    explored = int(re.search(rf"explored (\d+) of the {N} directions", message)[1])
    assert len(m.spy.calls) / 2 < explored < len(m.spy.calls)


def test_a_journal_carries_it_on(tmp_path):
    solve(whole := inversion(), max_evals=50)
    solve(first := inversion(), max_evals=23, journal=tmp_path / "runs.jsonl")
    solve(second := inversion(), max_evals=50, journal=tmp_path / "runs.jsonl")
    assert first.spy.calls + second.spy.calls == whole.spy.calls


def test_with_an_integer_and_a_linear_equality():
    m = inversion()
    m.mean = pyo.Constraint(expr=sum(m.x.values()) == N * TRUTH.mean())
    m.offset = pyo.Var(domain=pyo.Integers, bounds=(0, 3), initialize=0)
    m.objective.expr += (m.offset - 0.2) ** 2
    assert reaches(m, squares(residuals(TRUTH)))
    assert m.spy.points.mean(axis=1) == approx(TRUTH.mean())


def moves_one_input_at_a_time(points):
    return (np.count_nonzero(points, axis=1) == 1).all()


def test_a_ridge_prefers_no_direction_and_keeps_the_whole_stencil():
    solve(m := inversion(prior=np.eye(N)), max_evals=N + 1)
    assert moves_one_input_at_a_time(m.spy.points[1:])


def test_so_do_data_that_fix_the_rough_modes():
    m = model_of(lambda x: x + x**3, np.zeros(N), N)
    m.objective = pyo.Objective(expr=squares(m.y - TRUTH) + squares(rows_of(STEPS / 100, m.x)))
    solve(m, max_evals=N + 4)
    assert moves_one_input_at_a_time(m.spy.points[4:])


def field_of(n, weight):
    m = model_of(lambda x: x[:2], np.zeros(n), 2)
    steps = (m.x[j] - m.x[j - 1] for j in range(1, n))
    m.objective = pyo.Objective(expr=squares(m.y - 1) + weight * squares(steps))
    return m


def test_the_limit_of_size_is_higher_with_a_prior():
    assert solve(m := field_of(2_001, 1e4), max_evals=15).solver.evaluations == 15
    assert pyo.value(m.objective) < 0.01
    for n, weight in ((2_001, 0), (5_001, 1)):
        with pytest.raises(trfd.UnsupportedModelError, match=r"too large.*5,000"):
            solve(field_of(n, weight))
