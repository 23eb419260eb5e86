"""Pumping tests, solved until the objective is within a tenth of the best."""

from benchmarks.problems import large
from benchmarks.runner import run_trfd
from benchmarks.scale.measurement import Measurement
from benchmarks.suites import scored_by_ratio


def solve_pumping(side: int, max_evals: int = 400) -> Measurement:
    (problem,) = scored_by_ratio("large", [large.pumping(side)])
    trace = run_trfd(problem, target=problem.goal(0.1), max_evals=max_evals)
    outcome = f"{trace.status}; {1 + trace.gap:.3f} times the best"
    return Measurement(trace.runs, trace.own_seconds, outcome)
