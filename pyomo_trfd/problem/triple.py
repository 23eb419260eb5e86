"""h, F and Ω as the methods see them. x holds the free variables, y the black boxes' outputs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_trfd import matrices
from pyomo_trfd.algebra.forms import nodes_of
from pyomo_trfd.algebra.switches import Turn
from pyomo_trfd.algebra.tape import Sweep, Tape
from pyomo_trfd.evaluation.calls import Simulation
from pyomo_trfd.matrices import Matrix
from pyomo_trfd.problem.blocks import Blocks, dependence_of
from pyomo_trfd.problem.groups import Group, as_one, by_box
from pyomo_trfd.problem.lattice import Lattice
from pyomo_trfd.problem.outer import Outer
from pyomo_trfd.problem.prior import Prior

_DENSE_VARIABLES = 100
TOLERANCE = 1e-10  # relative to the size of a row's terms
ROUNDING = 1e-14  # the same where linear rows allow it: beside a large offset, the rest is a gain


@dataclass(frozen=True)
class Omega:
    """The bounds, and the rows g(Z(x)) ≤ 0 or = 0 that hold no black box."""

    lower: np.ndarray
    upper: np.ndarray
    g: Outer
    Z: Tape
    equalities: np.ndarray  # of each row
    curved: np.ndarray  # the indices of the nonlinear entries of Z
    names: list[str]
    convex: bool  # proved so; False means not known
    turns: Sequence[Turn] = ()  # the pieces of its nonconvex kinks

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @cached_property
    def linear(self) -> np.ndarray:
        """Whether each row holds no nonlinear entry of Z."""
        return ~np.isin(np.arange(len(self.names)), self.g.root_of(self.curved))

    @cached_property
    def is_contradictory(self) -> bool:
        """Whether a row without variables is violated, as on a branch that holds them all."""
        constant = self.g.largest(1.0 * np.diff(self.Z.outputs.matrix.indptr)) == 0
        return bool(constant.any() and self.missed(np.zeros(len(self.lower)))[constant].any())

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def inward(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Each step as it is if the bounds leave room, else reversed, else as far as they allow."""
        above, below = self.upper - x, self.lower - x
        ahead, behind = np.clip(steps, below, above), np.clip(-steps, below, above)
        return np.where(np.abs(ahead) >= np.abs(behind), ahead, behind)

    def holds(self, x: np.ndarray, tolerance: float = TOLERANCE) -> bool:
        return bool((self.clip(x) == x).all() and not self.missed(x, 0.0, tolerance).any())

    def missed(
        self, x: np.ndarray, least_size: np.ndarray | float = 0.0, tolerance: float = TOLERANCE
    ) -> np.ndarray:
        """Which rows x violates, or leaves undefined, beyond the tolerance."""
        if not self.names:
            return np.zeros(0, dtype=bool)
        sweep = self.Z.at(x)
        rows = self.g(sweep.values)
        slack = self.g.spread(sweep.values, tolerance * (sweep.magnitudes() + least_size))
        return ~(np.where(self.equalities, np.abs(rows), rows) <= slack)


@dataclass(frozen=True)
class Problem:
    """Minimise the first root of h(F(x, y)) over Ω.

    Each further root of h is the violation of a constraint that holds a black box. The methods
    minimise a weighted sum of all roots: an exact penalty function.
    """

    h: Outer
    F: Tape  # of x followed by y
    omega: Omega
    simulation: Simulation
    arguments: Tape  # those of its calls that vary, end to end; of x followed by y
    inputs: Tape  # functions of x alone that determine y: some variables, or fewer arguments
    differenced: np.ndarray  # the indices of the variables that reach a black box
    lattice: Lattice  # of the integers; the methods get only problems with none
    exact: np.ndarray  # whether F is affine in each variable, so that its model has no error
    start: np.ndarray
    unset: np.ndarray  # whether each variable had no value, so that its start is a guess
    given_scales: np.ndarray  # from the scaling_factor Suffix; NaN where it is silent
    row_scales: np.ndarray  # the same for the constraints that hold a black box
    row_nodes: np.ndarray  # the node of h that holds the body of each
    row_names: list[str]
    names: list[str]  # of the variables
    objective_name: str
    sign: float  # -1 if the user maximises
    per_call: bool = False  # whether each call is modelled in its own arguments
    skips: bool = False  # whether only some of the calls may be run at a point
    full_space: bool = False  # whether steps come from the whole algebra, and not its linearization
    turns: Sequence[Turn] = ()  # the pieces of the nonconvex kinks in F
    prior: Prior | None = None  # if the algebra says which directions to difference first
    subspace: bool = False  # whether the runs are yet to span all directions

    @property
    def integer(self) -> np.ndarray:
        return self.lattice.integer

    @property
    def has_branches(self) -> bool:
        return bool(self.integer.any() or self.turns or self.omega.turns)

    @cached_property
    def linear_integers(self) -> np.ndarray:
        """Those for which a linearization is exact: they are in no argument and no curved term."""
        Z = self.omega.Z
        inner = {n for node in nodes_of(Z.forms) for arg in node.args for n in arg.terms}
        return self.integer & self.exact & np.array([node not in inner for node in Z.sources], bool)

    def admits(self, x: np.ndarray, tolerance: float = TOLERANCE) -> bool:
        return np.array_equal(self.lattice.nearest(x), x) and self.omega.holds(x, tolerance)

    @cached_property
    def stepwise(self) -> np.ndarray:
        """Which of `Simulation.entries` belong to an argument that holds an integer."""
        held = dependence_of(self.arguments)[:, : len(self.start)] @ self.integer
        return (held > 0)[self.simulation.entries[1]]

    @cached_property
    def logarithms(self) -> np.ndarray:
        """1 / |a| for each variable that reaches the black boxes only as exp(a x + b). Else 0."""
        forms, rates = self.arguments.forms, defaultdict(set)
        uses = [(node.op, arg) for node in nodes_of(forms) for arg in node.args]
        for op, form in [*uses, *(("argument", form) for form in forms)]:
            for node, a in form.terms.items():
                rates[node].add(abs(a) * (op == "exp"))
        found = [rates[node] for node in self.arguments.sources[: len(self.start)]]
        return matrices.ratio(1.0, np.array([max(a) if len(a) == 1 else 0.0 for a in found]), 0.0)

    @property
    def n(self) -> int:
        """The number of inputs."""
        return self.inputs.size

    @property
    def inputs_are_variables(self) -> bool:
        """Otherwise they are arguments, fewer than the variables that reach them."""
        return len(self.differenced) == self.n

    def leaves(self, x: np.ndarray, y: np.ndarray) -> Sweep:
        """F, with its derivatives on demand."""
        return self.F.at(np.concatenate([x, y]))

    @cached_property
    def sites(self) -> list[Group]:
        """The groups that it has if it is `per_call`."""
        return by_box(self.simulation)

    @cached_property
    def groups(self) -> list[Group]:
        return self.sites if self.per_call else [as_one(self.n, self.simulation.outputs)]

    @property
    def coordinates(self) -> Tape:
        """What the surrogate's fits are functions of."""
        return self.arguments if self.per_call else self.inputs

    @property
    def apart(self) -> bool:
        """Whether a call's run is of use even if others at its point are missing."""
        return self.per_call or self.skips

    @cached_property
    def widest(self) -> int:
        """The most inputs that one call has."""
        return min(max((sites.coordinates.shape[1] for sites in self.sites), default=0), self.n)

    @cached_property
    def stages(self) -> int:
        """The length of the longest chain of calls."""
        return len(self.simulation.stages)

    def with_feeders(self, calls: np.ndarray) -> np.ndarray:
        """The marked calls, and those whose outputs reach their arguments."""
        (of_output, of_argument), calls = self.simulation.owners, calls.copy()
        for _ in range(self.stages - 1):
            calls[of_output[calls[of_argument] @ self._feeds > 0]] = True
        return calls

    @cached_property
    def _feeds(self) -> Matrix:
        return dependence_of(self.arguments)[:, len(self.start) :]

    @cached_property
    def curved(self) -> np.ndarray:
        """The indices of the entries of F that are not affine in x."""
        return np.flatnonzero(np.diff(self.F.outputs.matrix[:, len(self.start) :].indptr))

    @cached_property
    def dense(self) -> bool:
        sparse = self.per_call or self.subspace
        return len(self.start) <= max(_DENSE_VARIABLES, 0 if sparse else 2 * self.n)

    @cached_property
    def blocks(self) -> Blocks:
        if self.per_call:
            return Blocks.of_calls(self.simulation, self.arguments, self.inputs)
        return Blocks.one(self.simulation.outputs, self.n, len(self.start))

    @cached_property
    def colours(self) -> list[list[int]]:
        """The inputs, in groups that can be differenced in one evaluation."""
        if self.per_call:
            return self.blocks.inputs.apart(list(range(self.n)))
        return [[i] for i in range(self.n)]

    @property
    def width(self) -> int:
        """The evaluations in one stencil: the paper's n, or fewer where calls share no inputs."""
        return len(self.colours)

    @cached_property
    def identity(self) -> Matrix:
        return matrices.diagonal(np.ones(len(self.start)), self.dense)

    @cached_property
    def selection(self) -> np.ndarray:
        """Which variable each input is, if `inputs_are_variables`."""
        return self.inputs.outputs.matrix.indices

    @cached_property
    def selector(self) -> Matrix:
        return self.identity[self.selection]

    @cached_property
    def varying(self) -> np.ndarray:
        """Whether each entry of F is more than a constant."""
        return np.diff(self.F.outputs.matrix.indptr) > 0

    def sizes_of(self, parts: np.ndarray) -> np.ndarray:
        """Of the objective and each violation. A constant term does not add to the objective's."""
        f, constant = parts[0], self.F.outputs.constants[self.h.roots[0]]
        return np.abs(np.append(min(abs(f), abs(f - constant), abs(f - self.floor)), parts[1:]))

    @cached_property
    def floor(self) -> float:
        """The least value of the objective for any F at all."""
        reach = np.where(self.varying, np.inf, 0.0)
        return float(self.h.ranges(self.F.outputs.constants, reach)[0][self.h.roots[0]])
