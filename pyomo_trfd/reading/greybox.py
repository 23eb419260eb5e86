"""An ExternalGreyBoxBlock, as a black box with equality constraints."""

import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from pyomo.core import Block

from pyomo_trfd.modeling.blackbox import BlackBox
from pyomo_trfd.reading.objective import Goal

# By the external model's id, since blocks and solves may share one, and a lock cannot be pickled.
_LOCKS: WeakValueDictionary[int, Any] = WeakValueDictionary()
_LOCKS_GUARD = threading.Lock()


def _grey_box_types() -> tuple[type, ...]:
    """The block's class, if it is imported. If not, no model holds one."""
    module = sys.modules.get("pyomo.contrib.pynumero.interfaces.external_grey_box")
    return (module.ExternalGreyBoxBlock,) if module else ()


def block_types() -> tuple[type, ...]:
    """What to descend into: a grey box may hold variables and constraints like any Block."""
    return Block, *_grey_box_types()


@dataclass
class _Values:
    """The external model keeps its inputs between two calls, so threads take turns at it."""

    external: Any

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        with self._lock():
            return self._evaluate(inputs)

    def jacobian(self, inputs: np.ndarray) -> np.ndarray:
        """With NaN for the parts of which the external model has none."""
        external, parts = self.external, []
        counts = {
            "evaluate_jacobian_outputs": external.n_outputs(),
            "evaluate_jacobian_equality_constraints": external.n_equality_constraints(),
            "evaluate_grad_objective": int(_has_objective(external)),
        }
        with self._lock():
            external.set_input_values(inputs)
            for method, count in counts.items():
                part = np.full((count, len(inputs)), np.nan)
                with suppress(NotImplementedError):
                    if count and (given := getattr(external, method)()) is not None:
                        part = given.toarray() if hasattr(given, "toarray") else given
                parts.append(np.reshape(part, (count, len(inputs))))
        return np.vstack(parts)

    def _lock(self) -> Any:
        with _LOCKS_GUARD:
            return _LOCKS.setdefault(id(self.external), threading.RLock())

    def _evaluate(self, inputs: np.ndarray) -> np.ndarray:
        external = self.external
        external.set_input_values(inputs)
        outputs = external.evaluate_outputs() if external.n_outputs() else []
        residuals = (
            external.evaluate_equality_constraints() if external.n_equality_constraints() else []
        )
        objective = [external.evaluate_objective()] if _has_objective(external) else []
        return np.concatenate([outputs, residuals, objective])


class Equality(NamedTuple):
    name: str
    residual: Any
    label: tuple[Any, str]  # its block, and the name under which cyipopt gives its dual


def _blocks(model: Any) -> Iterator[tuple[Any, Any]]:
    """Each with its external model, unless it was never given one."""
    for kind in _grey_box_types():
        for block in model.component_data_objects(kind, active=True, descend_into=block_types()):
            if (external := getattr(block, "_ex_model", None)) is not None:
                yield block, external


def read_grey_boxes(model: Any, derivatives: bool) -> tuple[list[Equality], list[Goal]]:
    """The blocks' equalities, and their own objectives."""
    equalities, goals = [], []
    for block, external in _blocks(model):
        outputs, residuals = block.outputs, external.equality_constraint_names()
        if not (count := len(outputs) + len(residuals) + _has_objective(external)):
            continue
        function = _Values(external)
        jacobian = function.jacobian if derivatives else None
        values = BlackBox(function, count, jacobian=jacobian, name=block.name)(block.inputs)
        for (key, variable), y in zip(outputs.items(), values, strict=False):
            label = block, f"{block.name}.output_constraints[{key}]"
            equalities.append(Equality(variable.name, y - variable, label))
        for key, y in zip(residuals, values[len(outputs) :], strict=False):
            equalities.append(Equality(name := f"{block.name}.{key}", y, (block, name)))
        if _has_objective(external):
            goals.append(Goal(block.name, values[-1]))
    return equalities, goals


def leave_at_inputs(model: Any) -> None:
    """Users read further results off the external model, whose last run was some difference."""
    for block, external in _blocks(model):
        inputs = [variable.value for variable in block.inputs.values()]
        if None not in inputs:
            external.set_input_values(np.array(inputs, dtype=float))


def _has_objective(external: Any) -> bool:
    return bool(getattr(external, "has_objective", bool)())  # older Pyomo has no such method
