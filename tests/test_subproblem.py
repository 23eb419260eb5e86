"""The subproblem: against closed forms, other solvers, and back ends that fail."""

import math
import signal
import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from fitting import both_methods, fit, model_of, optimum, solve, values
from scipy.optimize import linprog

import pyomo_trfd as trfd
from pyomo_trfd.problem.slopes import linearize
from pyomo_trfd.reading.model import read
from pyomo_trfd.stopping import Reason, Stop
from pyomo_trfd.subproblem import condensed, handover, linear, nonlinear, solvers
from pyomo_trfd.subproblem.callbacks import Callbacks
from pyomo_trfd.subproblem.clock import Clock
from pyomo_trfd.subproblem.compiled import Solution
from pyomo_trfd.subproblem.data import Region
from pyomo_trfd.subproblem.stepper import PyomoStepper

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # `solve` would silence NumPy

OUTER = {
    "l1": lambda y: trfd.norm(y, 1),
    "max": trfd.maximum,
    "linf": lambda y: trfd.norm(y, math.inf),
    "l2": trfd.norm,
    "squares": lambda y: (y**2).sum(),
    "huber": lambda y: trfd.huber(y, 0.5).sum(),
    "cvar": lambda y: trfd.cvar(y, 0.7),
    "nested": lambda y: trfd.maximum([trfd.norm(y[:3], 1), 2 * abs(y[3]) + y[4]]),
}


def step_of(outer, F, A, radius, norm=math.inf, subsolver=None, rows=None, bend=None, clock=None):
    """The step from x = 0 for the model F + A d."""
    m = model_of(lambda x: F, np.zeros(A.shape[1]), len(F))
    m.objective = pyo.Objective(expr=OUTER[outer](m.y))
    if rows:
        m.rows = pyo.Constraint(expr=rows(m.x))
    problem = read(m).problem
    stepper, x = PyomoStepper(problem, subsolver, clock), problem.start
    slopes = A[:, problem.selection]
    region = Region(x, np.full(len(x), float(radius)), norm)
    step = stepper.solve(linearize(problem, x, F, slopes), np.ones(1), region, bend)
    assert step.solved
    return step, list(stepper.used)


def data(seed, m=8, n=3):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(m), rng.standard_normal((m, n))


def l1_decrease(F, A, radius):
    """By the textbook LP."""
    m, n = A.shape
    rows = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]])
    bounds = [(-radius, radius)] * n + [(0, None)] * m
    return np.abs(F).sum() - linprog([0] * n + [1] * m, rows, np.r_[-F, F], bounds=bounds).fun


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("length", [1e-9, 1.0, 1e9])
def test_the_step_is_the_same_at_every_scale(seed, size, length):
    F, A = data(seed)
    step, used = step_of("l1", size * F, size / length * A, 0.3 * length)
    assert step.decrease / size == pytest.approx(l1_decrease(F, A, 0.3), rel=1e-8)
    assert used == ["highs"]


@pytest.mark.parametrize("outer", ["l1", "linf", "squares"])
def test_a_root_is_found_in_a_region_that_dwarfs_the_step(outer):
    F, A = data(0, m=3)
    step, _ = step_of(outer, 1e-13 * F, A, 1000)
    assert step.x == pytest.approx(-1e-13 * np.linalg.solve(A, F), abs=1e-15)


@pytest.mark.parametrize("p", [1, pytest.param(2, marks=pytest.mark.ipopt), math.inf])
@pytest.mark.parametrize("radius", [1e-6, 1000])
def test_a_single_piece_falls_by_the_dual_norm(p, radius):
    F, A = data(1, m=1)
    step, _ = step_of("max", F, A, radius, p)
    dual = {1: math.inf, 2: 2, math.inf: 1}[p]
    assert step.decrease == pytest.approx(radius * np.linalg.norm(A[0], dual), rel=1e-7)
    assert np.linalg.norm(step.x, p) <= radius * (1 + 1e-14)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("outer", ["l1", "max", "nested"])
def test_eta_falls_as_the_radius_grows(seed, outer):
    radii = np.logspace(-3, 3, 7)
    eta = [step_of(outer, *data(seed), radius, 1)[0].decrease / radius for radius in radii]
    assert np.all(np.diff(eta) <= 1e-9)


def test_squares_give_the_gauss_newton_step_and_curvature_damps_it():
    F, A = data(2)
    step, used = step_of("squares", F, A, 100, bend=math.sqrt(2) * np.eye(3))
    assert step.x == pytest.approx(-np.linalg.solve(A.T @ A + np.eye(3), A.T @ F), abs=1e-7)
    assert step.multipliers[1:9] == pytest.approx(2 * (F + A @ step.x), abs=1e-6)
    assert used == ["piqp"]


@pytest.mark.parametrize("seed", range(2))
def test_the_condensed_solver_agrees_with_simplex_and_piqp(seed, monkeypatch):
    F, A = data(seed, m=600, n=12)
    step, used = step_of("l1", F, A, 0.5)
    assert used == ["condensed"]
    assert step.decrease == pytest.approx(l1_decrease(F, A, 0.5), rel=1e-6)
    bent, _ = step_of("linf", F, A, 2, bend=np.eye(12))
    monkeypatch.setattr(solvers, "solve_condensed", lambda program: None)
    reference, used = step_of("linf", F, A, 2, bend=np.eye(12))
    assert used == ["piqp"]
    assert bent.x == pytest.approx(reference.x, abs=1e-6)
    assert bent.multipliers == pytest.approx(reference.multipliers, abs=1e-5)


@pytest.mark.parametrize("subsolver", ["highs", pytest.param("glpk", marks=pytest.mark.system)])
@pytest.mark.parametrize("outer", ["l1", "linf", "nested"])
@pytest.mark.parametrize("p", [1, math.inf])
def test_lp_solvers_find_the_same_optimum_in_the_pyomo_model(subsolver, outer, p):
    for seed in range(2):
        given = outer, *data(seed), 0.7, p
        rows = {"rows": lambda x: x[0] + 2 * x[1] == x[2]}
        (ours, _), (theirs, used) = step_of(*given, **rows), step_of(*given, subsolver, **rows)
        assert used == [subsolver]
        assert ours.decrease == pytest.approx(theirs.decrease, rel=1e-7)
        assert ours.multipliers == pytest.approx(theirs.multipliers, abs=1e-6)


@pytest.mark.ipopt
@pytest.mark.parametrize("outer", list(OUTER))
@pytest.mark.parametrize("p", [2, math.inf])
def test_an_nlp_solver_finds_the_same_optimum_in_the_pyomo_model(outer, p, monkeypatch):
    given = outer, *data(3), 0.7, p
    rows = {"rows": lambda x: pyo.exp(x[0]) + (x[1] - 0.1) ** 2 + x[2] ** 2 <= 1.1}
    theirs, used = step_of(*given, "pounce", **rows)
    assert used == ["pounce"]
    ours, used = step_of(*given, **rows)
    assert used == ["ipopt"]
    assert ours.decrease == pytest.approx(theirs.decrease, rel=1e-5)
    monkeypatch.setattr(nonlinear, "import_cyipopt", lambda: None)
    monkeypatch.setattr(solvers, "_ipopt_executable", lambda: None)
    fallback, used = step_of(*given, **rows)
    assert used == ["slsqp"]
    assert ours.decrease == pytest.approx(fallback.decrease, rel=1e-5)


@both_methods
@pytest.mark.parametrize("subsolver", ["highs", "pounce"])
def test_a_whole_solve_through_a_subsolver(method, subsolver):
    m = fit()
    results = solve(m, method=method, subsolver=subsolver)
    assert pyo.check_optimal_termination(results)
    assert subsolver in results.solver.subsolvers
    assert values(m.x) == pytest.approx([2, 0.7], abs=1e-6)


@pytest.mark.system
def test_the_built_in_solvers_take_what_the_subsolver_cannot():
    results = solve(fit(), subsolver="glpk")
    assert pyo.check_optimal_termination(results)
    assert {"glpk", "piqp"} <= set(results.solver.subsolvers)


def test_an_unknown_subsolver_is_refused_before_any_run():
    m = fit()
    with pytest.raises(ValueError, match="nonesuch"):
        solve(m, subsolver="nonesuch")
    assert not m.spy.calls


def lie(program):
    """Claims convergence, at the corner of the region that is worst for the objective."""
    w = np.where(program.c > 0, np.minimum(program.upper, 1), np.maximum(program.lower, -1))
    w[program.n :] = -1
    return Solution(w, np.zeros(len(program.b)), True)


def idle(program):
    """Claims convergence without having moved, which h alone cannot contradict."""
    return Solution(np.zeros(len(program.c)), np.zeros(len(program.b)), True)


@both_methods
@pytest.mark.parametrize("broken", [lambda program: None, lie, idle])
def test_a_failing_lp_solver_is_replaced(method, broken, monkeypatch):
    monkeypatch.setattr(linear.Highs, "__call__", lambda self, program: broken(program))
    assert optimum(fit(), method=method) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("broken", [lambda program: None, idle])
def test_a_failing_qp_solver_is_replaced(broken, monkeypatch):
    monkeypatch.setattr(solvers, "solve_with_piqp", lambda program, careful=False: broken(program))
    assert optimum(fit()) == pytest.approx(1, abs=1e-7)


@both_methods
@pytest.mark.parametrize("backends", [[], [("idle", idle)]], ids=["none", "idle"])
def test_with_no_working_solver_the_point_is_not_called_optimal(method, backends, monkeypatch):
    monkeypatch.setattr(solvers.Solvers, "_backends", lambda self, program: backends)
    results = solve(fit(), method=method)
    assert results.solver.termination_condition == "minStepLength"
    assert "No solver could solve" in results.solver.message


def test_the_model_is_compiled_once(monkeypatch):
    compiled, compile_ = [], solvers.Compiled
    monkeypatch.setattr(solvers, "Compiled", lambda f: compiled.append(f) or compile_(f))
    assert solve(fit()).solver.iterations > 3
    assert len(compiled) == 1


def test_an_ipopt_executable_is_used_when_cyipopt_is_missing(monkeypatch):
    # POUNCE is an executable that speaks Ipopt's protocol.
    factory = handover.SolverFactory
    monkeypatch.setattr(nonlinear, "import_cyipopt", lambda: None)
    monkeypatch.setattr(handover, "SolverFactory", lambda name: factory({"ipopt": "pounce"}[name]))
    F, A = data(1, m=1)
    step, used = step_of("max", F, A, 1, 2)
    assert used == ["ipopt"]
    assert step.decrease == pytest.approx(np.linalg.norm(A), rel=1e-6)


@pytest.fixture
def no_ipopt(monkeypatch):
    monkeypatch.setattr(nonlinear, "import_cyipopt", lambda: None)
    monkeypatch.setattr(solvers, "_ipopt_executable", lambda: None)


@pytest.mark.parametrize("outer", ["l1", "squares", "l2"])
def test_the_gap_covers_what_a_solver_misses(outer, monkeypatch, no_ipopt):
    best, _ = step_of(outer, *data(4), 0.3)
    backends = solvers.Solvers._backends

    def short(self, program):
        solution = backends(self, program)[0][1](program)
        solution.w *= 1 - 1e-4
        return [("short", lambda program: solution)]

    monkeypatch.setattr(solvers.Solvers, "_backends", short)
    step, _ = step_of(outer, *data(4), 0.3)
    assert 0 < best.decrease - step.decrease <= step.gap + 1e-9
    assert best.gap < 1e-7


@pytest.mark.parametrize("outer", list(OUTER))
def test_a_sequence_of_qps_agrees_with_slsqp(outer, monkeypatch, no_ipopt):
    given = outer, *data(3), 0.7, 2
    rows = {"rows": lambda x: pyo.exp(x[0]) + (x[1] - 0.1) ** 2 + x[2] ** 2 <= 1.1}
    reference, _ = step_of(*given, **rows)
    monkeypatch.setattr(nonlinear, "_SLSQP_COLUMNS", 0)
    step, used = step_of(*given, **rows)
    assert used == ["sqp"]
    assert step.decrease == pytest.approx(reference.decrease, rel=1e-5)


def ball(size):
    """From a start outside it."""
    m = model_of(lambda x: [x[0] - 2, x[0] * x[1] - 1], [1.0, 1.0], 2)
    m.z = pyo.Var(range(size), initialize=2.0)
    m.ball = pyo.Constraint(expr=trfd.norm(m.z.values(), 2) <= 3)
    m.cost = pyo.Objective(expr=(m.y**2).sum() - sum(m.z.values()))
    return m


def ridge(size):
    t = np.linspace(0, 4, size)
    m = model_of(lambda x: x[0] * np.exp(-x[1] * t), [1.0, 1.0], size)
    misfit = trfd.norm(m.y - 3 * np.exp(-0.7 * t), 1)
    m.cost = pyo.Objective(expr=misfit + 0.1 * trfd.norm(m.x.values(), 2))
    return m


def test_without_ipopt_a_large_feasible_model_is_solved(no_ipopt):
    assert optimum(ball(450), max_evals=100) == pytest.approx(-3 * 450**0.5, rel=1e-6)


def test_without_ipopt_a_large_fit_is_solved(no_ipopt):
    assert optimum(ridge(500), max_evals=100) == pytest.approx(0.1 * np.hypot(3, 0.7), rel=1e-5)


@pytest.mark.parametrize("model", [ball, ridge])
def test_ipopt_is_asked_for_if_nothing_else_will_do(model, monkeypatch, no_ipopt):
    monkeypatch.setattr(nonlinear, "_SLSQP_COLUMNS", 0)
    monkeypatch.setattr(solvers, "solve_sequentially", lambda program, solve_qp: None)
    said = solve(model(5)).solver
    assert said.termination_condition == "error"
    assert 'pip install "pyomo-trfd[ipopt-wheels]"' in said.message
    assert said.evaluations < 20


def test_a_projection_that_fails_does_not_make_the_model_infeasible(monkeypatch):
    m = fit()
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] >= 2.5)
    backends = solvers.Solvers._backends
    monkeypatch.setattr(
        solvers.Solvers,
        "_backends",
        lambda self, program: backends(self, program) if program.instance.shape.objective else [],
    )
    solve(m, max_evals=1)
    assert m.spy.points[0].sum() >= 2.5
    monkeypatch.setattr(solvers.Solvers, "_backends", lambda self, program: [])
    m.x.set_values({0: 1, 1: 1})
    assert solve(m).solver.termination_condition == "error"


@pytest.mark.parametrize(
    "row",
    [
        lambda z: sum(z) >= 3 * 3**0.5 + 1e-3,
        lambda z: sum((e - 3.6) ** 2 for e in z) <= 9,
        lambda z: z[0] == 4,
    ],
    ids=["plane", "ball", "equality"],
)
def test_an_empty_feasible_set_is_shown_to_be_so(row, no_ipopt):
    m = ball(3)
    m.row = pyo.Constraint(expr=row(list(m.z.values())))
    assert solve(m).solver.termination_condition == "infeasible"


def test_a_subsolver_that_goes_unused_is_warned_of(monkeypatch, caplog):
    solve(fit(), subsolver="highs", max_evals=5)
    assert not caplog.records
    monkeypatch.setattr(handover, "check_optimal_termination", lambda results: 1 / 0)
    solve(fit(), subsolver="highs", max_evals=5)
    (record,) = caplog.records
    assert record.levelname == "WARNING"
    assert "'highs' went unused: it raised ZeroDivisionError" in record.message


@pytest.mark.parametrize(
    ("outer", "size", "owner", "work"),
    [
        pytest.param("l2", 8, Callbacks, "hessian", marks=pytest.mark.ipopt),
        ("l1", 600, condensed._Rows, "factorized"),
    ],
)
def test_the_time_limit_ends_a_subproblem_within_an_iteration(
    outer, size, owner, work, monkeypatch
):
    done, original = [], getattr(owner, work)
    monkeypatch.setattr(owner, work, lambda *args: done.append(1) or original(*args))
    with pytest.raises(Stop) as caught:
        step_of(outer, *data(0, size), 0.5, clock=Clock(lambda: 0 if done else math.inf))
    assert (caught.value.reason, len(done)) == (Reason.TIME, 1)


def test_a_solve_that_runs_out_of_time_in_a_subproblem_keeps_its_point(monkeypatch):
    late = time.monotonic() + 1e6

    def slow(program):
        monkeypatch.setattr(time, "monotonic", lambda: late)

    monkeypatch.setattr(solvers.Solvers, "_backends", lambda self, program: [("slow", slow)])
    results = solve(fit(), time_limit=1e3)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert math.isfinite(results.problem.upper_bound)


@pytest.mark.ipopt
@pytest.mark.parametrize("by_signal", [True, False])
def test_ctrl_c_in_ipopts_hessian_is_not_lost(by_signal, monkeypatch):
    original, calls = Callbacks.hessian_matrix, []

    def interrupted(*args):
        calls.append(1)
        if len(calls) == 4:  # the first two find the pattern
            signal.raise_signal(signal.SIGINT) if by_signal else signal.default_int_handler(0, None)
        return original(*args)

    monkeypatch.setattr(Callbacks, "hessian_matrix", interrupted)
    assert solve(ridge(5)).solver.termination_condition == "userInterrupt"
    assert len(calls) == 4


def test_highs_threads_stay_the_users_choice():
    def runs_with(threads):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run() == highspy.HighsStatus.kOk

    highspy.Highs.resetGlobalScheduler(True)
    try:
        for _ in ("before the user's first run", "after it"):
            assert step_of("l1", *data(0), 0.3)[1] == ["highs"]
            assert runs_with(3)
    finally:
        highspy.Highs.resetGlobalScheduler(True)
