"""The runs that the user tells a solve with `add_runs`, and those that it wants in return."""

from collections import defaultdict

import numpy as np

from pyomo_trfd.evaluation.calls import Arguments, Box, flattened
from pyomo_trfd.evaluation.runs import Result, Task
from pyomo_trfd.modeling.blackbox import Layout, regroup
from pyomo_trfd.options import Options
from pyomo_trfd.reading.model import Reading


def refuse_conflicts(reading: Reading, options: Options) -> None:
    """Refuse what runs made elsewhere cannot do."""
    simulation = reading.problem.simulation
    if simulation.is_elsewhere:
        away = next(call.box.name for call in simulation.calls if call.box.is_elsewhere)
        here = [box.name for box in simulation.boxes if not box.is_elsewhere]
        if options.asynchronous:
            raise ValueError(
                f"The runs of {away} are made elsewhere, so each round must retrace the last, "
                "and cannot be asynchronous. Use batch_size to get more runs in a round."
            )
        if here and options.journal is None:
            raise ValueError(
                f"The runs of {away} are made elsewhere, so each round would repeat those of "
                f"{here[0]}. Pass journal=... to keep them."
            )
        if options.retry_failed or options.warmstart:
            raise ValueError(
                f"The runs of {away} are made elsewhere, so each round must retrace the last, "
                "which retry_failed and warmstart prevent. To replace a failed run, add it again."
            )


def told_runs(reading: Reading) -> dict[Task, Result]:
    """Those of `add_runs`, with their inputs grouped as the model's calls have them."""
    simulation, told = reading.problem.simulation, {}
    if not any(black_box._runs_told() for black_box in reading.black_boxes.values()):
        return {}
    layouts: dict[tuple[Box, int], set[Layout]] = defaultdict(set)
    given = simulation.arguments(reading.problem.start, np.zeros(simulation.outputs))
    for call, arguments in zip(simulation.calls, given, strict=True):
        layouts[call.box, call.inputs].add(_layout_of(arguments))
    for box, black_box in reading.black_boxes.items():
        for row, result in black_box._runs_told().items():
            for layout in sorted(layouts[box, len(row)], key=repr):
                told[box, regroup(row, layout)] = result
    return told


def echoes(reading: Reading) -> dict[Task, Task]:
    """For each wanted run, the one that was added in its place."""
    return {
        (box, wanted): (box, regroup(row, _layout_of(wanted)))
        for box, black_box in reading.black_boxes.items()
        for wanted, row in black_box._echoes.items()
        if len(row) == len(flattened(wanted))
    }


def _layout_of(arguments: Arguments) -> Layout:
    return tuple(len(a) if isinstance(a, tuple) else None for a in arguments)


def publish_wanted(reading: Reading, wanted: list[Task]) -> None:
    for box, black_box in reading.black_boxes.items():
        black_box._wanted = [arguments for other, arguments in wanted if other is box]
