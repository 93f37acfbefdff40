"""Subsets of the spectrum, and the symmetric factor."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.io import mmread

from asv_bench.benchmarks import problems
from asv_bench.benchmarks.problems import second_difference, tridiagonal
from scipy_hss import HSSMatrix
from tests.helpers import (
    ROUNDING,
    assert_close,
    dense,
    grid_laplacian,
    matrices,
    mixed_units,
    norm,
    shuffled,
    toeplitz_band,
)

DATA = Path(__file__).parents[3] / "shared" / "data"
ACCURACY = 4 * ROUNDING


def assert_pairs(A, a, w, first, last, m=None):
    """Assert both calls against all eigenvalues w, with residuals and orthogonality."""
    size, expected = np.abs(w).max(), w[first : last + 1]
    values, v = A.eigh(subset_by_index=(first, last), M=m)
    for got in values, A.eigvalsh(subset_by_index=(first, last), M=m):
        assert got.shape == expected.shape
        assert np.abs(got - expected).max() <= ACCURACY * size
    mv = v if m is None else m @ v
    assert_close(v.conj().T @ mv, np.eye(len(values)), ACCURACY)
    assert_close(a @ v, mv * values, 5 * ACCURACY, size * norm(mv))


def glued_wilkinson(copies, glue):
    off = np.tile(np.r_[np.ones(20), glue], copies)[:-1]
    return tridiagonal(np.tile(np.abs(np.arange(-10.0, 11)), copies), off)


POINTS = problems.kernel_points(600)
HARD = {
    "band": shuffled(problems.random_band(600, 3)),
    "doubles": grid_laplacian(24),
    "copies": sp.block_diag([second_difference(30)] * 20),
    "glued": glued_wilkinson(30, 1e-14),
    "less glued": glued_wilkinson(30, 1e-7),
    "kernel": problems.squared_exponential(POINTS, POINTS) + 0.01 * np.eye(600),
    "graded": sp.diags_array(np.geomspace(1e-30, 1, 600)),
    "identity": sp.eye_array(600),
    "zero": sp.csr_array((600, 600)),
    "tiny": 1e-200 * second_difference(600),
    "complex": tridiagonal(np.zeros(600), 1e150 * np.exp(1j * np.arange(599))),
}


@pytest.mark.quick("band", "glued", "graded", "complex")
@pytest.mark.parametrize("name", HARD)
def test_none_is_missed_or_doubled(name):
    A = HSSMatrix(HARD[name])
    a = A.toarray()
    w = np.linalg.eigvalsh(a)
    for first, last in (0, 3), (293, 305), (len(w) - 1,) * 2:
        assert_pairs(A, a, w, first, last)


@pytest.mark.full_size
@pytest.mark.parametrize("path", sorted(DATA.glob("*.mtx")), ids=lambda path: path.stem)
def test_real_matrices(path):
    a = sp.csr_array(mmread(path), dtype=float)
    A, w = HSSMatrix(a), np.linalg.eigvalsh(a.toarray())
    for first in 0, len(w) // 3, len(w) // 2, len(w) - 20:
        assert_pairs(A, a, w, first, first + 19)


@given(matrices(hermitian=True), st.floats(0, 1), st.integers(0, 5))
def test_any_tree(pair, place, more):
    A, a = pair
    first = int(place * (len(a) - 1))
    assert_pairs(A, a, np.linalg.eigvalsh(a), first, min(first + more, len(a) - 1))


def test_many_slices_are_orthogonal_to_each_other():
    a = problems.random_band(5000, 2)
    w = sl.eigvals_banded([np.pad(a.diagonal(k), (0, k)) for k in range(3)], lower=True)
    assert_pairs(HSSMatrix(a), a, w, 2000, 2070)


def test_an_interval_is_open_below_and_closed_above():
    A = HSSMatrix(sp.diags_array(np.repeat(np.arange(300.0), 2)))
    assert A.eigvalsh(subset_by_value=(3, 5)) == pytest.approx([4, 4, 5, 5])
    assert A.eigh(subset_by_value=(-np.inf, 0))[0] == pytest.approx([0, 0], abs=1e-12)
    w, v = A.eigh(subset_by_value=(299, np.inf))
    assert (w.shape, v.shape) == ((0,), (600, 0))
    assert np.array_equal(A.eigvalsh(), A.diagonal())
    assert_close(A.eigh().eigenvalues, A.diagonal(), ROUNDING)


@pytest.mark.quick("False")
@pytest.mark.parametrize("lumped", [False, True])
def test_a_pair(lumped):
    widths = np.random.default_rng(0).uniform(0.1, 1, 701)
    a, m = map(shuffled, problems.finite_elements(widths))
    m = sp.diags_array(m.sum(axis=1)) if lumped else m
    w = sl.eigvalsh(dense(a), dense(m))
    assert_pairs(HSSMatrix(a), a, w, 100, 107, m)
    between = w[[3, 7]] / 2 + w[[4, 8]] / 2
    assert HSSMatrix(a).eigvalsh(subset_by_value=between, M=m) == pytest.approx(w[4:8])


@pytest.mark.parametrize(("n", "bits"), [(100, 13), (600, 0)])
def test_the_low_modes_for_a_dense_mass(n, bits):
    x, d = np.linspace(0, 1, n), mixed_units(n, bits)
    a = dense(second_difference(n))
    m = 1 / (1 + (50 * (x[:, None] - x)) ** 2) + 0.1 * np.eye(n)
    w = 1 / sl.eigvalsh(m, a)[:-6:-1]  # The largest of the swapped pair are accurate.
    A, M = HSSMatrix(d[:, None] * a * d), d[:, None] * m * d
    for found in A.eigvalsh(M=M), A.eigh(M=M)[0]:
        np.testing.assert_allclose(found[:5], w, rtol=1e-10)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"subset_by_index": (0, 1), "subset_by_value": (0, 1)}, "not both"),
        ({"subset_by_index": (2, 1)}, "0 <= i <= j"),
        ({"subset_by_index": (-1, 1)}, "0 <= i <= j"),
        ({"subset_by_index": (0, 10**5)}, "j <= 99999"),
        ({"subset_by_index": (0.0, 1.0)}, "integers"),
        ({"subset_by_value": (1, np.nan)}, "a < b"),
        ({"subset_by_value": 1}, "real pair"),
        ({}, "Ask for fewer"),
    ],
)
def test_bad_subsets(keywords, message):
    A = HSSMatrix(second_difference(10**5))
    for call in A.eigh, A.eigvalsh:
        with pytest.raises(ValueError, match=message):
            call(**keywords)


@pytest.mark.parametrize("p", [None, 2, -2, "fro"])
@pytest.mark.parametrize(
    "a", [second_difference(200, -1.1), toeplitz_band(200, 1, 3, -1.5)]
)
def test_the_condition_number(a, p):
    assert np.linalg.cond(HSSMatrix(a), p) == pytest.approx(np.linalg.cond(dense(a), p))
    assert np.linalg.cond(HSSMatrix(grid_laplacian(5))) == np.inf


@given(matrices(hermitian=True))
def test_the_symmetric_factor_on_any_tree(pair):
    A, a = pair
    shift = 1.01 * norm(a) + 1e-3
    F, a = A.add_diagonal(shift).symmetric_factor(), a + shift * np.eye(len(a))
    assert F.rank <= A.rank
    assert_close(F @ F.H, a, 4 * ROUNDING)
    assert_close(F.solve(F.solve(a).conj().T), np.eye(len(a)), 200 * ROUNDING)


@pytest.mark.quick("band")
@pytest.mark.parametrize("name", ["kernel", "doubles", "band"])
def test_the_symmetric_factor_ignores_units(name):
    a = dense(HARD[name]) + np.eye(HARD[name].shape[0])
    d = 10 ** np.random.default_rng(0).uniform(-20, 20, len(a))
    b = d[:, None] * a * d
    F = HSSMatrix(b if name == "kernel" else sp.csr_array(b)).symmetric_factor()
    f = F.toarray() / d[:, None]
    assert_close(f @ f.T, a, 1e-11)
    assert_close(F.solve(d), np.linalg.solve(f, np.ones(len(a))), 1e-11)


def test_the_symmetric_factor_needs_a_definite_matrix():
    for a in second_difference(300, -1e-3), -second_difference(300), np.zeros((3, 3)):
        with pytest.raises(LinAlgError, match="positive definite"):
            HSSMatrix(a).symmetric_factor()
