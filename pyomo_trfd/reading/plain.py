"""A plain ExternalFunction as a box: its values and, on request, its gradient."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction

from pyomo_trfd.evaluation.calls import Box, Role


@dataclass
class Plain:
    """Its functions, apart from its model, so that workers can have them."""

    function: Any = None
    fgh: Any = None
    gradient: Any = None  # of a list of the arguments, and of which are fixed
    both: bool = False  # whether a call gives the gradient too
    objects: dict[str, Any] = field(default_factory=dict)

    def stand_in(self, thing: Any) -> str:
        """A string that stands for a constant argument that is neither number nor text."""
        known = next((key for key, other in self.objects.items() if other is thing), None)
        key = known or f"<{type(thing).__name__} {len(self.objects)}>"
        self.objects[key] = thing
        return key

    def __call__(self, *args: Any) -> Any:
        if not self.fgh:
            return self.function(*self._values(args))
        value, gradient, _ = self.fgh(self._values(args), int(self.both), None)
        return (value, _by_number(args, gradient)) if self.both else value

    def jacobian(self, *args: Any) -> list[Any]:
        return _by_number(args, self.gradient(self._values(args), None))

    def _values(self, args: tuple[Any, ...]) -> list[Any]:
        return [self.objects.get(arg, arg) for arg in args] if self.objects else list(args)


def _by_number(args: tuple[Any, ...], gradient: Any) -> list[Any]:
    """Pyomo's gradients have an entry for each string too, and a function may give none."""
    if gradient is None:
        gradient = [float("nan")] * len(args)
    if len(gradient) != len(args):
        return list(gradient)
    return [entry for arg, entry in zip(args, gradient, strict=True) if not isinstance(arg, str)]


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
