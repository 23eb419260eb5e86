"""What the message of a solve adds to the reason for its end."""

import logging
import math
import statistics
from collections.abc import Iterator

import numpy as np

from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.scheduler import UNUSED
from pyomo_trfd.method.priors.stale import contradicted_rows
from pyomo_trfd.method.search import Ending, Search
from pyomo_trfd.method.state import model_around
from pyomo_trfd.options import Options
from pyomo_trfd.reading.model import Reading
from pyomo_trfd.replay.past import Past
from pyomo_trfd.stopping import Reason, listed

_UNEVEN = 1.3  # times what they would take if the runs of each were equally long: batches that wait
_BRIEF = 0.01  # seconds for a batch, below which the solver's own time matters more


def warn_of_ignored_priors(reading: Reading, options: Options) -> None:
    if options.method == "classic":
        boxes = reading.black_boxes.items()
        names = [box.name for box, own in boxes if own._simulator.has_guides]
        names += [
            n for n in ("use_derivatives", "ext_fcn_surrogate_map_rule") if getattr(options, n)
        ]
        if names:
            logging.getLogger("pyomo_trfd").warning(
                'method="classic" ignores cheap models and Jacobians: %s', listed(names)
            )


def remarks(search: Search, gate: Gate, past: Past, reason: Reason) -> str:
    return "".join([*_of_runs(search, past, reason), *_of_priors(search, gate)])


def _of_runs(search: Search, past: Past, reason: Reason) -> Iterator[str]:
    needless = [
        s.entry.failure for s in search.evaluations.failures if UNUSED in str(s.entry.failure)
    ]
    if needless:
        yield f" {len(needless)} evaluation(s) failed needlessly. In {needless[0]}."
    if reason is Reason.STALLED and past.replies.are_coarse:
        yield (
            " The inputs came back rounded, so no finer run can be had: this may be the best "
            "point that their digits allow."
        )


def staleness(search: Search, ending: Ending) -> str:
    table = search.priors.table
    if ending.point and ending.point.entry in table.entries:
        return " The answer is an added run, which no new run has confirmed."
    if not (table.dismissed and table.entries and ending.point):
        return ""
    if not (count := contradicted_rows(model_around(search, ending.point, ending.insight))):
        return ""
    return (
        f" The black boxes now contradict at least {count} of the runs that were added, so those "
        "runs were all used as a guide only. The answer rests on new runs."
    )


def _of_priors(search: Search, gate: Gate) -> Iterator[str]:
    for name, failure in gate.useless.items():
        yield f" {name} always failed, and was not used: {failure}."
    if search.priors.contradicted.any():
        yield (
            " The runs contradict these entries of a Jacobian, so the solve went on without them: "
            f"{listed(list(dict.fromkeys(_contradicted(search))), 8)}."
        )
        if search.options.journal is not None:
            yield " After correcting it, delete its lines from the journal."
    elif search.priors.dropped.any():
        yield " The runs could not confirm a Jacobian, so the solve went on without it."


def _contradicted(search: Search) -> Iterator[str]:
    """Each entry by its output and its column, as the user's function has them."""
    simulation, first = search.problem.simulation, search.evaluations.first
    (of_output, of_argument), arguments = simulation.owners, simulation.arguments(first.x, first.y)
    for row, column in np.transpose(simulation.entries)[search.priors.contradicted]:
        call = simulation.calls[k := of_output[row]]
        (box, key), own = simulation.source(row), column - np.searchsorted(of_argument, k)
        yield f"{box.name}.jacobian[{key!r}, {call.columns(arguments[k])[own]}]"


def idleness(search: Search, batches: list[list[float]], workers: int) -> str:
    """Advice, if the batches did not suit the workers that there were in the end.

    `batches` has the seconds of each of their runs.
    """
    options, sizes = search.options, [len(batch) for batch in batches]
    if options.method == "classic" or search.asynchronous:
        return ""
    if options.batch_size == "auto" and search.batch >= 2 * workers:
        return f" With {workers} worker(s), batch_size={workers} would take fewer runs."
    places = sum(workers * math.ceil(runs / workers) for runs in sizes)
    if 2 * sum(sizes) < places and 2 * search.batch <= min(workers, search.problem.width + 1):
        return (
            ' The workers were mostly idle: batch_size="auto" or asynchronous=True takes more '
            "runs, but less time."
        )
    # Even if a batch's runs were shared out evenly, the workers would wait for its slowest.
    ideal, lasted = (
        sum(max(length(batch), sum(batch) / workers) for batch in batches if batch)
        for length in (statistics.fmean, max)
    )
    if workers > 1 and lasted > max(_UNEVEN * ideal, _BRIEF * len(batches)):
        return (
            " The workers were often idle, waiting for the slowest run of a batch: "
            "asynchronous=True would take less time."
        )
    if 4 * sum(sizes) < places:
        return f" The {workers} workers were mostly idle: no batch had over {max(sizes)} runs."
    return ""
