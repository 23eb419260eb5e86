"""A plain ExternalFunction as a box: its values and, on request, its gradient."""

from typing import Any

from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction

from pyomo_trfd.evaluation.calls import Box, Role
from pyomo_trfd.evaluation.plain import Plain


def box_of(component: Any, name: str, derivatives: bool) -> Box:
    if type(component) is PythonCallbackFunction:
        both = derivatives and bool(component._fgh)
        plain = Plain(component._fcn, component._fgh, component._grad, both)
    elif isinstance(component, PythonCallbackFunction):
        plain = Plain(lambda *args: component.evaluate([*args, component._fcn_id]))
    else:
        plain = Plain(lambda *args: component.evaluate(args))
        if isinstance(component, AMPLExternalFunction):
            plain.gradient = lambda args, fixed: component.evaluate_fgh(args, fixed, 1)[1]
    if not (derivatives and (plain.both or plain.gradient)):
        return Box(name, plain, 1)
    jacobian = Box(
        f"{name}.jacobian", None if plain.both else plain.jacobian, 1, role=Role.JACOBIAN
    )
    return Box(name, plain, 1, jacobian=jacobian)
