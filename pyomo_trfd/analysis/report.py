"""The analysis as users see it."""

import math
import os
import textwrap
from collections.abc import Iterator
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from pyomo_trfd.analysis import picture
from pyomo_trfd.analysis.errors import Errors, axes_of, errors_of, quantile, serial
from pyomo_trfd.analysis.findings import Findings
from pyomo_trfd.analysis.profile import Curve
from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.modeling.expressions import is_many, members
from pyomo_trfd.reporting.table import aligned
from pyomo_trfd.stopping import Reason, listed

_SETTLED = 0.2  # standard errors from the minimum, at which any solve is as good as converged
_STRONG = 0.9  # correlation
_WIDER = 1.2  # a factor on the errors that is worth a warning
_LISTED = 20  # correlations, combinations, and equalities
_WIDTH = 100
_LOSSES = {"squares": "Least squares", "abs": "The 1-norm", "huber": "Huber's loss"}
_KINDS = {"lower": "lower limit", "upper": "upper limit"}


class Analysis:
    """How well the data fix a solution, and which limits hold it. `print` it for a table.

    Attributes
    ----------
    variables : list of str
        The names, in the order of `history.variables` and of the arrays.
    standard_errors, covariance, correlation : numpy.ndarray or None
        For squares as SciPy's `curve_fit` defines them, and for the 1-norm and Huber's loss the
        asymptotic ones. Any other objective needs `errordef`. None if there are none, or the solve
        has not converged. A variable that the data press firmly against a limit has the error 0.
    undetermined : list of str
        The variables that the data cannot fix, alone or in combination. Their errors are
        infinite, and their covariances and correlations with the others are NaN.
    jacobian : numpy.ndarray
        Of the weighted residuals, or else of the smooth pieces of the objective. An integer's
        column is NaN.
    """

    def __init__(
        self, findings: Findings, absolute_sigma: bool, errordef: float | None, study: Any
    ) -> None:
        self._found, self._study, self._errordef = findings, study, errordef
        self._profiles = study.curves.setdefault((absolute_sigma, errordef), {})
        self.variables = list(findings.names)
        self.jacobian = findings.jacobian.copy()
        self.undetermined: list[str] = []
        self.standard_errors: np.ndarray | None = None
        self.covariance: np.ndarray | None = None
        self.correlation: np.ndarray | None = None
        self._errors = errors = (
            errors_of(findings, absolute_sigma, errordef) if findings.fit else None
        )
        near = errors is not None and findings.feasible and errors.offset < _SETTLED
        self._converged = findings.reason is Reason.OPTIMAL or near
        if errors is None:
            return
        root, open_, factor = errors.spread.root, errors.spread.undetermined, errors.variance
        self.undetermined = [findings.names[j] for j in np.flatnonzero(open_)]
        if not self._converged:
            return
        unit = root @ root.T
        lengths = np.sqrt(unit.diagonal())
        self.covariance = np.where(unit != 0, factor * unit, 0.0)
        self.correlation = np.where(unit != 0, unit / np.outer(lengths, lengths), 0.0).clip(-1, 1)
        for matrix in (self.covariance, self.correlation):
            matrix[open_], matrix[:, open_] = math.nan, math.nan
        self.covariance[open_, open_] = math.inf
        np.fill_diagonal(self.correlation, 1.0)
        self.standard_errors = np.sqrt(self.covariance.diagonal())

    def predict(self, expression: Any) -> tuple[Any, Any]:
        """The value and the standard error of a forecast or a derived quantity.

        Parameters
        ----------
        expression
            Of the variables and of black boxes' outputs, or an array of such. A call that the
            model does not make, as with another dose, is run at 2n + 1 points for n variables.

        Returns
        -------
        value, standard_error : float or numpy.ndarray
            The error is that of the fitted model, without the scatter of a new measurement. It is
            infinite if the expression moves with a combination that the data cannot fix.
        """
        errors = self._usable("predict")
        with errors_ignored():
            follow_up = self._study.follow_up()
            solve, forms = follow_up.read("predict", members(expression))
            axes = axes_of(self._found, errors)
            values, gradients = follow_up.linearized(solve, forms, self._found, axes)
            unit = np.linalg.norm(gradients @ errors.spread.root, axis=1)
            deviations = np.where(unit != 0, math.sqrt(errors.variance) * unit, 0.0)
            deviations[errors.spread.leaves_open(gradients)] = math.inf
        if not is_many(expression):
            return float(values[0]), float(deviations[0])
        shape = expression.shape if isinstance(expression, np.ndarray) else -1
        return values.reshape(shape), deviations.reshape(shape)

    def profile(
        self,
        what: Any = None,
        level: float = 0.95,
        max_evals: int | None = None,
        *,
        variable: Any = None,
    ) -> tuple[Any, Any]:
        """The likelihood-ratio interval of a variable or an expression, which may be lopsided.

        It takes a few more solves, whose runs share the solve's and its journal. They keep to its
        `time_limit` and `tee`. With `errordef` it needs no standard errors, so the objective may
        have kinks. It warns if it runs into a better fit than the solution.

        Parameters
        ----------
        what : Var, str or expression
            A variable, its name, or anything that `predict` takes.
        level : float
        max_evals : int, optional
            The most new evaluations for one interval. By default, the budget of the solve.
        variable
            Another name for `what`.

        Returns
        -------
        low, high : float or numpy.ndarray
            An end that the data do not fix is the variable's bound, or infinite. One that the
            budget or the time did not reach is NaN, with a warning. Asking again goes on.
        """
        what = variable if what is None else what
        if not (isinstance(level, Real) and 0 < level < 1):
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
        is_count = isinstance(max_evals, Integral) and not isinstance(max_evals, bool)
        if max_evals is not None and not (is_count and max_evals > 0):
            raise ValueError(f"max_evals must be a positive whole number, not {max_evals!r}")
        found, errors, intervals = self._found, self._errors, []
        with errors_ignored():
            rise, follow_up = self._rise(level), self._study.follow_up()
            for one in members(what):
                name, curve, better = follow_up.profile(one, found, errors, level, rise, max_evals)
                self._profiles[name], self._study.better = curve, better or self._study.better
                intervals.append(curve.interval)
        if not is_many(what):
            return intervals[0]
        low, high = np.reshape(intervals, (-1, 2)).T
        shape = what.shape if isinstance(what, np.ndarray) else -1
        return low.reshape(shape), high.reshape(shape)

    @property
    def profiles(self) -> dict[str, Curve]:
        """The latest profile of each variable or expression, by its name."""
        return dict(self._profiles)

    def _rise(self, level: float) -> float:
        """Of the objective, at the ends of an interval."""
        if self._errordef and self._converged and not self._errors:
            return quantile(level) * self._errordef
        if not 0 < (errors := self._usable("profile")).variance < math.inf:
            raise ValueError("profile needs the residuals' scatter, and they show none.")
        return errors.rise(self._found, level)

    def _usable(self, name: str) -> Errors:
        if not (self._errors and self._converged):
            reason = self._found.objection if self._converged else "the solve has not converged"
            raise ValueError(f"{name} needs standard errors, and there are none: {reason}.")
        return self._errors

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the residuals and the correlations or, for a design, its pieces and prices.

        The profiles that have been asked for are drawn below.

        Needs the extra `plot`.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture. Without it, the figure is left open in pyplot.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return picture.draw(self._found, self.correlation, self._profiles, path)

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in self._notes()]
        tables = map(
            aligned,
            (
                self._values(),
                self._combinations(),
                self._correlations(),
                self._limits(),
                self._held(),
            ),
        )
        return "\n\n".join(filter(None, ["\n".join(notes), *tables]))

    def _notes(self) -> Iterator[str]:
        found, errors = self._found, self._errors
        if self._study.better:
            yield self._study.better
        if errors is None:
            yield f"The objective is {found.objective:.7g}."
            yield f"No standard errors: {found.objection}."
        elif found.loss == "likelihood":
            yield f"The objective is {found.objective:.7g}, with errordef={self._errordef:g}."
        else:
            count, fitted = len(found.pieces), errors.spread.root.shape[1]
            priors = f" {found.priors.sum()} of them are a prior." * bool(found.priors.any())
            yield (
                f"{_LOSSES[found.loss]} of {count} residuals, with {count - fitted} degrees of "
                f"freedom.{priors} The objective is {found.objective:.7g}."
            )
            if count < fitted + errors.spread.lost.shape[1]:
                yield "There are fewer residuals than parameters."
            if errors.freedom < 1:
                yield (
                    "No finite errors: too few residuals are left to show their scatter. Add data, "
                    "or divide each by its standard deviation and pass absolute_sigma=True."
                )
        if not self._converged:
            yield (
                f"The solve has not converged: it ended with {found.reason.value}. Errors and "
                "prices mean nothing here."
            )
        elif errors and errors.offset > 1:
            yield (
                "The minimum seems to lie more than a standard error away, so the errors are too "
                "large. Solve again from this point."
            )
        if errors and self._converged and (run := serial(found, errors)) and run[2] > _WIDER:
            yield (
                f"The residuals are not independent: their serial correlation is {run[1]:.2f} at "
                f"lag {run[0]}. The errors may be too small by a factor of {run[2]:.1f}. Improve "
                "the model, or fit the changes from one residual to the next."
            )
        if self.undetermined:
            yield (
                f"The data cannot fix {listed(self.undetermined)}, as far as the outputs' noise "
                "lets one tell. Fix a redundant one, or add data that depend on it."
            )
        if errors and self._converged and (doubtful := np.flatnonzero(self._doubtful)).size:
            yield (
                "The outputs are too curved for the standard errors of "
                f"{listed([self.variables[j] for j in doubtful])} to be reliable. Use profile."
            )
        if self._study.cases:
            yield self._study.cases
        if found.failed:
            yield f"{found.failed} of the runs for this analysis failed, so its slopes are rougher."

    @cached_property
    def _doubtful(self) -> np.ndarray:
        assert self._errors
        with errors_ignored():
            return self._errors.doubtful(self._found)

    def _values(self) -> list[list[str]]:
        rows = [[name, f"{x:.7g}"] for name, x in zip(self.variables, self._found.x, strict=True)]
        if self.standard_errors is None or self._errors is None:
            return [["variable", "value"], *rows]
        root, open_ = self._errors.spread.root, self._errors.spread.undetermined
        marks = np.where(self._doubtful, "?", "")
        for j, (row, error) in enumerate(zip(rows, self.standard_errors, strict=True)):
            shown = f"{error:.4g}{marks[j]}" if root[j].any() else "fixed"
            row.append("undetermined" if open_[j] else shown)
        return [["variable", "value", "standard error"], *rows]

    def _combinations(self) -> list[list[str]]:
        moves = self._errors.spread.combinations() if self._errors else np.zeros((0, 0))
        rows = [
            [listed([f"{self.variables[j]} by {move[j]:+.3g}" for j in np.flatnonzero(move)], 6)]
            for move in moves[:_LISTED]
        ]
        return [["changes that the data cannot see"], *rows, *_more(len(moves))]

    def _correlations(self) -> list[list[str]]:
        if (matrix := self.correlation) is None:
            return []
        pairs = np.argwhere(np.triu(np.abs(matrix) >= _STRONG, 1))
        strongest = pairs[np.argsort(-np.abs(matrix[tuple(pairs.T)]), kind="stable")[:_LISTED]]
        names = self.variables
        rows = [[f"{names[i]} and {names[j]}", f"{matrix[i, j]:+.4f}"] for i, j in strongest]
        return [["strongly correlated", "correlation"], *rows, *_more(len(pairs))]

    def _limits(self) -> list[list[str]]:
        rows = [
            [name, _KINDS.get(kind, kind), "" if price is None else f"{price + 0.0:.6g}"]
            for name, kind, price in self._found.active
        ]
        equalities = [row for row in rows if row[-2] == "equality"]
        others = [row for row in rows if row[-2] != "equality"]
        return [["active", "as", "price"], *others, *equalities[:_LISTED], *_more(len(equalities))]

    def _held(self) -> list[list[str]]:
        """What the errors make of each active inequality."""
        fixed = self._errors.fixed if self._errors and self._converged else []
        rows = [
            [limit.name, *(("fixed", "over 2 errors") if held else ("free", "within 2 errors"))]
            for limit, held in zip(self._found.limits, fixed, strict=False)
            if not limit.is_firm
        ]
        return [["limit", "counted as", "free estimate beyond it"], *rows]


def _more(count: int) -> list[list[str]]:
    return [[f"and {count - _LISTED} more"]] if count > _LISTED else []
