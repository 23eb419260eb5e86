"""Calls to black boxes of every kind, read into one `Simulation`."""

from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numvalue import NonNumericValue, NumericValue

from pyomo_trfd.algebra.forms import Form, Node, Recursion, nodes_of
from pyomo_trfd.algebra.reader import Reader, Unreadable
from pyomo_trfd.algebra.tape import Tape
from pyomo_trfd.evaluation.calls import Arguments, Box, Call, Simulation
from pyomo_trfd.evaluation.plain import Plain
from pyomo_trfd.modeling.blackbox import BlackBox, Layout, Output, regroup
from pyomo_trfd.modeling.expressions import is_many, members
from pyomo_trfd.reading.plain import box_of


@dataclass(eq=False)
class Site:
    """A box with its arguments: forms where they vary, else the values to pass."""

    box: Box
    layout: Layout
    args: list[Any]
    feeders: list["Site"] = field(init=False)
    stage: int = field(init=False)
    outputs: list[Node] = field(init=False)
    source: tuple[Any, Any] | None = None  # a plain ExternalFunction's call, after its component

    def __post_init__(self) -> None:
        self.feeders = [node.data for node in nodes_of(self.forms) if node.op == "output"]
        self.stage = max((site.stage + 1 for site in self.feeders), default=0)
        self.outputs = [Node("output", data=self) for _ in range(self.box.outputs)]

    @property
    def forms(self) -> list[Form]:
        return [arg for arg in self.args if isinstance(arg, Form)]


class CallReader:
    """Reads calls so that equal ones share their outputs."""

    reader: Reader
    component: Any = None  # the objective or constraint that is being read

    def __init__(self, guided: bool = False, derivatives: bool = False) -> None:
        self._guided, self._derivatives = guided, guided and derivatives
        self.black_boxes: dict[Box, BlackBox] = {}
        self._boxes: dict[int, Box] = {}
        self._sites: dict[Hashable, Site] = {}
        self._by_args: dict[tuple[int, int], tuple[Site, Any]] = {}

    def read(self, call: Any) -> Recursion[Form]:
        function = call._fcn
        many = isinstance(function, Output)
        component = function.owner if many else function
        # The outputs of one BlackBox call share one tuple of arguments: read it once.
        seen = id(component), id(call.args)
        if seen not in self._by_args:
            box = self._box(component)
            given = call.args[:-1] if isinstance(component, PythonCallbackFunction) else call.args
            args = []
            for arg in given:
                read = yield self._argument(arg, box)
                args.append(float(read) if many and not isinstance(read, Form | str) else read)
            layout = function.layout if many else (None,) * len(args)
            key = box, layout, *(arg.key() if isinstance(arg, Form) else arg for arg in args)
            if key not in self._sites:
                self._sites[key] = Site(box, layout, args, None if many else (self.component, call))
            self._by_args[seen] = self._sites[key], call.args  # holding it keeps its id unique
        return Form.of(self._by_args[seen][0].outputs[function.index if many else 0])

    def _box(self, component: Any) -> Box:
        if id(component) not in self._boxes:
            name = component.name
            if any(other.name == name for other in self._boxes.values()):
                # Components outside any model are all named after their class.
                name = f"{name} {len(self._boxes) + 1}"
            if isinstance(component, BlackBox):
                box = component._box(name, self._guided)
                self.black_boxes[box] = component
            else:
                box = box_of(component, name, self._derivatives)
            self._boxes[id(component)] = box
        return self._boxes[id(component)]

    def _argument(self, arg: Any, box: Box) -> Recursion[Any]:
        if isinstance(arg, NonNumericValue):
            arg = arg.value
        if isinstance(arg, ParamData) and isinstance(value(arg, exception=False), str):
            arg = value(arg)
        if isinstance(arg, str):
            return arg
        if type(arg) in native_numeric_types:
            return arg.item() if isinstance(arg, np.generic) else arg
        if isinstance(arg, NumericValue):
            form = yield self.reader.form(arg)
            if not (form.terms or arg.is_expression_type()) and type(value(arg)) is int:
                return value(arg)  # it may serve as an index
            if form.kink:
                raise Unreadable(
                    form.kink.source,
                    f"is not smooth, so it cannot be an argument of {box.name}. Pass a variable, "
                    "or a smooth expression.",
                )
            return form if form.terms else form.constant
        if _may_hold_variables(arg):
            raise Unreadable(
                arg.name if isinstance(arg, ComponentBase) else type(arg).__name__,
                f"is passed whole to {box.name}, where Pyomo takes it for a constant. Pass its "
                f"members, as in {box.name}(*x.values()), or use trfd.BlackBox, which takes "
                "arrays.",
            )
        assert isinstance(box.function, Plain), "a BlackBox checks its arguments when called"
        return box.function.stand_in(arg)


def _may_hold_variables(thing: Any) -> bool:
    if type(thing) in native_types:
        return False
    if isinstance(thing, NumericValue):
        return bool(thing.is_potentially_variable())
    if isinstance(thing, BlockData):
        return any(not variable.fixed for variable in thing.component_data_objects(Var))
    if isinstance(thing, Iterator):  # to look inside would use it up
        return True
    return is_many(thing) and any(map(_may_hold_variables, members(thing)))


def sites_of(forms: Iterable[Form]) -> list[Site]:
    """The calls that the forms need, feeders first."""
    pending = [node.data for node in nodes_of(forms) if node.op == "output"]
    found = dict.fromkeys(pending)
    while pending:
        fresh = [site for site in pending.pop().feeders if site not in found]
        found.update(dict.fromkeys(fresh))
        pending += fresh
    return sorted(found, key=lambda site: site.stage)


def arguments_of(sites: Sequence[Site], variables: Sequence[Node]) -> Tape:
    """The arguments that vary, call after call, as functions of x and y."""
    outputs = [node for site in sites for node in site.outputs]
    return Tape([form for site in sites for form in site.forms], [*variables, *outputs])


def simulation_of(
    sites: Sequence[Site], tape: Tape, stand_ins: Sequence[Site | None], used: Container[Node]
) -> Simulation:
    """`cheap models` has the cheap call that stands for each site, if there is one.

    The outputs that the model holds are among the nodes `used`.
    """
    ends = np.cumsum([site.box.outputs for site in sites], dtype=int).tolist()
    places = [slice(end - site.box.outputs, end) for site, end in zip(sites, ends, strict=True)]
    needed = {(s.box, k) for s in sites for k, node in enumerate(s.outputs) if node in used}
    whole = replace(_simulation(sites, places, tape), needed=needed)
    cheap: dict[Site, tuple[Site, slice]] = {}
    for site, stand_in, place in zip(sites, stand_ins, places, strict=False):
        if stand_in and all(feeder in cheap for feeder in stand_in.feeders):
            cheap[site] = stand_in, place
    if not cheap:
        return whole
    own, own_places = zip(*cheap.values(), strict=True)
    tape = Tape([form for stand_in in own for form in stand_in.forms], tape.sources)
    return replace(whole, cheap=replace(_simulation(own, own_places, tape), length=ends[-1]))


def _simulation(sites: Sequence[Site], places: Sequence[slice], tape: Tape) -> Simulation:
    def arguments(x: np.ndarray, y: np.ndarray) -> list[Arguments]:
        values = iter(tape.at(np.concatenate([x, y])).values.tolist())
        return [
            regroup([next(values) if type(arg) is Form else arg for arg in site.args], site.layout)
            for site in sites
        ]

    calls = []
    for site, place in zip(sites, places, strict=True):
        varying = tuple(k for k, arg in enumerate(site.args) if isinstance(arg, Form))
        calls.append(Call(site.box, len(site.args), place, site.stage, varying))
    return Simulation(calls, arguments)
