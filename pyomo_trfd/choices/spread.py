"""Starts spread over the bounds and Ω."""

import math

import numpy as np
from scipy.stats import qmc

from pyomo_trfd.method.scales import Scales
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.stopping import Reason, Stop
from pyomo_trfd.subproblem.data import Stepper

_AROUND = 3.0  # times its size: how far a variable is spread where no bound says
_NO_BOUND = 1e4  # times its size: a bound so far out says nothing of where it belongs
_DECADES = 1e3  # the ratio of positive bounds from which the logarithm is spread
_DRAWS = 64  # for each start, among which those that lie in Ω come first
_TINY = 1e-3  # a smaller start is taken to tell the variable's size
_YIELDING = 1e3  # how much more readily the variables that are not spread are moved into Ω


class Sampler:
    """A box, each side linear, logarithmic or in ranks. `place` maps it onto the unit cube."""

    def __init__(self, problem: Problem, stepper: Stepper, start: np.ndarray, seed: int) -> None:
        self._problem, self._stepper, self._start, self._seed = problem, stepper, start, seed
        omega = problem.omega
        size = np.where((start != 0) & (abs(start) < _TINY), abs(start), np.maximum(abs(start), 1))
        size = np.where(np.isnan(problem.given_scales), size, problem.given_scales)
        positive = (omega.lower > 0) & ~problem.integer & (omega.upper < math.inf)
        self._logarithmic = positive & (omega.upper >= _DECADES * omega.lower)
        self._logarithmic &= omega.lower * _NO_BOUND**2 > start  # else it only stands for zero
        ends = np.array([omega.lower, omega.upper])
        far = (np.abs(ends - start) > _NO_BOUND * size) & ~self._logarithmic
        ends = np.where(far, start + [[-_AROUND], [_AROUND]] * size, ends)
        self._low, self._high = self._warped(ends) + [[-0.5], [0.5]] * problem.integer
        # The model is exact in the others, so where they start decides nothing.
        self.varied = ~problem.exact | problem.integer | bool(omega.curved.size)

    def _warped(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._logarithmic, np.log(x), self._problem.lattice.ranks(x))

    def place(self, x: np.ndarray) -> np.ndarray:
        return ((self._warped(x) - self._low) / (self._high - self._low))[..., self.varied]

    def scales(self, x: np.ndarray, share: float) -> Scales:
        """A start that chance has put near zero says nothing of a variable's size."""
        lattice = self._problem.lattice
        widths = (self._high - self._low) * np.where(lattice.integer, lattice.gaps(x), 1)
        sizes = np.where(self._logarithmic, x, share * widths)
        sizes = np.where(self.varied, sizes, np.abs(x))
        return Scales.at_start(self._problem, sizes)

    def starts(self, count: int) -> list[np.ndarray]:
        """Up to so many. More of them begin with the same ones, so that a journal serves."""
        problem, omega = self._problem, self._problem.omega
        if not (count and self.varied.any()):
            return []
        sequence = qmc.Sobol(int(self.varied.sum()), seed=self._seed)
        inequalities = ~omega.equalities
        draws = count * (_DRAWS if inequalities.any() or problem.integer.all() else 1)
        xs = np.tile(self._warped(self._start), (draws, 1))
        shares = sequence.random_base2(math.ceil(math.log2(draws)))[:draws]
        xs[:, self.varied] = self._low[self.varied] + shares * (self._high - self._low)[self.varied]
        xs = problem.lattice.values(np.where(problem.integer, np.round(xs), xs))
        xs = omega.clip(np.where(self._logarithmic, np.exp(xs), xs))
        ordered = sorted(xs, key=lambda x: omega.missed(x)[inequalities].any())
        found = {self._start.tobytes(): self._start}
        for x in ordered[: 4 * count]:
            if len(found) <= count and (inside := self._entered(x)) is not None:
                found[inside.tobytes()] = inside
        return list(found.values())[1:]

    def _entered(self, x: np.ndarray) -> np.ndarray | None:
        scales = self.scales(x, 1.0)
        follows = scales.algebraic & ~self._problem.integer & ~scales.algebraic.all()
        try:
            return self._stepper.enter(x, scales.size(x) * np.where(follows, _YIELDING, 1))
        except Stop as stop:
            if stop.reason is Reason.TIME:
                raise
            return None
