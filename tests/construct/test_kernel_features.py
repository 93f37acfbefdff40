"""Kernels with something that random samples are likely to miss."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel

from scipy_hss import HSSMatrix
from tests.helpers import assert_close


@pytest.mark.quick("0.5-matern")
@pytest.mark.parametrize(
    "kernel",
    [
        Matern(1, nu=1.5) + WhiteKernel(0.1),
        2 * (RBF(3) + WhiteKernel(0.1)) * DotProduct(9),
    ],
    ids=["matern", "product"],
)
@pytest.mark.parametrize("noise", [0, 0.5])
def test_scikit_learns_diagonal_terms_are_included(kernel, noise):
    x = np.random.default_rng(0).permutation(np.linspace(0, 50, 2000))
    A = HSSMatrix.from_kernel(kernel, x, noise)
    a = kernel(x[:, None]) + noise * np.eye(len(x))
    assert_close(A, a, 1e-12)
    assert A.slogdet() == pytest.approx(np.linalg.slogdet(a), rel=1e-9)


def periodic(width, period=360.0):
    def kernel(x, y):
        x, y = x.reshape(len(x), 1, -1), y.reshape(len(y), -1)
        return np.exp(
            -2 * (np.sin(np.pi * (x - y) / period) ** 2).sum(axis=2) / width**2
        )

    return kernel


def assert_all_rows(A, kernel, points, rows=slice(None)):
    expected = kernel(points[rows], points)
    assert_close(A[rows], expected, 1e-12, np.abs(expected).sum(axis=1).max())


@pytest.mark.quick("0.02")
@pytest.mark.parametrize("width", [0.02, 0.2, 2])
def test_angles_wrap_around(width):
    x, kernel = np.arange(20_000) * 360 / 20_000, periodic(np.radians(width))
    A = HSSMatrix.from_kernel(kernel, x)
    assert A[0, -1] == pytest.approx(kernel(x[:1], x[-1:]).item(), abs=1e-11)
    assert_all_rows(A, kernel, x, np.r_[:300, -300:0])


@pytest.mark.slow
def test_angles_over_several_turns():
    x, kernel = (
        np.random.default_rng(0).uniform(0, 900, 2000),
        periodic(np.radians(0.5)),
    )
    assert_all_rows(HSSMatrix.from_kernel(kernel, x), kernel, x)


@pytest.mark.slow
def test_a_long_cylinder():
    points = np.random.default_rng(0).random((6000, 2)) * [360, 3]
    kernel = periodic(np.radians(0.3))
    edge = np.flatnonzero(np.abs(points[:, 0] - 180) > 170)
    assert_all_rows(HSSMatrix.from_kernel(kernel, points), kernel, points, edge)


def on_sphere(x, y):
    def unit(p):
        lon, lat = np.radians(p.T)
        return np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )

    return np.exp(-cdist(unit(x), unit(y), "sqeuclidean") / 0.015**2)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [periodic(0.01), on_sphere], ids=["torus", "sphere"])
def test_surfaces_wrap_around(kernel):
    points = np.random.default_rng(0).random((3000, 2)) * 360
    points = points if kernel is not on_sphere else points * [1, 0.5] - [0, 90]
    assert_all_rows(HSSMatrix.from_kernel(kernel, points), kernel, points)


def wendland(x, y):
    s = np.minimum(2 * np.abs(x[:, None] - y), 1)
    return (1 - s) ** 4 * (1 + 4 * s)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_edge_of_a_compact_support(seed):
    x = np.random.default_rng(seed).uniform(0, 10, 3000)
    assert_close(HSSMatrix.from_kernel(wendland, x, rng=seed), wendland(x, x), 1e-12)


@pytest.mark.slow
def test_an_edge_that_a_smooth_term_hides():
    def kernel(x, y):
        return 1e-3 * wendland(x, y) + 1 / (1 + (x[:, None] - y) ** 2)

    x = np.random.default_rng(0).uniform(0, 10, 3000)
    assert_close(HSSMatrix.from_kernel(kernel, x), kernel(x, x), 1e-12)


def test_masked_points_are_refused():
    with pytest.raises(ValueError, match="points has masked"):
        HSSMatrix.from_kernel(wendland, np.ma.masked_greater(np.arange(9.0), 7))


def coregional(r, p, q):
    return np.exp(-(r**2) / 2) * (1 + (p == q)) / 2


def with_slopes(r, p, q):
    """Odd labels observe the derivative."""
    p, q = p % 2, q % 2
    return np.exp(-(r**2) / 2) * np.where(p == q, 1 - p * r**2, (q - p) * r)


@pytest.mark.quick("coregional-0.002")
@pytest.mark.parametrize("length", [2e-3, 1e-9, 1e6])
@pytest.mark.parametrize("shape", [coregional, with_slopes])
def test_the_units_of_the_points_do_not_matter(shape, length):
    def kernel(x, y):
        return shape((x[:, :1] - y[:, 0]) / length, x[:, 1:], y[:, 1])

    rng, n = np.random.default_rng(0), 2000
    t, labels = rng.uniform(0, 500 * length, n), rng.integers(6, size=n)
    points = np.column_stack([t, labels])
    A, a = HSSMatrix.from_kernel(kernel, points, 0.01), kernel(points, points)
    # A node couples only to the points within 8 lengths of its ends: 32 at each.
    assert A.rank <= 64
    assert_close(A.solve(a[0] + 0.01 * np.eye(n)[0]), np.eye(n)[0], 1e-12 * 1e4)


@pytest.mark.slow
def test_a_label_that_few_points_share():
    def kernel(x, y):
        return np.exp(-((x[:, :1] - y[:, 0]) ** 2) / 2) + (x[:, 1:] == y[:, 1]) / 2

    x = np.c_[np.random.default_rng(0).uniform(0, 200, 3000), np.arange(3000)]
    x[:3, 1] = x[500:503, 1]
    assert_close(HSSMatrix.from_kernel(kernel, x), kernel(x, x), 1e-12)
