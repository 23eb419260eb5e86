"""The solvers under test, and the suites that each one takes."""

from collections.abc import Collection
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.peers import store
from benchmarks.peers.isolation import run_isolated
from benchmarks.peers.setting import Setting
from benchmarks.peers.sweep import DIFFERENCES, RADII, Steps, run_at_its_best
from benchmarks.problem import Problem
from benchmarks.suites import SUITES
from benchmarks.trace import Trace

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Ours:
    """trfd with some options. It is always run afresh."""

    suites: Collection[str]
    options: dict[str, Any] = field(default_factory=dict)
    parallel: bool = False  # whether it has n+1 workers, and its rounds are counted
    batch: bool = False  # whether it asks for n+1 runs at a time

    def takes(self, problem: Problem) -> bool:
        return True

    def run(self, problem: Problem) -> Trace:
        from benchmarks.runner import run_trfd  # here, to keep Pyomo out of the peers' processes

        batch_size = {"batch_size": problem.n + 1} if self.batch else {}
        return run_trfd(problem, count_rounds=self.parallel, **self.options, **batch_size)


@dataclass(frozen=True)
class Peer:
    """Another solver. It runs under a time cap, unless its trace has been kept."""

    suites: Collection[str]
    distribution: str
    module: str  # in benchmarks.peers
    function: str = "solve"
    scaled: bool = False  # whether it gets the problem in units of the start
    cap: float = 30.0  # seconds of CPU time for one problem
    only_squares: bool = False
    steps: Steps = ()  # on a job it gets the best of these, under the best scaling
    few_steps: Steps = (None,)  # the same for the other swept problems, whose solves are long
    rescale: bool = True  # false for a peer on which no scaling has an effect

    def takes(self, problem: Problem) -> bool:
        return problem.outer == "squares" or not self.only_squares

    @property
    def version(self) -> str | None:
        try:
            return metadata.version(self.distribution)
        except metadata.PackageNotFoundError:
            return None

    def run(self, problem: Problem) -> Trace:
        entry_point = f"benchmarks.peers.{self.module}:{self.function}"
        steps = self.steps if problem.simulator else self.few_steps if problem.swept else ()
        modules = [self.module, "preparation", "differences", "setting"]
        sources = [*(f"peers/{module}.py" for module in modules), "epigraph.py"]
        sources += ["peers/sweep.py"] if steps else []
        settings = f"{entry_point} {self.version} {self.scaled} {self.cap:g} {steps}"
        path = store.path_for(problem, settings, [_FOLDER / source for source in sources])
        if not path.exists():
            if steps:
                trace = run_at_its_best(entry_point, problem, steps, self.cap, self.rescale)
            else:
                setting = Setting("start" if self.scaled else "none")
                trace = run_isolated(entry_point, problem, setting, self.cap)
            store.save(path, trace)
        return store.load(path, problem)


Solver = Ours | Peer

_ALL = tuple(SUITES)
_CLEAN = ("l1", "minimax", "squares", "scalar", "constrained", "stress", "design", "peaks")
_PUBLISHED = ("l1", "minimax", "constrained", "design")
_JOBS = ("jobs", "jobs-held-out")
_WIDE = ("wide", "wide-held-out")
_LARGE = ("large", "large-held-out")
# No peer takes a cheap model or a Jacobian, and `classic` ignores them.
_PLAIN = tuple(suite for suite in _ALL if not suite.startswith(("coarse", "wide-jacobian")))
_FUNCTIONS = tuple(suite for suite in _PLAIN if suite not in (*_JOBS, *_WIDE, *_LARGE))
_FITS = ("squares-noisy", "peaks")
_SCALAR = ("scalar", "scalar-noisy")

# Scaling helps some peers and hurts others. Each runs in its better form, or in both. On the
# jobs and the other swept suites the sweep chooses the scaling, so only the plain name takes them.
SOLVERS: dict[str, Solver] = {
    "accelerated": Ours(_ALL, {"method": "accelerated"}),
    "accelerated-parallel": Ours(["l1", "scalar"], {"method": "accelerated"}, parallel=True),
    "accelerated-batch": Ours(_ALL, {"method": "accelerated"}, parallel=True, batch=True),
    "accelerated-noise0": Ours(_CLEAN, {"method": "accelerated", "noise": 0}),
    "classic": Ours(_PLAIN, {"method": "classic"}),
    "classic-p2": Ours(["minimax"], {"method": "classic", "trust_region_norm": 2}),
    "slsqp": Peer([*_JOBS, *_WIDE, *_FUNCTIONS], "scipy", "slsqp", steps=DIFFERENCES),
    "slsqp-scaled": Peer(_FUNCTIONS, "scipy", "slsqp", scaled=True),
    "least_squares": Peer(
        [*_JOBS, *_LARGE], "scipy", "least_squares", only_squares=True, steps=DIFFERENCES
    ),
    "least_squares-scaled": Peer(
        ["squares", *_FITS], "scipy", "least_squares", scaled=True, only_squares=True
    ),
    "dfo-ls": Peer(
        [*_JOBS, "squares", "squares-noisy"], "DFO-LS", "dfo_ls", only_squares=True, steps=RADII
    ),
    "dfo-ls-scaled": Peer(_FITS, "DFO-LS", "dfo_ls", scaled=True, only_squares=True),
    "dfo-ls-noise": Peer(
        _JOBS, "DFO-LS", "dfo_ls", "solve_for_noise", only_squares=True, steps=RADII
    ),
    "dfo-ls-noise-scaled": Peer(
        ["squares-noisy"], "DFO-LS", "dfo_ls", "solve_for_noise", scaled=True, only_squares=True
    ),
    "dfo-ls-growing": Peer(_LARGE, "DFO-LS", "dfo_ls", "solve_growing", few_steps=(0.5, 0.1)),
    "es-mda": Peer(
        _LARGE,
        "iterative-ensemble-smoother",
        "smoother",
        few_steps=(50, 100, 200, 400),
        rescale=False,
    ),
    "tranquilo": Peer(
        [*_JOBS, "squares", *_FITS], "tranquilo", "tranquilo_ls", only_squares=True, steps=RADII
    ),
    "cobyla": Peer([*_JOBS, "design"], "scipy", "powell", "cobyla", steps=RADII),
    "manifold": Peer([*_JOBS, "l1", "minimax"], "ibcdfo", "manifold_sampling", cap=12, steps=RADII),
    "manifold-scaled": Peer(
        ["minimax", "stress"], "ibcdfo", "manifold_sampling", scaled=True, cap=12
    ),
    "cobyqa": Peer(
        [*_JOBS, *_WIDE, *_PUBLISHED, *_SCALAR],
        "scipy",
        "powell",
        "cobyqa",
        cap=8,
        steps=RADII,
        few_steps=(0.1,),  # its default of 1 would span the whole of a scaled range
    ),
    "cobyqa-scaled": Peer(_SCALAR, "scipy", "powell", "cobyqa", scaled=True, cap=8),
    "nelder-mead": Peer(_JOBS, "scipy", "nelder_mead", steps=RADII),
    "nelder-mead-scaled": Peer(
        [*_SCALAR, "l1-noisy", "minimax-noisy", "walls"], "scipy", "nelder_mead", scaled=True
    ),
    "nomad": Peer(
        [*_JOBS, *_PUBLISHED, "minimax-6digits", "l1-failures"],
        "PyNomadBBO",
        "nomad",
        cap=6,
        steps=RADII,
    ),
}
