"""The gate in one process: results, cache, budget, deadline, failures and Ctrl-C."""

import logging
import sys
import time
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import pytest

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.evaluation.calls import Box, Call, Simulation, run
from pyomo_trfd.evaluation.demand import Demand
from pyomo_trfd.evaluation.gate import Gate
from pyomo_trfd.evaluation.outcome import Status
from pyomo_trfd.evaluation.store import Store
from pyomo_trfd.stopping import Reason, Stop


def one_box(function, outputs=1, inputs=1, name="f", **details):
    """y = function(x)."""
    call = Call(Box(name, function, outputs, **details), inputs, slice(0, outputs), 0)
    return Simulation([call], lambda x, y: [(tuple(x.tolist()),)])


def chain(f, g, h):
    """y = f(x[0]), g(x[1]), h(y[0] + y[1])."""
    boxes = [Box("f", f, 1), Box("g", g, 1), Box("h", h, 1)]
    calls = [Call(box, 1, slice(i, i + 1), i // 2) for i, box in enumerate(boxes)]
    return Simulation(calls, lambda x, y: [(float(x[0]),), (float(x[1]),), (float(y[0] + y[1]),)])


def points(*values):
    return [np.array(value, dtype=float, ndmin=1) for value in values]


@contextmanager
def opened(simulation, journal=None, retry_failed=False, **options):
    with Gate(store := Store(simulation, journal, retry_failed), **options) as gate, store.opened():
        yield gate


def evaluate(gate, *values, calls=None):
    tickets = [gate.ticket(x, calls) for x in points(*values)]
    gate.evaluate(Demand([[ticket] for ticket in tickets]))
    return [ticket.outcome for ticket in tickets]


def cut_short(gate, error, *values):
    """The outcomes that come before the error, and the error."""
    gate.settled.clear()
    with pytest.raises(error) as caught:
        evaluate(gate, *values)
    return [ticket.outcome for ticket in gate.settled], caught.value


def sources(outcomes):
    return [outcome.source for outcome in outcomes]


def throw(error):
    raise error


def test_the_function_gets_fresh_arrays_and_plain_scalars_and_strings():
    seen = []
    run(Box("f", lambda *inputs: seen.extend(inputs) or 0, 1), ((1.0, 2.0), 3.0, "steel"))
    assert seen[0].tolist() == [1.0, 2.0]
    assert seen[0].flags.writeable
    assert seen[1:] == [3.0, "steel"]


@pytest.mark.parametrize(
    "result",
    [
        [1, 2],
        (1.0, 2.0),
        np.float32([1, 2]),
        np.array([[1.0], [2.0]]),
        [Decimal(1), 2],
        {"b": 2, "a": 1, "log": "converged"},
    ],
)
def test_results_of_any_real_kind_are_read(result):
    y = run(Box("f", lambda: result, 2, ("a", "b")), ())[0]
    assert y.dtype == float
    assert y.tolist() == [1.0, 2.0]


def test_the_function_may_reuse_its_buffer():
    buffer = np.zeros(2)
    assert not np.shares_memory(run(Box("f", lambda: buffer, 2), ())[0], buffer)


def test_nan_and_masked_values_come_back_as_nan():
    masked = np.ma.array([np.nan, 5.0], mask=[False, True])
    assert np.isnan(run(Box("f", lambda: masked, 2), ())[0]).all()


@pytest.mark.parametrize(
    ("result", "names", "advice"),
    [
        ([1, 2, 3], None, "outputs=3"),
        (None, None, "return statement"),
        ([1, None], None, "2 real"),
        ([1j, 2], None, "z.real"),
        ([1j, Decimal(2)], None, "z.real"),
        (["1", "2"], None, "2 real"),
        ([[1, 2], 3], None, "flat list"),
        ({"a": 1, "b": 2}, None, r"outputs=\['a', 'b'\]"),
        ({"a": 1}, ("a", "b"), "no 'b'"),
    ],
)
def test_a_broken_contract_names_the_box_and_the_remedy(result, names, advice):
    with pytest.raises(BlackBoxError, match=f"'wing'.*{advice}"):
        run(Box("wing", lambda: result, 2, names), ())


def test_no_arguments_run_twice():
    with opened(one_box(lambda x: x + 1), max_evals=9) as gate:
        outcomes = evaluate(gate, 0.0, 1, 1, -0.0) + evaluate(gate, 1)
    assert sources(outcomes) == ["run", "run", "cache", "cache", "cache"]
    assert [outcome.y[0] for outcome in outcomes] == [1, 2, 2, 1, 2]
    assert (gate.budget.evaluations, gate.scheduler.calls) == (2, {"f": 2})


def test_changing_an_outcome_leaves_the_cache_alone():
    with opened(one_box(lambda x: x), max_evals=9) as gate:
        evaluate(gate, 1)[0].y[0] = 7
        assert evaluate(gate, 1)[0].y[0] == 1


def test_stages_feed_each_other_and_only_changed_calls_run():
    with opened(chain(lambda a: 2 * a, lambda b: 3 * b, lambda c: -c), max_evals=9) as gate:
        outcomes = evaluate(gate, (1, 1), (2, 1), (1, 2))
        known = gate.store.known(np.array([2.0, 2.0]))
    assert [outcome.y.tolist() for outcome in outcomes] == [[2, 3, -5], [4, 3, -7], [2, 6, -8]]
    assert {(box.name, *inputs, *y) for (box, inputs), y in known.items()} == {
        ("f", 2, 4),
        ("g", 2, 6),
    }
    assert (gate.budget.evaluations, gate.scheduler.calls) == (3, {"f": 2, "g": 2, "h": 3})


def test_the_budget_cuts_a_batch_but_repeats_stay_free():
    with opened(one_box(lambda x: x), max_evals=2) as gate:
        outcomes, stop = cut_short(gate, Stop, 1, 2, 1, 3, 2)
        assert sources(evaluate(gate, 2)) == ["cache"]
    assert sources(outcomes) == ["run", "run", "cache"]
    assert stop.reason is Reason.BUDGET
    assert "max_evals" in stop.message
    assert gate.scheduler.calls == {"f": 2}


def test_the_whole_first_point_runs_whatever_the_deadline():
    with opened(chain(abs, abs, abs), max_evals=9, deadline=time.monotonic() - 1) as gate:
        outcomes, stop = cut_short(gate, Stop, (1, 2), (3, 4))
    assert [outcome.y.tolist() for outcome in outcomes] == [[1, 2, 3]]
    assert stop.reason is Reason.TIME
    assert gate.budget.evaluations == 1


def test_a_run_that_passes_the_deadline_is_kept(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[-1])
    with opened(one_box(lambda x: clock.append(x[0]) or x), max_evals=9, deadline=2.5) as gate:
        outcomes, _ = cut_short(gate, Stop, 1, 2, 3, 4)
    assert [outcome.y[0] for outcome in outcomes] == [1, 2, 3]


@pytest.mark.parametrize(
    ("misbehave", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: throw(ValueError("two\nlines" + "!" * 9999)), "two lines"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: np.nan, "output 0 is nan"),
        (lambda: -np.inf, "output 0 is -inf"),
        (lambda: [1, 2], "returned 2"),
    ],
)
def test_failures_are_counted_logged_and_cached(misbehave, cause, caplog):
    caplog.set_level(logging.INFO, "pyomo_trfd")
    with opened(one_box(lambda x: misbehave() if x[0] == 2 else x), max_evals=9) as gate:
        _, failed, again, good = evaluate(gate, 1, 2, 2, 3)
    assert failed.status.tolist() == [Status.FAILED]
    assert failed.failure.startswith("f: ")
    assert cause in failed.failure
    assert len(failed.failure) < 600
    assert (again.failure, again.source, good.y[0]) == (failed.failure, "cache", 3)
    assert (gate.budget.evaluations, gate.budget.failed) == (3, 1)
    assert failed.error.__traceback__ is not None
    (message,) = caplog.messages
    assert "f([2.0])" in message
    assert cause in message


def test_a_failed_call_spares_the_rest_of_its_point():
    with opened(chain(lambda a: 1 / a, abs, abs), max_evals=9) as gate:
        _, failed = evaluate(gate, (1, 1), (0, 2))
    assert gate.scheduler.calls == {"f": 2, "g": 1, "h": 1}
    assert failed.status.tolist() == [Status.FAILED, Status.NOT_RUN, Status.NOT_RUN]


def test_a_call_that_is_not_asked_for_is_not_run_and_is_no_failure():
    with opened(chain(abs, abs, abs), max_evals=9) as gate:
        only_g = np.array([False, True, False])
        start, some = evaluate(gate, (1, 1), calls=only_g) + evaluate(gate, (2, 3), calls=only_g)
        assert gate.scheduler.calls == {"f": 1, "g": 2, "h": 1}
        (whole,) = evaluate(gate, (2, 3))
    assert start.complete and whole.y.tolist() == [2, 3, 5]
    assert some.status.tolist() == [Status.NOT_RUN, Status.OK, Status.NOT_RUN]
    assert (some.y[1], some.failure, gate.budget.failed) == (3, None, 0)
    assert gate.scheduler.calls == {"f": 2, "g": 2, "h": 2}


def test_arguments_that_are_not_finite_fail_without_a_run():
    with opened(one_box(lambda x: x), max_evals=9) as gate:
        _, *outcomes = evaluate(gate, 1, np.nan, np.inf)
    assert all("not finite" in outcome.failure for outcome in outcomes)
    assert (gate.budget.evaluations, gate.budget.failed) == (1, 0)


def test_a_failure_at_the_start_raises_with_its_inputs_and_cause():
    with opened(one_box(lambda x: x.typo), max_evals=9) as gate:
        outcomes, error = cut_short(gate, BlackBoxError, 0.1, 2, 3)
    assert "f([0.1])" in str(error)
    assert isinstance(error.__cause__, AttributeError)
    assert (outcomes, gate.budget.evaluations) == ([], 1)


def test_ctrl_c_yields_what_had_finished():
    simulation = one_box(lambda x: throw(KeyboardInterrupt()) if x[0] == 3 else x)
    with opened(simulation, max_evals=9) as gate:
        outcomes, _ = cut_short(gate, KeyboardInterrupt, 1, 2, 3, 4)
    assert [outcome.y[0] for outcome in outcomes] == [1, 2]
    assert (gate.budget.evaluations, gate.budget.failed) == (3, 0)


def test_ctrl_c_between_stages_yields_no_half_finished_point():
    whole, interrupts = chain(abs, abs, abs), [KeyboardInterrupt()]

    def arguments(x, y):
        if y[0] == 3 and interrupts:
            raise interrupts.pop()
        return whole.arguments(x, y)

    with opened(Simulation(whole.calls, arguments), max_evals=9) as gate:
        outcomes, _ = cut_short(gate, KeyboardInterrupt, (1, 2), (3, 4))
    assert len(outcomes) == 1
    assert outcomes[0].complete


def test_progress_counts_the_points_of_a_batch():
    seen = []
    with opened(one_box(lambda x: x), max_evals=9, progress=lambda *p: seen.append(p)) as gate:
        evaluate(gate, 1, 2, 3)
    assert seen == [(1, 3), (2, 3), (3, 3)]
