"""Every option once: its default, its check and its help."""

import difflib
import math
import os
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any

import numpy as np

from pyomo_trfd import ipopt_names
from pyomo_trfd.labels import labelled

Check = Callable[[Any], Any]  # gives the value to use, or raises ValueError with what is wanted


def _number(wanted: str, holds: Callable[[float], bool], kind: type = float) -> Check:
    def check(value: Any) -> Any:
        try:
            number = float(value) if isinstance(value, Real | str) else math.nan
        except ValueError:
            number = math.nan
        if isinstance(value, bool) or not holds(number):
            raise ValueError(wanted)
        return kind(number)

    return check


_finite = _number("a finite number", math.isfinite)
_positive = _number("a positive number", lambda v: 0 < v < math.inf)
_nonnegative = _number("a number that is not negative", lambda v: 0 <= v < math.inf)
_seconds = _number("a number of seconds", lambda v: v >= 0)
_share = _number("a number between 0 and 1", lambda v: 0 < v < 1)
_relative = _number("a number from 0 up to 1", lambda v: 0 <= v < 1)
_count = _number("a positive whole number", lambda v: v >= 1 and v.is_integer(), int)
_whole = _number("a whole number from 0", lambda v: v >= 0 and v.is_integer(), int)


def _choice(meanings: Mapping[str, Any]) -> Check:
    def check(value: Any) -> Any:
        spelt = f"{value:g}" if isinstance(value, float) else str(value)
        if spelt not in meanings:
            raise ValueError(" or ".join(map(repr, meanings)) + _hint(spelt, list(meanings)))
        return meanings[spelt]

    return check


def _such_that(wanted: str, holds: Callable[[Any], bool]) -> Check:
    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(wanted)
        return value

    return check


def _per_output(check: Check) -> Check:
    def each(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: check(level) for name, level in value.items()}
        if labelled(value):  # kept whole, since its labels may or may not be the outputs' names
            for _, level in labelled(value):
                check(level)
            return copy(value)
        many = np.iterable(value) and not isinstance(value, str)
        return [check(level) for level in value] if many else check(value)

    return each


def _noise(value: Any) -> Any:
    return value if isinstance(value, str) and value == "auto" else _per_output(_relative)(value)


def _batch(value: Any) -> Any:
    try:
        return value if isinstance(value, str) and value == "auto" else _count(value)
    except ValueError as wanted:
        raise ValueError(f"'auto' or {wanted}") from None


_levels = _per_output(_nonnegative)
_flag = _choice({"True": True, "False": False, "true": True, "false": False, "1": True, "0": False})
_path = _such_that("a path", lambda v: isinstance(v, str | os.PathLike) and v != "")
_method = _choice({"accelerated": "accelerated", "classic": "classic"})
_norm = _choice({"auto": "auto", "1": 1.0, "2": 2.0, "inf": math.inf})
_submitting = _such_that("a concurrent.futures.Executor", lambda v: hasattr(v, "submit"))
_function = _such_that("a function", callable)
_name = _such_that("the name of a Pyomo solver", lambda v: isinstance(v, str))


def _executor(value: Any) -> Any:
    return value.get_executor() if hasattr(value, "get_executor") else _submitting(value)  # Dask's


@dataclass(frozen=True)
class Options:
    """See docs/options.md. None stands for a default that depends on the problem or method."""

    method: Annotated[str, _method] = "accelerated"
    accuracy: Annotated[float, _share] = 1e-8
    absolute_accuracy: Annotated[float | None, _positive] = None
    target: Annotated[float | None, _finite] = None
    max_evals: Annotated[int | None, _count] = None
    max_iter: Annotated[int | None, _whole] = None
    time_limit: Annotated[float | None, _seconds] = None
    feasibility_tol: Annotated[float, _share] = 1e-6
    noise: Annotated[Any, _noise] = "auto"
    absolute_noise: Annotated[Any, _levels] = None
    starts: Annotated[int, _count] = 1
    seed: Annotated[int, _whole] = 0
    skip_calls: Annotated[bool, _flag] = False
    use_derivatives: Annotated[bool, _flag] = False
    ext_fcn_surrogate_map_rule: Annotated[Callable[..., Any] | None, _function] = None

    eval_timeout: Annotated[float | None, _positive] = None
    workers: Annotated[int, _count] = 1
    executor: Annotated[Any, _executor] = None
    asynchronous: Annotated[bool, _flag] = False
    batch_size: Annotated[Any, _batch] = 1
    journal: Annotated[Any, _path] = None
    warmstart: Annotated[bool, _flag] = False
    retry_failed: Annotated[bool, _flag] = False

    tee: Annotated[bool, _flag] = False
    logfile: Annotated[Any, _path] = None
    callback: Annotated[Callable[[Any], Any] | None, _function] = None
    load_solutions: Annotated[bool, _flag] = True

    subsolver: Annotated[str | None, _name] = None
    trust_region_norm: Annotated[Any, _norm] = "auto"
    initial_radius: Annotated[float | None, _positive] = None
    max_radius: Annotated[float, _positive] = 1000.0
    min_radius: Annotated[float, _nonnegative] = 1e-13
    stationarity_tol: Annotated[float | None, _nonnegative] = None
    difference_step: Annotated[float | None, _positive] = None
    acceptance_ratio: Annotated[float | None, _share] = None
    epsilon: Annotated[float | None, _positive] = None


_CHECKS = {name: kind.__metadata__[0] for name, kind in Options.__annotations__.items()}


def _ipopts(check: Check, most: float = math.inf) -> Check:
    """Ipopt reads 1d-8 as Fortran does, and takes tolerances that cannot be relative ones."""

    def translated(value: Any) -> Any:
        spelt = value.lower().replace("d", "e") if isinstance(value, str) else value
        return min(check(spelt), most)

    return translated


_YEARS = 1e8  # seconds. Ipopt's way to say "no limit" is 1e20, which overflows a timeout
_SYNONYMS = {
    "tol": ("accuracy", _ipopts(_positive, 0.5)),
    "constr_viol_tol": ("feasibility_tol", _ipopts(_positive, 0.5)),
    "max_cpu_time": ("time_limit", _ipopts(_seconds, _YEARS)),
    "max_wall_time": ("time_limit", _ipopts(_seconds, _YEARS)),
    "max_iter": ("max_iter", _whole),
    "maxit": ("max_iter", _whole),
}

# What other solvers take for their files, timers and printing, of which this one has none.
_IGNORED = {
    "available",
    "column_order",
    "executable",
    "export_defined_variables",
    "export_nonlinear_variables",
    "file_determinism",
    "io_options",
    "keepfiles",
    "linear_presolve",
    "outlev",
    "output_fixed_variable_bounds",
    "print_level",
    "report_timing",
    "row_order",
    "scale_model",
    "select",
    "show_section_timing",
    "skip_trivial_constraints",
    "solnfile",
    "solver_io",
    "suffixes",
    "symbolic_solver_labels",
    "use_signal_handling",
    "validate",
}

# Keywords of cyipopt's interface that would change what it does.
_FOREIGN = {"halt_on_evaluation_error", "intermediate_callback"}


def parse(*layers: Mapping[str, Any]) -> Options:
    """Check the given options. Later layers win, and None restores a default."""
    given: dict[str, Any] = {}
    for layer in layers:
        given.update(_in_own_names(layer))
    values = {n: _checked(n, value, _CHECKS[n]) for n, value in given.items() if value is not None}
    options = Options(**{"batch_size": "auto" if values.get("asynchronous") else 1, **values})
    if options.asynchronous and options.method == "classic":
        raise ValueError('method="classic" needs whole rounds, so it cannot be asynchronous')
    first_radius = options.initial_radius or options.max_radius
    if not options.min_radius < first_radius <= options.max_radius:
        raise ValueError("The options must satisfy min_radius < initial_radius <= max_radius")
    return options


def meaningless(*layers: Mapping[str, Any]) -> list[str]:
    """The given options that another solver would act on, and this one cannot."""
    given = {name: value for layer in layers for name, value in layer.items()}
    return [name for name, value in given.items() if value is not None and _is_foreign(name)]


def _is_foreign(name: str) -> bool:
    plain = ipopt_names.plain(name)
    understood = plain in _SYNONYMS or plain in _IGNORED
    return name in _FOREIGN or (ipopt_names.is_ipopts(name) and not understood)


def _in_own_names(layer: Mapping[str, Any]) -> dict[str, Any]:
    """Side by side, the shortest time limit holds, and otherwise the own name beats Ipopt's."""
    own: dict[str, Any] = {}
    translated: dict[str, list[Any]] = {}
    for name, value in layer.items():
        plain = ipopt_names.plain(str(name))
        if name == "timelimit":  # Pyomo passes None for no opinion
            own.update({} if value is None else {"time_limit": value})
        elif name in _CHECKS:
            own[name] = value
        elif plain in _SYNONYMS:
            meant, check = _SYNONYMS[plain]
            values = translated.setdefault(meant, [])
            values += [] if value is None else [_checked(name, value, check)]
        elif plain not in _IGNORED and not _is_foreign(str(name)):
            known = [*_CHECKS, *ipopt_names.NAMES]
            raise ValueError(f"trfd has no option {name!r}{_hint(name, known)}")
    for name, values in translated.items():
        if own.get(name) is None:
            own[name] = min(values, default=None)
        elif name == "time_limit":
            own[name] = min([_checked(name, own[name], _seconds), *values])
    return own


def _checked(name: str, value: Any, check: Check) -> Any:
    try:
        return check(value)
    except ValueError as wanted:
        raise ValueError(f"The option {name} is {value!r}, but must be {wanted}") from None


def _hint(given: Any, names: list[str]) -> str:
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.5)
    return f". Did you mean {nearest[0]!r}?" if nearest else ""
