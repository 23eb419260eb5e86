"""The smooth functions of one argument, each with its first two derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Elementwise = Callable[[Any], Any]


class Function(NamedTuple):
    value: Elementwise
    slope: Elementwise
    bend: Elementwise


def _unit_huber(u: Any) -> Any:
    inner = np.clip(u, -1, 1)
    return inner * (u - inner / 2)


FUNCTIONS = {
    "exp": Function(np.exp, np.exp, np.exp),
    "log": Function(np.log, lambda u: 1 / u, lambda u: -1 / u**2),
    "sin": Function(np.sin, np.cos, lambda u: -np.sin(u)),
    "cos": Function(np.cos, lambda u: -np.sin(u), lambda u: -np.cos(u)),
    "tan": Function(np.tan, lambda u: np.cos(u) ** -2, lambda u: 2 * np.tan(u) / np.cos(u) ** 2),
    "sinh": Function(np.sinh, np.cosh, np.sinh),
    "cosh": Function(np.cosh, np.sinh, np.cosh),
    "tanh": Function(
        np.tanh, lambda u: np.cosh(u) ** -2, lambda u: -2 * np.tanh(u) / np.cosh(u) ** 2
    ),
    "asin": Function(np.arcsin, lambda u: (1 - u**2) ** -0.5, lambda u: u * (1 - u**2) ** -1.5),
    "acos": Function(np.arccos, lambda u: -((1 - u**2) ** -0.5), lambda u: -u * (1 - u**2) ** -1.5),
    "atan": Function(np.arctan, lambda u: 1 / (1 + u**2), lambda u: -2 * u / (1 + u**2) ** 2),
    "asinh": Function(np.arcsinh, lambda u: (u**2 + 1) ** -0.5, lambda u: -u * (u**2 + 1) ** -1.5),
    "acosh": Function(np.arccosh, lambda u: (u**2 - 1) ** -0.5, lambda u: -u * (u**2 - 1) ** -1.5),
    "atanh": Function(np.arctanh, lambda u: 1 / (1 - u**2), lambda u: 2 * u / (1 - u**2) ** 2),
    "huber": Function(_unit_huber, lambda u: np.clip(u, -1, 1), lambda u: 1.0 * (np.abs(u) <= 1)),
    "identity": Function(np.positive, np.ones_like, np.zeros_like),
    "step": Function(lambda u: 1.0 * (u >= 0), np.zeros_like, np.zeros_like),
}


def power(p: float) -> Function:
    return Function(
        lambda u: u**p, lambda u: p * u ** (p - 1), lambda u: p * (p - 1) * u ** (p - 2)
    )


def even_power(p: float) -> Function:
    """|u|ᵖ."""
    return Function(
        lambda u: np.abs(u) ** p,
        lambda u: p * np.copysign(np.abs(u) ** (p - 1), u),
        lambda u: _bend(u, p),
    )


def odd_power(p: float) -> Function:
    """|u|ᵖ with the sign of u."""
    return Function(
        lambda u: np.copysign(np.abs(u) ** p, u),
        lambda u: p * np.abs(u) ** (p - 1),
        lambda u: np.sign(u) * _bend(u, p),
    )


def _bend(u: Any, p: float) -> Any:
    """For p < 2 it is infinite at zero, where flows often start. No solver can use that."""
    return p * (p - 1) * np.where(u == 0, 1.0 * (p == 2), np.abs(u + (u == 0)) ** (p - 2))


POWERS = {"power": power, "even_power": even_power, "odd_power": odd_power}


def function(op: str, exponent: float) -> Function | None:
    return POWERS[op](exponent) if op in POWERS else FUNCTIONS.get(op)
