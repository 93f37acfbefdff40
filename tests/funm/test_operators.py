"""funm_operator and funm_pattern: f(A) where the whole of it would not fit."""

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.fft import dstn
from scipy.sparse.linalg import cg
from scipy.special import expit

from asv_bench.benchmarks.problems import delaunay_laplacian, grid
from scipy_hss import HSSMatrix
from scipy_hss._runtime import limits
from tests.gallery.matrices import binary_tree, string, wheel
from tests.helpers import assert_close, dense, gaussian, norm, toeplitz_band, waiting

FUNCTIONS = {
    "heat": lambda x: np.exp(-3 * x),
    "root": lambda x: x**-0.5,
    "log": np.log,
    "Fermi": lambda x: expit(20 * (2 - x)),
    "wave": lambda x: np.exp(1j * x),
    "square": np.square,
}


def mesh(n, field=0.0):
    a = delaunay_laplacian(n)
    skew = sp.triu(a, 1) - sp.tril(a, -1)
    return sp.csr_array(
        a + (0.1 + 12 * field) * sp.eye_array(n) + (field and 1j * field * skew)
    )


def function_of(a, f, m=None):
    w, v = sl.eigh(dense(a), m if m is None else dense(m))
    F = (v * f(w)) @ v.conj().T
    return F if m is None else F @ m


def assert_operator(R, F):
    x = gaussian(np.random.default_rng(0), (len(F), 2), True)
    tol, scale = min(R.info.error_estimate + 1e-13, 1e-10), norm(F) * norm(x)
    assert R.dtype == F.dtype
    assert_close(R @ x, F @ x, tol, scale)
    assert_close(R.H @ x[:, 0].real, F.conj().T @ x[:, 0].real, tol, scale)
    assert_close(x.T @ R, x.T @ F, tol, scale)


@pytest.mark.quick("root", "wave")
@pytest.mark.parametrize("name", FUNCTIONS)
@given(st.integers(30, 200), st.sampled_from([0.0, 0.1]), st.booleans())
def test_every_part_of_a_function_on_a_mesh(name, n, field, has_mass):
    a, f = mesh(n, field), FUNCTIONS[name]
    m = abs(a) / 12 + sp.eye_array(n) if has_mass else None
    F = function_of(a, f, m)
    with waiting():
        A = HSSMatrix(a)
        assert_operator(A.funm_operator(f, M=m), F)
        assert np.abs(A.funm_diagonal(f, M=m) - F.diagonal()).max() <= 1e-10 * norm(F)
        assert abs(A.funm_trace(f, M=m) - F.trace()) <= 1e-10 * n * norm(F)
        if not has_mass:
            error = A.funm_pattern(f).toarray() - F * (dense(a) != 0)
            assert np.abs(error).max() <= 1e-10 * norm(F)


@pytest.mark.quick("1e+30")
@pytest.mark.parametrize("size", [1e13, 1e30])
@pytest.mark.parametrize("name", ["heat", "root", "log"])
@pytest.mark.parametrize("leaf_size", [None, 64])
def test_penalties_on_a_mesh(size, name, leaf_size, n=600):
    a, f = mesh(n), FUNCTIONS[name]
    F = sl.block_diag(f(size) * np.eye(40), function_of(a[40:, 40:], f))
    A = HSSMatrix(a + sp.diags_array(size * (np.arange(n) < 40)), leaf_size=leaf_size)
    assert_close(A.funm_operator(f) @ np.eye(n), F, 1e-10)
    assert np.abs(A.funm_pattern(f) - F * (dense(a) != 0)).max() <= 1e-10 * norm(F)


@pytest.mark.quick("heat")
@pytest.mark.parametrize("name", ["heat", "root"])
def test_penalties_on_a_mesh_with_a_mass_matrix(name, n=600):
    a, f = mesh(n), FUNCTIONS[name]
    m, x = abs(a) / 12 + sp.eye_array(n), np.arange(n) >= 40
    R = HSSMatrix(a + sp.diags_array(1e25 * ~x)).funm_operator(f, M=m)
    assert R.info.method == "poles"
    assert_close((R @ x)[40:], function_of(a[40:, 40:], f, m[40:, 40:]) @ x[40:], 1e-10)


@pytest.mark.parametrize("side", [90, pytest.param(400, marks=pytest.mark.full_size)])
def test_a_fractional_power_on_a_grid_against_the_sine_transform(side):
    w = 4 * np.sin(np.arange(1, side + 1) * np.pi / (2 * side + 2)) ** 2
    x = np.random.default_rng(0).standard_normal((side, side))
    powers = np.add.outer(w, w) ** -0.3
    expected = dstn(powers * dstn(x, 1, norm="ortho"), 1, norm="ortho")
    R = HSSMatrix(sp.kronsum(string(side), string(side))).funm_operator(
        lambda x: x**-0.3
    )
    assert_close(
        R @ x.ravel(), expected.ravel(), 1e-10, powers.max() * np.linalg.norm(x)
    )


def test_a_rational_function_takes_its_own_poles():
    A = HSSMatrix(a := mesh(600))
    for f, degree in (np.reciprocal, 1), (lambda x: x / (1 + x * x), 2):
        assert (R := A.funm_operator(f)).info.degree == degree
        assert_operator(R, function_of(a, f))
    assert cg(a, np.ones(600), M=A.funm_operator(np.reciprocal), maxiter=2)[1] == 0


@pytest.mark.parametrize(
    "a",
    [string(300), toeplitz_band(300, 0, -1, 0.5), wheel()],
    ids=["band", "one-sided", "hub"],
)
def test_low_ranks_go_through_the_whole_matrix(a):
    A, F = HSSMatrix(a, leaf_size=16), sl.expm(dense(a))
    assert_operator(A.funm_operator(np.exp), F)
    kept, (P, _) = (
        (dense(a) != 0) | np.eye(len(F), dtype=bool),
        A.funm_pattern([np.exp, np.sin]),
    )
    assert isinstance(P, sp.csr_array) and P.nnz == kept.sum()
    assert_close(P, F * kept, 1e-10)


def test_the_advice_of_a_refusal_for_high_rank_works():
    A, f = HSSMatrix(a := string(600), leaf_size=16), FUNCTIONS["Fermi"]
    with pytest.raises(ValueError, match="funm_operator"):
        A.funm(f, max_rank=8)
    assert_operator(A.funm_operator(f, max_rank=8), function_of(a, f))


def test_a_result_does_not_depend_on_the_workers():
    A, x, f = HSSMatrix(mesh(600)), np.ones(600), FUNCTIONS["heat"]
    assert np.array_equal(*(A.funm_operator(f, workers=k) @ x for k in (1, 2)))
    assert np.array_equal(*(A.funm_pattern(f, workers=k).data for k in (1, 2)))


def test_refusals(monkeypatch):
    A, x = HSSMatrix(a := mesh(600)), np.linspace(0, 9, 600)
    with pytest.raises(LinAlgError, match="not positive"):
        A.add_diagonal(-1).funm_operator(np.sqrt)
    with pytest.raises(LinAlgError, match="M must be positive definite"):
        A.funm_operator(np.exp, M=a - sp.eye_array(600))
    with pytest.raises(ValueError, match="does not enclose"):
        A.funm_operator(np.exp, M=a, spectrum=(0, 0.5))
    with pytest.raises(ValueError, match="given as a sparse"):
        HSSMatrix(np.exp(-((x[:, None] - x) ** 2))).funm_pattern(np.exp)
    monkeypatch.setattr(limits, "usable_memory", lambda: 4e6)
    with pytest.raises(ValueError, match="factors for .* poles would take"):
        HSSMatrix(grid(80)).funm_operator(np.log)


@pytest.mark.parametrize(
    "f, has_mass",
    [
        (lambda x: (x + 1) ** -2.0, False),
        (lambda x: x**-3.0, True),
        (lambda x: 1 / (x - 1 - 0.01j) ** 2, False),
        (lambda x: x, True),
        (np.square, True),
    ],
)
def test_a_multiple_pole_takes_a_ring_of_few(f, has_mass):
    a = mesh(600)
    m = abs(a) / 12 + sp.eye_array(600) if has_mass else None
    R = HSSMatrix(a).funm_operator(f, M=m)
    assert R.info.method == R.T.info.method == "poles" and R.info.degree <= 25
    assert_operator(R, function_of(a, f, m))


@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1 / (x - 2 - 1e-6j),
        lambda x: 1 / (x - 2 - 3e-4j),
        lambda x: 1 / (x - 4.001),
    ],
)
def test_small_pivots_do_not_spoil_the_entries(f):
    a = sp.kronsum(string(24), string(18))
    F = function_of(a, f)
    with waiting():
        error = HSSMatrix(a).funm_pattern(f) - F * (dense(a) != 0)
    assert np.abs(error).max() <= 1e-10 * norm(F)


def test_a_narrow_resolvent_at_zero_modes_draws_no_warning():
    a, eye = dense(binary_tree()), np.eye(96)
    d = HSSMatrix(sp.csr_array(a), leaf_size=8).funm_diagonal(lambda x: 1 / (x - 1e-7j))
    assert_close(d, np.linalg.inv(a - 1e-7j * eye).diagonal(), 1e-7)
