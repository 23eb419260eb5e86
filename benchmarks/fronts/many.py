"""Three to five objectives, against pymoo's NSGA-III: python -m benchmarks.fronts.many

Each objective is scaled by its range over `tradeoff`'s points, whose ends are its best values, and
a hypervolume is that below 1.1 in all of them, as a share of the whole box. NSGA-III is shown at
its best number of directions, as the mean of three seeds, and with all of its nondominated runs.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.spatial import KDTree

import pyomo_trfd as trfd
from benchmarks.fronts.measures import CORNER, FEASIBILITY
from benchmarks.problem import Array, Function
from benchmarks.problems import bracket, reactor
from benchmarks.tables import markdown

POINTS = 20
_SEEDS = 3


class Conflict(NamedTuple):
    function: Function  # the objectives, to be minimised, then what must be at most 0
    width: int  # how many objectives
    start: Array
    bounds: tuple[float, float]


def sphere(width: int) -> Conflict:
    """DTLZ2 of Deb, Thiele, Laumanns and Zitzler. Its front is part of the unit sphere."""

    def function(x: Array) -> Array:
        angles, radius = x[: width - 1] * np.pi / 2, 1 + ((x[width - 1 :] - 0.5) ** 2).sum()
        return radius * np.cumprod(np.r_[1, np.cos(angles)]) * np.r_[np.sin(angles), 1]

    return Conflict(function, width, np.resize([0.3, 0.6, 0.8], width + 4), (0, 1))


def wells(width: int) -> Conflict:
    """Squared distances, in unlike units. The best designs fill the hull of the centres."""
    centres, units = np.random.default_rng(0).uniform(-1, 1, (width, 8)), 10.0 ** np.arange(width)
    return Conflict(lambda x: units * ((x - centres) ** 2).sum(axis=1), width, np.ones(8), (-2, 2))


def plate(x: Array) -> Array:
    """The bracket's area, its drop and a norm of its stresses, which are limited too."""
    area, drop, *stresses = bracket.bracket(x)
    return np.r_[area, drop + 1, np.linalg.norm(np.add(stresses, 1), 8), stresses]


def tube(x: Array) -> Array:
    """The reactor's lost yield, its by-product and its heat."""
    return reactor.reactor(x) + np.array([0, 1, 1])


PROBLEMS = {
    "sphere-3": sphere(3),
    "sphere-5": sphere(5),
    "wells-3": wells(3),
    "wells-4": wells(4),
    "bracket": Conflict(plate, 3, np.full(8, 3.5), (0.5, 5)),
    "reactor": Conflict(tube, 3, np.full(10, 0.1), (0.02, 1)),
}


def tradeoff(problem: Conflict, points: int = POINTS, **options: Any) -> tuple[Any, int]:
    """The front, and its runs."""
    runs, size = [], len(problem.function(problem.start))
    m = pyo.ConcreteModel()
    start = dict(enumerate(problem.start))
    m.x = pyo.Var(start, initialize=start, bounds=problem.bounds)
    m.sim = trfd.BlackBox(lambda x: runs.append(x) or problem.function(x), size)
    y = m.sim(m.x)
    m.goals = pyo.Objective(range(problem.width), rule=lambda _, k: y[k])
    m.limits = pyo.Constraint(range(problem.width, size), rule=lambda _, k: y[k] <= 0)
    front = pyo.SolverFactory("trfd").tradeoff(m, m.goals, points, accuracy=1e-4, **options)
    return front, len(runs)


def nsga3(problem: Conflict, runs: int, directions: int, seed: int) -> Array:
    """The objectives of its feasible runs that no other dominates. The start is among its first."""
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize
    from pymoo.util.nds.non_dominated_sorting import find_non_dominated
    from pymoo.util.ref_dirs import get_reference_directions

    made, width, n = [], problem.width, len(problem.start)

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, x: Array, out: dict, *_: Any, **__: Any) -> None:
            made.append(problem.function(x))
            out["F"], out["G"] = np.split(made[-1], [width])

    lower, upper = problem.bounds
    limits = len(problem.function(problem.start)) - width
    wrapped = Wrapped(n_var=n, n_obj=width, n_ieq_constr=limits, xl=lower, xu=upper)
    rays = get_reference_directions("das-dennis", width, n_partitions=directions)
    drawn = np.random.default_rng(seed).uniform(lower, upper, (len(rays) - 1, n))
    algorithm = NSGA3(rays, sampling=np.vstack([problem.start, drawn]))
    minimize(wrapped, algorithm, ("n_eval", runs), seed=seed)
    outputs = np.array(made[:runs])
    feasible = outputs[(outputs[:, width:] <= FEASIBILITY).all(axis=1), :width]
    return feasible[find_non_dominated(feasible)]


def best_few(points: Array, count: int) -> Array:
    """Chosen greedily by what each adds to the hypervolume, as random probes measure it."""
    probes = np.random.default_rng(0).uniform(0, CORNER, (20_000, points.shape[1]))
    covers, chosen = np.array([(point <= probes).all(axis=1) for point in points]), []
    for _ in range(count):
        chosen.append(int(covers.sum(axis=1).argmax()))
        covers = covers[:, ~covers[chosen[-1]]]
    return points[chosen]


def _row(name: str, problem: Conflict) -> list[object]:
    from pymoo.indicators.hv import HV

    front, runs = tradeoff(problem)
    own = np.array([point.objectives for point in front])
    low, span = own.min(axis=0), np.ptp(own, axis=0)
    corner = np.full(problem.width, CORNER)

    def volume(scaled: Array) -> float:
        return HV(ref_point=corner)(scaled) / corner.prod()

    partitions = {3: (3, 5, 8), 4: (2, 3, 5), 5: (2, 3, 4)}[problem.width]
    tries = [
        [(nsga3(problem, runs, count, seed) - low) / span for seed in range(_SEEDS)]
        for count in partitions
    ]
    few = max(np.mean([volume(best_few(found, POINTS)) for found in seeds]) for seeds in tries)
    every = max(np.mean([volume(found) for found in seeds]) for seeds in tries)
    scaled = (own - low) / span
    gaps = KDTree(scaled).query(scaled, 2)[0][:, 1]
    proved = sum(point.termination_condition == "optimal" for point in front)
    figures = volume(scaled), few, every, gaps.min() / np.median(gaps)
    return [
        name,
        len(problem.start),
        runs,
        f"{proved} of {len(own)}",
        *(f"{v:.3f}" for v in figures),
    ]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    header = ["problem", "n", "runs", "optimal", "trfd", f"NSGA-III, {POINTS}", "NSGA-III, all"]
    rows = [_row(name, PROBLEMS[name]) for name in parser.parse_args(argv).problems]
    print(markdown([*header, "least gap / median"], rows))


if __name__ == "__main__":
    main()
