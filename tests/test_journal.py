"""The journal: exact replay, and a clear error with the file unharmed for all that is wrong."""

import codecs
import errno
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from test_gate import chain, cut_short, evaluate, one_box, opened, sources, throw

from pyomo_trfd.errors import BlackBoxError, JournalError
from pyomo_trfd.evaluation.calls import Box, Call, Simulation
from pyomo_trfd.stopping import Stop

SAMPLE = Path(__file__).parent / "data" / "journal-v1.jsonl"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def reciprocal(x):
    return 1 / float(x[0])


def solve(path, *values, simulation=None, **options):
    with opened(simulation or one_box(reciprocal), max_evals=99, journal=path, **options) as gate:
        return evaluate(gate, *values)


def refused(path, message, simulation=None):
    before = path.read_bytes()
    with pytest.raises(JournalError, match=message):
        solve(path, 1, simulation=simulation)
    assert path.read_bytes() == before


def test_replay_is_exact_and_runs_nothing(path):
    values = [*np.random.default_rng(0).normal(size=20), 5e-324, 1.7976931348623157e308, -0.0]
    first = solve(path, *values, simulation=one_box(lambda x: -x))
    with opened(one_box(pytest.fail), max_evals=99, journal=str(path)) as gate:
        again = evaluate(gate, *values)
    assert [o.y.tobytes() for o in again] == [o.y.tobytes() for o in first]
    assert (gate.budget.evaluations, gate.budget.reused) == (0, len(values))


def test_each_run_is_on_disk_before_the_next_begins(path):
    count_lines = one_box(lambda x: len(path.read_bytes().splitlines()))
    assert [o.y[0] for o in solve(path, 1, 2, 3, simulation=count_lines)] == [1, 2, 3]


def test_replayed_points_count_once_against_the_budget(path):
    solve(path, 1, 2, 3)
    with opened(one_box(reciprocal), max_evals=3, journal=path) as gate:
        outcomes, _ = cut_short(gate, Stop, 1, 1, 4, 2, 3)
    assert sources(outcomes) == ["journal", "cache", "run", "journal"]


def test_format_version_1_stays_readable(path):
    shutil.copy(SAMPLE, path)
    wing = Box("wing", pytest.fail, 2, ("lift", "drag"), "2.1")  # recorded as drag, lift
    calls = [Call(wing, 3, slice(0, 2), 0), Call(Box("cost", pytest.fail, 1), 1, slice(2, 3), 1)]
    simulation = Simulation(calls, lambda x, y: [(tuple(x), "steel"), (y[1],)])
    good, failed = solve(path, (0.1, 2), (-1, 2), simulation=simulation)
    assert good.y.tolist() == [0.2, 2.1, 6.300000000000001]
    assert "ValueError: the mesh is tangled" in failed.failure


def test_failures_are_replayed_unless_retried(path):
    solve(path, 1, 0)
    mended = one_box(lambda x: x)
    assert "ZeroDivisionError" in solve(path, 1, 0, simulation=mended)[1].failure
    assert sources(solve(path, 1, 0, simulation=mended, retry_failed=True)) == ["journal", "run"]
    assert solve(path, 1, 0)[1].y[0] == 0


def test_a_typo_at_the_start_leaves_no_trace(path):
    with pytest.raises(BlackBoxError):
        solve(path, 1, simulation=one_box(reciprocal, outputs=5))
    assert solve(path, 1)[0].y[0] == 1


def test_a_start_on_a_recorded_failure_says_how_to_retry(path):
    solve(path, 1, 0)
    with pytest.raises(BlackBoxError, match="retry_failed=True"):
        solve(path, 0)


def test_a_file_cut_at_any_byte_keeps_its_whole_records(path):
    solve(path, 1, 2)
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        kept = max(whole[: length + 1].count(b"\n") - 1, 0)
        assert sources(solve(path, 1, 2)) == ["journal"] * kept + ["run"] * (2 - kept)
        assert sources(solve(path, 1, 2)) == ["journal"] * 2


@pytest.mark.parametrize(
    "save",
    [
        lambda data: codecs.BOM_UTF8 + data,
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\n\n"),
        lambda data: data.replace(b": ", b":"),
        lambda data: data + b"\0" * 100,  # what a power cut can leave
    ],
)
def test_harmless_changes_are_survived(path, save):
    solve(path, 1, 2)
    path.write_bytes(save(path.read_bytes()))
    assert sources(solve(path, 1, 2, 3)) == ["journal", "journal", "run"]
    assert sources(solve(path, 1, 2, 3)) == ["journal"] * 3


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.replace(b"[0.5]", b"[0.6]"), "line 3: its checksum"),
        (lambda data: data.replace(b"[0.5]", b"[0\xff5"), "line 3: it is not a JSON"),
        (lambda data: data + b"[]\n", "line 5"),
        (lambda data: data.replace(b'"version": 1', b'"version": 2'), "version 2, newer"),
        (lambda data: data.decode().encode("utf-16"), "UTF-16"),
        (lambda data: b"my only copy of the results", "not a journal"),
    ],
)
def test_damage_is_refused(path, damage, message):
    solve(path, 1, 2, 3)
    path.write_bytes(damage(path.read_bytes()))
    refused(path, message)


@pytest.mark.parametrize(
    "change",
    [{"name": "g"}, {"inputs": 2}, {"outputs": 2}, {"version": "2"}, {"output_names": ("b",)}],
)
def test_another_black_boxs_journal_is_refused(path, change):
    solve(path, 1, simulation=one_box(reciprocal, output_names=("a",)))
    path.write_bytes(path.read_bytes() + b'{"torn')
    refused(path, "another black box's journal", one_box(reciprocal, **change))


def test_a_model_that_adds_or_drops_a_box_reuses_the_others(path):
    whole = chain(abs, abs, abs)
    part = Simulation(whole.calls[:1], lambda x, y: [(float(x[0]),)])
    solve(path, (1, 2), simulation=part)
    with opened(whole, max_evals=9, journal=path) as gate:
        evaluate(gate, (1, 2), (5, 2))
    assert gate.scheduler.calls == {"f": 1, "g": 1, "h": 2}
    assert sources(solve(path, (5, 0), simulation=part)) == ["journal"]


def test_two_solves_cannot_share_a_file_at_once(path):
    with opened(one_box(reciprocal), max_evals=9, journal=path) as gate:
        evaluate(gate, 1)
        refused(path, "in use by another solve")
    assert sources(solve(path, 1)) == ["journal"]


def test_a_path_that_cannot_be_a_journal_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "no" / "such.jsonl", os.devnull):
        with pytest.raises(JournalError):
            solve(path, 1)


def test_a_full_disk_leaves_the_earlier_runs(path, monkeypatch):
    solve(path, 1)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda _: throw(OSError(errno.ENOSPC, "No space left")))
    with opened(one_box(reciprocal), max_evals=9, journal=path) as gate:
        outcomes, error = cut_short(gate, JournalError, 1, 2, 3)
    assert "No space left" in str(error)
    assert sources(outcomes) == ["journal", "run"]
    assert path.read_bytes() == before


def test_ctrl_c_during_a_write_loses_nothing(path, monkeypatch):
    handler = signal.getsignal(signal.SIGINT)
    with opened(one_box(reciprocal), max_evals=9, journal=path) as gate, monkeypatch.context() as m:
        m.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGINT))
        outcomes, _ = cut_short(gate, KeyboardInterrupt, 1, 2)
    assert sources(outcomes) == ["run"]
    assert sources(solve(path, 1, 2)) == ["journal", "run"]
    assert signal.getsignal(signal.SIGINT) is handler
