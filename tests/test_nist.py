"""Standard errors against those that NIST certifies."""

import numpy as np
import pytest
from pytest import approx

import pyomo_trfd as trfd
from benchmarks.problems.nist import MODELS, read


def analysed(name, printed):
    """From NIST's second start: the analysis, and the certified standard deviations."""
    x, y, start, deviations = read(name)
    result = trfd.minimize(lambda b: printed(MODELS[name](x, *b)) - y, start, "squares")
    return result.analysis(), deviations


@pytest.mark.parametrize("name", MODELS)
def test_exact_outputs(name):
    analysis, certified = analysed(name, lambda y: y)
    assert not analysis.undetermined
    assert analysis.standard_errors == approx(certified, rel=1e-3)


@pytest.mark.parametrize("name", ["Misra1a", "Roszman1", "Eckerle4"])
def test_outputs_with_six_digits(name):
    analysis, certified = analysed(name, lambda y: np.array([f"{v:.5e}" for v in y], dtype=float))
    assert analysis.standard_errors == approx(certified, rel=1e-2)
