import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from asv_bench.benchmarks.problems import (
    random_band,
    random_diffusion,
    second_difference,
)
from scipy_hss import HSSMatrix
from scipy_hss._runtime import tuning
from tests.helpers import (
    ROUNDING,
    assert_close,
    assert_promise,
    matrices,
    norm,
    shuffled,
    toeplitz_band,
)

# What one operation may lose, relative to its operands, also on different trees.
STEP = 1e-12

OPERATIONS = {
    "add": lambda x, y: x + y,
    "subtract": lambda x, y: x - y,
    "times": lambda x, y: x @ y,
    "times on the left": lambda x, y: y @ x,
    "scale": lambda x, y: (0.5 - 1j) * x / 2,
    "negate": lambda x, y: -x,
    "transpose": lambda x, y: x.T,
    "conjugate": lambda x, y: x.conj(),
    "square": lambda x, y: np.linalg.matrix_power(x, 2),
}


@given(
    st.data(),
    st.integers(1, 150),
    st.lists(st.sampled_from(list(OPERATIONS)), max_size=4),
)
def test_chains_of_operations_match_numpy(data, n, names):
    A, a = data.draw(matrices(n))
    size = norm(a)
    for name in names:
        B, b = data.draw(matrices(n))
        A, a = OPERATIONS[name](A, B), OPERATIONS[name](a, b)
        size = max(size + norm(b), size * norm(b), size**2 * (name == "square"))
        assert isinstance(A, HSSMatrix)
    assert_close(A, a, STEP * (len(names) + 1), size)


@given(matrices(), st.booleans())
def test_sparse_terms_and_diagonals_are_added(pair, is_complex):
    A, a = pair
    n = len(a)
    b = shuffled(sp.eye_array(n) + sp.eye_array(n, k=min(1, n - 1)), seed=1)
    d = np.arange(n) * (1j if is_complex else 1)
    assert_close(A + b, a + b, STEP, norm(a) + 2)
    assert_close(b - A, b - a, STEP, norm(a) + 2)
    assert_close(A - b.astype(np.uint8), a - b, STEP, norm(a) + 2)
    assert_close(A.add_diagonal(d), a + np.diag(d), ROUNDING)


@given(matrices())
def test_hermitian_results_are_known_to_be(pair):
    A, _ = pair
    assert (A @ A.H).is_hermitian
    assert (A + A.H).is_hermitian
    assert (1j * (A - A.H)).is_hermitian
    assert (1j * (1j * (A + A.H))).is_hermitian
    assert (A + A.H).add_diagonal(1j).add_diagonal(-1j).is_hermitian


@pytest.mark.quick("None")
@pytest.mark.parametrize("leaf_size", [None, 24])
def test_a_congruence_is_a_good_input(leaf_size):
    A = HSSMatrix(random_diffusion(500))
    F = HSSMatrix(second_difference(500, 1e-3), leaf_size=leaf_size).sqrtm_inv()
    M = F @ A @ F
    assert M.is_hermitian and not (F @ A).is_hermitian
    assert_promise(M.sqrtm(), M, np.sqrt, any_route=True)


def test_results_are_recompressed():
    A = HSSMatrix(random_diffusion(3000).tocsr() + sp.eye_array(3000))
    assert (A + A).rank == A.rank == 2
    assert (A - A).rank == 0
    assert (A @ A.inv()).rank == 0
    assert (A**3).rank == 6


def test_powers():
    a = second_difference(90, shift=1).toarray()
    for k in (0, 1, 5, -2):
        assert_close(HSSMatrix(a, leaf_size=8) ** k, np.linalg.matrix_power(a, k), STEP)
    with pytest.raises(ValueError, match="fractional_power"):
        HSSMatrix(a) ** 0.5


def test_large_operands_in_different_orders_stay_small():
    n = 20_000
    a = shuffled(second_difference(n))
    A, B = HSSMatrix(sp.diags_array(np.arange(n) / n)), HSSMatrix(a)
    x = np.random.default_rng(0).standard_normal(n)
    for result, expected in [(A + B, A @ x + a @ x), (A @ B, A @ (a @ x))]:
        assert result.rank <= 4
        assert_close(result @ x, expected, 4 * STEP)


def test_bad_operands_are_named():
    A = HSSMatrix(np.eye(3))
    for operation in OPERATIONS["add"], OPERATIONS["times"]:
        with pytest.raises(ValueError, match=r"\(3, 3\) and \(4, 4\)"):
            operation(A, HSSMatrix(np.eye(4)))
    with pytest.raises(TypeError, match="add_diagonal"):
        A + 1
    with pytest.raises(ValueError, match="finite"):
        np.nan * A
    with pytest.raises(ValueError, match="overflows"):
        (1e200 * A) @ (1e200 * A)
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        A.add_diagonal([1, 2])
    assert_close(sum([A, A]), 2 * np.eye(3), 0)


def markov_chain(n, down, up):
    P = toeplitz_band(n, down, 0, up)
    return P + sp.diags_array(1 - P.sum(axis=1))


def test_a_high_power_is_not_declared_hermitian():
    P = markov_chain(600, 0.4, 0.3)
    expected, A = np.linalg.matrix_power(P.toarray(), 10**6), HSSMatrix(P) ** 10**6
    assert not A.is_hermitian and A.info.error_estimate < 1e-3
    assert_close(A, expected, A.info.error_estimate)
    assert_close(A, expected, 10**6 * ROUNDING)


@pytest.mark.slow
def test_a_long_recurrence_decides_no_eigenvalue():
    n, X = 200, HSSMatrix(toeplitz_band(200, 0.5, 0, 0.5))
    before, T = X**0, X
    for _ in range(59):
        before, T = T, 2 * X @ T - before
    w = np.cos(60 * np.pi * np.arange(1, n + 1) / (n + 1))
    A = T.add_diagonal(-w.min() - 1e-8)
    assert A.inertia() == (np.sum(w < w.min() + 1e-8), 0, np.sum(w > w.min() + 1e-8))
    with pytest.raises(np.linalg.LinAlgError, match="semidefinite"):
        A.sqrtm()


@pytest.mark.quick("False-65536")
@pytest.mark.parametrize("kept", [0, 2**16, 2**30])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_product_by_subtrees_is_the_product(monkeypatch, kept, is_complex):
    monkeypatch.setattr(tuning, "MOST_TASK_ENTRIES", 2**11)
    monkeypatch.setattr(tuning, "KEPT_BYTES", kept)
    a = random_band(700, 2).toarray()
    b = np.triu(a) * (1j if is_complex else 1) + np.eye(700, k=-1)
    A, B = HSSMatrix(a, leaf_size=8).inv(), HSSMatrix(b, leaf_size=8)
    dense = np.linalg.inv(a)
    for got, expected in (A @ A, dense @ dense), (A @ B, dense @ b), (A + B, dense + b):
        assert_close(got.toarray(), expected, np.linalg.cond(a) * ROUNDING)
        assert got.rank <= A.rank + max(A.rank, B.rank)
