"""Numbers that follow their labels in a program's output."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pyomo_trfd.programs.names import is_unit, squeezed
from pyomo_trfd.programs.numbers import apart, exponents_joined, is_number, single_values
from pyomo_trfd.programs.text import File, Reader, Unreadable, line_at, names_from, quote, visible

MAX_CHARACTERS_AFTER_LABEL = 400

_BETWEEN = re.compile(
    r"""["']?
    # LTspice's name: expression=value. A plain word counts if no further pair follows on the line.
    (?: :\ + (?![-+]?[.\d]+(?![\w.]*[-+*/][^\W\d]) | (?i:\w*(?:err|fail|code|status)\w*)\ ?=)
        (?: \w+ (?!.*=.*=) | (?=\S*[-+*/(]) [^\s=,;()]* (?:\([^\s=]*\)[^\s=,;()]*)? ) \ ?= )?
    (?: [^\S\n] | [=:,;|~≈>] | ->| \.{2,} | \.(?!\d) | [-_]{2,}(?=\s) | (?:is|was)\b
      | \((?![-+.\d\s,eEdD]+\))[^()\n]*\) | \[(?![-+.\d\s,eE]+\])[^\[\]\n]*\]  # a unit
      | \[1\](?=\ +\S) | \[-\] | \(-\) )*""",
    re.VERBOSE,
)
_VALUE = re.compile(
    r"""(?: ["'] | \[\ * )? (?P<number>
        [-+]?(?: 1\.\#\w+ | (?:nan|na|infinity|inf)\b | ∞ | \*{2,}
               | \.?\d (?:[\d.,'’\xa0\u2009\u202f]*\d)? (?:\.(?=[edq][-+]?\d))? )
        (?: [edq]?[-+][\d.]*\d | [edq]\d+ )* )""",
    re.VERBOSE | re.IGNORECASE,
)
# What would make the digits so far only a part of the value: 4.7k, 1/2, 2 x 10^3, 1+2j, 12:30.
_GOES_ON = re.compile(
    r"""(?-i:[fpnuμmkKMgGtT]) | [edq](?![a-z]) | [ij]\b | \.?[-+](?!/?-) | [/:^_*,][-+.]?\d
    | x[\da-f] | \d | \ *[x×*·]\ *10 | \ *[-+]\ *[\d.]+(e[-+]?\d+)?[ij] | \ 10\^
    | \ +[ed] (?:\ *[-+]\ *\d+ | \ +\d+ | \d+(?!\ +[-+.]?\d)) (?![\w.]|\ *[=:])
    | \]\ *[-+=:.]?\ *[-+.]?\d""",
    re.VERBOSE | re.IGNORECASE,
)
# CL is no whole word in CL2, CL/CD, CL-max or CL.dat, nor inlet in "inlet-2 9.5" or "inlet:002".
_BOUNDARY = r"(?!\w|[-/.][^\W\d]|[-.]\d+(?:[ \t]*[:(\[|]|[ \t]+[-+]?\.?\d)|:0\d+[ \t]+\S)"
# What makes another quantity of a label: Max T, or the formula CL / CD.
_STATISTIC = r"(?<!\d )\b(m(ax|in)(imum)?|mean|average|rms|delta)"  # but not the minutes in 5 min
_PREFIX = re.compile(rf"({_STATISTIC}|(^|  )[a-z ]+ [*/]( [a-z]+)?) \Z", re.I | re.M)
_GROUPED = re.compile(r"[-+]?\d{1,3} \d{3}(?!\d)")
# What makes a longer name of a label, unless it is a unit: Cl(r), Cl[2], Cl', Cl 2 =, Cl*Cd =.
# A note on progress, such as (step 3), does not, and nor does a value in brackets.
_SUFFIX = re.compile(
    r"""(?: \ * (?!.(?:iter|step|cycle|final|(?:at\ )?t(?:ime)?\ ?=))
        [(\[{] [^()\[\]{}\n]{0,80} [)\]}] (?! (?<=\d.) \ *(?:[^-+.\d\ =:(\[]|\Z) ) )+
    | (?: '+ | [-.\ ]\d+ | [)*+^%][^\s=]{0,80} | (?:\ [a-z]+)?\ [*/](?:\ [a-z]+)+ ) (?=\ *=)""",
    re.VERBOSE | re.IGNORECASE,
)


class Labelled(Reader):
    """A `read=` for `Program` that gives the number after each label.

    The last occurrence as a whole word counts, so a log of iterations gives its final values. If
    no number follows that, the run fails.

    Parameters
    ----------
    labels : str or list of str
        The text before each number. Between the two may stand ``=``, ``:``, dots, or a unit in
        brackets. If a `BlackBox` has these names as its outputs, their order is free.
    file, after : optional
        As for `Table`.

    Examples
    --------
    >>> printed = "CL = 0.9\\nCL = 1.25  CD = 0.5D-01  CL/CD = 25\\n"
    >>> trfd.Labelled(["CD", "CL"])(".", printed)
    array([0.05, 1.25])
    """

    def __init__(
        self, labels: str | Iterable[str], file: File = None, after: str | None = None
    ) -> None:
        super().__init__(names_from(labels, "labels"), file, after)

    def _numbers(self, text: str) -> np.ndarray:
        last: dict[str, dict[str, re.Match[str]]] = {label: {} for label in self._names}
        numbered = set()  # the labels that have had a number without a prefix or suffix
        for label, match in occurrences(self._names, text):
            is_quoted = text[match.start() - 1 : match.start()] == "'"
            suffix = None if is_quoted else _SUFFIX.match(text, match.end())
            affix = _PREFIX.search(text, max(0, match.start() - 30), match.start()) or suffix
            last[label][affix[0] if affix else ""] = match
            if not affix and label not in numbered and _has_number(match):
                numbered.add(label)
        return numbers_after({n: _meant(n, last[n], n in numbered) for n in self._outputs}, text)


def _meant(label: str, last: dict[str, re.Match[str]], is_numbered: bool) -> re.Match[str]:
    """The occurrence to read, given the last one with each prefix or suffix."""
    if not last:
        raise Unreadable(f"the label {label!r} does not occur as a whole word.")
    units = {s for s in last if s.endswith((")", "]", "}")) and is_unit(s.strip()[1:-1] or "?")}
    if is_numbered:  # beside Cl, Cl(r) is another quantity, but T(K) or Cl (rear) may not be
        last = {s: match for s, match in last.items() if s in units or s[:2] in ("", " (", " [")}
    suffix, match = max(last.items(), key=lambda item: item[1].start())
    rivals = {squeezed(s)[1:-1] for s in last if s and _has_number(last[s])}
    is_unit_for_sure = suffix in units and not re.fullmatch(r".\w+.", suffix)
    if suffix and (len(rivals) > 1 or (is_numbered and not is_unit_for_sure)):
        named = {s: s + label if s.endswith(" ") else label + s for s in last}
        full, others = named.pop(suffix), quote(list(named.values()))
        ways = f"Give the label in full, as in {full!r} or {label + ' ='!r}, or use after=."
        raise Unreadable.at(line_at(match.string, match.start()), full, f" beside {others}. {ways}")
    return match


def _has_number(match: re.Match[str]) -> bool:
    between = _BETWEEN.match(match.string, match.end(), match.end() + MAX_CHARACTERS_AFTER_LABEL)
    return bool(between and _VALUE.match(match.string, between.end()))


def occurrences(labels: Sequence[str], text: str) -> Iterator[tuple[str, re.Match[str]]]:
    """Each place where a label stands as a whole word, and not within a longer label.

    Case counts only between labels, and for a label that the text assigns to in its own spelling.
    """
    spelled = {" ".join(visible(label).split()): label for label in labels}
    folded: dict[str, list[str]] = {}
    for spelling, label in spelled.items():
        folded.setdefault(spelling.casefold(), []).append(label)
    assigned = set()
    for match in re.finditer(_any_of(spelled), text, re.IGNORECASE):
        before = text[max(0, match.start() - 2) : match.start()]
        if re.search(r"\w[-/.]?\Z|[\w)][*+^/]\Z", before) and re.match(r"\w", match[0]):
            continue
        if label := spelled.get(spelling := " ".join(match[0].split()), ""):
            if label not in assigned and _has_number(match):
                assigned.add(label)
            yield label, match
        elif len(alike := folded.get(spelling.casefold(), [])) == 1:
            yield from ((label, match) for label in alike if label not in assigned)


def numbers_after(found: dict[str, re.Match[str]], text: str) -> np.ndarray:
    """The number after each label, at the given place."""
    lines, position, line = {}, 0, 1
    for label, match in sorted(found.items(), key=lambda item: item[1].start()):
        line += text.count("\n", position, match.start())
        lines[label], position = line, match.start()
    words = [(_word_after(n, match.end(), text), lines[n], n) for n, match in found.items()]
    return single_values(words, (word for word, _, _ in words))


def _word_after(label: str, end: int, text: str) -> str:
    after = text[end : end + MAX_CHARACTERS_AFTER_LABEL]
    between = match[0] if (match := _BETWEEN.match(after)) else ""
    is_below = after.startswith("\n", len(between))
    rest = after[len(between) :].lstrip().partition("\n")[0].rstrip()
    is_assigned = "=" in between or ":" in between
    value = _VALUE.match(rest := exponents_joined(rest) if is_assigned else rest)
    has_empty_field = re.search(r"[,;|=:]\s*[,;|]", between)
    if not value or has_empty_field or (is_below and value.end() < len(rest)):
        complaint = "no number. Give the label in full, use after=, or trfd.Table for a column"
    else:
        word, beyond = apart(value["number"])[0], rest[value.end() :]
        is_split = "," in word and "," in between and not rest.startswith('"')
        is_name = not is_assigned and re.match(r" *=(?!=)", beyond)  # as in Cl 2 = 0.5
        is_when = re.match(r": .*\w.*=", between) and beyond.startswith(" AT ")  # LTspice's WHEN
        is_part = is_split or _GOES_ON.match(beyond) or _GROUPED.match(rest)
        if is_number(word) and not (is_part or is_name or is_when):
            return word
        complaint = "no plain number. Give all the text before the number as the label"
    line = text[text.rfind("\n", 0, end) + 1 : end][-30:] + after.partition("\n")[0]
    complaint = f", where the last {label!r} is followed by {complaint}."
    raise Unreadable.at(line_at(text, end), line, complaint)


def _any_of(labels: Iterable[str]) -> str:
    """A pattern for the longest of them. Sharing first letters keeps many labels quick."""
    branches: dict[str, list[str]] = {}
    for label in sorted((label.lower() for label in labels), key=len, reverse=True):
        rest = r"[^\S\n]+".join(map(re.escape, label[1:].split(" ")))
        rest += _BOUNDARY if re.match(r"\w", label[-1]) else ""
        branches.setdefault(re.escape(label[0]), []).append(rest)
    return "|".join(f"{first}(?:{'|'.join(rests)})" for first, rests in branches.items())
