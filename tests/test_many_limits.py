"""Many variables under many simulated constraints: each cause that MOPTA08 has shown."""

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, solve, values
from pytest import approx

from pyomo_trfd.method.surrogate import regression

N, GROUPS = 40, 8
LOADS = np.random.default_rng(0).uniform(0.2, 3, (GROUPS, N // GROUPS))
# Each group of five gauges has the limit Σ load / x ≤ 10, and is lightest with x ∝ √load.
LIGHTEST = (np.sqrt(LOADS).sum(axis=1) ** 2).sum() / 10


def frame(x):
    return np.append(x.sum(), (LOADS / x.reshape(LOADS.shape)).sum(axis=1) / 10 - 1)


def design(function=frame, start=0.4):
    m = model_of(function, [start] * N, 1 + GROUPS, bounds=(0.05, 3))
    m.mass = pyo.Objective(expr=m.y[0])
    m.limits = pyo.Constraint(range(GROUPS), rule=lambda m, j: m.y[1 + j] <= 0)
    return m


def differences(points):
    """The lengths of the moves of one variable alone, by the run that they start from."""
    found = {}
    for k, x in enumerate(points):
        for centre in np.flatnonzero((points[:k] != x).sum(axis=1) == 1)[:1]:
            found.setdefault(centre, []).append(np.abs(x - points[centre]).max())
    return found


def six_digits(x):
    return [float(f"{y:.6g}") for y in frame(x)]


@pytest.mark.parametrize("function", [frame, six_digits])
def test_an_infeasible_start_leads_to_the_optimum_on_whole_stencils_of_short_differences(function):
    solve(m := design(function), max_evals=6 * (N + 1))
    mass, *limits = frame(values(m.x))
    assert mass == approx(LIGHTEST, rel=2e-3) and max(limits) < 1e-5
    first, second, *_ = differences(m.spy.points).values()
    assert len(first) == N and len(second) > N / 2 and max(second) < min(first) / 2
    assert m.spy.points.sum(axis=1).max() < 1.3 * LIGHTEST  # it has not wandered off


def test_no_stencil_is_begun_that_the_budget_cannot_finish():
    solve(m := design(), max_evals=2 * N)
    assert sum(map(len, differences(m.spy.points).values())) < N + 5
    assert max(frame(values(m.x))[1:]) < 1e-5


def fit_to_frame():
    rng, centre = np.random.default_rng(1), np.ones(N)
    S = np.vstack([0.01 * np.eye(N), rng.uniform(-0.3, 0.3, (25, N))])
    Y = np.array([frame(centre + s)[1:] - frame(centre)[1:] for s in S])
    fit = regression.Regression(S, Y, np.eye(N), [], np.zeros(GROUPS), np.zeros(GROUPS))
    others = rng.uniform(-0.3, 0.3, (20, N))
    misses = [fit.at(s)[0] - frame(centre + s)[1:] + frame(centre)[1:] for s in others]
    return fit, np.abs(misses).mean()


def test_each_output_s_curvature_is_sought_where_it_is_steep(monkeypatch):
    _, with_ridges = fit_to_frame()
    monkeypatch.setattr(regression, "MANY_INPUTS", N + 1)
    assert with_ridges < fit_to_frame()[1] / 3


def test_the_slopes_and_the_hessian_of_the_ridges_are_their_derivatives():
    (fit, _), rng = fit_to_frame(), np.random.default_rng(2)
    (s, move), adjoints = rng.uniform(-0.2, 0.2, (2, N)), rng.uniform(size=GROUPS)
    ahead, behind = fit.at(s + 1e-4 * move), fit.at(s - 1e-4 * move)
    assert (ahead[0] - behind[0]) / 2e-4 == approx(fit.at(s)[1] @ move, abs=1e-7)
    turn = adjoints @ (ahead[1] - behind[1]) / 2e-4
    assert turn == approx(fit.hessian(s, adjoints) @ move, abs=1e-7)
