"""A Pyomo solver for models with black boxes. Importing it registers `SolverFactory("trfd")`."""

import contextlib as _contextlib

from pyomo_trfd.errors import BlackBoxError, JournalError, UnsupportedModelError
from pyomo_trfd.faces.minimize import minimize
from pyomo_trfd.faces.stand_in import as_ipopt
from pyomo_trfd.modeling.blackbox import BlackBox
from pyomo_trfd.modeling.functions import cvar, huber, maximum, minimum, norm
from pyomo_trfd.programs.labelled import Labelled
from pyomo_trfd.programs.program import Program
from pyomo_trfd.programs.table import Table
from pyomo_trfd.programs.template import Template

with _contextlib.suppress(ImportError):  # Pyomo has that interface here from 6.9.2
    from pyomo_trfd.faces import newer as _newer  # noqa: F401

__all__ = [
    "BlackBox",
    "BlackBoxError",
    "JournalError",
    "Labelled",
    "Program",
    "Table",
    "Template",
    "UnsupportedModelError",
    "as_ipopt",
    "cvar",
    "huber",
    "maximum",
    "minimize",
    "minimum",
    "norm",
]
