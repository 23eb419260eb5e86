"""Whether the formats in a template hid the solver's inputs from the program."""

import math
from collections.abc import Iterator, Mapping, Sequence

from pyomo_trfd.evaluation.calls import Box, flattened
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.programs.template import Deck, Place
from pyomo_trfd.stopping import NOT_SHOWN, Reason

Rows = Sequence[Sequence[float | str]]  # the inputs of each run, of which the first is the start
_STEP = 0.1  # of an input's size, about as in the solver's first differences


def qualified(ending: Ending, search: Search, store: Store) -> Ending:
    """The ending, without a claim that may rest on the rounding of a format."""
    if ending.reason is not Reason.OPTIMAL or not ending.point:
        return ending
    for box, deck in _decks(search):
        tasks = zip(
            search.problem.simulation.calls, store.passage(ending.point.x).tasks(), strict=True
        )
        own = ((call, flattened(arguments)) for call, (_, arguments) in tasks if call.box is box)
        answers = [{index: inputs[index] for index in call.varying} for call, inputs in own]
        if name := hidden(deck, store.inputs_of(box), answers):
            message = f"{NOT_SHOWN} The program cannot see small changes of {name} there."
            return ending._replace(reason=Reason.STALLED, message=message, certificate=None)
    return ending


def named(search: Search, store: Store) -> str:
    """The remarks on all templates."""
    return "".join(remark(deck, store.inputs_of(box)) for box, deck in _decks(search))


def _decks(search: Search) -> Iterator[tuple[Box, Deck]]:
    for box in search.problem.simulation.boxes:
        if isinstance(deck := getattr(box.function, "write", None), Deck):
            yield box, deck


def remark(deck: Deck, runs: Rows) -> str:
    """A sentence on the formats that hid the inputs of these runs, or ""."""
    faults = [_fault(places[0], values) for _, places, values in _at_fault(deck, runs)]
    advice = "Give more digits, or an exponent, as in the format 12.5e."
    return f" In the template, {'; '.join(faults[:5])}. {advice}" if faults else ""


def hidden(deck: Deck, runs: Rows, answers: Sequence[Mapping[int, float]]) -> str:
    """An input whose format is coarser than a step, in one of the answer's calls, or ""."""
    for index, places, values in _at_fault(deck, runs):
        span = max(values) - min(values)
        for value in (answer[index] for answer in answers if index in answer):
            half = _STEP / 2 * min(max(abs(values[0]), abs(value)) or span, span)
            if half and all(p.seen(p.seen(value) + half) == p.seen(value) for p in places):
                return deck.names[index]
    return ""


def _at_fault(deck: Deck, runs: Rows) -> Iterator[tuple[int, list[Place], list[float]]]:
    for index, (name, given) in enumerate(zip(deck.names, zip(*runs, strict=False), strict=False)):
        values = [v for v in given if not isinstance(v, str) and math.isfinite(v)]
        places = list(deck.formats[name].values())
        # A rounded copy in a title does no harm, if another placeholder has the digits.
        if all(_fault(place, values) for place in places):
            yield index, places, values


def _fault(place: Place, values: Sequence[float]) -> str:
    if place.spec.endswith("d") or all(place.seen(value) == value for value in values):
        return ""
    shown = f"{{{{{place.name}:{place.spec}}}}} ({place.where.replace('Line', 'line', 1)})"
    dust = _dust(values)
    if zero := next((v for v in values if abs(v) > dust and not place.seen(v)), 0):
        return f"{shown} writes {zero:.3g} as zero"
    start, step = values[0], _first_step(values)
    if step and place.seen(start + step / 4) in (place.seen(start), place.seen(start + step)):
        return f"{shown} is too coarse for the step from {start:.9g} to {start + step:.9g}"
    return ""


def _first_step(values: Sequence[float]) -> float:
    dust = _dust(values)
    return next((value - values[0] for value in values if abs(value - values[0]) > dust), 0)


def _dust(values: Sequence[float]) -> float:
    """The size of rounding errors around zero."""
    return 1e-9 * abs(next(filter(None, values)))
