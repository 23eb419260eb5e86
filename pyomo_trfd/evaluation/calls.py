"""Black boxes and the calls to them, as the gate sees them."""

import reprlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_trfd.errors import COMPLEX_ADVICE, BlackBoxError
from pyomo_trfd.evaluation.floating import Modes, errors_as, users_modes
from pyomo_trfd.labels import LabelError, in_order

# What one call receives. A tuple stands for a 1-D array, so that arguments can be keys.
Arguments = tuple[float | str | tuple[float, ...], ...]


class Role(Enum):
    """What a box's function gives. The last two are guides, on which no answer rests."""

    EXPENSIVE = "expensive"
    CHEAP = "cheap"
    JACOBIAN = "jacobian"


@dataclass(frozen=True, eq=False)
class Box:
    """A function from `Arguments` to `outputs` numbers, apart from any Pyomo model."""

    name: str
    function: Callable[..., Any] | None  # None if its results come from elsewhere
    outputs: int
    output_names: tuple[str, ...] | None = None
    version: str | None = None
    # They travel with the box, so that a run fails on a worker if it would fail here.
    numpy_errors: Modes = field(default_factory=users_modes)
    former_version: str | None = None  # what an earlier release made of the same simulator
    role: Role = Role.EXPENSIVE
    cheap: "Box | None" = None
    jacobian: "Box | None" = None  # without a function, if this box's own returns it too

    @property
    def is_elsewhere(self) -> bool:
        return self.function is None

    def key(self, output: int) -> str | int:
        """By which the user knows one of its outputs."""
        return self.output_names[output] if self.output_names else output

    def size(self, arguments: Arguments) -> int:
        """Of a result. A Jacobian has a row for each output, and they lie end to end."""
        if self.role is not Role.JACOBIAN:
            return self.outputs
        return self.outputs * sum(not isinstance(a, str) for a in flattened(arguments))


def flattened(arguments: Arguments) -> list[Any]:
    return [item for a in arguments for item in (a if isinstance(a, tuple) else [a])]


@dataclass(frozen=True)
class Call:
    """One place where the model calls a box, with `inputs` numbers and strings in all."""

    box: Box
    inputs: int
    outputs: slice  # where its values go in y, the vector of all calls' outputs
    stage: int  # calls of earlier stages may feed its arguments
    varying: tuple[int, ...] = ()  # which of its inputs depend on x or y

    def columns(self, arguments: Arguments) -> np.ndarray:
        """Those of its Jacobian that belong to the inputs that vary. Strings have none."""
        numbers = np.cumsum([not isinstance(a, str) for a in flattened(arguments)])
        return numbers[list(self.varying)].astype(int) - 1


def names_of(calls: Sequence[Call]) -> list[str]:
    """The second call of `sim` is `sim#2`."""
    seen, names = Counter[str](), []
    for name in (call.box.name for call in calls):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


@dataclass(frozen=True)
class Simulation:
    """All the calls that one point takes.

    `arguments(x, y)` gives every call's arguments. Those of a call are right once y holds the
    outputs of all earlier stages.
    """

    calls: Sequence[Call]
    arguments: Callable[[np.ndarray, np.ndarray], Sequence[Arguments]]
    cheap: "Simulation | None" = None  # of the calls that have a cheap model, with the same y
    length: int = 0  # of y, if the calls do not fill it
    needed: set[tuple[Box, int]] | None = None  # the outputs that the model uses, unless all

    @cached_property
    def outputs(self) -> int:
        return self.length or sum(call.box.outputs for call in self.calls)

    @cached_property
    def stages(self) -> list[list[int]]:
        """The indices of the calls, grouped by stage, earliest first."""
        stages: dict[int, list[int]] = {}
        for index, call in enumerate(self.calls):
            stages.setdefault(call.stage, []).append(index)
        return [stages[stage] for stage in sorted(stages)]

    @cached_property
    def is_elsewhere(self) -> bool:
        """Whether some of its runs are."""
        return any(call.box.is_elsewhere for call in self.calls)

    @cached_property
    def boxes(self) -> list[Box]:
        """With their cheap models and Jacobians."""
        calls = [*self.calls, *(self.cheap.calls if self.cheap else ())]
        found = (box for call in calls for box in (call.box, call.box.jacobian) if box)
        return list(dict.fromkeys(found))

    @cached_property
    def owners(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of the call to which each output belongs, and each argument that varies."""
        of_output = np.zeros(self.outputs, dtype=int)
        for index, call in enumerate(self.calls):
            of_output[call.outputs] = index
        counts = np.array([len(call.varying) for call in self.calls], dtype=int)
        return of_output, np.repeat(np.arange(len(self.calls)), counts)

    def source(self, output: int) -> tuple[Box, str | int]:
        """The box that gives this entry of y, and the entry's key there."""
        call = self.calls[self.owners[0][output]]
        return call.box, call.box.key(int(output) - call.outputs.start)

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The output and the argument of each entry of the calls' Jacobians, row after row."""
        of_output, of_argument = self.owners
        counts = np.bincount(of_argument, minlength=len(self.calls))
        rows = np.repeat(np.arange(self.outputs), counts[of_output])
        columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
        return rows, columns + (np.cumsum(counts) - counts)[of_output[rows]]


def run(box: Box, arguments: Arguments) -> tuple[np.ndarray, np.ndarray | None]:
    """Call the function on copies of the arguments. Gives its result, and any Jacobian beside it.

    Its own exceptions pass through and NaN is returned as it is. A result of the wrong kind or
    size raises `BlackBoxError`.
    """
    if box.function is None:
        raise BlackBoxError(
            f"Black box '{box.name}' has no function, and no run at these inputs is known."
        )
    inputs = [np.array(a, dtype=float) if isinstance(a, tuple) else a for a in arguments]
    with errors_as(box.numpy_errors):
        result = box.function(*inputs)
    if box.role is Role.JACOBIAN:
        return _jacobian(box, arguments, result), None
    if not (box.jacobian and box.jacobian.is_elsewhere):
        return _outputs(box, result), None
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise BlackBoxError(
            f"Black box '{box.name}' has jacobian=True, so it must return a pair (outputs, "
            f"jacobian), not {reprlib.repr(result)}."
        )
    return _outputs(box, result[0]), _jacobian(box.jacobian, arguments, result[1])


class MisshapenJacobianError(BlackBoxError):
    """Unlike a failure, it is sure to recur."""


def _jacobian(box: Box, arguments: Arguments, result: Any) -> np.ndarray:
    shape = box.outputs, box.size(arguments) // box.outputs
    result = _in_order(box, result)
    try:
        given = np.asarray(_plain(result))
    except ValueError:
        given = np.asarray(reprlib.repr(result))
    fits = given.shape == shape or (1 in shape and given.ndim < 2 and given.size == max(shape))
    if not fits or given.dtype.kind not in "fiub":
        what = f"shape {given.shape}" if given.dtype.kind in "fiub" else reprlib.repr(result)
        raise MisshapenJacobianError(
            f"'{box.name}' gave {what}, but must give real numbers of shape {shape}: a row for "
            "each output, and a column for each number in the call. NaN marks an unknown entry."
        )
    return np.where(np.isfinite(given), given, np.nan).ravel()


def _outputs(box: Box, result: Any) -> np.ndarray:
    values = _as_floats(box, _in_order(box, result))
    if values.size != box.outputs:
        raise BlackBoxError(
            f"Black box '{box.name}' returned {values.size} number(s), but is declared with "
            f"{box.outputs}. Return {box.outputs}, or write "
            f"BlackBox(function, outputs={values.size})."
        )
    return values


def _in_order(box: Box, result: Any) -> Any:
    if isinstance(result, Mapping) and box.output_names is None:
        raise BlackBoxError(
            f"Black box '{box.name}' returned a mapping, but its outputs have no names. "
            f"Return a sequence, or write BlackBox(function, outputs={reprlib.repr(list(result))})."
        )
    try:
        return in_order(result, box.output_names)
    except LabelError as cause:
        raise BlackBoxError(
            f"Black box '{box.name}' returned {cause}. "
            "Return every name that is listed in outputs=[...]."
        ) from None


def _plain(result: Any) -> Any:
    """Without sparsity, and with NaN for what NumPy masks and pandas calls missing."""
    if isinstance(result, list | tuple) and any(
        hasattr(row, "shape") and row.shape for row in result
    ):
        return list(map(_plain, result))
    if np.ma.isMaskedArray(result) and result.dtype.kind in "fiub":
        return np.ma.filled(result.astype(float), np.nan)
    if hasattr(result, "iloc") and all(t.kind in "fiub" for t in np.ravel(result.dtypes)):
        return result.to_numpy(dtype=float, na_value=np.nan)
    return result.toarray() if hasattr(result, "toarray") else result


def _as_floats(box: Box, result: Any) -> np.ndarray:
    advice = f"Return {box.outputs} real number(s), as a float, a flat list or an array."
    try:
        values = np.asarray(_plain(result))
        kind = values.dtype.kind
        if kind in "fiub":
            return values.astype(float).ravel()
        # Decimal, Fraction and the like. NumPy's own cast would turn None into NaN.
        if kind == "O" and not any(isinstance(v, str | bytes | complex) for v in values.flat):
            return np.array([float(v) for v in values.flat])
        if kind == "c" or (kind == "O" and any(isinstance(v, complex) for v in values.flat)):
            advice = COMPLEX_ADVICE
    except (TypeError, ValueError):
        if result is None:
            advice = f"Is a return statement missing? {advice}"
    raise BlackBoxError(f"Black box '{box.name}' returned {reprlib.repr(result)}. {advice}")
