"""Which cases govern an answer, and whether skipping the others would have paid."""

from dataclasses import dataclass, field

from pyomo_trfd.cases.families import families_of
from pyomo_trfd.cases.pieces import Pieces
from pyomo_trfd.evaluation.calls import flattened, names_of
from pyomo_trfd.method.evaluations import Point
from pyomo_trfd.method.search import Search
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import listed

_TIED = 0.01  # of a piece's spread over the cases: so near to counting, it governs
_MANY = 8  # cases, from which skipping some can pay
_LONG = 3  # times n + 1: the evaluations from which it does if all cases count
_SHOWN = 6  # constants of a case


@dataclass(frozen=True)
class Cases:
    count: int = 0  # of the calls that are cases
    # By the index of its call, the name of each with its constants.
    governing: dict[int, str] = field(default_factory=dict)

    @classmethod
    def at(cls, problem: Problem, point: Point | None) -> "Cases":
        """A case governs if it is at a limit or beyond, or in a maximum's top or a tail."""
        if not (point and (families := families_of(problem))):
            return cls()
        pieces, simulation = Pieces(problem, families), problem.simulation
        active = pieces.calls.of(pieces.standings(point.x, point.y) > -_TIED)
        names, arguments = names_of(simulation.calls), simulation.arguments(point.x, point.y)
        governing = {}
        for family in (family.tolist() for family in families):
            rows = [flattened(arguments[k]) for k in family]
            varying = simulation.calls[family[0]].varying
            differ = [i for i, own in enumerate(zip(*rows, strict=True)) if len(set(own)) > 1]
            for k, row in ((k, row) for k, row in zip(family, rows, strict=True) if active[k]):
                governing[k] = names[k] + _spelt([row[i] for i in differ if i not in varying])
        return cls(sum(map(len, families)), governing)

    @property
    def account(self) -> str:
        if not self.governing:
            return ""
        names = listed(list(self.governing.values()), 8)
        return f"Of the {self.count} cases, {len(self.governing)} govern: {names}."

    def remark(self, search: Search) -> str:
        """For the message."""
        if search.problem.skips:
            return f" {self.account}" if self.governing else ""
        long = search.evaluations.spent >= _LONG * (search.problem.width + 1)
        few = 0 < 2 * len(self.governing) <= self.count and search.evaluations.spent > _LONG
        if not (self.count >= _MANY and (few or (long and self.count >= 2 * _MANY))):
            return ""
        return f" With {self.count} cases, skip_calls=True would probably have saved many runs."


def _spelt(constants: list[float | str]) -> str:
    shown = [repr(c) if isinstance(c, str) else f"{c:.4g}" for c in constants[:_SHOWN]]
    return f" ({', '.join(shown + ['...'] * (len(constants) > _SHOWN))})" if shown else ""
