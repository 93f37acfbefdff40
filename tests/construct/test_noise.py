"""Constructors stop at the rounding noise in their input, and say so."""

import re
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import toeplitz
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.spatial.distance import cdist
from scipy.special import gammaln
from sklearn.metrics.pairwise import rbf_kernel

from asv_bench.benchmarks.problems import random_band
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import assert_close, norm


def fractional_noise(n):
    k = np.arange(float(n))
    return (abs(k + 1) ** 1.5 - 2 * k**1.5 + abs(k - 1) ** 1.5) / 2


def smooth(x, y):
    return np.exp(
        -0.5 * cdist(x.reshape(len(x), -1), y.reshape(len(y), -1), "sqeuclidean")
    )


def stops_at_noise(build):
    with pytest.warns(AccuracyWarning, match="rounding noise") as caught:
        A = build()
    assert len(caught) == 1
    return A


def named_tol(build):
    with pytest.raises(ValueError, match="rounding noise") as caught:
        build()
    return float(re.search(r"Use tol=([\de.-]+\d)", str(caught.value))[1])


def assert_rows_close(A, kernel, points, tol):
    """Some rows are within the bound that `tol` sets for the whole matrix."""
    rows = slice(None, None, len(points) // 50)
    size = np.linalg.norm(A @ np.ones(len(points)), np.inf)
    assert_close(A[rows], kernel(points[rows], points).astype(float), tol, size)


@pytest.mark.slow
def test_fractional_noise():
    column = fractional_noise(5000)
    A = stops_at_noise(lambda: HSSMatrix.from_toeplitz(column))
    assert A.rank < 60 and A.is_hermitian and A.info.error_estimate < 1e-8
    assert_close(A, toeplitz(column), A.info.error_estimate)
    tol = named_tol(lambda: HSSMatrix.from_toeplitz(column, tol=1e-12))
    assert_close(HSSMatrix.from_toeplitz(column, tol=tol), toeplitz(column), tol)


SOURCES = {
    "dense": lambda a, **options: HSSMatrix(a, **options),
    "operator": lambda a, **options: HSSMatrix(aslinearoperator(a), **options),
    "kernel": lambda a, **options: HSSMatrix.from_kernel(
        lambda i, j: a[np.ix_(i, j)], np.arange(len(a)), **options
    ),
}


@cache
def noisy(kind):
    x = np.linspace(0, 10, 1500)
    a, rng = smooth(x, x), np.random.default_rng(0)
    return {
        "single": lambda: a.astype(np.float32),
        "half": lambda: a.astype(np.float16),
        "decimals": lambda: a.round(4),
        "digits": lambda: np.char.mod("%.5g", a).astype(float),
        "added": lambda: a + 1e-9 * rng.standard_normal(a.shape),
        "complex": lambda: (a * np.exp(1j * (x[:, None] - x))).astype(np.complex64),
    }[kind](), a


@pytest.mark.filterwarnings("ignore:sqrtm may have fewer than three")
@pytest.mark.quick("decimals-dense")
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    "kind", ["single", "half", "decimals", "digits", "added", "complex"]
)
def test_every_kind_of_noise_from_every_source(kind, source):
    given, clean = noisy(kind)
    a = given.astype(np.result_type(given, float))
    level = norm(np.abs(a) - clean if kind == "complex" else a - clean) / norm(clean)
    A = stops_at_noise(lambda: SOURCES[source](given))
    assert A.is_hermitian and A.rank < 60
    assert_close(A, a, 2 * A.info.error_estimate)
    assert A.info.error_estimate < 300 * level
    R = A.sqrtm().toarray()
    assert_close(R @ R, a, 4 * A.info.error_estimate)


@pytest.mark.quick("operator")
@pytest.mark.parametrize("source", SOURCES)
def test_noise_well_inside_tol_is_no_obstacle(source):
    a, clean = noisy("added")
    tol = 100 * norm(a - clean) / norm(a)
    A = SOURCES[source](a, tol=tol, max_rank=100)
    assert A.is_hermitian and A.rank < 40
    assert_close(A, a, tol)


@pytest.mark.quick("kernel")
@pytest.mark.parametrize("source", SOURCES)
def test_a_given_tol_is_met_or_refused_with_one_that_works(source):
    a = noisy("single")[0]
    tol = named_tol(lambda: SOURCES[source](a, tol=1e-12, max_rank=200))
    assert tol <= 1e-5
    assert_close(SOURCES[source](a, tol=tol, max_rank=200), a.astype(float), tol)
    small = a[:600, :600]
    assert_close(SOURCES[source](small, tol=1e-12), small.astype(float), 1e-12)


def test_scikit_learns_rbf_kernel_on_years():
    x = np.linspace(1990, 2020, 20_000)[:, None]
    A = stops_at_noise(lambda: HSSMatrix.from_kernel(rbf_kernel, x))
    assert A.is_hermitian and A.rank < 40 and A.info.error_estimate < 1e-8
    assert_rows_close(A, rbf_kernel, x, A.info.error_estimate)


@pytest.mark.quick("1-3")
@pytest.mark.parametrize("dimension, repeats", [(1, 3), (2, 1)])
def test_noise_among_repeated_or_scattered_points(dimension, repeats):
    points = np.random.default_rng(0).uniform(0, 4, (6000 // repeats, dimension))
    points = 3000 + np.repeat(points, repeats, axis=0)
    A = stops_at_noise(lambda: HSSMatrix.from_kernel(rbf_kernel, points))
    assert A.is_hermitian and A.rank < 120
    assert_rows_close(A, rbf_kernel, points, A.info.error_estimate)


@pytest.mark.quick("500")
@pytest.mark.parametrize("n", [500, 1000])
def test_single_precision_counts_in_the_tests_for_definiteness(n):
    x = np.linspace(0, 1, n)
    a = np.exp(-12.5 * (x[:, None] - x) ** 2).astype(np.float32)
    A = HSSMatrix(a) if n <= 512 else stops_at_noise(lambda: HSSMatrix(a))
    R = A.sqrtm().toarray()
    assert_close(R @ R, a.astype(float), 1e-6)
    assert A.inertia()[0] == 0
    with pytest.raises(LinAlgError, match="semidefinite"):
        A.add_diagonal(-1e-2).sqrtm()


def test_a_sparse_laplacian_in_single_precision_is_semidefinite():
    a = (random_band(3000, 2) - 0.01 * sp.eye_array(3000)).astype(np.float32)
    a.setdiag(a.diagonal() * np.float32(1 - 2.0**-23))
    A, x = HSSMatrix(a), np.cos(np.arange(3000))
    assert A.info.error_estimate == 0
    R = A.sqrtm()
    assert_close(R @ (R @ x), a @ x, 1e-6)


def test_an_operator_that_computes_in_single_precision():
    a = random_band(3000, 2).astype(np.float32)
    op = LinearOperator(a.shape, lambda x: a @ x.astype(np.float32), dtype=np.float32)
    A = stops_at_noise(lambda: HSSMatrix(op))
    assert A.is_hermitian and A.rank <= 8
    assert_close(A, a.astype(float), A.info.error_estimate)
    with pytest.raises(ValueError, match="not linear"):
        HSSMatrix(LinearOperator(a.shape, lambda x: a @ x + 1, dtype=float))


@pytest.mark.slow
def test_structure_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    plane, space = rng.uniform(0, 10, (1200, 2)), rng.uniform(0, 1, (700, 8))
    line = np.linspace(0, 10, 1200)[:, None]
    for a in (
        np.exp(-cdist(plane, plane)),
        smooth(space, space),
        np.maximum(1 - cdist(line, line) / 3, 0) ** 2,
        np.round(np.outer(line, line) / 100, 12) + 0.1 * (cdist(line, line) < 1),
    ):
        assert_close(HSSMatrix(a), a, 1e-12)


@pytest.mark.full_size
def test_a_fredholm_determinant_with_entries_from_gammaln():
    y, n = 42000 / 84002, 420_000

    def kernel(i, j):
        i = i[:, None]
        return -np.exp(
            (i + j + 1) * np.log(y)
            + gammaln(i + j + 1)
            - gammaln(i + 1)
            - gammaln(j + 1)
        )

    points = np.arange(1.0, n + 1)
    tol = named_tol(lambda: HSSMatrix.from_kernel(kernel, points, 1.0, tol=1e-11))
    for A in (
        HSSMatrix.from_kernel(kernel, points, 1.0, tol=tol),
        stops_at_noise(lambda: HSSMatrix.from_kernel(kernel, points, 1.0)),
    ):
        assert A.slogdet() == pytest.approx((1, -117.0087169), abs=1e-5)
