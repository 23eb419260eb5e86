"""Black boxes and the calls to them, as the gate sees them."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_trfd.errors import COMPLEX_ADVICE, BlackBoxError
from pyomo_trfd.evaluation.floating import Modes, errors_as, users_modes

# What one call receives. A tuple stands for a 1-D array, so that arguments can be keys.
Arguments = tuple[float | str | tuple[float, ...], ...]


@dataclass(frozen=True, eq=False)
class Box:
    """A function from `Arguments` to `outputs` numbers, apart from any Pyomo model."""

    name: str
    function: Callable[..., Any]
    outputs: int
    output_names: tuple[str, ...] | None = None
    version: str | None = None
    # They travel with the box, so that a run fails on a worker if it would fail here.
    numpy_errors: Modes = field(default_factory=users_modes)


@dataclass(frozen=True)
class Call:
    """One place where the model calls a box, with `inputs` numbers and strings in all."""

    box: Box
    inputs: int
    outputs: slice  # where its values go in y, the vector of all calls' outputs
    stage: int  # calls of earlier stages may feed its arguments
    varying: tuple[int, ...] = ()  # which of its inputs depend on x or y


@dataclass(frozen=True)
class Simulation:
    """All the calls that one point takes.

    `arguments(x, y)` gives every call's arguments. Those of a call are right once y holds the
    outputs of all earlier stages.
    """

    calls: Sequence[Call]
    arguments: Callable[[np.ndarray, np.ndarray], Sequence[Arguments]]

    @property
    def outputs(self) -> int:
        return sum(call.box.outputs for call in self.calls)

    @cached_property
    def owners(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of the call to which each output belongs, and each argument that varies."""
        of_output = np.zeros(self.outputs, dtype=int)
        for index, call in enumerate(self.calls):
            of_output[call.outputs] = index
        counts = np.array([len(call.varying) for call in self.calls], dtype=int)
        return of_output, np.repeat(np.arange(len(self.calls)), counts)


def run(box: Box, arguments: Arguments) -> np.ndarray:
    """Call the function on copies of the arguments, and return a copy of its outputs.

    Its own exceptions pass through and NaN is returned as it is. A result of the wrong kind or
    size raises `BlackBoxError`.
    """
    inputs = [np.array(a, dtype=float) if isinstance(a, tuple) else a for a in arguments]
    with errors_as(box.numpy_errors):
        result = box.function(*inputs)
    if isinstance(result, Mapping):
        result = _in_order(box, result)
    values = _as_floats(box, result)
    if values.size != box.outputs:
        raise BlackBoxError(
            f"Black box '{box.name}' returned {values.size} number(s), but is declared with "
            f"{box.outputs}. Return {box.outputs}, or write "
            f"BlackBox(function, outputs={values.size})."
        )
    return values


def _in_order(box: Box, result: Mapping) -> list:
    keys = reprlib.repr(list(result))
    if box.output_names is None:
        raise BlackBoxError(
            f"Black box '{box.name}' returned a mapping, but its outputs have no names. "
            f"Return a sequence, or write BlackBox(function, outputs={keys})."
        )
    for name in box.output_names:
        if name not in result:
            raise BlackBoxError(
                f"Black box '{box.name}' returned no {name!r}, only {keys}. "
                "Return every name that is listed in outputs=[...]."
            )
    return [result[name] for name in box.output_names]


def _as_floats(box: Box, result: Any) -> np.ndarray:
    advice = f"Return {box.outputs} real number(s), as a float, a flat list or an array."
    try:
        values = np.asarray(result)
        kind = values.dtype.kind
        if kind in "fiub" and not np.ma.isMaskedArray(result):
            return values.astype(float).ravel()
        if kind in "fiub":
            return result.astype(float).filled(np.nan).ravel()
        # Decimal, Fraction and the like. NumPy's own cast would turn None into NaN.
        if kind == "O" and not any(isinstance(v, str | bytes | complex) for v in values.flat):
            return np.array([float(v) for v in values.flat])
        if kind == "c" or (kind == "O" and any(isinstance(v, complex) for v in values.flat)):
            advice = COMPLEX_ADVICE
    except (TypeError, ValueError):
        if result is None:
            advice = f"Is a return statement missing? {advice}"
    raise BlackBoxError(f"Black box '{box.name}' returned {reprlib.repr(result)}. {advice}")
