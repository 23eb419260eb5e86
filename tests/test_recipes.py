"""The manual's recipes for `read=`, each behind a real program."""

import re
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_trfd as trfd


@pytest.fixture(scope="module")
def recipes():
    page = (Path(__file__).parents[1] / "docs/programs.md").read_text("utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], namespace := {})
    return namespace


def program(script, read):
    """It has its input as x."""
    opening = "import sys; x = float(open(sys.argv[1]).read())\n"
    return trfd.Program([sys.executable, "-c", opening + script], read=read)


def test_json(recipes):
    script = "import json; json.dump({'summary': {'b': x, 'a': 2 * x}}, open('results.json', 'w'))"
    m = pyo.ConcreteModel()
    m.sim = trfd.BlackBox(program(script, recipes["read_json"]), outputs=["a", "b"])
    assert pyo.value(m.sim(3.0)["a"]) == 6


def test_hdf5(recipes):
    script = """
import h5py
with h5py.File("results.h5", "w") as file:
    file["time"], file["temperature"] = [0, 4], [0, 4 * x]
"""
    assert program(script, recipes["read_hdf5"])(3.0) == approx([3, 6])


def test_nastran(recipes):
    script = """
import h5py, numpy
fields = [("ID", "i8"), *((name, "f8") for name in "X Y Z RX RY RZ".split()), ("DOMAIN_ID", "i8")]
rows = [(node, 0, 0, case * node * x, 0, 0, 0, case) for case in (1, 2) for node in (11, 12)]
with h5py.File("wing.h5", "w") as file:
    file["NASTRAN/RESULT/NODAL/DISPLACEMENT"] = numpy.array(rows, dtype=fields)
"""
    assert program(script, recipes["read_nastran"])(0.5) == approx([6, 12])


@pytest.mark.system
def test_spice(recipes, tmp_path):
    deck = tmp_path / "deck.cir"
    deck.write_text("RC\nV1 in 0 AC 1\nR1 in out {{r}}\nC1 out 0 1u\n.ac dec 10 10 10k\n.end\n")
    command = ["ngspice", "-b", "-r", "out.raw", "deck.cir"]
    spice = trfd.Program(command, write=trfd.Template(deck, ["r"]), read=recipes["read_spice"])
    assert spice(1e3) == approx(1 / np.hypot(1, 2 * np.pi * np.array([0.1, 1])), rel=1e-6)
