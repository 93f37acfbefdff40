import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.linalg import matmul_toeplitz, toeplitz
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from asv_bench.benchmarks.problems import (
    fractional_column,
    random_band,
    second_difference,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import assert_close, assert_promise, matrices


class Counted(LinearOperator):
    """An operator with no adjoint, which counts its products."""

    def __init__(self, a):
        super().__init__(a.dtype, a.shape)
        self.a, self.products = a, 0

    def _matmat(self, x):
        self.products += x.shape[1]
        return self.a @ x


@given(matrices(), st.sampled_from([None, 5, 16]))
def test_any_operator_is_recovered(pair, leaf_size):
    B, a = pair
    A = HSSMatrix(aslinearoperator(a), leaf_size=leaf_size)
    assert_close(A, a, 1e-12)
    assert A.is_hermitian == B.is_hermitian


@pytest.mark.quick("1-1e-08")
@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("skew", [0, 1])
def test_decaying_singular_values_are_cut_at_tol(tol, skew):
    column = 1 / np.arange(1, 2001)
    a = toeplitz(column, column ** (1 + skew))
    A = HSSMatrix.from_operator(aslinearoperator(a), tol=tol)
    assert_close(A, a, tol)
    assert A.info.error_estimate <= tol and A.rank < 70


@pytest.mark.quick("2000")
@pytest.mark.parametrize("n", [2_000, 60_000])
def test_products_are_few_whatever_n_is_and_need_no_adjoint(n):
    a = random_band(n, 10)
    op = Counted(a)
    A = HSSMatrix.from_operator(op, hermitian=True)
    assert A.rank == 20 and op.products <= 7 * A.rank
    x = np.random.default_rng(0).standard_normal(n)
    assert_close(A @ x, a @ x, 2e-12)


def test_inverse_root_meets_the_promise():
    A = HSSMatrix(Counted(random_band(800, 2)))
    assert_promise(A.sqrtm_inv(), A, lambda x: x**-0.5)


def test_false_claims_and_missing_adjoints_are_named():
    op = Counted(np.triu(np.ones((300, 300))))
    with pytest.raises(ValueError, match="hermitian=True, but"):
        HSSMatrix.from_operator(op, hermitian=True)
    with pytest.raises(ValueError, match="rmatvec"):
        HSSMatrix.from_operator(op)
    with pytest.raises(ValueError, match="finite"):
        HSSMatrix.from_operator(Counted(np.full((99, 99), np.nan)))


@pytest.mark.parametrize("n", [40, 400])
def test_a_slightly_false_claim_warns(n):
    a = random_band(n, 1).toarray() + 1e-8 * np.eye(n, k=1)
    with pytest.warns(AccuracyWarning, match="from_operator"):
        HSSMatrix.from_operator(Counted(a), hermitian=True)


@pytest.mark.slow
def test_an_operator_without_structure_is_refused():
    n = 6000
    order = np.random.default_rng(0).permutation(n)
    op = LinearOperator(
        (n, n), lambda x: x[order], lambda x: x[np.argsort(order)], dtype=float
    )
    with pytest.raises(ValueError, match="max_rank=400"):
        HSSMatrix.from_operator(op, max_rank=400)


LAGS = np.arange(1500)


@pytest.mark.quick("general")
@pytest.mark.parametrize(
    "c, r",
    [
        (fractional_column(1500), None),
        (np.exp(0.3j * LAGS) / (1 + LAGS), None),
        (1 / (1 + LAGS), np.exp(-LAGS / 9)),
        ((1 + 1j) / (1 + LAGS), None),
        (1 / (1 + LAGS) + (LAGS == 1400), None),
        (1 * (LAGS % 700 == 0), 1 * (LAGS == 3)),
        (np.random.default_rng(0).standard_normal(300), None),
        (np.zeros(50), None),
        ([3], None),
    ],
    ids=[
        "fractional",
        "hermitian",
        "general",
        "complex diagonal",
        "far spike",
        "spikes",
        "random",
        "zero",
        "one row",
    ],
)
def test_toeplitz_is_as_in_scipy(c, r):
    assert_close(HSSMatrix.from_toeplitz(c, r), toeplitz(c, r), 1e-12)


@pytest.mark.full_size
def test_a_large_fractional_derivative():
    column = fractional_column(2**18)
    A = HSSMatrix.from_toeplitz(column)
    x = np.random.default_rng(0).standard_normal(len(column))
    assert A.is_hermitian and A.rank < 80
    assert_close(A @ x, matmul_toeplitz(column, x), 1e-12)


@pytest.mark.quick("convolve-2000")
@pytest.mark.parametrize("n", [30, 2000])
@pytest.mark.parametrize(
    "matvec",
    [
        lambda v: ndimage.convolve1d(v, [-1, 3, -1], mode="constant"),
        lambda v: np.convolve(v, [-1, 3, -1], "same"),
        lambda v: np.full(len(v), 3) * v - np.r_[v[1:], 0] - np.r_[0, v[:-1]],
    ],
    ids=["ndimage", "convolve", "slices"],
)
def test_a_matvec_for_one_dimensional_arrays(n, matvec):
    A = HSSMatrix(LinearOperator((n, n), matvec, dtype=float))
    assert_close(A, second_difference(n, 1), 1e-12)
