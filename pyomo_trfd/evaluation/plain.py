"""The functions of a plain ExternalFunction, in a form that a worker loads without Pyomo."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Plain:
    """They are apart from its model."""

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
