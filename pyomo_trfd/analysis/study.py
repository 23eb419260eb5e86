"""What a solver or a result keeps, so that it can be asked for an analysis later."""

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any

from pyomo_trfd.algebra.forms import SELECTIONS, nodes_of
from pyomo_trfd.analysis.findings import Findings, Objection, Subject, examine
from pyomo_trfd.analysis.followup import FollowUp
from pyomo_trfd.analysis.misfit import NO_SUM, PENALTY, misfit_of
from pyomo_trfd.analysis.profile import Curve
from pyomo_trfd.analysis.report import Analysis
from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.method.evaluations import Point, Sample
from pyomo_trfd.reading.solution import smooth_tape
from pyomo_trfd.route import fits_whole
from pyomo_trfd.solve import Solve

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
        self.better = ""  # a note on a better fit, if a profile has run into one
        self._follow_up: FollowUp | None = None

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

    def follow_up(self) -> FollowUp:
        self._follow_up = self._follow_up or FollowUp(*self._live())
        return self._follow_up

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solve": None, "_samples": [], "_follow_up": None}

    def __deepcopy__(self, memo: Any) -> "Study":
        return self  # copies share its runs

    def __repr__(self) -> str:
        return "<call it for standard errors and prices>"
