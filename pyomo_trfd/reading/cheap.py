"""The cheap call that stands for each call: a box's own cheap model, or the algebra of a rule."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_trfd.algebra.forms import Form, Node, nodes_of
from pyomo_trfd.evaluation.calls import Box, Role
from pyomo_trfd.reading.calls import Site


def cheap_calls(
    sites: Sequence[Site], x: Sequence[Node], read: Callable[[Any], Form], rule: Any
) -> list[Site | None]:
    """`rule` is the `ext_fcn_surrogate_map_rule` of `contrib.trustregion`, or None."""
    stand_ins: list[Site | None] = []
    boxes: dict[Box, Box] = {}
    for site in sites:
        stand_in = Site(site.box.cheap, site.layout, site.args) if site.box.cheap else None
        if rule and site.source and (form := _by_rule(site, rule, read, set(x))):
            # The algebra is the argument of a box that hands it back.
            own = Box(f"{site.box.name}.cheap", float, 1, role=Role.CHEAP)
            stand_in = Site(boxes.setdefault(site.box, own), (None,), [form])
        stand_ins.append(stand_in)
    return stand_ins


def _by_rule(site: Site, rule: Any, read: Callable[[Any], Form], x: set[Node]) -> Form | None:
    """A rule only helps, so one that cannot be used is no error."""
    assert site.source
    try:
        expression = rule(*site.source)
        form = Form() if expression is None else read(expression)
        if form.kink or any(node.op == "variable" and node not in x for node in nodes_of([form])):
            raise ValueError("it must be smooth, and hold only variables of the problem")
    except Exception as error:
        logging.getLogger("pyomo_trfd").warning(
            "trfd ignores ext_fcn_surrogate_map_rule for %s: %s", site.box.name, error
        )
        return None
    return form if form.terms else None
