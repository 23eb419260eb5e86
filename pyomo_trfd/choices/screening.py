"""Which starts are worth a search: several times as many are run, and the promising ones kept."""

import math

import numpy as np

from pyomo_trfd.choices.spread import Sampler
from pyomo_trfd.method import local
from pyomo_trfd.method.evaluations import Sample
from pyomo_trfd.method.requests import Ask, Kind, Progress, Routine
from pyomo_trfd.method.search import Search
from pyomo_trfd.stopping import Reason, Stop

_SCREENED = 3  # points that are run for each start
_AFFORDABLE = 0.25  # of the budget


def screened(search: Search, spread: Sampler, start: np.ndarray) -> Routine[list[Sample]]:
    """The user's start, and then the others in the order of their promise."""
    count, evaluations = search.options.starts - 1, search.evaluations
    own = yield Ask([start])
    if (first := own[0].point) and first.eligible:
        yield Progress(Kind.START, first)
    xs = spread.starts(min(_SCREENED * count, math.ceil(_AFFORDABLE * search.budget)))
    others = yield Ask(xs)
    if evaluations.resumed and (best := search.best()):  # the journal has got further
        own = [sample for sample in evaluations.samples if sample.point is best]
        others = [sample for sample in others if sample.point is not best]
    own, others = ([s for s in some if s.point and s.point.eligible] for some in (own, others))
    if not evaluations.points:
        failure = evaluations.failures[0].entry.failure
        raise Stop(Reason.ERROR, f"The black boxes failed at every start.\n{failure}")
    if not (own or others):
        local.refuse_if_undefined(search.problem, evaluations.points[0])
    return own + _by_promise(others, spread)[:count]


def _by_promise(samples: list[Sample], spread: Sampler) -> list[Sample]:
    """Low ones first, and those far from any lower one, so that each basin gets its turn."""
    if not samples:
        return []
    parts = np.array([sample.point.parts for sample in samples if sample.point])
    widths = np.ptp(parts, axis=0)
    order = np.argsort(parts @ (1 / np.where(widths > 0, widths, 1)), kind="stable")
    places = spread.place(np.array([samples[k].x for k in order]))
    gaps = [np.linalg.norm(places[:k] - places[k], axis=1).min() for k in range(1, len(order))]
    isolation = np.argsort(np.argsort(-np.array([math.inf, *gaps]), kind="stable"))
    ranks = np.arange(len(order)) + isolation
    return [samples[k] for k in order[np.argsort(ranks, kind="stable")]]
