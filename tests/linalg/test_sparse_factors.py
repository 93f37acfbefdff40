"""Meshes are factored as sparse matrices, and get a tree only on demand."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError

from asv_bench.benchmarks.problems import delaunay_laplacian, grid
from scipy_hss import HSSMatrix
from scipy_hss._construct.ordering import Search
from scipy_hss._kernels import backend
from tests.gallery.cases import CHANGES, Case
from tests.gallery.matrices import saddle_point
from tests.helpers import (
    ROUNDING,
    assert_close,
    dense,
    kernels,
    norm,
    shuffled,
    waiting,
)

KERNELS = pytest.mark.parametrize("kernel_set", sorted({"numpy", backend.name}))
Q = sp.csr_array(delaunay_laplacian(700) + 0.01 * sp.eye_array(700))


def of_kind(kind, side, seed):
    a, rng = grid(side), np.random.default_rng(seed)
    n, upper = a.shape[0], sp.triu(a, 1, "csr")
    upper.data = rng.standard_normal(upper.nnz)
    return {
        "definite": lambda: a,
        "negative": lambda: -a,
        "Helmholtz": lambda: a - rng.uniform(0.1, 7.9) * sp.eye_array(n),
        "tiny pivots": lambda: upper + upper.T + 1e-9 * sp.eye_array(n),
        "saddle point": lambda: saddle_point(side + 1, 1.0),
        "Hermitian": lambda: a + 1j * (upper - upper.T),
        "damped": lambda: a - (3 + 0.01j) * sp.eye_array(n),
        "unsymmetric": lambda: a + upper,
        "rows shuffled": lambda: sp.csr_array(a + upper)[rng.permutation(n)],
    }[kind]()


@KERNELS
@pytest.mark.parametrize(
    "kind",
    [
        "definite",
        "negative",
        "Helmholtz",
        "tiny pivots",
        "saddle point",
        "Hermitian",
        "damped",
        "unsymmetric",
        "rows shuffled",
    ],
)
@given(st.integers(2, 14), st.integers(0, 99))
def test_all_that_the_factors_give_agrees_with_lapack(kernel_set, kind, side, seed):
    a = dense(of_kind(kind, side, seed))
    if (floor := 4 * ROUNDING * np.linalg.cond(a)) > 1e-5:
        return
    b, inverse = (
        np.cos(np.arange(len(a) * 3)).reshape(-1, 3) * (1 + 1j),
        np.linalg.inv(a),
    )
    with kernels(kernel_set), waiting():
        A = HSSMatrix(sp.csr_array(a))
        assert_close(A.solve(b), inverse @ b, floor)
        assert_close(A.H.solve(b[:, 0]), inverse.conj().T @ b[:, 0], floor)
        assert np.allclose(A.slogdet(), np.linalg.slogdet(a), 0, len(a) * floor)
        kept = (a != 0) | np.eye(len(a), dtype=bool)
        pattern = A.funm_pattern(np.reciprocal)
        assert_close(pattern, inverse * kept, 1e-10 + floor, norm(inverse))
        assert_close(A.funm_operator(np.reciprocal).H @ b, inverse.conj().T @ b, floor)
        if A.is_hermitian:
            w = np.linalg.eigvalsh(a)
            assert A.inertia() == (sum(w < 0), 0, sum(w > 0))


@KERNELS
def test_a_mesh_needs_no_tree_for_these_calls(kernel_set, monkeypatch):
    monkeypatch.delattr(Search, "finish")
    a, b = dense(2 * Q) + np.eye(700), np.ones(700)
    with kernels(kernel_set):
        A = (HSSMatrix(Q) + Q).add_diagonal(1.0).T.conj()
        assert_close(a @ A.solve(A @ b), a @ b, 1e-13)
        assert A.slogdet()[1] == pytest.approx(np.linalg.slogdet(a)[1], rel=1e-13)
        assert A.inertia(4.5)[0] == np.sum(np.linalg.eigvalsh(a) < 4.5)
        root = A.funm_operator(np.sqrt)
        assert_close(root @ (root @ b), a @ b, 1e-9)
        assert np.array_equal(A[:5], a[:5]) and np.array_equal(
            A.diagonal(), a.diagonal()
        )


def test_a_tree_that_has_waited_serves_every_other_call():
    A, a = HSSMatrix(Q), dense(Q)
    B = pickle.loads(pickle.dumps(A.add_diagonal(1j)))
    assert_close(A.inv() @ B, np.eye(700) + 1j * np.linalg.inv(a), 1e-11)
    assert_close(B.solve(a[0]), np.linalg.solve(a + 1j * np.eye(700), a[0]), 1e-13)
    assert B.rank == A.rank < 80
    other = shuffled(Q)
    assert np.array_equal(
        dense(A + HSSMatrix(other) - other), a + dense(other) - dense(other)
    )


@KERNELS
def test_a_singular_mesh_is_refused_and_counted(kernel_set):
    with kernels(kernel_set):
        A = HSSMatrix(delaunay_laplacian(700))
        assert A.inertia() == (0, 1, 699)
        for call in (
            lambda: A.solve(np.ones(700)),
            lambda: A.funm_diagonal(np.reciprocal),
        ):
            with pytest.raises(LinAlgError, match="singular"):
                call()


def test_the_units_of_a_mesh_do_not_matter():
    r, c = 10.0 ** np.random.default_rng(0).uniform(-12, 12, (2, 700))
    A, x = HSSMatrix(sp.diags_array(r) @ Q @ sp.diags_array(c)), np.cos(np.arange(700))
    assert_close(c * A.solve(r * (Q @ x)), x, 1e-11)
    expected = np.linalg.slogdet(dense(Q))[1] + np.log(r * c).sum()
    assert A.slogdet()[1] == pytest.approx(expected, abs=1e-9)


def test_tiny_pivots_do_not_spoil_the_count_of_many_zero_modes():
    case = CHANGES["mass"](Case.plain("binary tree"))
    with waiting():
        assert HSSMatrix(sp.csr_array(case.a)).inertia() == (33, 30, 33)


def test_a_hard_wall_beside_zero_pivots():
    a = CHANGES["hard wall"](Case.plain("cliques")).a
    with waiting():
        found = HSSMatrix(sp.csr_array(a)).funm_diagonal(np.reciprocal)
    assert_close(found, np.linalg.inv(a).diagonal(), 1e-10)


def test_one_short_number_in_many_units_is_not_taken_for_single_precision():
    a = sp.kronsum(grid(40, 1), grid(30, 1)) - (4 + 1e-8) * sp.eye_array(1200)
    d = sp.diags_array(2.0 ** np.random.default_rng(0).integers(-100, 100, 1200))
    assert HSSMatrix(d @ a @ d).inertia() == (600, 0, 600)
