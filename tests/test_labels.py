"""Labelled data, as pandas and NumPy hold it, is matched by name or refused."""

import io
from collections import namedtuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_trfd as trfd

SOLVER = pyo.SolverFactory("trfd")
LOADS = np.array([61.0, 37, 19, 7, 1])


def simulate(x):
    return [0.0624 * x.sum(), (LOADS / x**3).sum()]


def slopes(x):
    return [np.full(5, 0.0624), -3 * LOADS / x**4]


def cantilever(function, **known):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=5.0, bounds=(1, 10))
    m.sim = trfd.BlackBox(function, outputs=["mass", "drop"], **known)
    y = m.sim(m.x)
    m.mass = pyo.Objective(expr=y["mass"])
    m.stiff = pyo.Constraint(expr=y["drop"] <= 1)
    return m


def solve(m, **options):
    return pyo.SolverFactory("trfd").solve(m, **options).solver


@pytest.mark.parametrize(
    "labelled",
    [pd.Series, lambda d: pd.DataFrame([d]), lambda d: namedtuple("R", d)(**d)],
    ids=["Series", "DataFrame", "namedtuple"],
)
def test_labelled_outputs_are_matched_by_name(labelled):
    m = cantilever(lambda x: labelled({"drop": simulate(x)[1], "mass": simulate(x)[0]}))
    assert pyo.value(m.mass) == pytest.approx(1.56)


@pytest.mark.parametrize(
    "rows",
    [
        lambda t: [row for _, row in t.iterrows()],
        lambda t: list(t.itertuples(index=False)),
        lambda t: list(t.to_records(index=False)),
    ],
    ids=["iterrows", "itertuples", "records"],
)
def test_add_runs_matches_rows_that_have_names(rows):
    m = cantilever(None)
    m.sim.add_runs([[5.0] * 5], rows(pd.DataFrame({"drop": [1.0], "mass": [2.0]})))
    assert pyo.value(m.mass) == 2


def test_noise_in_a_series_is_matched_by_name():
    levels = {"drop": 1e-2, "mass": 1e-7}

    def noisy(x):
        draw = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).normal(size=2)
        return simulate(x) + draw * [levels["mass"], levels["drop"]]

    by_dict = solve(cantilever(noisy), absolute_noise=levels)
    by_series = solve(cantilever(noisy), absolute_noise=pd.Series(levels))
    assert (by_series.evaluations, by_series.message) == (by_dict.evaluations, by_dict.message)


class Memo:
    """A simulator with a cache, whose length is 0 at first."""

    def __init__(self):
        self.runs = {}

    def __len__(self):
        return len(self.runs)

    def __call__(self, x):
        return self.runs.setdefault(tuple(x), simulate(x))


def test_a_callable_of_length_zero_is_run():
    assert solve(cantilever(Memo())).termination_condition == "optimal"


def test_a_cheap_model_of_length_zero_is_used():
    assert "sim.cheap" in solve(cantilever(simulate, cheap=Memo())).calls


def test_a_jacobian_may_have_a_nullable_dtype():
    def frame(x):
        return pd.DataFrame(slopes(x), index=["mass", "drop"]).astype("Float64")

    assert solve(cantilever(simulate, jacobian=frame)).termination_condition == "optimal"


def test_masked_entries_of_a_jacobian_are_unknown():
    def masked(x):
        return np.ma.masked_array([slopes(x)[0], np.zeros(5)], mask=[[0] * 5, [1] * 5])

    assert "contradict" not in solve(cantilever(simulate, jacobian=masked)).message


@pytest.mark.parametrize("label", ["007", "1.50", "NA"])
def test_text_that_pandas_has_parsed_answers_its_request_or_is_refused(label):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0, bounds=(0, 3))
    m.sim = trfd.BlackBox(None, outputs=["a"])
    m.o = pyo.Objective(expr=(m.sim(m.x, label)["a"] - 2) ** 2)
    solve(m)
    wanted = m.sim.wanted.tolist()
    table = pd.read_csv(io.StringIO(pd.DataFrame(wanted).to_csv(index=False)))
    rows = [[x**2] for x, _ in wanted]
    if label == "NA":
        with pytest.raises(ValueError, match="keep_default_na"):
            m.sim.add_runs(table, rows)
        return
    m.sim.add_runs(table, rows)
    solve(m)
    assert m.sim.wanted.tolist() != wanted


def beam(function):
    m = pyo.ConcreteModel()
    m.width, m.height = (pyo.Var(bounds=(0, 5), initialize=1) for _ in range(2))
    m.sim = trfd.BlackBox(function, outputs=["mass", "sag"])
    y = m.sim(m.width, m.height)
    m.misfit = pyo.Objective(expr=(y["mass"] - 2) ** 2 + (y["sag"] - 4) ** 2)
    return m


def test_a_sheet_of_runs_as_a_spreadsheet_saves_it():
    """Its header has spaces and capitals, and its last row is empty."""
    m = beam(None)
    table = pd.DataFrame(
        {"width": [1, 2, None], "height": [1, 4, None], " Mass": [1, 2, None], "SAG ": [1, 4, None]}
    )
    m.sim.add_runs(table.iloc[:, :2], table.iloc[:, 2:])
    SOLVER.solve(m)
    assert [1, 1] not in m.sim.wanted.tolist()


@pytest.mark.parametrize("before_the_call", [False, True])
def test_named_input_columns_are_matched_in_any_order(before_the_call):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["width", "height"], initialize={"width": 2, "height": 4})
    m.sim = trfd.BlackBox(None, outputs=["mass"])
    table = pd.DataFrame({"Height": [4.0, 2], "load": [9, 9], "x[width]": [2.0, 4]})
    mass = None if before_the_call else m.sim(m.x, 9)["mass"]
    m.sim.add_runs(table, [1, 7])
    assert pyo.value(m.sim(m.x, 9)["mass"] if before_the_call else mass) == 1


def test_a_series_with_other_labels_goes_by_position_unless_one_is_misplaced():
    def named(*labels):
        return cantilever(lambda x: pd.Series(simulate(x), index=labels))

    assert pyo.value(named("weight", "drop").mass) == pytest.approx(1.56)
    assert pyo.value(named("mass_kg", "drop_mm").mass) == pytest.approx(1.56)
    for labels in ("drop", "weight"), ("drop_mm", "Mass [kg]"):
        with pytest.raises(trfd.BlackBoxError, match="no 'mass' among"):
            pyo.value(named(*labels).mass)


def test_input_columns_that_mention_the_variables_in_another_order_are_refused():
    table = pd.DataFrame({"height_mm": [4.0], "width_mm": [2.0]})
    with pytest.raises(ValueError, match="'width_mm' seems to be width"):
        beam(None).sim.add_runs(table, [[2, 4]])


def test_a_jacobian_may_have_its_outputs_on_either_axis():
    def by_columns(x):
        return pd.DataFrame({"drop": slopes(x)[1], "mass": slopes(x)[0]})

    labelled, plain = (solve(cantilever(simulate, jacobian=j)) for j in (by_columns, slopes))
    assert (labelled.evaluations, labelled.message) == (plain.evaluations, plain.message)


@pytest.mark.parametrize(("start", "decimals"), [(0.04, 2), (0.004, 2), (0.04, 1), (0.5, 1)])
def test_a_laboratory_that_rounds_is_not_asked_the_same_for_ever(start, decimals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1), initialize={0: start, 1: 0.5})
    m.lab = trfd.BlackBox(None, outputs=2)
    m.misfit = pyo.Objective(expr=sum((m.lab(m.x) - [0.3, 0.7]) ** 2))
    for _ in range(40):
        if SOLVER.solve(m, accuracy=1e-2).solver.termination_condition != "resourceInterrupt":
            break
        made = np.round(m.lab.wanted.astype(float), decimals)
        m.lab.add_runs(made, made)
    assert [v.value for v in m.x.values()] == pytest.approx([0.3, 0.7], abs=0.02)
