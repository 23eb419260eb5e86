"""How often the 95% intervals of `analysis` hold the truth: python -m benchmarks.coverage

Each trial is a whole solve on new data, with a simulator that prints six digits. An interval from
a standard error is Student's where σ is estimated, and the normal one where it is known.
"""

import argparse
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_trfd as trfd

TRUTH = np.array([2.0, 0.8, 0.5])
NAMES = "size", "rate", "offset"
SIGMA = 0.03
PRIOR = 0.03  # about as much as the data tell
LATER = 8.0  # the time of the forecast, twice that of the last datum
LOSSES = {
    "squares": lambda r: (r**2).sum(),
    "1-norm": lambda r: trfd.norm(r, 1),
    "huber": lambda r: trfd.huber(r, 1.345 * SIGMA).sum(),
}
ERRORS = {
    "normal": lambda random, count: random.normal(0, SIGMA, count),
    "outliers": lambda random, count: random.normal(  # one in ten is ten times as large
        0, np.where(random.random(count) < 0.1, 10 * SIGMA, SIGMA)
    ),
}


def simulate(x: np.ndarray, times: np.ndarray) -> np.ndarray:
    return _printed(x[0] * np.exp(-x[1] * times) + x[2])


def _printed(outputs: np.ndarray) -> np.ndarray:
    return np.array([f"{y:.5e}" for y in outputs], dtype=float)


def covered(loss: str, errors: str, count: int, seed: int) -> np.ndarray:
    """For each parameter, whether Student's interval holds it. A solve without errors does not."""
    times = np.linspace(0, 4, count)
    m, residuals = _model(times, ERRORS[errors](np.random.default_rng(seed), count))
    return _holds(m, _analysis(m, LOSSES[loss](residuals)), stats.t.ppf(0.975, count - 3))


def with_prior(count: int, random: np.random.Generator) -> dict[str, bool]:
    """The truth is drawn from the prior."""
    truth = random.normal(TRUTH, PRIOR)
    m, residuals = _model(np.linspace(0, 4, count), random.normal(0, SIGMA, count), truth)
    prior = sum(((m.x[j] - mean) / PRIOR) ** 2 for j, mean in enumerate(TRUTH))
    analysis = _analysis(m, ((residuals / SIGMA) ** 2).sum() + prior, absolute_sigma=True)
    return dict(zip(NAMES, _holds(m, analysis, stats.norm.ppf(0.975), truth), strict=True))


def with_unknown_sigma(count: int, random: np.random.Generator) -> dict[str, bool]:
    m, residuals = _model(np.linspace(0, 4, count), random.normal(0, SIGMA, count))
    m.x.set_values(dict(enumerate(TRUTH)))  # a near start saves time
    m.sigma = pyo.Var(initialize=SIGMA, bounds=(1e-4, 10))
    likelihood = ((residuals / m.sigma) ** 2).sum() / 2 + count * pyo.log(m.sigma)
    analysis = _analysis(m, likelihood, errordef=0.5)
    return dict(zip(NAMES, _holds(m, analysis, stats.t.ppf(0.975, count - 3)), strict=True))


def of_forecast(count: int, random: np.random.Generator) -> dict[str, bool]:
    """The last output is not fitted. Its datum is the truth."""
    noise = np.append(random.normal(0, SIGMA, count), 0)
    m, residuals = _model(np.append(np.linspace(0, 4, count), LATER), noise)
    miss, error = _analysis(m, (residuals[:-1] ** 2).sum()).predict(residuals[-1])
    return {"forecast": abs(miss) <= stats.t.ppf(0.975, count - 3) * error < np.inf}


def of_profile(count: int, random: np.random.Generator) -> dict[str, bool]:
    """The data end early, which makes the offset's interval lopsided."""
    m, residuals = _model(np.linspace(0, 1.5, count), random.normal(0, SIGMA, count))
    m.x.set_values(dict(enumerate(TRUTH)))  # a near start saves time
    low, high = _analysis(m, (residuals**2).sum()).profile(m.x[2])
    return {"offset": low <= TRUTH[2] <= high}


def near_bound(count: int, random: np.random.Generator) -> dict[str, bool]:
    """The offset's lower bound is one standard error below the truth."""
    times = np.linspace(0, 4, count)
    m, residuals = _model(times, random.normal(0, SIGMA, count))
    decay = np.exp(-TRUTH[1] * times)
    slopes = np.c_[decay, -TRUTH[0] * times * decay, np.ones(count)]
    m.x[2].setlb(TRUTH[2] - SIGMA * np.linalg.norm(np.linalg.pinv(slopes)[2]))
    analysis = _analysis(m, (residuals**2).sum())
    return dict(zip(NAMES, _holds(m, analysis, stats.t.ppf(0.975, count - 3)), strict=True))


def of_saturation(count: int, random: np.random.Generator) -> dict[str, bool]:
    """Michaelis and Menten's law, measured only up to half its saturation."""
    m, truth = pyo.ConcreteModel(), np.array([10.0, 4.0])
    m.x = pyo.Var(range(2), initialize=dict(enumerate(truth)), bounds=(0.1, 1e3))
    m.sim = trfd.BlackBox(lambda x, s: _printed(x[0] * s / (x[1] + s)), count)
    levels = np.linspace(0.2, 4, count)
    data = truth[0] * levels / (truth[1] + levels) + random.normal(0, 0.4, count)
    analysis = _analysis(m, ((m.sim(m.x, levels) - data) ** 2).sum())
    low, high = analysis.profile([m.x[1], m.x[0] / m.x[1]])
    return {"half": low[0] <= truth[1] <= high[0], "slope": low[1] <= 2.5 <= high[1]}


def of_doses(count: int, random: np.random.Generator) -> dict[str, bool]:
    """Uptake and decay at two doses, with log rates and an unknown σ. A third dose is forecast."""
    times, truth = np.linspace(0.3, 8, count // 2), np.log([1.5, 0.3, 2.0])

    def level(x: np.ndarray, dose: float) -> np.ndarray:
        uptake, decay, half = np.exp(x)
        return _printed(dose / (half + dose) * (np.exp(-decay * times) - np.exp(-uptake * times)))

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate(truth)), bounds=(-4, 4))
    m.log_sigma = s = pyo.Var(initialize=np.log(SIGMA))
    m.sim = trfd.BlackBox(level, len(times))
    misses = (m.sim(m.x, d) - random.normal(level(truth, d), SIGMA) for d in (1.0, 4.0))
    squares = sum((miss**2).sum() for miss in misses)
    analysis = _analysis(m, squares / 2 / pyo.exp(2 * s) + 2 * len(times) * s, errordef=0.5)
    forecast, true = m.sim(m.x, 10.0)[2], level(truth, 10)[2]
    (low, high), (value, error) = analysis.profile([m.x[1], forecast]), analysis.predict(forecast)
    reach = stats.t.ppf(0.975, count - 3) * error
    return {
        "decay": low[0] <= truth[1] <= high[0],
        "forecast": low[1] <= true <= high[1],
        "linear forecast": abs(value - true) <= reach,
    }


CASES: dict[str, Callable[[int, np.random.Generator], dict[str, bool]]] = {
    "prior": with_prior,
    "unknown-sigma": with_unknown_sigma,
    "forecast": of_forecast,
    "profile": of_profile,
    "bound": near_bound,
    "saturation": of_saturation,
    "doses": of_doses,
}


def _model(times: np.ndarray, noise: np.ndarray, truth: np.ndarray = TRUTH) -> tuple[Any, Any]:
    """A model without an objective, and its residuals."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=1.0)
    m.sim = trfd.BlackBox(lambda x: simulate(x, times), len(times))
    return m, m.sim(m.x) - (simulate(truth, times) + noise)


def _analysis(m: Any, misfit: Any, **options: Any) -> Any:
    m.misfit = pyo.Objective(expr=misfit)
    solver = pyo.SolverFactory("trfd")
    solver.solve(m)
    return solver.analysis(**options)


def _holds(m: Any, analysis: Any, quantile: float, truth: np.ndarray = TRUTH) -> np.ndarray:
    if analysis.standard_errors is None:
        return np.zeros(3, dtype=bool)
    places = [analysis.variables.index(variable.name) for variable in m.x.values()]
    return np.abs(pyo.value(m.x[:]) - truth) <= quantile * analysis.standard_errors[places]


def main(argv: list[str] | None = None) -> None:
    rows = [*LOSSES, *CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--residuals", type=int, default=30)
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows)
    given = parser.parse_args(argv)
    seeds = range(given.trials)
    if losses := [loss for loss in LOSSES if loss in given.rows]:
        print("| loss | errors | size | rate | offset |\n|---|---|---|---|---|")
        for loss, errors in itertools.product(losses, ERRORS):
            trials = [covered(loss, errors, given.residuals, seed) for seed in seeds]
            shares = " | ".join(f"{share:.1%}" for share in np.mean(trials, axis=0))
            print(f"| {loss} | {errors} | {shares} |", flush=True)
    if cases := [case for case in CASES if case in given.rows]:
        print("\n" * bool(losses) + "| case | coverage |\n|---|---|")
        for case in cases:
            trials = [CASES[case](given.residuals, np.random.default_rng(seed)) for seed in seeds]
            shares = ", ".join(f"{k} {np.mean([t[k] for t in trials]):.1%}" for k in trials[0])
            print(f"| {case} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
