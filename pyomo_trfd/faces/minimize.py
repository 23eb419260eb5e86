"""`minimize`: a function and a start, made into a model for the same solver."""

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Var
from pyomo.core.expr import LinearExpression

from pyomo_trfd.faces.solver import Solver, late_imports
from pyomo_trfd.modeling.blackbox import BlackBox
from pyomo_trfd.modeling.expressions import expression_array, members
from pyomo_trfd.modeling.functions import maximum, norm
from pyomo_trfd.options import Options, parse
from pyomo_trfd.stopping import Reason

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

Function = Callable[[np.ndarray], Any]

_OUTER: dict[str, Callable[[Any], Any]] = {
    "l1": lambda y: norm(y, 1),
    "max": maximum,
    "linf": lambda y: norm(y, math.inf),
    "l2": norm,
    "squares": lambda y: (y**2).sum(),
    "identity": lambda y: y[0],
}
_STATUS = {
    Reason.OPTIMAL: 0,
    Reason.BUDGET: 1,
    Reason.TIME: 2,
    Reason.INTERRUPT: 3,
    Reason.STALLED: 4,
    Reason.INFEASIBLE: 5,
    Reason.UNBOUNDED: 6,
    Reason.ERROR: 7,
    Reason.TARGET: 8,
    Reason.ITERATIONS: 9,
    Reason.WAITING: 10,
}


def minimize(
    fun: Function,
    x0: Any,
    outer: str = "l1",
    bounds: Any = None,
    constraints: Any = (),
    *,
    jac: Any = None,
    cheap: Function | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Minimise a convex function of the outputs of `fun`, without writing a model.

    Parameters
    ----------
    fun : callable or BlackBox
        Takes a 1-D array, and returns a sequence of numbers or a single one. Pass a `BlackBox`
        for earlier runs, or runs made elsewhere.
    x0 : array_like
        The start. It is moved into the bounds and linear constraints before the first run.
    outer : {"l1", "max", "linf", "l2", "squares", "identity"}
        What to minimise: the 1-norm, largest entry, ∞-norm, 2-norm or sum of squares of the
        outputs, or the only output.
    bounds : scipy.optimize.Bounds or sequence of (low, high), optional
        None stands for no bound.
    constraints : constraint or sequence of them, optional
        SciPy's `LinearConstraint`, `NonlinearConstraint`, or dict with "type" and "fun". The
        function of the last two is a black box: runs on the way may violate it.
    jac : callable or True, optional
        The Jacobian of `fun`, as `BlackBox` takes it. With it, or with `use_derivatives`, the
        constraints' own "jac" are used too.
    cheap : callable, optional
        A cheap model of `fun`.
    **options
        The solver's options.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `success`, `status`, `message`, `nfev` and `nit`, and also `outputs`
        (those of `fun` at `x`), `termination_condition`, `history`, `analysis` (as the solver's)
        and `minima`: the distinct local solutions, best first, each with `x`, `objective` and
        `termination_condition`.

    Examples
    --------
    >>> result = trfd.minimize(lambda x: x - [1, 2, 7], [0.0])  # the median
    >>> print(result.success, result.x.round(6), round(result.fun, 6))
    True [2.] 6.0
    """
    with late_imports():
        from scipy.optimize import OptimizeResult

    if outer not in _OUTER:
        raise ValueError(f"outer must be one of {', '.join(map(repr, _OUTER))}, not {outer!r}")
    if not callable(fun):
        raise TypeError(f"minimize needs a function to call, not {fun!r}")
    began = time.monotonic()
    options = {**(options.pop("options", None) or {}), **options, "load_solutions": True}
    parsed = parse(options)
    several = isinstance(constraints, list | tuple)
    given = constraints if several else [] if constraints is None else [constraints]
    model = _feasible_set(x0, bounds, [c for c in given if hasattr(c, "A")])
    ranges = [_range(k, c) for k, c in enumerate(given) if not hasattr(c, "A")]
    if any(np.any(getattr(c, "keep_feasible", False)) for c in given if hasattr(c, "fun")):
        warnings.warn("keep_feasible is ignored: only a run shows what is feasible.", stacklevel=2)
    guides = {"jacobian": None if isinstance(jac, str) else jac, "cheap": cheap}  # as in "2-point"
    if isinstance(fun, BlackBox) and any(guides.values()):
        raise ValueError("fun is a BlackBox, so give jacobian= and cheap= to that")
    box = _add_black_boxes(model, fun, 1 if outer == "identity" else None, ranges, parsed, guides)
    model.objective = Objective(expr=_OUTER[outer](_outputs(box, model)))
    if parsed.time_limit is not None:
        options.pop("timelimit", None)
        options["time_limit"] = max(parsed.time_limit - (time.monotonic() - began), 0)

    solver = Solver()
    report = solver.solve(model, **options).solver
    reason, history = Reason(report.termination_condition.value), solver.history
    return OptimizeResult(
        x=np.array([variable.value for variable in model.x.values()]),
        fun=history.iterations[-1].objective if history.iterations else math.nan,
        outputs=next((y for _, y in box._at_solution), None),
        success=reason.is_success,
        status=_STATUS[reason],
        termination_condition=reason.value,
        message=report.message,
        nfev=report.evaluations,
        nit=report.iterations,
        history=history,
        minima=solver.minima,
        analysis=solver._study,
    )


def _add_black_boxes(
    model: Any,
    fun: Function,
    outputs: int | None,
    ranges: list["_Range"],
    options: Options,
    guides: dict[str, Any],
) -> BlackBox:
    """One for each function, however often it is given, and their constraints. Gives `fun`'s."""
    with late_imports():
        from pyomo_trfd.faces.first_run import black_box

    ranges = [r for r in ranges if (r.low > -math.inf).any() or (r.high < math.inf).any()]
    names = {id(r.fun): r.name for r in reversed(ranges)} | {id(fun): "fun"}
    sizes = {id(r.fun): r.low.size for r in ranges if r.low.size > 1} | {id(fun): outputs}
    sloped = guides["jacobian"] or options.use_derivatives
    each = {id(r.fun): {"jacobian": r.jac if sloped else None} for r in ranges} | {id(fun): guides}
    boxes = {}
    # If a first run fails, those before it are lost, so the dearest goes last.
    for key, function in ({id(r.fun): r.fun for r in ranges} | {id(fun): fun}).items():
        if isinstance(function, BlackBox):  # it stays the user's
            boxes[key] = function
        else:
            boxes[key] = black_box(
                model, names[key], function, sizes.get(key), options, **each[key]
            )
            model.add_component(names[key], boxes[key])
    for r in ranges:
        model.add_component(f"{r.name}_range", r.rows(_outputs(boxes[id(r.fun)], model)))
    return boxes[id(fun)]


def _outputs(box: BlackBox, model: Any) -> Any:
    return expression_array(members(box(model.x)))


def _feasible_set(x0: Any, bounds: Any, constraints: list[Any]) -> Any:
    """A model with the variables and the linear constraints."""
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real. Make z.real and z.imag separate variables.")
    start = np.atleast_1d(np.asarray(x0, dtype=float))
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise ValueError(f"x0 must be a 1-D array of finite numbers, not {x0!r}")
    model = ConcreteModel("minimize")
    model.x = Var(range(start.size))
    x = list(model.x.values())
    for variable, number, pair in zip(x, start.tolist(), _pairs(bounds, len(x)), strict=True):
        variable.value, variable.bounds = number, pair
    model.constraints = ConstraintList(starting_index=0)
    for row in _rows(constraints, x):
        model.constraints.add(row)
    return model


def _pairs(bounds: Any, n: int) -> list[list[float]]:
    if bounds is None:
        bounds = [(None, None)] * n
    try:
        if hasattr(bounds, "lb"):
            bounds = zip(np.broadcast_to(bounds.lb, n), np.broadcast_to(bounds.ub, n), strict=True)
        pairs = [
            [-math.inf if low is None else float(low), math.inf if high is None else float(high)]
            for low, high in bounds
        ]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) != n or np.isnan(pairs).any():
        raise ValueError(f"bounds must be a Bounds or (low, high) pairs, for {n} variable(s)")
    return pairs


def _rows(constraints: list[Any], x: list[Any]) -> Iterator[tuple[float, Any, float]]:
    from scipy import sparse

    for constraint in constraints:
        A = sparse.csr_array(constraint.A, dtype=float)
        limits = np.column_stack([constraint.lb, constraint.ub]).astype(float)
        if A.shape[1] != len(x) or np.isnan(limits).any():
            raise ValueError(f"A LinearConstraint needs {len(x)} column(s), and limits without NaN")
        for i, (low, high) in enumerate(limits.tolist()):
            entries = slice(A.indptr[i], A.indptr[i + 1])
            terms = zip(A.data[entries].tolist(), A.indices[entries], strict=True)
            yield low, LinearExpression([a * x[j] for a, j in terms]), high


class _Range(NamedTuple):
    """low ≤ fun(x) ≤ high."""

    name: str
    fun: Function
    low: np.ndarray
    high: np.ndarray
    jac: Function | None

    def rows(self, y: Any) -> Any:
        if self.low.size not in (1, len(y)):
            raise ValueError(f"{self.name} has {self.low.size} limits for {len(y)} output(s)")
        low, high = (np.broadcast_to(limit, len(y)).tolist() for limit in (self.low, self.high))
        limited = [i for i in range(len(y)) if (low[i], high[i]) != (-math.inf, math.inf)]
        return Constraint(limited, rule=lambda _, i: (low[i], y[i], high[i]))


def _range(index: int, constraint: Any) -> _Range:
    name = f"constraint{index}"
    if isinstance(constraint, Mapping) and str(constraint.get("type")).lower() in ("eq", "ineq"):
        fun, args = constraint.get("fun"), constraint.get("args", ())
        limits = 0, 0 if constraint["type"].lower() == "eq" else math.inf
    elif all(hasattr(constraint, part) for part in ("fun", "lb", "ub")):
        fun, args, limits = constraint.fun, (), (constraint.lb, constraint.ub)
    else:
        raise TypeError(
            "A constraint must be a LinearConstraint, a NonlinearConstraint, or a dict whose "
            f"'type' is 'eq' or 'ineq', not {constraint!r:.60}"
        )
    if not callable(fun):
        raise TypeError(f"{name} needs a function to call, not {fun!r}")
    try:
        low, high = np.broadcast_arrays(*(np.asarray(end, dtype=float).ravel() for end in limits))
    except (TypeError, ValueError):
        low = high = np.array(math.nan)
    if not low.size or np.isnan([low, high]).any():
        raise ValueError(f"{name} needs limits of one length, with inf for none, and without NaN")
    jac = (
        constraint.get("jac")
        if isinstance(constraint, Mapping)
        else getattr(constraint, "jac", None)
    )
    jac = partial(_with_arguments, jac, args) if callable(jac) else None
    return _Range(name, partial(_with_arguments, fun, args) if len(args) else fun, low, high, jac)


def _with_arguments(fun: Callable[..., Any], args: Any, x: np.ndarray) -> Any:
    return fun(x, *args)
