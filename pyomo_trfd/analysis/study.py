"""What a solver or a result keeps, so that it can be asked for an analysis later."""

from typing import Any

from pyomo_trfd.analysis.findings import Findings, examine
from pyomo_trfd.analysis.misfit import misfit_of
from pyomo_trfd.analysis.report import Analysis
from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.method.runs import Sample
from pyomo_trfd.route import fits_whole
from pyomo_trfd.solve import Solve


class Study:
    """Made with the solve, since the model may change afterwards. Calling it gives the analysis.

    A solve holds the user's functions and executor, so a pickle takes only what has been found.
    """

    def __init__(self, solve: Solve) -> None:
        self._solve: Solve | None = solve
        self._misfit = misfit_of(solve.reading)
        self._runs: list[Sample] = []
        self._findings: Findings | None = None

    def __call__(self, absolute_sigma: bool = False) -> Analysis:
        with errors_ignored():
            self._findings = self._findings or self._examine()
            return Analysis(self._findings, bool(absolute_sigma))

    def _examine(self) -> Findings:
        if (solve := self._solve) is None:
            raise ValueError(
                "A pickled copy cannot run the black boxes. Call analysis() before pickling."
            )
        if solve.ending.point is None:
            raise ValueError(f"There is no solution to analyse. {solve.ending.message}")
        if not fits_whole(solve.search.problem):
            raise ValueError("The model is too large to analyse: its Jacobian would not fit.")
        self._runs = self._runs or list(solve.search.runs.samples)
        return examine(solve, self._misfit, self._runs)

    def __getstate__(self) -> dict[str, Any]:
        return {"_solve": None, "_findings": self._findings}

    def __deepcopy__(self, memo: Any) -> "Study":
        return self  # copies share its runs

    def __repr__(self) -> str:
        return "<call it for standard errors and prices>"
