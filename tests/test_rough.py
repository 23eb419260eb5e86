"""Flags, walls and jumps: the search learns them, looks past them and names them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from fitting import Spy, optimum, solve, values
from pytest import approx

import pyomo_trfd as trfd
from pyomo_trfd.method.faults import wide_look


def plant(floods, loss, start=(1.0, 1.0, 1.0), off=0.0, on=1.0):
    def simulate(x):
        return {"loss": loss(x), "floods": on if floods(x) else off}

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=(0, 5))
    m.spy = Spy(simulate)
    m.column = trfd.BlackBox(m.spy, outputs=["loss", "floods"])
    y = m.column(m.x)
    m.loss, m.dry = pyo.Objective(expr=y["loss"]), pyo.Constraint(expr=y["floods"] <= 0)
    return m


def bowl(x):
    return np.sum((x - [3, 3, 2]) ** 2)


def beyond_plane(x):
    """The bowl's lowest point on this side is (2, 2, 2), where it is 2."""
    return x[0] + x[1] > 4


@pytest.mark.parametrize(("off", "on"), [(0, 1), (-1, 1), (-0.25, 0.37)])
def test_a_flag_is_a_wall_along_which_the_steps_slide(off, on):
    m = plant(beyond_plane, bowl, start=(0.5, 2.5, 1), off=off, on=on)
    report = solve(m, max_evals=100).solver
    assert not beyond_plane(values(m.x)) and bowl(values(m.x)) < 2.02
    assert report.termination_condition != "optimal"


def test_the_message_names_the_flag_and_the_variables():
    report = solve(m := plant(lambda x: x[1] > 2, bowl), max_evals=600).solver
    assert report.termination_condition == "minStepLength" and bowl(values(m.x)) < 1.01
    assert "column['floods'] flips just beyond it (as x[1] rises)" in report.message


def test_a_flag_that_does_not_bind_leaves_the_optimum_to_be_shown():
    m = plant(lambda x: x[0] > 3.4, bowl, start=(3.3, 1, 1))
    assert optimum(m) == approx(0, abs=1e-8)
    assert (m.spy.points[:, 0] > 3.4).any() and len(m.spy.calls) < 40


def test_a_flag_in_each_of_many_calls_bounds_only_its_own():
    m, limits = pyo.ConcreteModel(), [1.5, 2.0, 2.5, 9.0]
    m.x = pyo.Var(range(4), initialize=1, bounds=(0, 5))
    m.unit = trfd.BlackBox(lambda x, limit: [(x - 3) ** 2, float(x > limit)], outputs=2)
    ys = [m.unit(m.x[k], limit) for k, limit in enumerate(limits)]
    m.loss = pyo.Objective(expr=sum(y[0] for y in ys))
    m.safe = pyo.Constraint(range(4), rule=lambda _, k: ys[k][1] <= 0.5)
    solve(m, max_evals=80)
    assert values(m.x) == approx([1.5, 2, 2.5, 3], abs=0.05) and (values(m.x) <= limits).all()


def test_an_output_with_whole_values_at_first_is_not_taken_for_a_flag_for_good():
    """It is 0 up to x = 2, and 1 from x = 2.5, and may be 0.5."""
    m = plant(None, None, start=(1.9,))
    m.spy.function = lambda x: {"loss": -x[0], "floods": np.clip(2 * x[0] - 4, 0, 1) - 0.5}
    assert optimum(m) == approx(-2.25)


def test_a_start_that_trips_a_flag_is_not_called_infeasible():
    m = plant(lambda x: x[0] < 1.3, bowl)
    m.spy.function = lambda x: {"loss": np.sum((x - 1) ** 2), "floods": float(x[0] < 1.3)}
    report = solve(m, max_evals=80).solver
    assert report.termination_condition != "infeasible" and 1.3 <= m.x[0].value < 1.32


def band(x):
    """It floods from x[0] = 2 on, but not in a pocket that is far from the wall."""
    return x[0] > 2 and not (x[0] > 3 and x[1] > 3)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_the_runs_behind_a_flag_lead_to_a_pocket_beyond_it(batch_size):
    m = plant(band, lambda x: 0.01 * (x[1] - 2) ** 2 - x[0], start=(1, 2))
    solve(m, max_evals=120, batch_size=batch_size)
    assert m.x[0].value > 3 and not band(values(m.x))


def moat(x):
    return np.full(2, np.nan) if 2 < x[0] < 2.4 else [x[0] - 3, x[1] - 1]


def fitted(function, start=(1.9, 2.0)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=dict(enumerate(start)))
    m.sim = trfd.BlackBox(function, outputs=["flow", "heat"])
    m.misfit = pyo.Objective(expr=sum(y**2 for y in m.sim(m.x).values()))
    return m


def test_a_search_that_has_stalled_at_failures_looks_past_them(monkeypatch):
    short = {"initial_radius": 0.02, "max_radius": 0.02, "difference_step": 0.01, "max_evals": 400}
    assert optimum(fitted(moat), **short) == approx(0, abs=1e-10)
    monkeypatch.setattr(wide_look, "_POLLS", 0)
    assert solve(fitted(moat), **short).solver.termination_condition == "minStepLength"


def test_the_message_names_the_variables_at_a_wall_of_failures():
    m = fitted(lambda x: np.full(2, np.nan) if x[1] < 1.5 else [x[0] - 3, x[1] - 1])
    assert "just beyond it (as x[1] falls), the black" in solve(m, max_evals=600).solver.message


def test_the_message_names_the_output_that_jumps():
    m = fitted(lambda x: [x[0] - 3 - 2 * (x[0] > 2.5), x[1] - 1], start=(2.2, 2))
    m.x[0].setub(3)
    message = solve(m, max_evals=600).solver.message
    assert "An output jumps there: sim['flow'] (as x[0] rises)" in message


def test_narrow_bounds_lengthen_the_first_difference_of_a_variable_that_starts_small():
    m = plant(lambda x: False, bowl, start=(0.25, 4, 1e-3))
    solve(m, max_evals=4)
    lengths = np.abs(np.diag(m.spy.points[1:] - m.spy.points[0]))
    assert lengths / lengths[1] * 4 == approx([np.sqrt(0.25 * 5 / 2), 4, 1e-3])


def test_a_size_falls_to_no_less_than_a_third_in_one_step():
    m = pyo.ConcreteModel()
    m.width, m.spy = pyo.Var(bounds=(1, 200), initialize=100), Spy(lambda width: width)
    m.mass = pyo.ExternalFunction(m.spy)
    m.cost = pyo.Objective(expr=m.mass(m.width))
    assert optimum(m, initial_radius=2) == approx(1)
    assert m.spy.points[2:7, 0] == approx([100 / 3, 100 / 9, 100 / 27, 100 / 81, 1])
