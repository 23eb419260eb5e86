"""Forecasts and profiles: what is asked after an analysis, and may take further runs."""

import math
import warnings
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import NumericValue

from pyomo_trfd import matrices
from pyomo_trfd.algebra.forms import Form, nodes_of
from pyomo_trfd.algebra.reader import Unreadable
from pyomo_trfd.analysis.errors import Errors, axes_of, trace_of
from pyomo_trfd.analysis.findings import Findings
from pyomo_trfd.analysis.forecast import differenced
from pyomo_trfd.analysis.profile import Curve, Profile
from pyomo_trfd.analysis.quantities import Expression, Quantity, Variable
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.requests import Insight
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.reading.calls import sites_of
from pyomo_trfd.reading.model import with_calls
from pyomo_trfd.reading.solution import smooth_tape
from pyomo_trfd.solve import Exhausted, Solve
from pyomo_trfd.stopping import listed

_LISTED = 50  # variables of a better fit


class FollowUp:
    """Of one solve, whose answer is `point`."""

    def __init__(self, solve: Solve, point: Point) -> None:
        self._solve, self._point = solve, point
        self._profiles: dict[Hashable, Profile] = {}
        self._wider: dict[Hashable, Solve] = {}  # by the calls that they have besides the model's

    def read(self, name: str, expressions: list[Any]) -> tuple[Solve, list[Form]]:
        """Their forms, and a solve that has their calls too. `name` is that of the caller."""
        solve = self._solve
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
        fitted, point = self._solve, self._point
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

    def _index_of(self, what: Any) -> int | None:
        """None for an expression."""
        problem, nodes = self._solve.reading.problem, self._solve.reading.variables
        for j, (name, node) in enumerate(zip(problem.names, nodes, strict=True)):
            if what is node.data or (isinstance(what, str) and what == name):
                if problem.integer[j]:
                    raise ValueError(
                        f"{name} is an integer, or from a list. Fix it at each value, and compare."
                    )
                return j
        if isinstance(what, NumericValue) and what.is_expression_type():
            return None
        if getattr(what, "fixed", False):
            raise ValueError(f"{what.name} is fixed. Free it, and solve again.")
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
    ) -> tuple[str, Curve, str]:
        """Its name, its curve, and a note on any better fit. One that was cut short goes on."""
        solve, quantity, gradient = self._quantity(what, found, errors)
        name, key = quantity.name, (quantity.key, rise)
        if key not in self._profiles:
            insight = self._insight() if solve is self._solve else Insight(self._insight().scales)
            trace = trace_of(found, errors, gradient, level)
            report, width = partial(solve.report_profile, name, rise), float(gradient @ trace)
            self._profiles[key] = Profile(
                quantity, self._point, insight, trace, width, rise, report
            )
        profile = self._profiles[key]
        try:
            solve.carry_on(key, profile.run, most, timed=True)
        except Exhausted as cause:
            message = f"The profile of {name} has not reached both ends, so it gives NaN. {cause}"
            warnings.warn(f"{message} Ask again, and it goes on.", stacklevel=3)
        if note := self._note_on(profile.better(), found):
            warnings.warn(note, stacklevel=3)
        return name, profile.curve(level), note

    def _insight(self) -> Insight:
        solve = self._solve
        return solve.ending.insight or Insight(Scales.at_start(solve.search.problem, self._point.x))

    def _quantity(
        self, what: Any, found: Findings, errors: Errors | None
    ) -> tuple[Solve, Quantity, np.ndarray]:
        """With a solve that has its calls, and its gradient in x."""
        x, omega = self._point.x, self._solve.search.problem.omega
        if (j := self._index_of(what)) is not None:
            bounds = float(omega.lower[j]), float(omega.upper[j])
            size = self._insight().scales.size(x)[j]
            variable = Variable(found.names[j], x[j], size, bounds, j)
            return self._solve, variable, np.eye(1, len(x), j)[0]
        solve, (form,) = self.read("profile", [what])
        (value,), (gradient,) = self.linearized(solve, [form], found, axes_of(found, errors))
        name = what.name if what.is_named_expression_type() else str(what)
        if not (math.isfinite(value) and np.isfinite(gradient).all() and gradient.any()):
            raise ValueError(f"{name} does not change with the variables here.")
        size = float(np.abs(gradient) @ found.sizes)
        return solve, Expression(name, float(value), size, solve.reading, form), gradient

    def _note_on(self, better: Point | None, found: Findings) -> str:
        if better is None:
            return ""
        objective = self._solve.search.problem.sign * better.f
        values = [f"{name} = {x:.7g}" for name, x in zip(found.names, better.x, strict=True)]
        return (
            f"A profile has run into a better fit, with the objective {objective:.7g} in place "
            f"of {found.objective:.7g}. So the estimates, errors and intervals are void. "
            f"Solve again from {listed(values, _LISTED)}."
        )
