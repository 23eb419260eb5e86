"""The lines of a journal: format version 1, as docs/simulators.md describes it."""

import json
import math
import zlib
from typing import Any, NamedTuple

from pyomo_trfd.evaluation.calls import Arguments, Role
from pyomo_trfd.evaluation.runs import Result, Task

FORMAT = "pyomo-trfd journal"
VERSION = 1
HEADER = json.dumps({"format": FORMAT, "version": VERSION}).encode() + b"\n"


class Record(NamedTuple):
    """One run, as the file has it."""

    box: str
    version: str | None
    arguments: Arguments
    outputs: list[float] | dict[str, float] | None
    failure: str | None
    told: bool
    turn: int | None

    @property
    def inputs(self) -> int:
        return sum(len(a) if isinstance(a, tuple) else 1 for a in self.arguments)


def format_version(line: bytes) -> int | None:
    """The version that a first line declares, or None if it is no journal's first line."""
    try:
        header = _load(line)
    except ValueError:
        return None
    version = header.get("version")
    return version if header.get("format") == FORMAT and isinstance(version, int) else None


def encode(task: Task, result: Result) -> bytes:
    """JSON spells a float with the shortest digits that read back to the same bits."""
    box, arguments = task
    fields: dict[str, Any] = {"box": box.name, "version": box.version, "inputs": arguments}
    if result.outputs is None:
        fields["failure"] = result.failure
    elif box.role is Role.JACOBIAN:  # JSON has no NaN, so the known entries go by their places
        entries = enumerate(result.outputs.tolist())
        fields["outputs"] = {str(k): entry for k, entry in entries if math.isfinite(entry)}
    elif box.output_names is None:
        fields["outputs"] = result.outputs.tolist()
    else:
        fields["outputs"] = dict(zip(box.output_names, result.outputs.tolist(), strict=True))
    fields["seconds"] = round(result.seconds, 6)
    if result.told:
        fields["told"] = True
    if result.turn is not None:
        fields["turn"] = result.turn
    return json.dumps({**fields, "crc": _checksum(fields)}).encode() + b"\n"


def decode(line: bytes) -> Record:
    """Raises ValueError, with the reason, unless the line is a whole and unaltered record."""
    fields = _load(line)
    if fields.pop("crc", None) != _checksum(fields):
        raise ValueError("its checksum does not match")
    try:
        arguments = tuple(tuple(a) if isinstance(a, list) else a for a in fields["inputs"])
        outputs, failure = fields.get("outputs"), fields.get("failure")
        told, turn = fields.get("told") is True, fields.get("turn")
        marks = told, turn if isinstance(turn, int) else None
        record = Record(fields["box"], fields["version"], arguments, outputs, failure, *marks)
        hash((record.box, arguments))  # refuses deeper nesting
        values = outputs.values() if isinstance(outputs, dict) else outputs or ()
        valid = (outputs is None) != (failure is None) and all(map(math.isfinite, values))
    except (KeyError, TypeError):
        valid = False
    if not valid:
        raise ValueError("it is not the record of a run")
    return record


def _load(line: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def _checksum(fields: dict[str, Any]) -> int:
    """A changed digit would still be valid JSON, and would silently mislead the method."""
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())
