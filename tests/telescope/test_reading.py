import numpy as np
import pytest
import scipy.sparse as sp
import sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, hilbert

from asv_bench.benchmarks.problems import second_difference
from scipy_hss import Generators, HSSMatrix
from tests.helpers import ROUNDING, assert_close, gaussian, matrices, norm


@given(matrices(), st.booleans())
def test_products_and_readings_match_the_dense_matrix(pair, is_complex):
    A, a = pair
    x = gaussian(np.random.default_rng(0), (len(a), 3), is_complex)
    scale = norm(a) * norm(x)
    assert A.dtype == a.dtype
    assert A.is_hermitian == np.array_equal(a, a.conj().T)
    assert_close(A, a, ROUNDING)
    assert_close(A @ x, a @ x, ROUNDING, scale)
    assert_close(A @ x[:, 0], a @ x[:, 0], ROUNDING, scale)
    assert_close(x.T @ A, x.T @ a, ROUNDING, scale)
    assert_close(A.rmatmat(x), a.conj().T @ x, ROUNDING, scale)
    assert_close(A.T @ x, a.T @ x, ROUNDING, scale)
    assert_close(A.H, a.conj().T, ROUNDING)
    assert_close(A.conj(), a.conj(), ROUNDING)
    assert (A @ x).dtype == (a @ x).dtype
    for offset in (0, 1, -3, 500):
        assert np.allclose(
            A.diagonal(offset), a.diagonal(offset), 0, ROUNDING * norm(a)
        )
    assert abs(A.trace() - a.trace()) <= ROUNDING * len(a) * norm(a)


@given(matrices(), st.integers(0, 99))
def test_indexing_follows_numpy(pair, seed):
    A, a = pair
    n, rng = len(a), np.random.default_rng(seed)
    i, j = rng.integers(-n, n, (2, 7))
    mask = rng.random(n) < 0.3
    for key in [
        (i[0], j[0]),
        i[0],
        (slice(None), j[0]),
        (slice(None, None, -2), slice(3, 50)),
        (slice(0, 0), slice(None)),
        np.ix_(i, j[:4]),
        (i, j),
        (i[:, None], j),
        (i[:6].reshape(2, 3), j[:3]),
        (i[:6].reshape(2, 3), slice(2)),
        (list(i), 0),
        (mask, ...),
        (..., mask),
        [],
    ]:
        got, expected = A[key], a[key]
        assert type(got) is type(expected)
        assert got.shape == expected.shape and got.dtype == expected.dtype
        assert np.allclose(got, expected, 0, ROUNDING * norm(a))


@pytest.mark.parametrize(
    "key", [(5, 0), (0, -6), (0, 0, 0), 1.5, ([0, 1], [0, 1, 2]), None]
)
def test_bad_indices_raise_index_error(key):
    with pytest.raises(IndexError):
        HSSMatrix(np.eye(5))[key]


def test_blocks_of_a_large_inverse_match_the_closed_form():
    n = 100_000
    G = HSSMatrix(second_difference(n)).inv()
    i, j = np.random.default_rng(0).integers(0, n, (2, 30))
    low, high = np.minimum.outer(i, j) + 1, np.maximum.outer(i, j) + 1
    expected = low * (n + 1 - high) / (n + 1)
    assert_close(G[np.ix_(i, j)], expected, ROUNDING * n**2)
    assert_close(G[i, j], expected.diagonal(), ROUNDING * n**2)
    assert_close(G[i[0]][j], expected[0], ROUNDING * n**2)


@given(matrices(), st.sampled_from([1e-9, 0.01, 0.5]))
def test_tosparse_keeps_exactly_the_large_entries(pair, drop_tol):
    A, a = pair
    result = A.tosparse(drop_tol)
    assert isinstance(result, sp.csr_array)
    assert_close(result, np.where(abs(a) > drop_tol, a, 0), ROUNDING, norm(a))


def test_tosparse_formats_and_limits():
    a = second_difference(100_000, shift=1)
    A = HSSMatrix(a)
    assert (A.tosparse() != a).nnz == 0
    assert A.tosparse(1.5, format="csc").format == "csc"
    assert isinstance(A.tosparse(0.5, format="pydata"), sparse.COO)
    assert A.inv().tosparse(1e-3).nnz < 20 * a.shape[0]
    with pytest.raises(ValueError, match="not sparse"):
        HSSMatrix(second_difference(100_000)).inv().tosparse(1e-3)
    with pytest.raises(ValueError, match="format must be"):
        A.tosparse(format="dense")
    with pytest.raises(ValueError, match="drop_tol"):
        A.tosparse(-1)


def from_definition(g):
    """Rebuild a matrix from its generators, as their docstring defines it."""
    blocks, U, V = list(g.D), None, None
    for level, B in enumerate(g.B):
        U, V = (
            [
                block_diag(*old[2 * i : 2 * i + 2]) @ t if old else t
                for i, t in enumerate(new)
            ]
            for old, new in ((U, g.U[level]), (V, g.V[level]))
        )
        blocks = [
            np.block(
                [
                    [blocks[i], U[i] @ B[i] @ V[i + 1].conj().T],
                    [U[i + 1] @ B[i + 1] @ V[i].conj().T, blocks[i + 1]],
                ]
            )
            if i + 1 < len(blocks)
            else blocks[i]
            for i in range(0, len(blocks), 2)
        ]
    return blocks[0]


@given(matrices())
def test_generators_define_the_matrix_and_convert_back(pair):
    A, a = pair
    g = A.generators()
    order = np.arange(len(a)) if g.order is None else g.order
    assert_close(from_definition(g), a[np.ix_(order, order)], ROUNDING)
    B = HSSMatrix.from_generators(g)
    assert_close(B, a, ROUNDING)
    assert B.is_hermitian == A.is_hermitian
    g.D[0][...] = np.nan
    assert_close(A, B, ROUNDING)


@given(st.integers(1, 11), st.booleans(), st.integers(0, 99))
def test_generators_need_not_be_orthonormal_or_even(leaves, is_complex, seed):
    rng = np.random.default_rng(seed)
    rows = columns = rng.integers(1, 6, leaves)
    g = Generators([gaussian(rng, (m, m), is_complex) for m in rows], [], [], [])
    while len(rows) > 1:
        r, c = rng.integers(0, 5, (2, len(rows)))
        g.U.append(
            [gaussian(rng, shape, is_complex) for shape in zip(rows, r, strict=True)]
        )
        g.V.append([gaussian(rng, shape) for shape in zip(columns, c, strict=True)])
        g.B.append([gaussian(rng, (r[i], np.r_[c, 0][i ^ 1])) for i in range(len(r))])
        rows, columns = (np.add.reduceat(x, np.arange(0, len(x), 2)) for x in (r, c))
    a = from_definition(g)
    A = HSSMatrix.from_generators(g)
    assert_close(A, a, ROUNDING)
    assert_close(A[::2, 1:], a[::2, 1:], ROUNDING, norm(a))
    assert_close(A + sp.eye_array(len(a)), a + np.eye(len(a)), 1e-12)


def test_generators_that_do_not_fit_are_named():
    g = HSSMatrix(hilbert(16), leaf_size=4).generators()
    g.B[1][0] = np.ones((9, 9))
    with pytest.raises(ValueError, match=r"B\[1\]\[0\] must have shape"):
        HSSMatrix.from_generators(g)


@pytest.mark.quick("0-1e-06")
@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("skew", [0, 1j])
def test_compression_meets_tol_and_lowers_the_rank(tol, skew):
    x = np.arange(900.0)
    a = 1 / (np.abs(x[:, None] - x) + 1) + skew / (x[:, None] - 2 * x + 0.5)
    A = HSSMatrix(a, tol=1e-14)
    for B in (A.compress(tol), HSSMatrix(a, tol=tol)):
        assert norm(B.toarray() - a) <= (B.info.error_estimate + 1e-14) * norm(a)
        assert B.info.error_estimate <= tol
        assert B.rank < A.rank


@pytest.mark.slow
def test_plot_shows_the_ranks():
    F = HSSMatrix(second_difference(512), leaf_size=128).expm(-50)
    ax, a = F.plot_ranks(), F.toarray()
    assert len(ax.texts) == 6
    for text, box in zip(ax.texts, ax.collections[0].get_paths(), strict=True):
        (left, right), (top, bottom) = box.get_extents().get_points().T.astype(int)
        rank = np.linalg.matrix_rank(a[top:bottom, left:right], 1e-10)
        assert int(text.get_text()) == rank < F.rank
    assert HSSMatrix([[1.0]]).plot_ranks(ax) is ax
