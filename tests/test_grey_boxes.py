"""Pyomo's own grey-box examples, each from its own start, and models without an objective."""

import importlib
import math
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from fitting import model_of, solve, values
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pytest import approx
from scipy import sparse

import pyomo_trfd as trfd
from benchmarks.ordeals.judge import without_ipopt

TEMPERATURES = pd.DataFrame(
    [
        (99.7235, 31.2954, 60.0211, 41.4205),
        (99.5317, 29.5317, 58.3213, 40.0415),
        (101.5349, 29.0611, 58.8347, 39.9507),
        (99.0732, 29.0685, 58.4292, 39.4338),
        (96.1734, 26.5502, 55.9269, 36.8141),
    ],
    columns=["Th_in", "Tc_in", "Th_out", "Tc_out"],
)


def example(name):
    return importlib.import_module(f"pyomo.contrib.pynumero.examples.external_grey_box.{name}")


@pytest.fixture
def renamed(monkeypatch):
    """The scripts ask for Ipopt by name."""
    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: factory("trfd"))


@pytest.mark.ipopt
@pytest.mark.parametrize(
    "script",
    ["with_output", "with_output_scaling", "with_obj", "with_pyomo_variables"],
)
def test_the_reactor_keeps_its_flow(script, renamed):
    scripts = example("react_example.maximize_cb_ratio_residuals")
    m = getattr(scripts, f"maximize_cb_ratio_residuals_{script}")()
    assert m.reactor.inputs["sv"].value == approx(1.26542, rel=1e-3)


@pytest.mark.ipopt
@pytest.mark.parametrize("setting", [nullcontext, without_ipopt])
def test_the_exchanger_is_fitted_as_its_algebraic_twin_is(renamed, tmp_path, setting):
    TEMPERATURES.to_csv(path := tmp_path / "data.csv")
    scripts = example("param_est.perform_estimation")
    for fit in (scripts.perform_estimation_external, scripts.perform_estimation_pyomo_only):
        with setting():
            assert fit(path).UA.value == approx(204.4375, rel=1e-4)


@pytest.mark.ipopt
def test_the_exchanger_is_simulated(renamed):
    data = example("param_est.generate_data").generate_data_external(1, 200, 5, 42)
    assert data[TEMPERATURES.columns].values[0] == approx(TEMPERATURES.values[0], abs=1e-3)


@pytest.mark.parametrize(("name", "x"), [("Unconstrained", -2), ("Constrained", -0.42630275)])
def test_a_grey_box_with_its_own_objective(name, x):
    m = pyo.ConcreteModel()
    external = getattr(example("external_with_objective"), name)()
    m.box = ExternalGreyBoxBlock(external_model=external)
    pyo.assert_optimal_termination(solve(m))
    assert m.box.inputs["x"].value == approx(x, abs=1e-4)
    m.cost = pyo.Objective(expr=m.box.inputs["x"])
    with pytest.raises(trfd.UnsupportedModelError, match="2 active objectives: cost, box"):
        solve(m)


@pytest.mark.parametrize("method", ["accelerated", "classic"])
def test_a_square_system(method):
    m = model_of(lambda x: [x @ x, math.exp(x[1] - x[0])], [1.0, 2.0], 2, bounds=(0, 10))
    m.radius = pyo.Constraint(expr=m.y[0] == 25)
    m.ratio = pyo.Constraint(expr=m.y[1] == math.e)
    pyo.assert_optimal_termination(solve(m, method=method))
    assert values(m.x) == approx([3, 4], rel=1e-5) and len(m.spy.calls) <= 60


@pytest.mark.parametrize(("line", "ending"), [(5.5, "optimal"), (7, "infeasible")])
def test_a_feasibility_problem(line, ending):
    """On the disc, x + y is at most 5 + √2."""
    m = model_of(lambda x: (x[0] - 3) ** 2 + (x[1] - 2) ** 2, [0.0, 0.0], 1)
    m.near = pyo.Constraint(expr=m.y[0] <= 1)
    m.line = pyo.Constraint(expr=m.x[0] + m.x[1] >= line)
    assert solve(m).solver.termination_condition == ending
    assert (m.near.slack() >= -1e-5) == (ending == "optimal")


def test_a_variable_without_a_value_yields_to_one_that_has_one():
    m = model_of(lambda x: x - 150, [100.0], 1)
    m.shared = pyo.Var()
    m.same = pyo.Constraint(expr=m.shared == m.x[0])
    m.cost = pyo.Objective(expr=m.y[0] ** 2)
    solve(m)
    assert m.spy.points[0] == approx([100], rel=1e-3)


class Bowl(ExternalGreyBoxModel):
    def input_names(self):
        return ["a", "b"]

    def output_names(self):
        return ["y"]

    def set_input_values(self, given):
        self.offset = np.array(given) - [1, 2]

    def evaluate_outputs(self):
        return np.array([self.offset @ self.offset])

    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix([2 * self.offset])


def test_an_output_that_falls_to_zero_is_not_infeasible():
    m = pyo.ConcreteModel()
    m.g = ExternalGreyBoxBlock(external_model=Bowl())
    m.o = pyo.Objective(expr=m.g.outputs["y"])
    pyo.assert_optimal_termination(solve(m, use_derivatives=True))
    assert values(m.g.inputs) == approx([1, 2], abs=1e-5)
