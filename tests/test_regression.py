"""The regression, against functions whose slopes, curvature and noise are known."""

import numpy as np
import pytest
from pytest import approx

from pyomo_trfd.method.faults import noise, walls
from pyomo_trfd.method.surrogate.geometry import uncertainties
from pyomo_trfd.method.surrogate.regression import Regression

seeds = pytest.mark.parametrize("seed", range(4))


def quadratics(seed, runs, deviation=0.0, n=3, m=4):
    """A regression on random quadratics, with their slopes and Hessians."""
    rng = np.random.default_rng(seed)
    S = 0.1 * rng.standard_normal((runs, n))
    S = S[np.argsort(np.linalg.norm(S, axis=1))]
    A, H = rng.standard_normal((m, n)), rng.standard_normal((m, n, n))
    H += H.transpose(0, 2, 1)
    errors = deviation * rng.standard_normal((runs + 1, m))
    Y = S @ A.T + np.einsum("ki,mij,kj->km", S, H, S) / 2 + errors[1:] - errors[0]
    return Regression(S, Y, np.eye(n), [], np.zeros(m), np.full(m, np.inf)), A, H, errors


@seeds
@pytest.mark.parametrize("m", [1, 4, 250])
def test_quadratics_are_recovered_and_not_taken_for_noise(seed, m):
    fit, A, H, _ = quadratics(seed, runs=15, m=m)
    assert fit.slopes == approx(A, abs=1e-5)
    assert fit.hessian(np.zeros(3), np.ones(m)) == approx(H.sum(axis=0), abs=1e-3 * m)
    assert fit.noise.max() < 1e-6


@seeds
@pytest.mark.parametrize("deviation", [1e-5, 1e-3])
def test_noise_is_measured_and_the_centre_is_not_trusted(seed, deviation):
    fit, _, _, errors = quadratics(seed, runs=60, deviation=deviation, m=20)
    assert np.median(fit.noise) == approx(deviation, rel=0.5)
    assert np.std(errors[0] - fit.errors[0]) < 0.7 * np.std(errors[0])


@seeds
def test_slopes_and_hessians_are_the_derivatives_of_the_values(seed):
    rng = np.random.default_rng(seed)
    S, s, adjoints = 0.5 * rng.standard_normal((20, 3)), np.array([0.1, -0.2, 0.3]), np.ones(2)
    Y = np.column_stack([np.sin(2 * S).sum(axis=1), np.expm1(S.sum(axis=1))])
    fit = Regression(S, Y, np.eye(3), [np.diag([1, 0.5, 0.1])], np.zeros(2), np.zeros(2))
    pairs = [(fit.at(s + h), fit.at(s - h)) for h in 1e-5 * np.eye(3)]
    assert approx(fit.at(s)[1], abs=1e-6) == np.array([a[0] - b[0] for a, b in pairs]).T / 2e-5
    turns = np.array([adjoints @ (a[1] - b[1]) for a, b in pairs]) / 2e-5
    assert turns == approx(fit.hessian(s, adjoints), abs=1e-5)


@pytest.mark.parametrize("tau", [1e-7, 0.1])
def test_the_doubt_of_the_papers_stencil_is_about_tau(tau):
    assert uncertainties(tau * np.eye(4), np.eye(4))[1] == approx(np.full(4, tau), rel=0.2)
    directions, left = uncertainties(tau * np.eye(4)[:3], np.eye(4))
    assert abs(directions[0, 3]) == approx(1) and left[0] > 1e3


@seeds
def test_printed_digits_show_even_after_data_are_subtracted(seed):
    rng = np.random.default_rng(seed)
    clean = 300 + rng.standard_normal(8)
    y = np.column_stack([clean, clean.round(3) - np.pi, np.full(8, 2.0)])
    assert noise.resolution(y - y[0], y[0]) == approx([0, 1e-3, 0])


def test_the_last_digit_is_that_of_the_present_decade():
    y = np.array([[1.00000], [1.25301], [1.53559], [0.999997], [0.0123457]])
    assert noise.resolution(y - y[0], y[0]) == approx([1e-5])
    assert noise.resolution(y - y[4], y[4]) == approx([1e-7])


def test_a_wall_is_the_plane_of_widest_margin():
    good = np.array([[0, 0], [0, 1], [0, -1], [-3, 0.5]])
    wall = walls.wall(good, np.array([[1, 1], [1, -1], [2, 0.0]]))
    assert (*wall.normal, wall.offset) == approx((1, 0, 0.25), abs=1e-9)
    assert walls.wall(good, np.array([[-1, 0.1], [1, -1], [-2, 2.0]])) is None
