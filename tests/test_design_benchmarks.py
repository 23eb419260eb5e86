"""The benchmarks whose simulators stay outside, on stand-ins that speak their formats."""

import sys

import numpy as np
import pytest
from pytest import approx

from benchmarks.designs import command, mopta08, styrene


def script(path, body):
    path.write_text(f"#!{sys.executable} -IS\nimport sys\n{body}\n")
    path.chmod(0o755)
    return path


def assigned(name, values):
    return "".join(f"      {name}({i})={v:.12E}\n" for i, v in enumerate(values, 1)).replace(
        "E", "D"
    )


def test_mopta08_s_tables_give_their_kriging_models(tmp_path):
    """Each limit has one bump, in the second variable and the one constant."""
    (folder := tmp_path / "fortran" / "mopta08").mkdir(parents=True)
    ones, limits = np.ones(mopta08.N), range(1, mopta08.LIMITS + 1)
    main = {"xl": ones, "xu": 3 * ones, "mmmm": 2 * ones, "aaaa": [5], "gu": [-4] * len(limits)}
    main |= {"ssss": [-1] * len(limits)} | {f"{4 * letter}2opt": [2, -1] for letter in "uesr"}
    calls = "".join(f"call g{j}(xuuuu,y)\n" for j in limits)
    (folder / "func.f90").write_text("".join(assigned(*pair) for pair in main.items()) + calls)
    for j in limits:
        model = {"nused": [1], "theta": [0.5, 0.25], "beta": [1, 0.1, 0.01], "pcoef": [j / 50]}
        model |= {"evp": [0.5], "uselog": [j % 2], "offset": [7]}
        sites = "      s(1,1)=1.5D0\n      s(1,2)=3.0D0\n"
        (folder / f"g{j}.f").write_text(sites + "".join(assigned(*pair) for pair in model.items()))
    problem = mopta08.problem(tmp_path, seed=0)
    y = 1.25 + np.array(limits) / 100 * np.exp(-0.5 * 0.5**1.9 - 0.25 * 2**1.9)
    y[::2] = np.exp(y[::2]) + 7
    assert problem.outputs(problem.x0) == approx([4 * mopta08.N, *(4 - y) / 4])
    assert problem.goal() == approx(228) and problem.budget == 1875


def test_mopta08_s_executable_gets_its_files(tmp_path):
    body = "x = open('input.txt').read().split()\nopen('output.txt', 'w').write(' '.join(x[:69]))"
    problem = mopta08.problem(script(tmp_path / "car", body), seed=3)
    assert np.array_equal(problem.outputs(problem.x0), problem.x0[:69])


PLANT = """x = [float(word) for word in open(sys.argv[1])]
print(*(["ERROR", 13] if x[1] > 99 else [0] * 10 + [x[0] - 80, -4.2e5 * x[0]]))"""


def test_styrene_s_objective_comes_first_and_an_error_is_a_failure(tmp_path):
    problem = styrene.problem(script(tmp_path / "truth", PLANT), seed=0)
    assert problem.outputs(problem.x0) == approx([-4.2e5 * 54, *[0] * 10, -26])
    assert np.isnan(problem.outputs(np.full(8, 100.0))).all()


def test_the_command_reports_the_share_of_the_best_value(tmp_path, capsys):
    path = str(script(tmp_path / "truth", PLANT))
    command.main(["styrene", path, "--solvers", "trfd", "slsqp", "--seeds", "0"])
    assert capsys.readouterr().out.count(f"| {4.2e7 * 80 / -styrene.BEST:.1f}") == 2
    with pytest.raises(SystemExit):
        command.main(["styrene", str(tmp_path / "absent")])
