import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import sparse
from hypothesis import given
from hypothesis import strategies as st

from asv_bench.benchmarks.problems import second_difference
from scipy_hss import HSSMatrix
from tests.helpers import ROUNDING, assert_close, assert_promise, gaussian, shuffled


def assert_same_action(A, a):
    x = np.random.default_rng(0).standard_normal((a.shape[0], 2))
    assert_close(A @ x, a @ x, ROUNDING)
    assert_close(A.H @ x, a.conj().T @ x, ROUNDING)


@given(
    st.integers(1, 300),
    st.integers(0, 3),
    st.booleans(),
    st.booleans(),
    st.integers(0, 999),
)
def test_any_pattern_is_exact(n, dense_rows, is_complex, hermitian, seed):
    rng = np.random.default_rng(seed)
    a = gaussian(rng, (n, n), is_complex)
    keep = rng.random((n, n)) < 1 / n
    keep[rng.integers(0, n, dense_rows)] |= rng.random((dense_rows, n)) < 0.8
    a = a * keep + hermitian * (a * keep).conj().T
    A = HSSMatrix(sp.coo_array(a), leaf_size=int(rng.integers(1, 40)))
    assert_close(A, a, ROUNDING)
    assert A.is_hermitian == np.array_equal(a, a.conj().T)


def test_a_shuffled_band_is_reordered_invisibly():
    a = shuffled(second_difference(600, shift=0.1))
    A = HSSMatrix(a)
    assert A.rank == 2 < HSSMatrix.from_sparse(a, reorder=False).rank
    assert_promise(A.sqrtm_inv(), a, lambda x: x**-0.5)


def arrow(n, hubs):
    spokes = sp.lil_array((n, n))
    spokes[hubs] = np.random.default_rng(0).standard_normal((len(hubs), n))
    return (second_difference(n) + spokes + spokes.T).tocsr()


def stars(n, size):
    leaves = np.arange(n)
    spokes = sp.coo_array((np.ones(n), (leaves, leaves // size * size)), shape=(n, n))
    return (second_difference(n) + spokes + spokes.T).tocsr()


@pytest.mark.quick("periodic", "three hubs")
@pytest.mark.parametrize(
    "make, rank",
    [
        (lambda n: second_difference(n) + sp.eye_array(n, k=n - 1), 2),
        (lambda n: arrow(n, [n - 1]), 4),
        (lambda n: arrow(n, [0, 777, n // 2]), 8),
        (lambda n: shuffled(arrow(n, [5, 6])), 8),
        (lambda n: sp.triu(arrow(n, [0, n - 1])), 6),
        (lambda n: stars(n, 500), 6),
    ],
    ids=["periodic", "arrow", "three hubs", "shuffled hubs", "triangular", "stars"],
)
def test_corners_and_dense_rows_cost_little_rank(make, rank):
    a = make(30_000)
    A = HSSMatrix(a)
    assert A.rank <= rank
    assert_same_action(A, a)


def test_a_binary_tree_has_the_rank_of_its_depth():
    n = 2**14 - 1
    children = np.arange(1, n)
    half = sp.coo_array((np.ones(n - 1), (children, (children - 1) // 2)), (n, n))
    A = HSSMatrix(a := half + half.T)
    assert A.rank <= 2 * 14
    assert_same_action(A, a)


def test_a_grid_has_the_rank_of_its_separators():
    line = second_difference(60)
    a = shuffled(sp.kronsum(line, line))
    A = HSSMatrix(a)
    assert A.rank <= 3 * 60
    assert_same_action(A, a)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_random_graph_is_refused_within_4_gb():
    program = """
import resource
import numpy as np, scipy.sparse as sp
from scipy_hss import HSSMatrix
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
n = 500_000
ends = np.random.default_rng(0).integers(0, n, (2, 4 * n))
a = sp.coo_array((np.ones(4 * n), tuple(ends)), shape=(n, n))
HSSMatrix(a + a.T)
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    )
    assert "max_rank=2000" in run.stderr and "no small separators" in run.stderr


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
def test_every_scipy_format(form, kind):
    a = kind(second_difference(70) + sp.eye_array(70, k=3))
    assert np.array_equal(HSSMatrix(a.asformat(form)).toarray(), a.toarray())


@pytest.mark.quick("0.5-coo")
@pytest.mark.parametrize("form", ["coo", "gcxs", "dok"])
@pytest.mark.parametrize("fill", [0.0, 0.5])
def test_every_pydata_format_and_fill_value(form, fill):
    a = second_difference(150).toarray() + fill
    source = sparse.COO.from_numpy(a, fill_value=fill).asformat(form)
    A = HSSMatrix(source)
    assert A.is_hermitian and A.rank <= 3
    assert_close(A, a, ROUNDING)
    assert_close(A + source, 2 * a, ROUNDING)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n, width", [(90, 3), (2, 4), (50, 0)])
def test_band_storage_ignores_its_corners(n, width, is_complex):
    full = gaussian(np.random.default_rng(0), (n, n), is_complex)
    i, j = np.indices((n, n))

    def storage(a, below, above):
        ab = np.full((below + above + 1, n), np.nan, a.dtype)
        inside = (-above <= i - j) & (i - j <= below)
        ab[(above + i - j)[inside], j[inside]] = a[inside]
        return ab

    a = np.triu(np.tril(full, 1), -width)
    assert_close(HSSMatrix.from_banded(storage(a, width, 1), l_and_u=(width, 1)), a, 0)
    a = np.where(abs(i - j) <= width, full + full.conj().T, 0)
    assert_close(HSSMatrix.from_banded(storage(a, 0, width)), a, 0)
    assert_close(HSSMatrix.from_banded(storage(a, width, 0), lower=True), a, 0)


@pytest.mark.parametrize("width", [1, 3])
def test_definiteness_of_a_band_is_seen_across_windows(width):
    # The one negative direction is spread over the whole length.
    n = 70_000
    a = second_difference(n) + 1e-30 * (
        sp.eye_array(n, k=width) + sp.eye_array(n, k=-width)
    )
    least = 4 * np.sin(np.pi / (2 * n + 2)) ** 2
    HSSMatrix(a).inv(spectrum=(0.99 * least, 4))
    with pytest.raises(ValueError, match="does not enclose"):
        HSSMatrix(a).inv(spectrum=(1.01 * least, 4))


@pytest.mark.parametrize("lower", [(1, 1), "U", "L", 2])
def test_a_misplaced_argument_is_not_taken_for_a_flag(lower):
    with pytest.raises(ValueError, match="lower must be True or False.*l_and_u"):
        HSSMatrix.from_banded(np.ones((3, 9)), lower)
    with pytest.raises(ValueError, match="reorder must be"):
        HSSMatrix.from_sparse(sp.eye_array(3), lower)


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("n", [3, 50])
def test_a_whole_matrix_in_place_of_its_bands_warns(n, lower):
    with pytest.warns(UserWarning, match=r"HSSMatrix\(ab\)") as caught:
        HSSMatrix.from_banded(second_difference(n).toarray(), lower)
    assert caught[0].filename == __file__
