"""Equation-oriented models: by trfd, by `pyomo.contrib.trustregion`, and written out for POUNCE."""

import contextlib
import io
import signal
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate

import pyomo_trfd  # noqa: F401 (registers the solver)
from benchmarks.problems import equations
from benchmarks.problems.equations import Hide, Wrap, algebra
from benchmarks.scale.measurement import Measurement

_CAP = 60  # seconds for the peer
# By default its filter would reject every step from starts as infeasible as these.
_PEER_OPTIONS = {"solver": "pounce", "maximum_feasibility": 1e6}

# Each with the variables that the peer must be told are its degrees of freedom.
MODELS: dict[str, tuple[Callable[[Wrap], Any], Callable[[Any], list[Any]] | None]] = {
    "collocation": (equations.collocation, lambda m: list(m.T.values())[1:]),
    "collocation-10x": (partial(equations.collocation, elements=300), None),
    "tank": (equations.tank, None),
    "flowsheet": (equations.flowsheet, lambda m: [m.T, m.residence, m.catalyst, m.steam]),
    "many-calls": (equations.many_calls, lambda m: [*m.u.values(), *m.v.values()]),
    "plain-algebra": (equations.brachistochrone, None),
}


def solve(name: str) -> Measurement:
    """Its runs are calls, and its time leaves out the imports."""
    import pyomo_pounce  # noqa: F401

    build, _ = MODELS[name]
    for solver in ("trfd", "pounce"):
        pyo.SolverFactory(solver).solve(equations.brachistochrone(algebra, 30))
    twin, started = build(algebra), time.perf_counter()
    pyo.SolverFactory("pounce").solve(twin)
    clone = time.perf_counter() - started
    model, started = build(hide := Hide()), time.process_time()
    report = pyo.SolverFactory("trfd").solve(model).solver
    seconds, calls = time.process_time() - started, hide.calls
    outcome = (
        f"{report.termination_condition} in {report.evaluations} evaluations; "
        f"f = {pyo.value(model.goal):.8g}; POUNCE {pyo.value(twin.goal):.8g} in {clone:.2f} s"
    )
    return Measurement(calls, seconds, outcome)


class _Differentiated:
    """Gives exact gradients, each counted as one call for every argument."""

    calls = 0

    def __call__(self, m: Any, function: Callable[..., Any]) -> Any:
        def value(*arguments: float) -> float:
            self.calls += 1
            return function(*arguments)

        def gradient(arguments: list[float], fixed: Any) -> list[float]:
            self.calls += len(arguments)
            local = pyo.ConcreteModel()
            local.u = pyo.Var(range(len(arguments)), initialize=dict(enumerate(arguments)))
            return differentiate(function(*local.u.values()), wrt_list=list(local.u.values()))

        m.add_component(function.__name__, pyo.ExternalFunction(value, gradient))
        return m.component(function.__name__)


def solve_by_peer(name: str) -> Measurement:
    import pyomo_pounce  # noqa: F401

    def expire(*_: Any) -> None:
        raise TimeoutError(f"unfinished after {_CAP} s")

    build, freedoms = MODELS[name]
    model, started = build(counter := _Differentiated()), time.perf_counter()
    variables = freedoms(model) if freedoms else []
    model.held = pyo.ConstraintList()  # the peer would count fixed variables as freedoms
    for variable in model.component_data_objects(pyo.Var):
        if variable.fixed:
            model.held.add(variable == variable.value)
            variable.unfix()
    signal.signal(signal.SIGALRM, expire)
    signal.alarm(_CAP)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            solved = pyo.SolverFactory("trustregion").solve(model, variables, **_PEER_OPTIONS)
        calls = counter.calls
        outcome = f"f = {model.goal.sense * pyo.value(solved.goal):.8g}"  # its copy minimises
    except Exception as error:
        calls, outcome = counter.calls, f"{type(error).__name__}: {str(error)[:140]}"
    signal.alarm(0)
    return Measurement(calls, time.perf_counter() - started, outcome)
