"""A script written for Ipopt runs with only the solver's name changed."""

import logging
import math
import pickle
import re

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_trfd as trfd
from pyomo_trfd.options import Options, meaningless, parse

ENDED = pyo.TerminationCondition


def solve(m, **options):
    results = pyo.SolverFactory("trfd").solve(m, **options)
    assert results.solver.termination_condition == ENDED.optimal, results.solver.message
    return results


def valley():
    """Rosenbrock's function in a black box: the minimum is 1, at (1, 1)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize={0: -1.2, 1: 1.0})
    m.f = pyo.ExternalFunction(lambda a, b: 1 + (1 - a) ** 2 + 100 * (b - a * a) ** 2)
    m.cost = pyo.Objective(expr=m.f(m.x[0], m.x[1]))
    return m


def bowl():
    """The minimum is 1, at 3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0)
    m.f = pyo.ExternalFunction(lambda x: math.cosh(x - 3))
    m.cost = pyo.Objective(expr=m.f(m.x))
    return m


def warnings_of(caplog):
    return [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING]


def test_a_looser_tol_saves_runs():
    loose = solve(valley(), options={"tol": 1e-2, "acceptable_tol": 1e-1})
    tight = solve(valley(), options={"tol": 1e-8})
    assert loose.solver.evaluations < tight.solver.evaluations


@pytest.mark.parametrize(
    ("layers", "meant"),
    [
        ([{"tol": "1e-4"}], {"accuracy": 1e-4}),
        ([{"OF_tol": "1D-4", "maxit": "7"}], {"accuracy": 1e-4, "max_iter": 7}),
        ([{"constr_viol_tol": 1e-3}], {"feasibility_tol": 1e-3}),
        ([{"constr_viol_tol": 10}], {"feasibility_tol": 0.5}),
        ([{"max_cpu_time": 5, "max_wall_time": 9}], {"time_limit": 5}),
        ([{"time_limit": "9", "max_wall_time": 5}], {"time_limit": 5}),
        ([{"time_limit": 5, "max_cpu_time": None}], {"time_limit": 5}),
        ([{"time_limit": 5}, {"max_cpu_time": 9}], {"time_limit": 9}),
        ([{"accuracy": 0.1, "tol": 1e-4}], {"accuracy": 0.1}),
        ([{"accuracy": 0.1}, {"tol": 1e-4}], {"accuracy": 1e-4}),
        ([{"tol": 1e-4}, {"tol": None}], {}),
        ([{"print_level": 5, "resto.tol": 0.1, "ma57_pivtol": 0.1}], {}),
    ],
)
def test_what_ipopts_names_mean(layers, meant):
    assert parse(*layers) == Options(**meant)


@pytest.mark.parametrize(
    ("name", "limit", "ending"),
    [
        ("max_iter", 2, ENDED.maxIterations),
        ("max_cpu_time", 1e-6, ENDED.maxTimeLimit),
        ("max_wall_time", 1e-6, ENDED.maxTimeLimit),
    ],
)
def test_ipopt_limits(name, limit, ending):
    results = pyo.SolverFactory("trfd").solve(valley(), options={name: limit})
    assert results.solver.termination_condition == ending
    assert results.solver.evaluations <= 20


@pytest.mark.parametrize("method", ["accelerated", "classic"])
@pytest.mark.parametrize("most", [0, 3])
def test_max_iter_counts_the_iterations_and_keeps_the_best_point(method, most):
    m, solver, seen = valley(), pyo.SolverFactory("trfd"), []
    report = solver.solve(m, max_iter=most, method=method, callback=seen.append).solver
    assert (report.termination_condition, report.iterations) == (ENDED.maxIterations, most)
    assert len(seen) == most + 2 and "max_iter" in report.message
    assert pyo.value(m.cost) == min(run.objective for run in solver.history.evaluations)


def test_max_iter_is_status_9_of_minimize(caplog):
    result = trfd.minimize(lambda x: x**3 - 8, [9.0], max_iter=1, mu_init=0.1)
    assert (result.status, result.success, result.nit) == (9, False, 1)
    assert len(warnings_of(caplog)) == 1


def by_config(solver):
    solver.config.options["max_iter"] = 1


def by_assignment(solver):
    solver.options = {"max_iter": 1, "nlp_scaling_method": "user-scaling"}


@pytest.mark.parametrize(
    "route",
    [
        by_config,
        by_assignment,
        lambda solver: solver.options.update({"max_iter": "1"}),
        lambda solver: solver.set_options("max_iter=1 halt_on_ampl_error=yes"),
        lambda solver: setattr(solver.config, "max_iter", 1),
    ],
)
def test_every_route_for_ipopts_options(route):
    route(solver := pyo.SolverFactory("trfd"))
    assert pickle.loads(pickle.dumps(solver)).solve(valley()).solver.iterations == 1
    assert solver.config.options is solver.options


def test_options_without_a_meaning_get_one_warning(caplog):
    solver = pyo.SolverFactory("trfd", linear_solver="ma27")
    for _ in range(2):
        results = solver.solve(bowl(), options={"mu_init": 0.1, "print_level": 0, "tol": 1e-3})
        pyo.assert_optimal_termination(results)
    (warning,) = warnings_of(caplog)
    assert warning.endswith(": linear_solver, mu_init")


def test_every_name_that_ipopt_documents_is_known(tmp_path):
    import cyipopt

    class Square:
        def objective(self, x):
            return x[0] ** 2

        def gradient(self, x):
            return 2 * x

    ipopt, manual = cyipopt.Problem(n=1, m=0, problem_obj=Square()), tmp_path / "options.txt"
    for name in ("print_options_documentation", "print_advanced_options", "sb"):
        ipopt.add_option(name, "yes")
    ipopt.add_option("output_file", str(manual))
    ipopt.add_option("file_print_level", 5)
    ipopt.add_option("print_level", 0)
    ipopt.solve([1.0])
    ipopt.close()
    names = set(re.findall(r'^(\w+)(?: *\("| +\S+ <=? +\()', manual.read_text(), re.MULTILINE))
    given = dict.fromkeys(names, 0.25) | {"max_iter": 3}
    assert len(names) > 200
    meant = {"accuracy": 0.25, "feasibility_tol": 0.25, "time_limit": 0.25, "max_iter": 3}
    assert parse(given) == Options(**meant)
    understood = {"tol", "constr_viol_tol", "max_cpu_time", "max_wall_time", "max_iter"}
    assert names - set(meaningless(given)) == understood | {"print_level"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itre": 50}, "'max_itre'. Did you mean 'max_iter'"),
        ({"mu_inti": 0.1}, "'mu_inti'. Did you mean 'mu_init'"),
        ({"OF_acceptable_tool": 0.1}, "'OF_acceptable_tool'"),
        ({"resto.max_evals": 5}, "'resto.max_evals'"),
        ({"constr_viol_tol": 0}, "constr_viol_tol is 0"),
        ({"max_iter": -1}, "max_iter is -1"),
        ({"max_cpu_time": "soon"}, "max_cpu_time is 'soon'"),
    ],
)
def test_the_wrong_option_among_ipopts_is_the_one_blamed(options, message, caplog):
    with pytest.raises(ValueError, match=message):
        solve(valley(), options={"tol": 1e-6, "linear_solver": "mumps", **options})
    assert not warnings_of(caplog)


def test_ipopts_way_to_say_no_limit():
    m = bowl()
    solve(m, options={"max_wall_time": 1e20, "max_iter": 3000, "tol": 1e-12})
    assert m.x.value == approx(3, abs=1e-5)


def test_solver_time():
    report = solve(bowl()).solver
    assert report.time == report.wallclock_time > 0


def test_what_packages_ask_of_a_solver():
    solver, ipopt = pyo.SolverFactory("trfd", executable="ipopt"), pyo.SolverFactory("ipopt")
    for feature in ("linear", "quadratic_objective", "quadratic_constraint", "sos1"):
        assert solver.has_capability(feature) == ipopt.has_capability(feature)
    assert solver.has_capability("integer")
    assert solver.api_version() == ipopt.api_version()
    solver.set_executable("/nowhere/ipopt", validate=False)
    solver.reset()
    assert not solver.executable() and solver.problem_format() is solver.results_format() is None
    assert not solver.has_linear_solver("ma57")
    pyo.assert_optimal_termination(solver.solve(bowl(), export_defined_variables=False))


def test_list_of_decision_variables(caplog):
    m, solver = valley(), pyo.SolverFactory("trfd")
    m.x[0].value = 0.9
    pyo.assert_optimal_termination(solver.solve(m, [m.x[0], m.x[1]]))
    assert pyo.value(m.cost) == approx(1, abs=1e-5)
    for variables in (m.x, [m.x], m.x.values(), []):
        report = solver.solve(m, degrees_of_freedom_variables=variables, max_iter=0).solver
        assert report.evaluations == 1
    assert not warnings_of(caplog)
    solver.solve(m, [m.x[0]], lambda component, function: 0, max_iter=0)
    assert not warnings_of(caplog)


@pytest.mark.parametrize(
    ("variables", "error"),
    [
        (lambda m: {"tol": 1e-3}, TypeError),
        (lambda m: True, TypeError),
        (lambda m: [m.x[0], "x[1]"], TypeError),
        (lambda m: [m.cost], TypeError),
        (lambda m: [valley().x[0], m.x[1]], ValueError),
    ],
)
def test_a_wrong_list_of_variables(variables, error):
    m = valley()
    with pytest.raises(error, match=r"list of Vars|x\[0\] is not part"):
        pyo.SolverFactory("trfd").solve(m, variables(m))
    assert m.x[0].value == -1.2


def test_return_nlp_describes_the_solution_without_loading_it():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.0), pyo.Var(initialize=1.0)
    m.f = pyo.ExternalFunction(lambda x: 4 - x)
    m.line = pyo.Constraint(expr=m.y == m.f(m.x))
    m.cost = pyo.Objective(expr=m.x**2 + 3 * m.y**2)
    results, nlp = pyo.SolverFactory("trfd").solve(m, return_nlp=True, load_solutions=False)
    pyo.assert_optimal_termination(results)
    assert (nlp.n_primals(), nlp.primals_names()) == (2, ["x", "y"])
    assert nlp.get_primals() == approx([3, 1], rel=1e-3)
    assert nlp.evaluate_objective() == approx(12)
    assert nlp.evaluate_grad_objective() == approx([6, 6], rel=1e-3)
    assert m.x.value == m.y.value == 1


def test_script_that_sets_config_options(monkeypatch):
    from pyomo.contrib.pynumero.examples.external_grey_box.react_example import maximize_cb_outputs

    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda n: factory("trfd" if n == "cyipopt" else n))
    m = maximize_cb_outputs.maximize_cb_outputs()
    assert m.reactor.inputs["sv"].value == approx(1.34381, rel=1e-3)
