"""The face that `SolverFactory("trfd")` shows."""

import contextlib
import functools
import logging
import re
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory

from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.faces.guests import NlpView, check_variables
from pyomo_trfd.options import Options, meaningless, parse
from pyomo_trfd.reporting.history import History

if TYPE_CHECKING:
    from pyomo_trfd.analysis.report import Analysis
    from pyomo_trfd.analysis.study import Study
    from pyomo_trfd.reporting.front import Front
    from pyomo_trfd.reporting.log import Log
    from pyomo_trfd.solve import Solve

DOC = "Derivative-free trust-region solver for black-box models"


def late_imports() -> warnings.catch_warnings:
    """For importing the numerical code, which waits until a solve needs it.

    An executor's processes import this package, and SciPy would quadruple their start-up time.
    SciPy also adds warning filters as it loads, which a solve must not leave behind.
    """
    return warnings.catch_warnings()


def checked(layers: Sequence[Mapping[str, Any]], reported: set[str]) -> Options:
    """Parse the options, and warn of those without a meaning that are not yet `reported`."""
    options = parse(*layers)
    if idle := [name for name in meaningless(*layers) if name not in reported]:
        reported.update(idle)
        logging.getLogger("pyomo_trfd").warning(
            "trfd ignores these options of other solvers: %s", ", ".join(idle)
        )
    return options


@contextlib.contextmanager
def solving(
    options: Options,
    history: History,
    log_of: Callable[[Options], "Log"] | None = None,
    is_tradeoff: bool = False,
) -> Iterator[Callable[..., Any]]:
    """Gives what reads a model. Each face calls that itself, so warnings point at its caller."""
    with late_imports():
        from pyomo_trfd.reporting.log import Log
        from pyomo_trfd.solve import Solve
        from pyomo_trfd.tradeoff import Tradeoff
    with (log_of or Log)(options) as log, errors_ignored():
        kind = Tradeoff if is_tradeoff else Solve
        yield functools.partial(kind, options=options, history=history, log=log)


def version() -> tuple[int, ...]:
    release = re.findall(r"\d+(?:\.\d+)*", metadata.version("pyomo-trfd").split("!")[-1])[0]
    return (*map(int, release.split(".")), 0, 0)[:3]


class LastSolve:
    """What the solvers of both factories tell of their last solve."""

    def _forget(self) -> None:
        self.history = History()
        self.minima: list[Any] = []
        self._study: Study | None = None

    @contextlib.contextmanager
    def _remembering(self, solve: "Solve") -> Iterator["Solve"]:
        with late_imports():
            from pyomo_trfd.analysis.study import Study
        self.history._name_outputs(solve.reading.problem.simulation.calls)
        self._study = Study(solve)
        try:
            yield solve
        finally:
            self.minima = list(solve.minima)

    def analysis(self, absolute_sigma: bool = False, errordef: float | None = None) -> "Analysis":
        """Standard errors, correlations and active limits at the last solution.

        The first call makes up to 2n more runs, outside `max_evals` and into the same journal.

        Parameters
        ----------
        absolute_sigma : bool
            As for SciPy's `curve_fit`: True if each residual is divided by its known standard
            deviation. Otherwise their scatter is estimated from the fit. With True, squares of
            the variables alone are a Gaussian prior.
        errordef : float, optional
            As in Minuit: 1 if the objective is a χ², and 0.5 if it is a negative log-likelihood.
            Any smooth objective then has errors.

        Returns
        -------
        Analysis
            With `variables`, `standard_errors`, `covariance`, `correlation`, `undetermined`,
            `jacobian`, `predict`, `profile` and `plot`. `print` it for a table.

        Raises
        ------
        ValueError
            If there is no solution.
        """
        if self._study is None:
            raise ValueError("There is no solution to analyse. Call solve first.")
        return self._study(absolute_sigma, errordef)


@SolverFactory.register("trfd", doc=DOC)
class Solver(LastSolve):
    """Minimises h(F(x)), where F holds black boxes and h is a known convex function.

    Parameters
    ----------
    **options
        Options for every solve. They are checked by `solve`, because `SolverFactory` swallows
        errors from a constructor.

    Attributes
    ----------
    options : Bunch
    config : Bunch
        For scripts written for cyipopt: `config.options` is `options`.
    history : History
        The iterations and evaluations of the last solve.
    minima : list
        The distinct local solutions, best first, each with `x`, `objective` and
        `termination_condition`.
    """

    name = type = "trfd"

    def __init__(self, **options: Any) -> None:
        self.config = Bunch(options=Bunch())
        self.set_options(options.pop("options", None) or {})
        self.set_options(options)
        self._forget()
        self._reported: set[str] = set()

    @property
    def options(self) -> Any:
        return self.config.options

    @options.setter
    def options(self, options: Any) -> None:
        self.config.options = options

    def solve(
        self,
        model: Any,
        degrees_of_freedom_variables: Any = None,
        ext_fcn_surrogate_map_rule: Any = None,
        **options: Any,
    ) -> Any:
        """Solve a model, and load the best point found into it.

        Parameters
        ----------
        model : ConcreteModel or Block
        degrees_of_freedom_variables, ext_fcn_surrogate_map_rule : optional
            As `pyomo.contrib.trustregion` takes them. Neither is needed. The rule gives a cheap
            model of each ExternalFunction.
        **options
            Options for this call alone, as keywords or as `options={...}`.

        Returns
        -------
        pyomo.opt.SolverResults
            With cyipopt's `return_nlp=True`, a pair of it and a view of the solution.

        Raises
        ------
        ValueError
            For an unknown option or a bad value.
        UnsupportedModelError
            For a model outside the solver's class.
        BlackBoxError
            If a black box fails at the start.
        JournalError
            If the journal cannot be read or written.
        """
        nested = [_mapping(options.pop(name, None) or {}) for name in ("options", "options_string")]
        standing = self._standing_options()
        with_nlp = options.pop("return_nlp", standing.pop("return_nlp", False))
        if ext_fcn_surrogate_map_rule is not None:
            options["ext_fcn_surrogate_map_rule"] = ext_fcn_surrogate_map_rule
        parsed = checked([standing, *nested, options], self._reported)
        if degrees_of_freedom_variables is not None:
            check_variables(model, degrees_of_freedom_variables)
        self._forget()
        with solving(parsed, self.history) as prepared, self._remembering(prepared(model)) as solve:
            results = self._run(solve)
        return (results, NlpView(solve.answer)) if with_nlp else results

    def tradeoff(self, model: Any, objectives: Any, points: int = 9, **options: Any) -> "Front":
        """The compromises between two to five objectives, from runs that they all share.

        Parameters
        ----------
        model : ConcreteModel or Block
            It is left as it was.
        objectives : sequence of Objectives
            Active or not, each with its own sense.
        points : int
            How many are wanted, with the best point for each objective among them. There are fewer
            if the front has no more, or the budget ends.
        **options
            As for `solve`. `max_evals` caps the runs of all points together.

        Returns
        -------
        sequence
            Its points have `objectives`, `x`, `termination_condition` and `load()`. It has
            `plot(path)` and `to_csv(path)`, and prints as a table.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=0.3)
        >>> m.sim = trfd.BlackBox(lambda x: [x**2, (x - 2) ** 2], outputs=2)
        >>> m.f = pyo.Objective([0, 1], rule=lambda m, k: m.sim(m.x)[k])
        >>> front = pyo.SolverFactory("trfd").tradeoff(m, [m.f[0], m.f[1]], points=3)
        >>> front[1].load()
        >>> round(m.x.value, 3)
        1.0
        """
        nested = [_mapping(options.pop(name, None) or {}) for name in ("options", "options_string")]
        parsed = checked([self._standing_options(), *nested, options], self._reported)
        self._forget()
        with solving(parsed, self.history, is_tradeoff=True) as prepared:
            study = prepared(model, objectives, points)
            self.history._name_outputs(study.reading.problem.simulation.calls)
            return study.front()

    def _standing_options(self) -> dict[str, Any]:
        beside = {name: value for name, value in self.config.items() if name != "options"}
        return {**beside, **self.options}

    def _run(self, solve: "Solve") -> Any:
        return solve.run()

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """Set options from a mapping, or from a string such as "max_evals=50 method=classic"."""
        for name, value in _mapping(options).items():
            self.options[name] = value

    def available(self, exception_flag: bool = True) -> bool:
        """Always True: the required dependencies are enough for every model."""
        return True

    def license_is_valid(self) -> bool:
        """Always True."""
        return True

    def warm_start_capable(self) -> bool:
        """Always True: every solve starts from the values of the variables."""
        return True

    def version(self) -> tuple[int, ...]:
        """The version of the package, as three numbers: 1.2rc1 is (1, 2, 0)."""
        return version()

    @classmethod
    def api_version(cls) -> Any:
        """Which of Pyomo's solver interfaces this is."""
        from pyomo.common.enums import SolverAPIVersion  # an older Pyomo neither has it nor asks

        return SolverAPIVersion.V1

    def has_capability(self, cap: str) -> bool:
        """As Ipopt answers, but with integers. There are no special ordered sets."""
        return cap in ("linear", "quadratic_objective", "quadratic_constraint", "integer")

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Always False: Ipopt's option `linear_solver` has no meaning here."""
        return False

    def executable(self) -> str:
        """There is none, so it is empty. Pyomo takes None to mean that the solver is missing."""
        return ""

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """Does nothing."""

    def problem_format(self) -> None:
        """There is none, as no file is written."""

    def results_format(self) -> None:
        """There is none, as no file is read."""

    def default_variable_value(self) -> None:
        """There is none: a variable outside the problem keeps its value."""

    def reset(self) -> None:
        """Does nothing: no solve depends on the one before."""

    def config_block(self, init: bool = False) -> Any:
        """The settings of the `pyomo solve` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *exception: object) -> None:
        pass


def _mapping(options: Mapping[str, Any] | str) -> Mapping[str, Any]:
    if not isinstance(options, str):
        return options
    pairs = [word.partition("=") for word in shlex.split(options.replace("\\", "\\\\"))]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"Options in a string are written name=value, unlike {options!r}")
    return {name: value for name, _, value in pairs}
