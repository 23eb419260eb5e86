"""LPs for HiGHS and QPs for piqp."""

from typing import Any

import highspy
import numpy as np
import piqp
from scipy import sparse

from pyomo_trfd import matrices
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.subproblem.compiled import NumericProgram, Solution

_TOLERANCE = 1e-10  # the tightest that HiGHS takes
_DENSE_COLUMNS = 120  # beyond, piqp's sparse solver is the faster even on a dense Jacobian
_FOR_LPS = {
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "small_matrix_value": 1e-12,
}
# A limit in nodes, unlike one in seconds, gives the same runs on every machine.
_FOR_MILPS = {
    "mip_max_nodes": 2000,
    # These MILPs are small, and take twice as long with the means that suit large ones.
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
}


class Highs:
    """One HiGHS instance for all of a solve's LPs: making one costs as much as a small LP."""

    def __init__(self, mixed: bool = False) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        for name, value in (_FOR_MILPS if mixed else _FOR_LPS).items():
            self._highs.setOptionValue(name, value)

    @property
    def infeasible(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)

    def __call__(self, program: Any, integer: np.ndarray | None = None) -> Solution | None:
        """Solve a Program without its quadratic term. A MILP's solution need only be feasible."""
        highs, G = self._highs, program.G
        rows, columns = G.shape
        if matrices.is_dense(G):
            row, index = np.nonzero(G)
            start, values = np.searchsorted(row, np.arange(rows + 1)), G[row, index]
        else:
            start, index, values = G.indptr, G.indices, G.data
        # Degenerate LPs can cycle for minutes at these tolerances.
        highs.setOptionValue("simplex_iteration_limit", 500 + 10 * (rows + columns))
        status = highs.passModel(
            *(columns, rows, len(values), int(highspy.MatrixFormat.kRowwise), 1, 0.0),
            *(program.c, program.lower, program.upper),
            *(np.where(program.equalities, program.b, -np.inf), program.b),
            *(start.astype(np.int32), index.astype(np.int32), values),
            np.zeros(columns, dtype=np.int32) if integer is None else integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            return None
        # For an LP its clock adds up all the runs of an instance. A MILP is timed from its start.
        spent = 0.0 if integer is not None and integer.any() else highs.getRunTime()
        highs.setOptionValue("time_limit", spent + program.clock.left())
        self._run()
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        feasible = highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
        if not (optimal or (feasible and integer is not None)):
            return None
        solution = highs.getSolution()
        return Solution(np.array(solution.col_value), -np.array(solution.row_dual), optimal)

    def _run(self) -> None:
        """Run, and leave HiGHS's pool of threads as it was.

        The first run fixes the pool's size, and any later one that asks for another size fails,
        be it the user's own. A pool of one thread costs nothing to make and to remove.
        """
        highs = self._highs
        existing = getattr(highs, "getThreadSchedulerNumThreads", int)()  # older ones cannot say
        highs.setOptionValue("threads", existing or 1)
        if highs.run() == highspy.HighsStatus.kError:
            highs.setOptionValue("threads", 0)  # whatever there is
            highs.run()
        elif not existing:
            highs.resetGlobalScheduler(False)


def _canonical(matrix: Matrix) -> sparse.csc_matrix:
    """piqp takes the indices to be sorted, and those of a product are not."""
    columns = sparse.csc_matrix(matrix, copy=True)
    columns.sum_duplicates()
    return columns


def solve_with_piqp(program: NumericProgram, careful: bool = False) -> Solution | None:
    """`careful` is the second try: refined linear algebra, and more iterations."""
    size, equal = len(program.c), program.equalities
    dense = size <= _DENSE_COLUMNS and len(program.b) <= 20 * _DENSE_COLUMNS
    if dense:
        solver, convert = piqp.DenseSolver(), lambda M: np.asfortranarray(matrices.to_dense(M))
    else:
        solver, convert = piqp.SparseSolver(), _canonical
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = _TOLERANCE * (10 if careful else 1)
    settings.eps_rel = settings.eps_duality_gap_rel = _TOLERANCE * (10 if careful else 0.1)
    settings.max_iter = 200 if careful else 60
    settings.iterative_refinement_always_enabled = careful
    P = matrices.zeros(size, size, dense) if program.P is None else program.P
    solver.setup(
        *(convert(P), program.c),
        *(convert(program.G[equal]), program.b[equal]),
        *(convert(program.G[~equal]), None, program.b[~equal]),
        *(program.lower, program.upper),
    )
    status, result = solver.solve(), solver.result
    if not np.isfinite(result.x).all():
        return None
    duals = np.empty(len(equal))
    duals[equal], duals[~equal] = result.y, result.z_u
    return Solution(np.array(result.x), duals, status == piqp.PIQP_SOLVED)
