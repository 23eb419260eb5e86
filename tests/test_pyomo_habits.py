"""What Pyomo's own solvers do, and scripts therefore count on."""

import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from fitting import model_of, solve, values
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pyomo.contrib.solver.common.factory import SolverFactory as Newer
from pyomo.opt import check_available_solvers
from pytest import approx

import pyomo_trfd as trfd

both_interfaces = pytest.mark.parametrize("factory", [pyo.SolverFactory, Newer])


def imported():
    return pyo.Suffix(direction=pyo.Suffix.IMPORT)


def test_pyomo_lists_it_and_its_stand_in_as_available():
    assert check_available_solvers("trfd") == ["trfd"]
    with trfd.as_ipopt():
        assert check_available_solvers("ipopt") == ["ipopt"]


@both_interfaces
@pytest.mark.parametrize("on_top", [False, True])
def test_suffixes_on_blocks_are_filled(factory, on_top):
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for k, b in m.b.items():
        b.x, b.dual = pyo.Var(initialize=2.0), imported()
        b.floor = pyo.Constraint(expr=b.x >= k)
    m.cost = pyo.Objective(expr=3 * m.b[1].x + 5 * m.b[2].x)
    if on_top:
        m.dual = imported()
    factory("trfd").solve(m)
    assert [b.dual[b.floor] for b in m.b.values()] == approx([3, 5])
    assert [len(b.dual) for b in m.b.values()] == [1, 1]
    assert not on_top or list(m.dual.values()) == approx([3, 5])


@both_interfaces
def test_stale_import_suffixes_are_cleared(factory):
    m = model_of(lambda x: x - 1, [0.5], 1)
    m.cost, m.b = pyo.Objective(expr=m.y[0] ** 2), pyo.Block()
    m.slack, m.b.basis, m.kept = imported(), imported(), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    suffixes = m.slack, m.b.basis, m.kept, m.scaling_factor
    for suffix in suffixes:
        suffix[m.x[0]] = 2.0
    factory("trfd").solve(m)
    assert [len(suffix) for suffix in suffixes] == [0, 0, 1, 1]


class Bowl(ExternalGreyBoxModel):
    def input_names(self):
        return ["a", "b"]

    def output_names(self):
        return ["y"]

    def equality_constraint_names(self):
        return ["sum"]

    def set_input_values(self, inputs):
        self.inputs = np.array(inputs)

    def evaluate_outputs(self):
        return np.array([((self.inputs - [1, 2]) ** 2).sum()])

    def evaluate_equality_constraints(self):
        return np.array([self.inputs.sum() - 5])


@both_interfaces
def test_a_grey_box_gets_its_duals_and_is_left_at_the_solution(factory):
    """The least 3 y on a + b = 5 + t is 1.5 (2 + t)². A rise of y's own row lowers y as much."""
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=Bowl())
    m.cost, m.dual = pyo.Objective(expr=3 * m.box.outputs["y"]), imported()
    factory("trfd").solve(m)
    assert m.dual[m.box] == approx({"box.sum": 6, "box.output_constraints[y]": -3}, rel=1e-3)
    assert list(m.box.get_external_model().inputs) == list(values(m.box.inputs))


def test_minimize_takes_scipys_default_for_options():
    assert trfd.minimize(lambda x: x - 1, [0.0], options=None).x == approx([1])


@pytest.mark.parametrize("used, named", [(1, True), (2, False)])
def test_a_failure_through_an_unused_output_is_named(used, named):
    def model(start):
        m = model_of(lambda x: [x[0] - 3, x[0] if x[0] < 2 else np.nan], [start], 2)
        m.cost = pyo.Objective(expr=sum(m.y[:used] ** 2) - 2 * m.y[0] * (used - 1))
        return m

    assert ("the model does not use" in solve(model(1.0)).solver.message) == named
    with pytest.raises(trfd.BlackBoxError, match="output 1 is nan") as raised:
        solve(model(2.5))
    assert ("the model does not use" in str(raised.value)) == named


def test_a_milp_gets_only_the_time_that_is_left(monkeypatch):
    limits, run = [], highspy.Highs.run

    def timed(highs):
        if highspy.HighsVarType.kInteger in highs.getLp().integrality_:
            limits.append(highs.getOptionValue("time_limit")[1])
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda highs: 1e6)
    monkeypatch.setattr(highspy.Highs, "run", timed)
    m = model_of(lambda x: x - [2.2, 0.5], [0, 0.0], 2, bounds=(0, 5))
    m.x[0].domain, m.cost = pyo.Integers, pyo.Objective(expr=trfd.norm(m.y, 1))
    solve(m, time_limit=500)
    assert m.x[0].value == 2 and limits and max(limits) <= 500


def test_the_points_do_not_depend_on_when_a_clusters_workers_come():
    def points(**options):
        m = model_of(lambda x: np.exp(x) - [2, 3, 4], [1.0] * 3, 3)
        m.cost, solver = pyo.Objective(expr=trfd.norm(m.y, 1)), pyo.SolverFactory("trfd")
        report = solver.solve(m, **options).solver
        return [list(row.x) for row in solver.history.evaluations], report.message

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        (queue := threading.Timer(0.5, cluster.scale, [2])).start()
        late, message = points(executor=c, batch_size="auto")
        queue.join()
    assert late == points(batch_size=4)[0] != points()[0] and "batch_size=2 would" in message
    with ThreadPoolExecutor(32) as threads:
        assert "32 workers were mostly idle" in points(executor=threads, batch_size="auto")[1]
