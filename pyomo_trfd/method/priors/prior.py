"""What one search's next surrogate is told besides the runs."""

from dataclasses import dataclass

import numpy as np

from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.priors.cheap import CheapSearch
from pyomo_trfd.method.requests import Routine
from pyomo_trfd.method.scales import Scales
from pyomo_trfd.method.search import Search
from pyomo_trfd.method.surrogate.mean import Guides


@dataclass
class SurrogatePrior:
    metrics: np.ndarray | None = None  # along which the earlier surrogates found curvature
    cheap: CheapSearch | None = None
    tabled: bool = False  # whether the search has yet to learn that the table is dismissed
    # Whether the Jacobians' dropped entries still guide the steps. It halves `wide-jacobian-5`.
    lenient: bool = True

    def guides(self, search: Search, point: Point, scales: Scales) -> Routine[Guides]:
        """Ask the Jacobians and the cheap models about this point."""
        yield from self.differentiate(search, point)
        found = None
        if self.cheap and not search.problem.subspace:
            found = yield from self.cheap.guides(search, point, scales, self.metrics)
        return found or Guides(self.lenient)

    def differentiate(self, search: Search, point: Point) -> Routine[None]:
        """Ask for the Jacobians at a point, if a model could use them."""
        dropped = search.priors.dropped
        if dropped.any() and not self.lenient:
            columns = search.problem.simulation.entries[1]
            if np.isin(columns, columns[dropped]).all():
                return
        if not search.problem.subspace:
            yield from search.differentiate([point])

    def dismiss_guides(self, search: Search) -> bool:
        """Leave the rest to what a claim may rest on. True if that changes the model."""
        changed = bool(self.cheap or (self.lenient and search.priors.dropped.any()))
        self.cheap, self.lenient = None, self.lenient and not changed
        return changed
