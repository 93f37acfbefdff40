"""Sparse matrices whose levels are held without their zeros."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from asv_bench.benchmarks.problems import delaunay_laplacian
from scipy_hss import HSSMatrix
from tests.helpers import ROUNDING, assert_close, gaussian, matrices

KINDS = ["definite", "indefinite", "complex", "general", "graded"]


def mesh(kind, n, rng):
    a = delaunay_laplacian(n).astype(complex if kind == "complex" else float)
    if kind in ("complex", "general"):
        a.data += 0.1 * gaussian(rng, a.nnz, kind == "complex")
    a = a + (-5.5 if kind == "indefinite" else 1) * sp.eye_array(n)
    units = sp.diags_array(10.0 ** (rng.uniform(-9, 9, n) * (kind == "graded")))
    return (a + a.conj().T if kind == "complex" else a), units


@settings(max_examples=2 * settings().max_examples // 5)
@given(st.sampled_from(KINDS), st.integers(600, 800), st.sampled_from([None, 50, 100]))
def test_elimination_by_indexing_agrees_with_lapack(kind, n, leaf_size):
    rng = np.random.default_rng(n)
    a, units = mesh(kind, n, rng)
    A, dense, d = (
        HSSMatrix(units @ a @ units, leaf_size=leaf_size),
        a.toarray(),
        units.diagonal(),
    )
    assert A._telescope.sparse is not None
    tol, b = ROUNDING * np.linalg.cond(dense), gaussian(rng, n)
    assert_close(d[:, None] * A.inv().toarray() * d, np.linalg.inv(dense), tol)
    assert_close(d * A.solve(d * b), np.linalg.solve(dense, b), tol)
    sign, log = np.linalg.slogdet(dense)
    assert A.slogdet() == pytest.approx((sign, log + 2 * np.log(d).sum()), abs=n * tol)
    if A.is_hermitian:
        assert A.inertia()[0] == np.count_nonzero(np.linalg.eigvalsh(dense) < 0)


@pytest.mark.quick("complex", "general")
@pytest.mark.parametrize("kind", KINDS[:4])
def test_what_is_read_and_derived_is_exact(kind):
    a = mesh(kind, 400, np.random.default_rng(0))[0]
    A, dense, (i, j) = HSSMatrix(a), a.toarray(), a.nonzero()
    assert np.array_equal(A.toarray(), dense) and np.array_equal(A[i, j], dense[i, j])
    assert np.array_equal(A[::-3, 5:], dense[::-3, 5:])
    for B, b in [
        (-2j * A, -2j * dense),
        (A.H, dense.conj().T),
        (A.T, dense.T),
        (A.add_diagonal(1j), dense + 1j * np.eye(400)),
        (A @ A + A, dense @ dense + dense),
    ]:
        assert_close(B, b, 10 * ROUNDING)
        assert_close(B @ np.ones(400), b.sum(axis=1), 10 * ROUNDING, np.abs(b).sum())
    assert np.linalg.norm(A) == pytest.approx(np.linalg.norm(dense), rel=ROUNDING)


def test_factoring_and_saving_leave_the_zeros_unformed():
    A = HSSMatrix(delaunay_laplacian(3000)).add_diagonal(1)
    x = np.arange(3000.0)
    A.inv(), A.solve(x), A.funm_diagonal(np.log)
    B = pickle.loads(pickle.dumps(A))
    assert np.array_equal(B @ x, A @ x) and np.array_equal(B.solve(x), A.solve(x))
    for level in (*A._telescope.parts(), *B._telescope.parts()):
        with pytest.raises(AttributeError):
            object.__getattribute__(level, "stacks")


@given(matrices(), st.integers(0, 999), st.sampled_from([0, 3, 3000]))
def test_scattered_entries(pair, seed, count):
    A, a = pair
    i, j = np.random.default_rng(seed).integers(len(a), size=(2, count))
    assert (
        np.abs(A[i, j] - A.toarray()[i, j]).max(initial=0) <= ROUNDING * np.abs(a).max()
    )


@pytest.mark.quick("general")
@pytest.mark.parametrize("kind", ["definite", "complex", "general"])
def test_scattered_entries_of_an_inverse_of_high_rank(kind):
    rng = np.random.default_rng(0)
    a = mesh(kind, 900, rng)[0]
    F, expected = HSSMatrix(a).inv(), np.linalg.inv(a.toarray())
    for i, j in a.nonzero(), rng.integers(900, size=(2, 5000)):
        assert (
            np.abs(F[i, j] - expected[i, j]).max()
            <= 10 * ROUNDING * np.abs(expected).max()
        )
