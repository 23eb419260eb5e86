"""The names in a table's header, and which of them a user means."""

import re
import unicodedata
from collections.abc import Sequence

_BRACKETED_UNIT = re.compile(r"(?<=.)(\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\})$")
_UNIT = re.compile(
    r"""[\[({<].* | (?![nN]/[aA]|\#).*[/%°^].* | -* | 1
    | [pnuμmcdhkMG]? (m|s|g|l|L|A|K|V|W|J|N|F|H|C|Pa|Hz|Wh|eV|mol|bar|[oO]hm|Ω) [23²³]?
    | (?i: sec(ond)?s? | min(ute)?s? | h(ou)?rs? | h | d(ays?)? | y(ea)?rs? | deg\w* | rad | db
         | f(ee)?t | in | psi[ag]? | atm | gpm | cfs | lps | lbf?s? | rpm | ppm | kelvin
         | celsius | (met|lit)(er|re)s? | (volt|amp|watt|ohm|gram)s? | hertz | percent )""",
    re.VERBOSE,
)


def is_unit(word: str) -> bool:
    return bool(_UNIT.fullmatch(word))


def are_units(words: Sequence[str]) -> bool:
    """Whether a line has units rather than names. Not all units can be known."""
    others = [word for word in words if not is_unit(word)]
    return 2 * len(others) <= len(words) and not any(len(word) > 3 for word in others)


def squeezed(name: str) -> str:
    """The name without blanks, and with one spelling of each letter."""
    return "".join(unicodedata.normalize("NFKC", name).split())


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[list[int]] | None:
    """For each wanted name the columns that match it best, or None if one has no match.

    Case and a unit in brackets count only where they tell columns apart, as with t and T.
    """
    spellings: dict[tuple[int, str], list[int]] = {}
    for place, name in enumerate(names):
        whole = squeezed(name).rstrip(":")
        bare = _BRACKETED_UNIT.sub("", whole).rstrip(",_")
        for key in enumerate([whole, bare, whole.casefold(), bare.casefold()]):
            spellings.setdefault(key, []).append(place)
    places = []
    for exact in (squeezed(name).rstrip(":") for name in wanted):
        keys = enumerate([exact, exact, exact.casefold(), exact.casefold()])
        places.append(next((spellings[key] for key in keys if key in spellings), []))
    return places if all(places) else None


def in_order_of(outputs: Sequence[str], names: Sequence[str | int]) -> tuple[str | int, ...]:
    """A reader's names in the order of a black box's outputs, if those are among them."""
    words = [name if isinstance(name, str) else "" for name in names]  # a position has no name
    if places := places_of(outputs, words):
        chosen = tuple(names[place] for place, *others in places if not others)
        if len(set(chosen)) == len(outputs):
            return chosen
    folded = [output.casefold() for output in outputs]
    for name, opposite in zip(words, folded, strict=False):
        if len(names) == len(outputs) and name.casefold() in set(folded) - {opposite}:
            raise ValueError(
                f"The reader gives {list(names)}, and the outputs are {list(outputs)}, with "
                f"{name!r} in another place. List both in one order, or use the same names."
            )
    return tuple(names)
