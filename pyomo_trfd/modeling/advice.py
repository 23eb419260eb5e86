"""What to write in place of a NumPy function that cannot take expressions."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common.errors import PyomoException

_ADVICE = {
    "where greater less sign heaviside": "For the larger of two, write np.maximum(y, c).",
    "median percentile quantile sort": "For a robust fit, write trfd.norm(r, 1) or trfd.huber(r).",
    "nan isnan isfinite": "Leave out the gaps by the data, as in (y - data)[np.isfinite(data)].",
    "argmax argmin": "For the value itself, write y.max() or y.min().",
    "solve inv lstsq": "Invert the numbers first, as in np.linalg.inv(A) @ y.",
}
_INSTEAD = {name: f"{advice} " for names, advice in _ADVICE.items() for name in names.split()}


class NumpyError(TypeError):
    """It says what to write."""


@contextmanager
def explained(name: str) -> Iterator[None]:
    """NumPy's own errors speak of loops, casts and truth values."""
    try:
        yield
    except (AttributeError, PyomoException, TypeError) as error:
        if "complex" in str(error):
            raise
        instead = _INSTEAD.get("nan" if name.startswith("nan") else name, "")
        if isinstance(error, NumpyError) and not instead:
            raise
        raise NumpyError(
            f"np.{name} cannot take these operands: a black box's outputs are Pyomo expressions, "
            f"which have no values yet. {instead}If it is smooth, compute it inside the black box "
            "and return it as an output."
        ) from error
