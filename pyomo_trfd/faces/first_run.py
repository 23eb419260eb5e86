"""How many outputs the functions given to `minimize` have, learnt without wasting a run."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import Objective

from pyomo_trfd.choices.spread import Sampler
from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation import records
from pyomo_trfd.evaluation.calls import Box, run
from pyomo_trfd.evaluation.demand import Demand
from pyomo_trfd.evaluation.floating import errors_ignored
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.method.local import feasible_start
from pyomo_trfd.method.search import Ending
from pyomo_trfd.modeling.blackbox import BlackBox
from pyomo_trfd.options import Options
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.reading.model import read
from pyomo_trfd.solve import gate_of
from pyomo_trfd.subproblem.stepper import PyomoStepper

Function = Callable[[np.ndarray], Any]


def black_box(
    model: Any, name: str, fun: Function, outputs: int | None, options: Options, **guides: Any
) -> Any:
    """The function as a black box. The journal may know its `outputs`, or else its first run."""
    recorded = _recorded_outputs(options.journal)
    if outputs := outputs or recorded.get(name):
        return BlackBox(fun, outputs, **guides)
    if any(other.startswith(("fun", "constraint")) for other in recorded):
        options = replace(options, journal=None)  # it would be foreign to this box alone
    scout = _Scout(name, fun, paired=guides.get("jacobian") is True)
    return BlackBox(*_run_early(model, scout, options), **guides)


def _run_early(model: Any, scout: "_Scout", options: Options) -> tuple[Function, int]:
    """That run takes place where, and as, the solve would make it.

    The function that is returned hands its outputs to the solve, which counts and records them
    as its first. With several starts, it also hands on the failures that came before.
    """
    name, fun = scout.name, scout.fun
    model.add_component(name, box := BlackBox(scout, 1))
    model.objective = Objective(expr=box(model.x)[0])
    with errors_ignored():
        reading = read(model)
        start = feasible_start(reading.problem, PyomoStepper(reading.problem, options.subsolver))
    model.del_component("objective")
    model.del_component(name)
    if isinstance(start, Ending) or reading.contradiction:
        return fun, 1  # the solve will report it, and run nothing
    for node, number in zip(reading.variables, start.tolist(), strict=True):
        node.data.set_value(number, skip_validation=True)
    errors: dict[bytes, BlackBoxError] = {}
    for x in _starts(reading.problem, start, options):
        store = Store(reading.problem.simulation, options.journal, options.retry_failed)
        try:
            with (
                gate_of(reading.problem, replace(options, starts=1), store) as gate,
                store.opened(),
            ):
                gate.evaluate(Demand([[gate.ticket(x)]]))
        except BlackBoxError as error:
            if isinstance(found := error.__cause__, _FirstRun):
                causes = {key: repr(e.__cause__ or e) for key, e in errors.items()}
                inputs, outputs, jacobian = found.args
                result = (outputs, jacobian) if scout.paired else outputs
                return _Primed(fun, inputs, result, causes), len(outputs)
            errors[x.tobytes()] = error
    raise errors[start.tobytes()]


def _starts(problem: Problem, start: np.ndarray, options: Options) -> Iterator[np.ndarray]:
    yield start
    with errors_ignored():
        spread = Sampler(problem, PyomoStepper(problem, options.subsolver), start, options.seed)
        others = spread.starts(options.starts - 1)
    yield from others


def _recorded_outputs(journal: Any) -> dict[str, int]:
    """For each box. Whatever is wrong with the file is left for the journal itself to report."""
    counts: dict[str, int] = {}
    if journal is not None and (path := Path(journal).expanduser()).is_file():
        with suppress(OSError), path.open("rb") as file:
            for line in file:
                with suppress(ValueError):
                    if (record := records.decode(line)).outputs:
                        counts.setdefault(record.box, len(record.outputs or ()))
    return counts


class _FirstRun(Exception):
    """Carries x and its outputs through the gate, which takes no result of unknown length."""


@dataclass
class _Scout:
    name: str
    fun: Function
    paired: bool  # whether it returns its Jacobian too

    def __call__(self, x: np.ndarray) -> Any:
        result, jacobian = self.fun(x.copy()) if self.paired else (self.fun(x.copy()), None)
        box = Box(self.name, lambda: result, max(np.size(result), 1))
        raise _FirstRun(x, run(box, ())[0], jacobian)


@dataclass
class _Primed:
    """A function whose outputs at one point are known, and why it fails at some others."""

    fun: Function
    x: np.ndarray
    outputs: Any
    failures: dict[bytes, str]

    def __call__(self, x: np.ndarray) -> Any:
        if cause := self.failures.get(x.tobytes()):
            raise BlackBoxError(cause)
        return self.outputs if np.array_equal(x, self.x) else self.fun(x)
