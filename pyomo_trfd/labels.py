"""Data that carry labels: mappings, pandas's Series and DataFrames, named tuples, NumPy's records.

Everything that a user gives for each output passes through `in_order`, so no label is ignored.
"""

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any


class LabelError(ValueError):
    """Its text goes on from a verb, as in "it has ..."."""


def labelled(data: Any) -> list[tuple[Any, Any]]:
    """Each label with its entry, or nothing. Those of a table are its columns."""
    if isinstance(data, Mapping) or (hasattr(data, "iloc") and hasattr(data, "items")):
        return list(data.items())
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        return list(zip(data._fields, data, strict=True))
    fields = getattr(getattr(data, "dtype", None), "names", None)
    return [(field, data[field]) for field in fields or ()]


def places_of(name: str, labels: Sequence[Any]) -> list[int]:
    """Case and surrounding spaces count only where a label has the exact spelling."""
    texts = [(k, label) for k, label in enumerate(labels) if isinstance(label, str)]
    exact = [k for k, label in texts if label == name]
    return exact or [k for k, label in texts if label.strip().lower() == name.strip().lower()]


def mentions_of(name: str, labels: Sequence[Any]) -> list[int]:
    """The labels that hold it as a word, as "mass_kg" holds "mass"."""
    word = re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", re.IGNORECASE)
    return [k for k, label in enumerate(labels) if isinstance(label, str) and word.search(label)]


def in_order(data: Any, names: Sequence[str] | None, strict: bool = False) -> Any:
    """The entries with these names, or `data` itself if it can only be taken by position.

    That is so if its labels, if any, mention no name in another place, unless it is a mapping or
    `strict` is set. Without that, a DataFrame may have the names on either axis.
    """
    if not names:
        return data
    is_frame = hasattr(data, "axes") and hasattr(data, "columns")
    by_rows = is_frame and not strict and any(places_of(name, data.index) for name in names)
    pairs = labelled(data.T if by_rows else data)
    labels, entries = [label for label, _ in pairs], [entry for _, entry in pairs]
    if not (isinstance(data, Mapping) or any(isinstance(label, str) for label in labels)):
        return data
    exact = dict(pairs)
    if len(exact) == len(pairs) and all(name in exact for name in names):
        return [exact[name] for name in names]
    # A label that is one name's exact spelling cannot stand for another.
    places = [
        [k for k in places_of(name, labels) if labels[k] == name or labels[k] not in names]
        for name in names
    ]
    if all(len(found) == 1 for found in places):
        return [entries[k] for (k,) in places]
    hints = (found or mentions_of(n, labels) for n, found in zip(names, places, strict=True))
    in_place = all(not found or k in found for k, found in enumerate(hints))
    if in_place and not (strict or isinstance(data, Mapping)):
        return data
    name, found = next((n, f) for n, f in zip(names, places, strict=True) if len(f) != 1)
    raise LabelError(f"{'several' if found else 'no'} {name!r} among {reprlib.repr(list(labels))}")
