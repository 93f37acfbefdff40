"""Entrywise products, terms of low rank, and blocks on a diagonal."""

import pickle

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from asv_bench.benchmarks import problems
from scipy_hss import HSSMatrix, block_diag
from tests.helpers import ROUNDING, assert_close, gaussian, matrices, norm, shuffled

X = problems.kernel_points(700)
KERNEL = problems.rational_quadratic(X, X)


@given(st.integers(1, 150).flatmap(lambda n: st.tuples(matrices(n), matrices(n))))
def test_entrywise_products_across_trees_and_orders(pairs):
    (A, a), (B, b) = pairs
    C = A.multiply(B)
    assert_close(C, a * b, 2e-12, norm(a) * norm(b))
    assert C.is_hermitian or not (A.is_hermitian and B.is_hermitian)


@pytest.mark.quick("0-0.3")
@pytest.mark.parametrize("length", [0.3, 100])
@pytest.mark.parametrize("twist", [0, 1j])
def test_the_product_of_kernels_is_as_exact_as_they_are(length, twist):
    def periodic(x, y):
        d = (x[:, None] - y) / length
        return np.exp(-(np.sin(d / 5) ** 2)) * (1 + twist * np.cos(d))

    A, B = (
        HSSMatrix.from_kernel(k, X) for k in (problems.rational_quadratic, periodic)
    )
    C = A.multiply(B)
    assert_close(C, A.toarray() * B.toarray(), 1e-13)
    assert_close(C, KERNEL * periodic(X, X), C.info.error_estimate)
    assert C.rank < 3 * max(A.rank, B.rank)


def test_other_factors_of_an_entrywise_product():
    A, d = HSSMatrix(KERNEL), np.cos(X)
    band = shuffled(problems.random_band(700, 2))
    for other in 3, 1j, [[2]], d, d[None], d[:, None], band, HSSMatrix(band):
        factor = other.toarray() if hasattr(other, "toarray") else other
        C = A.multiply(other)
        assert isinstance(C, HSSMatrix)
        assert_close(C, A.toarray() * factor, 1e-12)
    assert A.multiply(band).is_hermitian
    assert np.array_equal(A.multiply(KERNEL), A.toarray() * KERNEL)
    for bad, message in (
        (d[1:], "broadcast"),
        (band[1:], "broadcast"),
        (d * np.nan, "finite"),
    ):
        with pytest.raises(ValueError, match=message):
            A.multiply(bad)


@given(
    matrices(), st.integers(0, 4), st.booleans(), st.sampled_from([None, -1, "other"])
)
def test_a_term_of_low_rank(pair, k, is_complex, second):
    (A, a), rng = pair, np.random.default_rng(k)
    u, v = gaussian(rng, (2, len(a), k), is_complex)
    v = {None: u, -1: -u, "other": v}[second]
    B = A.add_low_rank(u, None if second is None else v)
    term = u @ v.conj().T
    assert_close(B, a + term, 4 * ROUNDING, norm(a) + norm(term))
    assert B.is_hermitian or second == "other" or not A.is_hermitian


def test_bad_terms_of_low_rank():
    A, u = HSSMatrix(KERNEL), np.ones(700)
    for arguments, message in [
        ((u[1:],), r"u must have shape \(700,\)"),
        ((u, np.ones((700, 2))), "equal shapes"),
        ((u, u * np.inf), "v must be finite"),
        ((1e200 * u,), "overflows"),
    ]:
        with pytest.raises(ValueError, match=message):
            A.add_low_rank(*arguments)
    with pytest.raises(TypeError, match="add_diagonal.*add_low_rank"):
        A + 1


@given(st.lists(matrices(), min_size=1, max_size=3))
def test_blocks_on_a_diagonal(pairs):
    blocks, arrays = zip(*pairs, strict=True)
    A = pickle.loads(pickle.dumps(block_diag(*blocks)))
    assert_close(A, sl.block_diag(*arrays), 2e-12)
    assert not A[: len(arrays[0]), len(arrays[0]) :].any()
    assert A.is_hermitian == all(B.is_hermitian for B in blocks)


def test_every_block_keeps_its_own_accuracy():
    masked = KERNEL + np.diag(np.where(np.arange(700) % 50, 0.1, 1e20))
    blocks = [1e-30 * (KERNEL + np.eye(700)), masked, problems.random_band(99, 2), 5]
    A, b = block_diag(*blocks), np.ones(1500)
    parts = [np.atleast_2d(x.toarray() if sp.issparse(x) else x) for x in blocks]
    for a, x in zip(parts, np.split(A.solve(b), [700, 1400, 1499]), strict=True):
        assert_close(x, np.linalg.solve(a, b[: len(a)]), 1e-8)


def test_sparse_blocks_are_joined_exactly_and_bad_ones_refused():
    blocks = shuffled(problems.grid(15)), problems.random_band(77, 2)
    assert np.array_equal(
        block_diag(*blocks).toarray(), sp.block_diag(blocks).toarray()
    )
    for bad, message in ((), "at least one"), ((KERNEL, np.ones((2, 3))), "square"):
        with pytest.raises(ValueError, match=message):
            block_diag(*bad)
