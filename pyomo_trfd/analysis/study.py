"""What a solver or a result keeps, so that it can be asked for an analysis later."""

import math
import warnings
from collections.abc import Hashable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import NumericValue

from pyomo_trfd import matrices
from pyomo_trfd.algebra.forms import SELECTIONS, Form, nodes_of
from pyomo_trfd.algebra.reader import Unreadable
from pyomo_trfd.analysis.errors import Errors, axes_of, trace_of
from pyomo_trfd.analysis.findings import Findings, Objection, Subject, examine
from pyomo_trfd.analysis.forecast import differenced
from pyomo_trfd.analysis.misfit import NO_SUM, PENALTY, misfit_of
from pyomo_trfd.analysis.profile import Curve, Profile
from pyomo_trfd.analysis.quantities import Expression, Quantity, Variable
from pyomo_trfd.analysis.report import Analysis
from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.method.requests import Insight
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.reading.calls import sites_of
from pyomo_trfd.reading.model import with_calls
from pyomo_trfd.reading.solution import smooth_tape
from pyomo_trfd.route import fits_whole
from pyomo_trfd.solve import Exhausted, Solve
from pyomo_trfd.stopping import listed

_LISTED = 50  # variables of a better fit
_PRIOR = (
    ". If that is a Gaussian prior, and each residual is divided by its standard deviation, pass "
    "absolute_sigma=True"
)
_LIKELIHOOD = ". If it is a χ² or a negative log-likelihood, pass errordef=1 or errordef=0.5"
_KINKED = "they need a smooth objective. Use profile, which does not"


class Study:
    """Made with the solve, since the model may change afterwards. Calling it gives the analysis.

    A solve holds the user's functions and executor, so a pickle takes only what has been found.
    """

    def __init__(self, solve: Solve) -> None:
        self._solve: Solve | None = solve
        self._misfit = misfit_of(solve.reading)
        kinks = (node.op in SELECTIONS for node in nodes_of(solve.reading.goals))
        self._is_smooth = not any(kinks)
        self.cases = ""  # which of them govern
        self._samples: list[Sample] = []
        self._findings: dict[Hashable, Findings] = {}
        self.curves: dict[Hashable, dict[str, Curve]] = {}  # for each kind of analysis, by name
        self.better = ""  # the tale of a better fit, if a profile has run into one
        self._profiles: dict[Hashable, Profile] = {}
        self._wider: dict[Hashable, Solve] = {}  # by the calls that they have besides the model's

    def __call__(self, absolute_sigma: bool = False, errordef: float | None = None) -> Analysis:
        number = isinstance(errordef, Real) and not isinstance(errordef, bool)
        if errordef is not None and not (number and 0 < errordef < math.inf):
            raise ValueError(
                "errordef must be 1 for a χ², 0.5 for a negative log-likelihood, or another "
                f"positive number, not {errordef!r}"
            )
        with errors_ignored():
            kind = self._kind(bool(absolute_sigma), errordef is not None)
            if kind not in self._findings:
                self._findings[kind] = self._examine(kind)
            return Analysis(self._findings[kind], bool(absolute_sigma), errordef, self)

    def _kind(self, absolute: bool, scaled: bool) -> str | Objection:
        """How the objective can have errors, or why not. That is known before any run."""
        misfit = self._misfit
        if not isinstance(misfit, str):
            if scaled and self._is_smooth and (misfit.rooted or misfit.loss == "huber"):
                return "likelihood"
            if absolute or scaled or not misfit.priors.any():
                return "misfit"
            return Objection(PENALTY + _PRIOR, priced=False)
        if self._is_smooth:
            if scaled:
                return "likelihood"
            return Objection(misfit + _LIKELIHOOD, priced=misfit == NO_SUM and not absolute)
        reason = _KINKED if scaled else misfit
        return Objection(reason, priced=misfit != PENALTY and not (absolute or scaled))

    def _live(self) -> tuple[Solve, Point]:
        if (solve := self._solve) is None:
            raise ValueError(
                "A pickled copy has neither the model nor the black boxes. Ask for this before "
                "pickling."
            )
        if solve.ending.point is None:
            raise ValueError(f"There is no solution to analyse. {solve.ending.message}")
        return solve, solve.ending.point

    def _examine(self, kind: str | Objection) -> Findings:
        solve, _ = self._live()
        if not fits_whole(solve.search.problem):
            raise ValueError("The model is too large to analyse: its Jacobian would not fit.")
        self.cases = solve.cases.account
        self._samples = self._samples or list(solve.search.evaluations.samples)
        subject: Subject
        if isinstance(kind, Objection):
            subject = kind
        elif kind == "likelihood" or isinstance(self._misfit, str):
            subject = smooth_tape(solve.reading, solve.reading.goals)
        else:
            subject = self._misfit
        return examine(solve, kind, subject, self._samples)

    def read(self, name: str, expressions: list[Any]) -> tuple[Solve, list[Form]]:
        """Their forms, and a solve that has their calls too. `name` is that of the caller."""
        solve, _ = self._live()
        try:
            forms = [solve.reading.calls.reader.read(expression) for expression in expressions]
        except Unreadable as error:
            raise ValueError(f"{name} cannot take that: {error}") from None
        sites, decided = sites_of(forms), set(solve.reading.variables)
        for node in nodes_of([*forms, *(form for site in sites for form in site.forms)]):
            if node.op == "variable" and node not in decided:
                raise ValueError(f"{name} needs {node.data.name}, which the solve did not decide.")
        own = {node.data for node in solve.reading.outputs}
        if not (further := tuple(site for site in sites if site not in own)):
            return solve, forms
        if further not in self._wider:
            self._wider[further] = solve.widened(with_calls(solve.reading, further))
        return self._wider[further], forms

    def linearized(
        self, solve: Solve, forms: list[Form], found: Findings, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their values at the solution, and their gradients in x, at least along `directions`."""
        fitted, point = self._live()
        y, slopes = point.y, matrices.to_dense(found.slopes)
        if solve is not fitted:
            known = len(fitted.search.problem.simulation.calls)
            routine = partial(
                differenced,
                known=known,
                x=point.x,
                directions=directions,
                sizes=found.sizes,
                noise=found.noise,
            )
            own, own_slopes = solve.carry_on(directions.tobytes(), routine, 4 * len(directions) + 1)
            y, slopes = np.append(y, own), np.vstack([slopes, own_slopes])
        sweep = smooth_tape(solve.reading, forms).at(np.append(point.x, y))
        return sweep.values, sweep.jacobian(np.vstack([np.eye(len(point.x)), slopes]))

    def index_of(self, what: Any) -> int | None:
        """None for an expression."""
        problem, nodes = self._live()[0].reading.problem, self._live()[0].reading.variables
        for j, (name, node) in enumerate(zip(problem.names, nodes, strict=True)):
            if what is node.data or (isinstance(what, str) and what == name):
                if problem.integer[j]:
                    raise ValueError(
                        f"{name} is an integer, or from a list. Fix it at each value, and compare."
                    )
                return j
        if isinstance(what, NumericValue) and what.is_expression_type():
            return None
        raise ValueError(
            "profile needs one of the analysis's variables, its name or an expression, not "
            f"{getattr(what, 'name', what)!r}"
        )

    def profile(
        self,
        what: Any,
        found: Findings,
        errors: Errors | None,
        level: float,
        rise: float,
        most: int | None,
    ) -> tuple[str, Curve]:
        """Its name and its curve. A profile that was cut short goes on."""
        (solve, point), j = self._live(), self.index_of(what)
        insight = solve.ending.insight or Insight(Scales.at_start(solve.search.problem, point.x))
        quantity: Quantity
        if j is not None:
            omega, gradient = solve.search.problem.omega, np.eye(len(point.x))[j]
            size, bounds = insight.scales.size(point.x)[j], (omega.lower[j], omega.upper[j])
            quantity = Variable(found.names[j], point.x[j], size, tuple(map(float, bounds)), j)  # type: ignore[arg-type]
        else:
            fitted, (solve, (form,)) = solve, self.read("profile", [what])
            insight = insight if solve is fitted else Insight(insight.scales)
            (value,), (gradient,) = self.linearized(solve, [form], found, axes_of(found, errors))
            if not (math.isfinite(value) and np.isfinite(gradient).all() and gradient.any()):
                raise ValueError(f"{_name_of(what)} does not change with the variables here.")
            size = float(np.abs(gradient) @ found.sizes)
            quantity = Expression(_name_of(what), float(value), size, solve.reading, form)
        name, key = quantity.name, (j if j is not None else form.key(), rise)
        if key not in self._profiles:
            trace = trace_of(found, errors, gradient, level)
            report = partial(solve.report_profile, name, rise)
            width = float(gradient @ trace)
            self._profiles[key] = Profile(quantity, point, insight, trace, width, rise, report)
        profile = self._profiles[key]
        try:
            solve.carry_on(key, profile.run, most, timed=True)
        except Exhausted as cause:
            message = f"The profile of {name} has not reached both ends, so it gives NaN. {cause}"
            warnings.warn(f"{message} Ask again, and it goes on.", stacklevel=4)
        if better := profile.better():
            self._keep_better(better, found)
            warnings.warn(self.better, stacklevel=4)
        return name, profile.curve(level)

    def _keep_better(self, point: Point, found: Findings) -> None:
        sign = self._live()[0].search.problem.sign
        values = [f"{name} = {x:.7g}" for name, x in zip(found.names, point.x, strict=True)]
        self.better = (
            f"A profile has run into a better fit, with the objective {sign * point.f:.7g} in "
            f"place of {found.objective:.7g}. So the estimates, errors and intervals are void. "
            f"Solve again from {listed(values, _LISTED)}."
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solve": None, "_samples": [], "_wider": {}, "_profiles": {}}

    def __deepcopy__(self, memo: Any) -> "Study":
        return self  # copies share its runs

    def __repr__(self) -> str:
        return "<call it for standard errors and prices>"


def _name_of(expression: Any) -> str:
    return expression.name if expression.is_named_expression_type() else str(expression)
