"""Large L1 fits whose optimum is known: the data are exact but for a twentieth of outliers."""

import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import pyomo_trfd as trfd
from benchmarks.problem import Array, Function, Problem
from benchmarks.runner import build_model, run_trfd
from benchmarks.scale.measurement import Measurement, Meter


def dense_fit(n: int, m: int) -> Problem:
    """Every output is a nonlinear function of every variable."""
    generator = np.random.default_rng(0)
    inner, outer = generator.standard_normal((2, m, n)) / np.sqrt(n)
    truth = generator.uniform(0.5, 1.5, n)
    return _fit("dense", lambda x: outer @ x + np.sin(2 * inner @ x), truth, np.ones(n))


def series_fit(m: int) -> Problem:
    """Two damped oscillations on a trend, sampled m times."""
    t = np.linspace(0, 10, m)

    def signal(x: Array) -> Array:
        size, decay, frequency, phase = x[:8].reshape(4, 2, 1)
        waves = size * np.exp(-decay * t) * np.cos(frequency * t + phase)
        return waves.sum(axis=0) + x[8] + x[9] * t

    truth = np.array([2, 1, 0.3, 0.5, 1.5, 4, 0.4, 1, 0.5, 0.1])
    return _fit("series", signal, truth, truth * np.resize([1.15, 0.9, 0.85], truth.size))


def solve_dense(n: int, m: int) -> Measurement:
    return _solve(dense_fit(n, m))


def solve_series(m: int) -> Measurement:
    return _solve(series_fit(m))


def solve_kling_gupta(days: int) -> Measurement:
    """An objective whose every term shares the mean of all the outputs."""
    t, meter = np.linspace(0, 4, days), Meter()
    data = 3 * np.exp(-0.7 * t) + 0.5 + 0.3 * np.sin(37 * t)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize=1.0, bounds=(0, 10))
    model.flow = trfd.BlackBox(meter.around(lambda x: x[0] * np.exp(-x[1] * t) + x[2]), days)
    y = model.flow(model.x)
    mean = y.mean()
    spread = pyo.sqrt(((y - mean) ** 2).mean())
    correlation = ((y - mean) * (data - data.mean())).mean() / (spread * data.std())
    ratios = correlation, spread / data.std(), mean / data.mean()
    model.misfit = pyo.Objective(expr=sum((ratio - 1) ** 2 for ratio in ratios))
    return meter.solve(model, max_evals=8)


def build_only(n: int, m: int) -> Measurement:
    problem = Problem("build", lambda x: np.resize(x, m), np.ones(n), "l1")
    started = time.process_time()
    build_model(problem, problem.function)
    return Measurement(0, time.process_time() - started, "built, not solved")


def _fit(name: str, model: Function, truth: Array, x0: Array) -> Problem:
    generator = np.random.default_rng(1)
    data = model(truth)
    errors = np.zeros(data.size)
    errors[::20] = generator.standard_normal(errors[::20].size)
    data = data + errors
    problem = Problem(name, lambda x: model(x) - data, x0, "l1")
    return replace(problem, best=float(np.abs(errors).sum()))


def _solve(problem: Problem) -> Measurement:
    trace = run_trfd(problem)
    solved = (
        f"solved in {trace.cost():.1f}(n+1) runs" if trace.solved_at() else f"gap {trace.gap:.0e}"
    )
    return Measurement(trace.runs, trace.own_seconds, f"{trace.status}; {solved}")


def solve_against_the_clock() -> Measurement:
    """One second's `time_limit`, where one subproblem takes Ipopt over ten."""
    generator, meter = np.random.default_rng(0), Meter()
    matrix, data = generator.standard_normal((1500, 130)), generator.standard_normal(1500)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(130), initialize=1.0)
    model.misfit = trfd.BlackBox(meter.around(lambda x: matrix @ x - data), len(data))
    cost = trfd.norm(model.misfit(model.x), 1) + trfd.norm(model.x.values(), 2)
    model.cost = pyo.Objective(expr=cost)
    return meter.solve(model, time_limit=1)
