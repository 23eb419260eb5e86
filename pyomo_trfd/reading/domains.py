"""Which values a Var's domain allows."""

import math
from numbers import Real
from typing import Any

import numpy as np

from pyomo_trfd.algebra.reader import Unreadable
from pyomo_trfd.problem.lattice import Domain, Steps

LONGEST_LIST = 10_000
_SLACK = 1e-9  # of a step or a value: a bound such as 0.3 / 0.1 means 3


def domain_of(variable: Any) -> Domain:
    if variable.is_integer():
        return Steps()
    if variable.is_continuous():
        return None
    domain = variable.domain
    if domain.isfinite() and len(domain) <= LONGEST_LIST:
        for member in domain:
            if not (isinstance(member, Real) and math.isfinite(member)):
                raise Unreadable(
                    variable, f"has {member!r} in its domain. Give it a set of finite numbers."
                )
        return np.unique(np.array(list(domain), dtype=float))
    *ends, step = domain.get_interval()
    if step and (ends := [end for end in ends if end is not None]):
        return Steps(float(ends[0]), abs(float(step)))
    raise Unreadable(
        variable,
        f"has a domain that is neither an interval, nor a step, nor a list of up to "
        f"{LONGEST_LIST:,} numbers. Write its gaps with binary variables.",
    )


def narrowed(domain: Domain, lower: float, upper: float) -> tuple[float, float]:
    """The least and greatest value within the bounds. They cross if there is none."""
    if domain is None:
        return lower, upper
    if isinstance(domain, Steps):
        origin, step = domain
        low = np.ceil((lower - origin) / step - _SLACK)
        high = np.floor((upper - origin) / step + _SLACK)
        return float(origin + low * step), float(origin + high * step)
    slack = _SLACK * np.abs(domain)
    inside = domain[(domain + slack >= lower) & (domain - slack <= upper)]
    return (float(inside[0]), float(inside[-1])) if inside.size else (math.inf, -math.inf)
