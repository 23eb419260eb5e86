"""Which aids a solve has, and how far it still trusts them. All its searches share this."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_trfd.evaluation.calls import Simulation


def _nothing() -> np.ndarray:
    return np.zeros(0, dtype=bool)


@dataclass
class Standing:
    twinned: np.ndarray = field(default_factory=_nothing)  # the outputs that have a cheap twin
    has_jacobians: bool = False
    # Of `Simulation.entries`: those on which no claim may rest, and the wrong ones among them.
    dropped: np.ndarray = field(default_factory=_nothing)
    contradicted: np.ndarray = field(default_factory=_nothing)
    passes: list[tuple[np.ndarray, float]] = field(
        default_factory=list
    )  # arguments, and how strict
    lead: np.ndarray | None = None  # where the twins hold best, if not everywhere

    @classmethod
    def of(cls, simulation: Simulation) -> "Standing":
        twinned = np.zeros(simulation.outputs, dtype=bool)
        for call in simulation.cheap.calls if simulation.cheap else ():
            twinned[call.outputs] = True
        if not any(call.box.jacobian for call in simulation.calls):
            return cls(twinned)
        dropped, contradicted = np.zeros((2, len(simulation.entries[0])), dtype=bool)
        return cls(twinned, True, dropped, contradicted)
