"""Who solves a subproblem, and who is next if that fails."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_trfd.options import Options
from pyomo_trfd.problem import terms
from pyomo_trfd.problem.triple import Problem
from pyomo_trfd.subproblem import handover, nonlinear
from pyomo_trfd.subproblem.clock import Clock
from pyomo_trfd.subproblem.compiled import Compiled, NumericProgram, Solution
from pyomo_trfd.subproblem.condensed import solve_condensed
from pyomo_trfd.subproblem.formulation import Dimensions, Formulation
from pyomo_trfd.subproblem.instance import Instance
from pyomo_trfd.subproblem.linear import Highs, solve_with_piqp
from pyomo_trfd.subproblem.sequential import solve_sequentially

INSTALL = 'pip install "pyomo-trfd[ipopt-wheels]"'
_MANY_ROWS = 250  # beyond, `condensed` beats both HiGHS and piqp on a dense Jacobian

Backend = Callable[[NumericProgram], Solution | None]


class Solved(NamedTuple):
    name: str  # of the solver
    program: NumericProgram
    solution: Solution

    @property
    def u(self) -> np.ndarray:
        return self.solution.w[: self.program.n]


class Solvers:
    def __init__(self, problem: Problem, subsolver: str | None, clock: Clock) -> None:
        if subsolver and (subsolver == "trfd" or not handover.is_available(subsolver)):
            raise ValueError(f"The subsolver {subsolver!r} is not an available Pyomo solver")
        self._problem, self._clock = problem, clock
        self._curved = False  # whether any program was
        self.subsolver = handover.Subsolver(subsolver) if subsolver else None
        self._highs = Highs()
        self._models: dict[Dimensions, tuple[Formulation, Compiled]] = {}
        self.used: dict[str, None] = {}  # an ordered set, of those whose answers were taken

    @functools.cached_property
    def _executable(self) -> handover.Subsolver | None:
        return _ipopt_executable()

    def answers(self, instance: Instance, second_best: bool = True) -> Iterator[Solved]:
        """Answers by one way after another, for as long as the caller wants more."""
        formulation, compiled = self._model(instance.shape)
        program = NumericProgram(compiled, instance, self._clock)
        self._curved |= program.is_curved
        outside = filter(None, [self.subsolver, self._executable if program.is_curved else None])
        ways: list[tuple[str, Backend]]
        ways = [(solver.name, functools.partial(solver, formulation)) for solver in outside]
        ways += self._backends(program)
        yield from self._tried(program, ways if second_best else ways[:1])
        if instance.curved.size and second_best:
            program = self.straight_program(instance)
            yield from self._tried(program, self._backends(program))

    def straight_program(self, instance: Instance) -> NumericProgram:
        return NumericProgram(
            self._model(instance.shape)[1], instance, self._clock, straighten=True
        )

    def straightened(self, instance: Instance) -> np.ndarray | None:
        """u for the instance with Ω linearized, from the first built-in solver that suits."""
        program = self.straight_program(instance)
        answer = next(self._tried(program, self._backends(program)), None)
        return answer.u if answer and answer.solution.converged else None

    @property
    def lacks_ipopt(self) -> bool:
        """Whether there have been curved programs, and no Ipopt to take them."""
        return self._curved and not (nonlinear.import_cyipopt() or self._executable)

    @property
    def remedy(self) -> str:
        """For subproblems that no solver could solve."""
        if self.lacks_ipopt:
            return f"Install Ipopt: {INSTALL}."
        return "Scale the model, or name another solver with subsolver=."

    def _tried(
        self, program: NumericProgram, backends: list[tuple[str, Backend]]
    ) -> Iterator[Solved]:
        for name, backend in backends:
            self._clock.check()
            solution = backend(program)
            self._clock.check()  # so that a solver that was cut short is not taken to have failed
            if solution:
                yield Solved(name, program, solution)

    def _backends(self, program: NumericProgram) -> list[tuple[str, Backend]]:
        slsqp: tuple[str, Backend] = "slsqp", nonlinear.solve_with_slsqp
        if program.is_curved and nonlinear.import_cyipopt():
            return [("ipopt", nonlinear.solve_with_ipopt), slsqp]
        if program.is_curved:
            return [slsqp, ("sqp", functools.partial(solve_sequentially, solve_qp=self._qp))]
        interior, large = self._interior(program), self._is_large(program)
        if program.P is not None:
            return [*interior, ("highs", self._vertex), slsqp]
        if large:
            return [*interior, ("highs", self._highs)]
        return [("highs", self._highs), *interior]

    def _is_large(self, program: NumericProgram) -> bool:
        return len(program.b) > _MANY_ROWS and self._problem.dense

    def _interior(self, program: NumericProgram) -> list[tuple[str, Backend]]:
        interior: list[tuple[str, Backend]] = [
            ("piqp", solve_with_piqp),
            ("piqp", functools.partial(solve_with_piqp, careful=True)),
        ]
        return [("condensed", solve_condensed), *interior] if self._is_large(program) else interior

    def _qp(self, program: NumericProgram) -> Solution | None:
        solution = None
        for answer in self._tried(program, self._interior(program)):
            if (solution := answer.solution).converged:
                break
        return solution

    def _vertex(self, program: NumericProgram) -> Solution | None:
        """For a QP that piqp failed on: the best point on the way to the LP's solution."""
        solution = self._highs(program)
        if solution and program.instance.shape.objective:
            slope, bend = program.c @ solution.w, solution.w @ (program.P @ solution.w)
            solution.w *= min(1.0, -slope / bend) if bend > 0 else 1.0
            solution.converged = bool(bend <= 1e-9 or slope >= -1e-9)
        return solution

    def _model(self, shape: Dimensions) -> tuple[Formulation, Compiled]:
        if shape not in self._models:
            formulation = Formulation(self._problem.h, self._problem.omega, shape)
            self._models[shape] = formulation, Compiled(formulation)
        return self._models[shape]


def _ipopt_executable() -> handover.Subsolver | None:
    wanted = nonlinear.import_cyipopt() is None and handover.is_available("ipopt")
    return handover.Subsolver("ipopt") if wanted else None


def plan(problem: Problem, options: Options, p: float) -> str:
    """Who will get the subproblems, for the log."""
    h, g = problem.h, problem.omega.g
    nested = [b.term for b in h.branches if b.parent != h.roots[0]] + [b.term for b in g.branches]
    curved = any(term.degree > 1 for term in nested) or any(
        branch.term is terms.NORM for branch in [*h.branches, *g.branches]
    )
    if problem.full_space:
        return "Ipopt (cyipopt), on the algebra and a model of the black boxes"
    if not (curved or p == 2 or problem.omega.curved.size):
        squares = options.method != "classic" or any(b.term.degree > 1 for b in h.branches)
        built_in = "HiGHS for LPs" + ", piqp for QPs" * squares
    elif nonlinear.import_cyipopt():
        built_in = "Ipopt (cyipopt)"
    elif _ipopt_executable():
        built_in = "Ipopt (executable)"
    else:
        built_in = f"SLSQP or a sequence of QPs, as Ipopt is missing: {INSTALL}"
    return f"{options.subsolver}; else {built_in}" if options.subsolver else built_in
