"""The names of ordeals, such as `sites+l1+noise+K=9`, and how a seed draws one."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

SHAPES = ("l1", "max", "squares")
TAIL = "cvar"
SKIP, ASYNC = "skip", "async"
LIMITS = ("ineq", "noobj", "infeas")
INTEGERS = ("int", "algint")
ERRORS = ("noise", "loud", "digits", "single")
FAILURES = ("flaky", "failing")
WALLS = ("wall", "sentinel", "lowsentinel", "jump")
JOURNALS = ("resume", "warm")
OPTIONS = ("starts", "batch", "target", "duals", "analysis", "noipopt")
TWINS = ("twin", "biased", "useless", "brittle")
JACOBIANS = ("jacobian", "gaps", "wrong", "paired")
AWAY = ("elsewhere", "partly")

_FAULTS = {*ERRORS, *FAILURES, *WALLS}


class Kind(NamedTuple):
    share: float  # of the draws
    size: int  # K, unless the name gives it
    largest: int  # of the K that are drawn
    words: set[str]  # those that it takes, beside the options


FAMILIES = {
    "units": Kind(0.25, 1, 1, set()),
    "sites": Kind(0.28, 8, 60, {*SHAPES, *LIMITS, *INTEGERS, *_FAULTS}),
    "tanks": Kind(0.15, 12, 60, {"max", "squares", "noobj", "infeas", "algint", *_FAULTS}),
    # 1% of a heater's output is a sixth of all that it must rise.
    "heaters": Kind(0.15, 10, 60, {*SHAPES, "noobj", *INTEGERS, *_FAULTS} - {"loud"}),
    "fit": Kind(0.14, 4, 12, {*SHAPES, *LIMITS, *INTEGERS, *_FAULTS}),
    "column": Kind(0.03, 1, 1, {"int", *_FAULTS}),
    "cases": Kind(0.0, 24, 60, {*SHAPES, TAIL, *LIMITS, *INTEGERS, *_FAULTS}),  # drawn apart
}

# The words of a group exclude each other. With this chance, a draw takes one of them.
_GROUPS: dict[tuple[str, ...], float] = {
    (*SHAPES, TAIL): 0.6,
    LIMITS: 0.35,
    INTEGERS: 0.25,
    ERRORS: 0.4,
    FAILURES: 0.25,
    WALLS: 0.35,
    JOURNALS: 0.15,
    **{(option,): 0.2 if option == "noipopt" else 0.12 for option in OPTIONS},
}
# These have random numbers of their own, so that the rest of a draw does not depend on them.
_KNOWLEDGE: dict[tuple[str, ...], float] = {
    TWINS: 0.15,
    JACOBIANS: 0.15,
    ("table",): 0.12,
    AWAY: 0.08,
    ("stale",): 0.5,
}
_LARGEST_AWAY = 3  # of the K that are drawn, since each round replays the solve
# Without an objective there is nothing to shape or aim at, and walls are placed by the optimum.
_CONFLICTS = {"noobj": {*SHAPES, TAIL, "target"}, "infeas": {*WALLS, "target"}}
# A table of results holds no Jacobian, and the rounds are resumed solves already.
# A box without a function has no runs of its own that could contradict a table.
_CONFLICTS |= {word: {"paired", "analysis", "stale", ASYNC, *JOURNALS} for word in AWAY}


class Combination(NamedTuple):
    family: str
    words: tuple[str, ...]
    size: int

    @classmethod
    def named(cls, name: str) -> "Combination":
        """Raises ValueError for one that makes no sense."""
        family, *words = name.split("+")
        if family not in FAMILIES:
            raise ValueError(f"{name}: the families are {', '.join(FAMILIES)}")
        kind, size = FAMILIES[family], FAMILIES[family].size
        for word in [word for word in words if word.startswith("K=") and kind.largest > 1]:
            if not word[2:].isdecimal() or (size := int(word[2:])) < 1:
                raise ValueError(f"{name}: K must be a positive whole number")
            words.remove(word)
        for i, word in enumerate(words):
            if not _suits(word, family, words[:i]):
                raise ValueError(f"{name}: {word!r} does not go with what is before it")
        return cls(family, tuple(words), size)

    def __str__(self) -> str:
        size = [f"K={self.size}"] if FAMILIES[self.family].largest > 1 else []
        return "+".join([self.family, *self.words, *size])


def _suits(word: str, family: str, others: list[str]) -> bool:
    def clashes(other: str) -> bool:
        rivals = any(word in group and other in group for group in _GROUPS | _KNOWLEDGE)
        return rivals or word in _CONFLICTS.get(other, ()) or other in _CONFLICTS.get(word, ())

    known = word in {*FAMILIES[family].words, *JOURNALS, *OPTIONS, SKIP, ASYNC, *chain(*_KNOWLEDGE)}
    return known and not any(map(clashes, others)) and (word != "stale" or "table" in others)


def draws(seed: int, cases: bool = False, given: Sequence[str] = ()) -> Iterator[Combination]:
    """Of one family and size, without end, since the first may have no reference.

    With `cases` it is that family. Each has the `given` words.
    """
    rng = np.random.default_rng([seed, 1])  # apart from the numbers of the model itself
    family = str(rng.choice(list(FAMILIES), p=[kind.share for kind in FAMILIES.values()]))
    size = int(math.exp(rng.uniform(0, math.log(FAMILIES[family].largest + 1))))
    if cases:
        family, size = "cases", int(rng.integers(2, FAMILIES["cases"].largest + 1))
    groups = {} if family == "units" else _GROUPS
    most_away = _LARGEST_AWAY * (4 if cases else 1)
    knowledge = {g: p for g, p in _KNOWLEDGE.items() if g != AWAY or size <= most_away}
    streams = (rng, groups), (np.random.default_rng([seed, 2]), knowledge)
    while True:
        words = [*given, *["int"] * (family == "column")]
        for stream, chances in streams:
            for group, chance in chances.items():
                suited = [word for word in group if _suits(word, family, words)]
                if suited and stream.random() < chance:
                    words.append(str(stream.choice(suited)))
        yield Combination(family, tuple(words), size)
