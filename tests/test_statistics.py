"""NumPy's statistics of a black box's outputs, against NumPy on numbers."""

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import model_of, solve
from pytest import approx

from pyomo_trfd.algebra.forms import nodes_of
from pyomo_trfd.reading.model import read

T = np.linspace(0, 4, 48)
DATA = 3 * np.exp(-0.7 * T) + 0.5 + 0.1 * np.sin(37 * T)


def decay(x, t=T):
    return x[0] * np.exp(-x[1] * t) + x[2]


def kling_gupta(y, data=DATA):
    r, spread, mean = np.corrcoef(y, data)[0, 1], y.std() / data.std(), y.mean() / data.mean()
    return (r - 1) ** 2 + (spread - 1) ** 2 + (mean - 1) ** 2


MISFITS = {
    "std": lambda y: np.std(y - DATA, ddof=1),
    "var": lambda y: (y - DATA).var(),
    "var by rows": lambda y: np.var((y - DATA).reshape(6, 8), axis=-1, keepdims=True).sum(),
    "log1p": lambda y: np.log1p((y - DATA) ** 2).sum(),
    "expm1 and log2": lambda y: ((np.log2(y) - np.expm1(DATA / 4)) ** 2).mean(),
    "norm": lambda y: np.linalg.norm(y - DATA),
    "1-norm": lambda y: np.linalg.norm(y - DATA, 1),
    "max-norm by columns": lambda y: np.linalg.norm((y - DATA).reshape(6, 8), np.inf, 0).sum(),
    "hypot": lambda y: np.hypot(y - DATA, 0.1)[::12].sum(),
    "clip": lambda y: (np.clip(y - DATA, 0, None) + np.clip(DATA - y, 0, None)).sum(),
    "cov": lambda y: np.cov(y - DATA) - np.cov(y, DATA, bias=True)[1, 1],
    "average": lambda y: np.average((y - DATA) ** 2, weights=1 + T),
    "Kling-Gupta": kling_gupta,
}


@pytest.mark.parametrize("name", MISFITS)
def test_the_solver_and_pyomo_agree_with_numpy(name):
    m = model_of(decay, [2.0, 1, 1], len(T), bounds=(0.1, 10))
    m.misfit = pyo.Objective(expr=MISFITS[name](m.y))
    best = solve(m, max_evals=7).problem.upper_bound
    assert (
        best == approx(m.misfit()) == approx(MISFITS[name](decay([v.value for v in m.x.values()])))
    )
    assert best < MISFITS[name](decay([2, 1, 1]))


def test_kling_gupta_is_solved():
    m = model_of(decay, [2.0, 1, 1], len(T), bounds=(0.1, 10))
    m.misfit = pyo.Objective(expr=kling_gupta(m.y, decay([3, 0.7, 0.5])))
    solve(m, target=1e-9)
    assert [v.value for v in m.x.values()] == approx([3, 0.7, 0.5], rel=0.05)


def smoothed(y, data):
    level, total = 0, 0
    for output, datum in zip(y, data, strict=True):
        level = 0.9 * level + 0.1 * output
        total += (level - datum) ** 2
    return total


@pytest.mark.parametrize(
    "misfit", [kling_gupta, smoothed, lambda y, d: ((y - y.sum() - d) ** 2).sum()]
)
def test_what_is_shared_is_not_copied(misfit):
    t = np.linspace(0, 4, 600)
    m = model_of(lambda x: decay(x, t), [2.0, 1, 1], len(t))
    m.misfit = pyo.Objective(expr=misfit(m.y, 2 - t))
    problem = read(m).problem
    forms = [*problem.F.forms, *(arg for node in nodes_of(problem.F.forms) for arg in node.args)]
    assert sum(len(form.terms) for form in forms) < 40 * len(t)
    y = decay([2, 1, 1], t)
    assert problem.h(problem.leaves(problem.start, y).values)[0] == approx(misfit(y, 2 - t))


@pytest.mark.parametrize(
    "misfit, advice",
    [
        (np.median, r"np.median .* write trfd.norm\(r, 1\)"),
        (np.isnan, "np.isnan .* Leave out the gaps"),
        (lambda y: np.where(y > 0, y, 0), r"write np.maximum\(y, c\)"),
        (np.argmax, r"write y.max\(\)"),
        (np.cbrt, "np.cbrt .* inside the black box"),
        (lambda y: np.interp(0.5, T, y), "np.interp .* inside the black box"),
        (lambda y: np.linalg.solve(np.eye(len(T)), y), "Invert the numbers first"),
        (lambda y: np.linalg.norm(y, 3), "cannot take ord=3"),
    ],
)
def test_a_function_that_cannot_work_says_what_to_write(misfit, advice):
    with pytest.raises(TypeError, match=advice):
        misfit(model_of(decay, [2.0, 1, 1], len(T)).y)
