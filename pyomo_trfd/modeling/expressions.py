"""Collections of expressions, and the array of them that a black box gives."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.core import expr as E
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericValue

from pyomo_trfd.errors import COMPLEX_ADVICE
from pyomo_trfd.modeling.advice import NumpyError, explained
from pyomo_trfd.modeling.nodes import Maximum, Minimum, two_norm

_EXTREMES = {np.maximum: Maximum, np.minimum: Minimum}
# What NumPy would do to objects instead: turn them into truth values, or call missing methods.
_ON_EXPRESSIONS: dict[np.ufunc, Callable[..., Any]] = {
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.maximum: lambda *pair: Maximum(pair),
    np.minimum: lambda *pair: Minimum(pair),
    np.fabs: abs,
    np.log1p: lambda e: E.log(1 + e),
    np.expm1: lambda e: E.exp(e) - 1,
    np.log2: lambda e: E.log(e) / math.log(2),
    np.hypot: lambda *pair: two_norm(pair),
    **{getattr(np, name): getattr(E, name) for name in ("sqrt", "exp", "log", "log10")},
    **{
        getattr(np, numpy_prefix + name): getattr(E, pyomo_prefix + name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for numpy_prefix, pyomo_prefix in (("", ""), ("arc", "a"))
    },
}


def _reflected(ufunc: np.ufunc) -> Any:
    """Left to NumPy, the hook of a Pyomo operand on the left would take the operation over."""
    return lambda array, other: ufunc(_plain(other), array)


class ExpressionArray(np.ndarray):
    """An object array whose comparisons build constraints, and whose sums are expressions."""

    __pandas_priority__ = 5000  # above a DataFrame's, so that pandas leaves its operators to us

    __radd__ = _reflected(np.add)
    __rsub__ = _reflected(np.subtract)
    __rmul__ = _reflected(np.multiply)
    __rtruediv__ = _reflected(np.true_divide)
    __rpow__ = _reflected(np.power)
    __rmatmul__ = _reflected(np.matmul)

    def var(self, axis: Any = None, ddof: float = 0, keepdims: bool = False, **_: Any) -> Any:  # type: ignore[override]
        return _along(lambda e: ((e - e.mean()) ** 2).sum() / (len(e) - ddof), self, axis, keepdims)

    def std(self, axis: Any = None, ddof: float = 0, keepdims: bool = False, **_: Any) -> Any:  # type: ignore[override]
        return _along(
            lambda e: two_norm(e - e.mean()) / (len(e) - ddof) ** 0.5, self, axis, keepdims
        )

    def clip(self, min: Any = None, max: Any = None, **_: Any) -> Any:  # type: ignore[override]
        above = self if min is None else np.maximum(self, min)
        return above if max is None else np.minimum(above, max)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _STATISTICS:
            return _STATISTICS[function](*args, **kwargs)
        with explained(function.__name__):
            return super().__array_function__(function, types, args, kwargs)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        operands = [_plain(operand) for operand in inputs]
        if any(map(_is_complex, inputs)):
            raise TypeError(f"A black box's outputs meet complex numbers. {COMPLEX_ADVICE}")
        if "out" in kwargs:
            kwargs["out"] = tuple(map(_plain, kwargs["out"]))
        if ufunc in _EXTREMES and method == "reduce":
            result = _extreme(_EXTREMES[ufunc], operands[0], **kwargs)
        else:
            with explained(ufunc.__name__):
                if ufunc in _ON_EXPRESSIONS:
                    ufunc = np.frompyfunc(_ON_EXPRESSIONS[ufunc], ufunc.nin, 1)
                result = getattr(ufunc, method)(*operands, **kwargs)
        return result.view(ExpressionArray) if isinstance(result, np.ndarray) else result


def _along(statistic: Callable[[Any], Any], array: Any, axis: Any, keepdims: bool = False) -> Any:
    """A statistic of a flat array of expressions, over some axes."""
    axes = np.arange(array.ndim) if axis is None else np.arange(array.ndim)[np.ravel(axis)]
    kept = [1 if k in axes else size for k, size in enumerate(array.shape)]
    rows = np.moveaxis(np.asarray(array), axes.tolist(), range(-len(axes), 0))
    each = [statistic(row.view(ExpressionArray)) for row in rows.reshape(math.prod(kept), -1)]
    result = expression_array(each).reshape(kept)
    return result if keepdims else result.squeeze(tuple(axes))[()]


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    norms = {2: two_norm, 1: lambda e: abs(e).sum(), math.inf: lambda e: abs(e).max()}
    of_vectors = np.size(axis) == 1 if axis is not None else x.ndim == 1
    if not (ord in (None, "fro") or (of_vectors and ord in norms)):
        raise NumpyError(
            f"np.linalg.norm of a black box's outputs cannot take ord={ord!r}. Give it a vector "
            "and 1, 2 or np.inf, or write out a sum such as (r**4).sum()."
        )
    return _along(norms.get(ord, two_norm), x, axis, keepdims)


def _covariance(m: Any, y: Any = None, *, bias: bool = False, ddof: Any = None) -> Any:
    rows = np.vstack([_plain(part) for part in (m, y) if part is not None]).astype(object)
    centred = [row - row.mean() for row in rows.view(ExpressionArray)]
    count = rows.shape[1] - (int(not bias) if ddof is None else ddof)
    products = [(a * b).sum() / count for a in centred for b in centred]
    return expression_array(products).reshape(len(rows), -1).squeeze()[()]


def _correlation(x: Any, y: Any = None) -> Any:
    covariance = _covariance(x, y)
    deviations = covariance.diagonal() ** 0.5
    return covariance / deviations[:, None] / deviations


_STATISTICS: dict[Any, Callable[..., Any]] = {
    np.linalg.norm: _norm,
    np.cov: _covariance,
    np.corrcoef: _correlation,
}


def _is_complex(operand: Any) -> bool:
    if isinstance(operand, list | tuple):
        return any(map(_is_complex, operand))
    if _is_array(operand):
        return np.asarray(operand).dtype.kind == "c"
    return isinstance(operand, complex)


def _extreme(kind: type, array: np.ndarray, **reduction: Any) -> Any:
    """One flat max or min along an axis, where NumPy would nest a pair for each entry."""
    floor = (reduction.pop("initial"),) if "initial" in reduction else ()
    lists = np.frompyfunc(lambda e: [e], 1, 1)(array)
    joined = np.add.reduce(lists, **reduction)
    if isinstance(joined, list):
        return kind((*joined, *floor))
    return expression_array([kind((*row, *floor)) for row in joined.flat]).reshape(joined.shape)


def _plain(operand: Any) -> Any:
    """The operand in a shape that keeps the NumPy hooks of Pyomo and pandas out."""
    if isinstance(operand, NumericValue):
        return expression_array([operand]).view(np.ndarray).reshape(())
    if isinstance(operand, np.ma.MaskedArray) and operand.dtype.kind != "c":
        return np.ma.filled(operand.astype(float), np.nan)  # gaps, to be refused as such
    if _is_array(operand):
        return np.asarray(operand)
    if is_many(operand) and not isinstance(operand, list | tuple):
        return expression_array(members(operand)).view(np.ndarray)
    return operand


def expression_array(expressions: list[Any]) -> ExpressionArray:
    return np.fromiter(expressions, dtype=object, count=len(expressions)).view(ExpressionArray)


def is_many(thing: Any) -> bool:
    """Whether this is a collection of expressions, as opposed to one."""
    if isinstance(thing, IndexedComponent):
        return bool(thing.is_indexed())
    return np.iterable(thing) and not isinstance(thing, str)


def members(thing: Any) -> list[Any]:
    """The expressions in an indexed component, mapping, array or other iterable, or just one."""
    if isinstance(thing, IndexedComponent) and thing.is_indexed():
        if not thing.is_constructed():  # it would pass for empty
            raise ValueError(f"{thing.name} has no members yet. Use it inside a rule.")
        found = [thing[index] for index in thing]
    elif _is_array(thing):
        found = _plain(thing).ravel().tolist()
    elif isinstance(thing, Mapping):
        found = list(thing.values())
    else:
        found = list(thing) if is_many(thing) else [thing]
    return [e.item() if isinstance(e, np.generic) else e for e in found]


def _is_array(thing: Any) -> bool:
    """True of pandas' tables too, whose iterators give the labels."""
    return hasattr(type(thing), "__array__") and not isinstance(thing, IndexedComponent)
