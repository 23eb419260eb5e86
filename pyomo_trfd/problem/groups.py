"""The blocks of a model, grouped so that all those of one shape are fitted at once."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_trfd.evaluation.calls import Simulation


class Group(NamedTuple):
    """Each row is a block."""

    blocks: np.ndarray
    coordinates: np.ndarray  # their indices in `Problem.coordinates`
    outputs: np.ndarray  # their indices in y


def as_one(inputs: int, outputs: int) -> Group:
    return Group(np.zeros(1, dtype=int), np.arange(inputs)[None], np.arange(outputs)[None])


def by_box(simulation: Simulation) -> list[Group]:
    """Each call is a block, in the group of its box's calls with as many arguments that vary."""
    groups, first = defaultdict(list), 0
    for block, call in enumerate(simulation.calls):
        arguments = range(first, first := first + len(call.varying))
        if arguments:
            outputs = range(call.outputs.start, call.outputs.stop)
            groups[call.box, len(arguments)].append((block, arguments, outputs))
    return [Group(*map(np.array, zip(*calls, strict=True))) for calls in groups.values()]
