"""Seeded models with known optima, behind simulators that misbehave, with features in combination.

What trfd claims is judged by the true function. A combination is a family and words joined by "+",
such as `sites+l1+noise+K=9`. Words in brackets exclude each other.

families   units    one call in awkward units; the seed draws its shape and faults
           sites    K calls of two arguments, with a budget
           tanks    K stirred tanks, with a call in each balance
           heaters  K outputs near 300, whose inputs start at 1e-3 to 1e-5
           fit      one call of K inputs
           column   one call of stages and flow
           cases    K calls of the same variables: one is odd, and one binds late
objective  [l1 max squares cvar], else a sum; `cvar` is for `cases`
model      [ineq noobj infeas]  simulated limits; those without an objective; limits beyond reach
           [int algint]         an integer as an argument; one in the algebra alone
simulator  [noise loud digits single]        of 1e-4; of 1e-2; six digits; single precision
           [flaky failing]                   10% of the evaluations fail; 3% of the calls do
           [wall sentinel lowsentinel jump]  past the optimum: a failure; 1e20; -9999; 30% worse
options    starts batch target duals analysis noipopt skip [resume warm]
           async  eight workers that never wait, on a simulated clock
knowledge  [twin biased useless brittle]  a cheap model: 1% off; 20% off; constant or negated; 30%
                                          of its runs fail
           [jacobian gaps wrong paired]   right; partly NaN; partly wrong; `jacobian=True`
           table                          earlier runs, some failed and some outside the bounds
           stale                          after `table`: it is 0.3% to 30% off, and some of its rows
                                          lie close to the optimum
           [elsewhere partly]             runs made elsewhere: all; those of every second call
"""

from typing import Any

from benchmarks.ordeals.combinations import ASYNC, SKIP, Combination, draws
from benchmarks.ordeals.judge import Judge, Result
from benchmarks.ordeals.ordeal import Ordeal
from benchmarks.ordeals.plant import NoReference, Plant
from benchmarks.ordeals.units import Units

MIXED = "mixed"  # in place of a combination, lets the seed draw one
# Each such name with whether its family is `cases`, and the words that it always has.
DRAWN = {
    MIXED: (False, ()),
    "mixed-cases": (True, (SKIP,)),
    "mixed-async": (False, (ASYNC,)),
    "mixed-cases-async": (True, (SKIP, ASYNC)),
}


def prepare(seed: int, name: str) -> tuple[Ordeal, Combination]:
    """Raises ValueError for a name that makes no sense, or has no reference with this seed."""
    candidates = draws(seed, *DRAWN.get(name, ()))
    while True:
        combination = next(candidates) if name in DRAWN else Combination.named(name)
        try:
            units = combination.family == "units"
            return Units(seed) if units else Plant(combination, seed), combination
        except NoReference:
            if name not in DRAWN:
                raise


def undergo(seed: int, name: str = "units", again: bool = False, **options: Any) -> Result:
    """`again` solves once more from an `optimal` answer. The options go to every solve."""
    return Judge(*prepare(seed, name), seed, options).verdict(again)
