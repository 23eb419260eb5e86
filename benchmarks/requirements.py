"""The simulators that some suites need, and how to get them."""

import shutil
import sys
from collections.abc import Iterable
from importlib.util import find_spec

INSTALL = 'pip install ".[benchmarks]"'

_MODULES = {
    "jobs": ["wntr", "six"],
    "jobs-held-out": ["cantera", "CoolProp"],
    "wide": ["neuralfoil"],
    "wide-jacobian": ["neuralfoil"],
    "wide-jacobian-5": ["neuralfoil"],
    "wide-held-out": ["floris", "openaerostruct", "skfem"],
}
_PROGRAMS = {"jobs-held-out": ["ngspice"]}


def runnable(suites: Iterable[str]) -> list[str]:
    """The suites whose simulators are installed. The others are named on stderr."""
    kept = []
    for suite in suites:
        if missing := _missing(suite):
            print(f"Leaving out {suite}, which needs {'; '.join(missing)}", file=sys.stderr)
        else:
            kept.append(suite)
    return kept


def _missing(suite: str) -> list[str]:
    modules = [name for name in _MODULES.get(suite, []) if not find_spec(name)]
    programs = [name for name in _PROGRAMS.get(suite, []) if not shutil.which(name)]
    missing = [f"{' and '.join(modules)}: {INSTALL}"] if modules else []
    return missing + [
        f"{name}: apt-get install {name}, or brew install {name}" for name in programs
    ]
