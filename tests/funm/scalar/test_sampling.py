"""The steps from f to its support points, each on its own."""

import numpy as np
import pytest

from scipy_hss._funm.scalar.breakpoints import breakpoints
from scipy_hss._funm.scalar.family import Family
from scipy_hss._funm.scalar.panels import resolve
from scipy_hss._funm.scalar.removable import repair
from scipy_hss._funm.scalar.support import select_support
from scipy_hss._funm.scalar.surrogates import Bridged


def sampled(f, low, high):
    family = Family((f,), (low, high))
    return family, resolve(family, np.array([low, high]), 1e-12, 1e-15)


def test_panels_resolve_what_is_smooth_and_locate_what_is_not():
    _, found = sampled(lambda x: np.log(x) + (x > 0.3), 1e-6, 1.0)
    broken = found.points[found.broken[:, 0]]
    assert broken.size and np.allclose(broken, 0.3, 0, 1e-11)
    x = np.geomspace(1e-6, 1, 999)
    values = (np.log(x) + (x > 0.3))[:, None]
    assert not len(found.disagreements(x, values))
    assert len(found.disagreements(x, values + 1e-8)) == len(x)


@pytest.mark.parametrize(
    "f", [np.sqrt, lambda x: np.exp(-300 * x), lambda x: np.cos(30 * x)]
)
def test_support_points_span_the_divided_differences_at_all_others(f):
    family, found = sampled(f, 1e-3, 1.0)
    support = select_support(family, found, np.ones(1), 1e-10)
    x, mu = np.geomspace(1e-3, 1, 400), np.geomspace(1.01e-3, 0.99, 57)
    basis = np.linalg.qr(support.divided_differences(x, family(x))).Q
    others = (f(x)[:, None] - f(mu)) / (x[:, None] - mu)
    assert len(support.points) < 40
    assert (
        np.abs(others - basis @ (basis.T @ others)).max() <= 1e-7 * np.abs(others).max()
    )


def test_breakpoints_are_the_roots_within_a_formula():
    found = breakpoints(
        lambda x: np.where(np.sqrt(x) > 0.7, np.exp(-((x - 2.5) ** 2)), 0), 0, 4
    )
    for root in 0.49, 2.5:
        assert np.abs(found - root).min() < 1e-10


def test_a_repair_removes_cancellation_and_nothing_else():
    x = np.r_[0, np.geomspace(1e-20, 1, 200)]
    with np.errstate(all="ignore"):
        repaired = repair(lambda x: (np.exp(x) - 1) / x, 0.0, 1.0)(x)
    assert np.allclose(repaired, np.r_[1, np.expm1(x[1:]) / x[1:]], 1e-13, 0)
    assert repair(np.cos, 0.0, 1.0) is None and repair(np.reciprocal, 0.0, 1.0) is None


def test_a_bridge_leaves_f_alone_outside_its_gap():
    x = np.linspace(-3, 3, 600)
    values, outside = Bridged(np.reciprocal, 0, 0, 1, 2)(x), (x < -1) | (x > 2)
    assert np.array_equal(values[outside], 1 / x[outside]) and np.abs(values).max() < 2
