"""The radius rule, case by case."""

import numpy as np
import pytest

from pyomo_trfd.method.region import Trial, TrustRegion

REGION = TrustRegion(radius=1.0, largest=1.5, patience=2)


@pytest.mark.parametrize(
    ("trial", "radius"),
    [
        (Trial(0.6, 0.9, accepted=True), 1.2),
        (Trial(1.0, 0.9, accepted=True), 1.5),
        (Trial(0.1, 0.9, accepted=True), 1.0),
        (Trial(1.0, 0.5, accepted=True), 1.0),
        (Trial(0.8, 0.0), 0.4),
        (Trial(1e-3, 0.0), 1 / 6),
        (Trial(0.8, 0.0, sharpened=True), 1.0),
        (Trial(0.8, failed=True), 0.4),
        (Trial(0.8, failed=True, excused=True), 0.72),
        (Trial(0.9, outlier=True), 0.3),
        (Trial(1.0, overtaken=0.4), 0.6),
    ],
)
def test_each_case(trial, radius):
    assert REGION.after(trial).radius == pytest.approx(radius)


def test_the_slopes_are_not_blamed_for_ever():
    region, radii = REGION, []
    for _ in range(4):
        radii.append((region := region.after(Trial(1.0, sharpened=True))).radius)
    assert radii == [1, 1, 0.5, 0.25] and not region.after(Trial(0.1, 1, accepted=True)).streak


def test_only_a_success_lets_it_grow():
    rng = np.random.default_rng(0)
    for _ in range(200):
        flags = dict(zip(("excused", "failed", "sharpened"), rng.random(3) < 0.3, strict=True))
        assert 0 < REGION.after(Trial(rng.uniform(1e-9, 1), rng.normal(), **flags)).radius <= 1
