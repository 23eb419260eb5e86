"""An ExternalFunction with many outputs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
from pyomo.core import ExternalFunction
from pyomo.core.base.units_container import UnitsError, units
from pyomo.core.expr import ExternalFunctionExpression, value
from pyomo.core.expr.numvalue import NumericValue

from pyomo_trfd.evaluation.calls import Arguments, Box, Role, flattened, run
from pyomo_trfd.evaluation.runs import Result
from pyomo_trfd.labels import LabelError, in_order
from pyomo_trfd.modeling.expressions import ExpressionArray, expression_array, is_many, members
from pyomo_trfd.modeling.tables import Row, Told
from pyomo_trfd.programs.program import Program

# For each argument of a call: the length of an array, or None for a scalar or string.
Layout = tuple[int | None, ...]


class BlackBox(ExternalFunction):
    """A simulator whose one run gives many outputs.

    Parameters
    ----------
    function : callable or None
        Gets what the call got: an indexed Var, list or array as one 1-D float array, a scalar
        as a float, a string as it is. Returns the outputs as a sequence or, if they are named,
        as a mapping, a Series or a named tuple. With None the runs are made elsewhere.
    outputs : int or sequence of str
        How many numbers it returns, or their names.
    version : str, optional
        Change it when the simulator changes, so that a journal of the old one is refused. For
        a `Program` with a `Template`, the default is a digest of the template.
    cheap : callable, optional
        A far cheaper, less faithful model with the same arguments and outputs. It guides the
        search, and no answer rests on it.
    jacobian : callable or True, optional
        Takes the same arguments, and returns an array with a row for each output and a column
        for each number in the call, with NaN for unknown entries. If True, `function` returns
        `(outputs, jacobian)`.
    **kwargs
        `name`, `doc`, `units` and `arg_units`, as for any ExternalFunction. `units` is one for
        all outputs, or a list or mapping with one for each. `arg_units` has an entry for each
        argument: for an array, one unit for all of it or a list.

    Examples
    --------
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(range(2), initialize=3.0)
    >>> m.sim = trfd.BlackBox(lambda x: [x.sum(), x.prod()], outputs=["sum", "product"])
    >>> pyo.value(m.sim(m.x)["product"])
    9.0
    """

    def __init__(
        self,
        function: Callable[..., Any] | None,
        outputs: int | Sequence[str],
        version: str | None = None,
        *,
        cheap: Callable[..., Any] | None = None,
        jacobian: Callable[..., Any] | bool | None = None,
        **kwargs: Any,
    ) -> None:
        if not (function is None or callable(function)):
            raise TypeError(f"BlackBox needs a function to call, not {function!r}")
        if not (cheap is None or callable(cheap)):
            raise TypeError(f"cheap must be a function or a Program, not {cheap!r}")
        if not (jacobian is None or isinstance(jacobian, bool) or callable(jacobian)):
            raise TypeError(f"jacobian must be a function or True, not {jacobian!r}")
        if jacobian is True and (function is None or isinstance(function, Program)):
            raise ValueError("jacobian=True needs a function that returns (outputs, jacobian)")
        names = None
        if isinstance(outputs, Iterable) and not isinstance(outputs, str):
            names = tuple(outputs)
            if len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
                raise ValueError(f"the names of the outputs must be distinct strings: {outputs!r}")
        count = outputs if names is None else len(names)
        if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < 1:
            raise ValueError(f"outputs must be a positive count or a list of names: {outputs!r}")
        self._output_units = None
        if is_many(kwargs.get("units")):
            self._output_units = _for_each_output(kwargs.pop("units"), int(count), names)
        self._argument_units = None
        if (given := kwargs.get("arg_units")) is not None:
            self._argument_units = [[units.get_units(u) for u in members(entry)] for entry in given]
            kwargs["arg_units"] = [unit for entry in self._argument_units for unit in entry]
        super().__init__(**kwargs)
        self._simulator = _Simulator(function, int(count), names, version, cheap, jacobian)
        self._told = Told(int(count), names)
        self._wanted: list[Arguments] = []
        self._echoes: dict[Arguments, Row] = {}  # the row that was added in the place of each
        self._at_solution: list[tuple[Arguments, np.ndarray]] = []
        self._latest = _Latest()

    def __call__(self, *args: Any) -> Any:
        """The outputs as expressions: an array of them, or a dict if they are named."""
        groups = [members(arg) for arg in args]
        layout = tuple(
            len(g) if is_many(arg) else None for arg, g in zip(args, groups, strict=True)
        )
        for length, group in zip(layout, groups, strict=True):
            for e in group:
                if not (isinstance(e, Real | NumericValue) or (isinstance(e, str) and not length)):
                    raise TypeError(
                        f"{self.name} takes numbers, expressions, strings, and flat collections of "
                        f"numbers or expressions, but got a {type(e).__name__}. Bind anything else "
                        "to the function with functools.partial."
                    )
        outputs = self._expressions(tuple(e for group in groups for e in group), layout)
        names = self._simulator.names
        return dict(zip(names, outputs, strict=True)) if names else outputs.copy()

    def add_runs(self, inputs: Any, outputs: Any) -> None:
        """Add runs that were made earlier or elsewhere. Every later solve knows them.

        Parameters
        ----------
        inputs : array_like or DataFrame
            A row for each run, and a column for each number or string in the call, in order.
            Columns that have the names of the call's variables are matched by name.
        outputs : array_like or DataFrame
            A row for each run. Named outputs are matched by name, if the rows have names. A row
            with NaN is a run that failed.

        Raises
        ------
        ValueError
            For a wrong shape or a bad row. Nothing is added then.

        Examples
        --------
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(range(2), initialize=3.0)
        >>> m.sim = trfd.BlackBox(None, outputs=["lift"])
        >>> m.sim.add_runs([[3, 3], [3, 4]], [0.8, 0.9])
        >>> pyo.value(m.sim(m.x)["lift"])
        0.8
        """
        rows = self._told.add(inputs, outputs)
        if len(rows) == len(self._wanted):
            self._echoes.update(zip(self._wanted, rows, strict=True))

    @property
    def wanted(self) -> np.ndarray:
        """The inputs of the runs that the last solve waits for, as `add_runs` takes them."""
        rows = [flattened(arguments) for arguments in self._wanted]
        if not rows:
            return np.zeros((0, max(self._told.shapes, default=0)))
        if len(set(map(len, rows))) > 1:
            return np.array([np.array(row, dtype=object) for row in rows], dtype=object)
        has_text = any(isinstance(item, str) for row in rows for item in row)
        return np.array(rows, dtype=object if has_text else float)

    def _expressions(self, flat: tuple[Any, ...], layout: Layout) -> ExpressionArray:
        """A rule repeats one call for each of its rows, so the latest is kept."""
        latest = self._latest
        call = (layout, [id(e) if isinstance(e, NumericValue) else repr(e) for e in flat])
        if latest.expressions is None or latest.call != call:
            each = (Output(self, layout, index) for index in range(self._simulator.outputs))
            latest.expressions = expression_array(
                [ExternalFunctionExpression(flat, o) for o in each]
            )
            latest.call = call
            self._told.note_call(flat)
        return latest.expressions

    def _box(self, name: str | None = None, guided: bool = False) -> Box:
        simulator, name = self._simulator, name or self.name

        def box(function: Any, role: Role, **guides: Any) -> Box:
            version = former = None
            if type(function) is Program:  # a subclass may keep state, which a copy would not share
                function, version = function._for_solve(simulator.names)
                former = getattr(function.write, "former_version", None)
            if simulator.version is not None:
                version, former = str(simulator.version), None
            own = name if role is Role.EXPENSIVE else f"{name}.{role.value}"
            described = simulator.outputs, simulator.names, version
            return Box(own, function, *described, former_version=former, role=role, **guides)

        cheap = box(simulator.cheap, Role.CHEAP) if guided and callable(simulator.cheap) else None
        jacobian = box(None, Role.JACOBIAN) if simulator.jacobian is True else None
        if guided and callable(simulator.jacobian):
            jacobian = box(simulator.jacobian, Role.JACOBIAN)
        return box(simulator.function, Role.EXPENSIVE, cheap=cheap, jacobian=jacobian)

    def _runs_told(self) -> dict[Row, Result]:
        try:
            return self._told.runs()
        except ValueError as cause:  # they were added before the box was called
            raise ValueError(f"A run added to {self.name} does not fit, {cause}.") from None

    def _keep(self, runs: list[tuple[Arguments, np.ndarray]]) -> None:
        """Forget every run but these."""
        self._at_solution, self._latest = runs, _Latest()

    def _output(self, arguments: Arguments, index: int) -> float:
        """One output, for `pyo.value`, which asks for them one by one."""
        for kept, values in self._at_solution:
            if kept == arguments or _alike(kept, arguments):
                return float(values[index])
        # A run serves each output once. A second request starts a new evaluation, and by then
        # the function may read a Param or a file that has changed.
        latest = self._latest
        if latest.arguments != arguments or index in latest.served:
            runs = self._runs_told() if self._simulator.function is None else {}
            if (told := runs.get(tuple(flattened(arguments)), Result(None)).outputs) is None:
                told = run(self._box(), arguments)[0]
            latest.values = told
            latest.arguments, latest.served = arguments, set()
        latest.served.add(index)
        return float(latest.values[index])

    def _pprint(self) -> tuple[Any, ...]:
        simulator = self._simulator
        function = getattr(simulator.function, "__qualname__", type(simulator.function).__name__)
        header = [("function", function), ("outputs", simulator.names or simulator.outputs)]
        return header, (), None, None


@dataclass(frozen=True)
class _Simulator:
    function: Callable[..., Any] | None
    outputs: int
    names: tuple[str, ...] | None
    version: str | None
    cheap: Callable[..., Any] | None
    jacobian: Callable[..., Any] | bool | None

    @property
    def has_guides(self) -> bool:
        return callable(self.cheap) or callable(self.jacobian) or self.jacobian is True

    def __deepcopy__(self, memo: Any) -> "_Simulator":
        return self  # a cloned model shares its simulator, which may hold files or licences


@dataclass
class _Latest:
    """The latest call, and the latest run for `pyo.value`. Clones and pickles go without."""

    call: Any = None
    expressions: ExpressionArray | None = None
    arguments: Arguments | None = None
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    served: set[int] = field(default_factory=set)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Latest, ()


@dataclass
class Output:
    """One output of a BlackBox, in the role that Pyomo's expressions give an ExternalFunction."""

    owner: BlackBox
    layout: Layout
    index: int

    def evaluate(self, args: Sequence[Any]) -> float:
        flat = [arg if isinstance(arg, str | float) else float(value(arg)) for arg in args]
        return self.owner._output(regroup(flat, self.layout), self.index)

    def getname(self, *args: Any, **kwargs: Any) -> str:
        names = self.owner._simulator.names
        label = names[self.index] if names else self.index
        return f"{self.owner.getname(*args, **kwargs)}[{label}]"

    def get_units(self) -> Any:
        each = self.owner._output_units
        return each[self.index] if each else self.owner.get_units()

    def get_arg_units(self) -> Any:
        """One for each number, since Pyomo sees the arrays flattened."""
        entries = self.owner._argument_units
        if entries is None or len(entries) != len(self.layout):
            return self.owner.get_arg_units()
        flat = []
        for entry, length in zip(entries, self.layout, strict=True):
            count = 1 if length is None else length
            if len(entry) not in (1, count):
                raise UnitsError(
                    f"{self.owner.name} has {len(entry)} arg_units for an argument of size {count}."
                )
            flat += entry * count if len(entry) == 1 else entry
        return flat


def _for_each_output(given: Any, count: int, names: tuple[str, ...] | None) -> list[Any]:
    with suppress(LabelError):
        if len(given) == count and not isinstance(listed := in_order(given, names), Mapping):
            return [units.get_units(unit) for unit in listed]
    raise ValueError(f"units must be one unit, or one for each of the outputs {names or count}")


def regroup(flat: Sequence[Any], layout: Layout) -> Arguments:
    """The arguments as the function gets them, from the flat list that Pyomo holds."""
    arguments, start = [], 0
    for length in layout:
        arguments.append(flat[start] if length is None else tuple(flat[start : start + length]))
        start += 1 if length is None else length
    return tuple(arguments)


def _alike(first: Arguments, second: Arguments) -> bool:
    """Equal but for the order in which Pyomo and the solver round an argument's algebra."""
    return len(first) == len(second) and all(
        a == b
        if isinstance(a, str) or isinstance(b, str)
        else np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-13, atol=0)
        for a, b in zip(first, second, strict=True)
    )
