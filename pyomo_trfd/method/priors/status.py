"""Which priors a solve has, and how far it still trusts them. All its searches share this."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_trfd.evaluation.calls import Simulation
from pyomo_trfd.method.priors.table import Table


def _nothing() -> np.ndarray:
    return np.zeros(0, dtype=bool)


@dataclass
class PriorStatus:
    has_cheap: np.ndarray = field(default_factory=_nothing)  # the outputs that have a cheap model
    has_jacobians: bool = False
    # Of `Simulation.entries`: those on which no claim may rest, and the wrong ones among them.
    dropped: np.ndarray = field(default_factory=_nothing)
    contradicted: np.ndarray = field(default_factory=_nothing)
    # The arguments at which the Jacobians have passed a test, and how strict it was.
    passes: list[tuple[np.ndarray, float]] = field(default_factory=list)
    table: Table = field(default_factory=Table)
    lead: np.ndarray | None = None  # where the cheap models hold best, if not everywhere

    @classmethod
    def of(cls, simulation: Simulation) -> "PriorStatus":
        has_cheap = np.zeros(simulation.outputs, dtype=bool)
        for call in simulation.cheap.calls if simulation.cheap else ():
            has_cheap[call.outputs] = True
        if not any(call.box.jacobian for call in simulation.calls):
            return cls(has_cheap)
        dropped, contradicted = np.zeros((2, len(simulation.entries[0])), dtype=bool)
        return cls(has_cheap, True, dropped, contradicted)
