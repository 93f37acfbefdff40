"""Inputs that have broken other libraries, and ordinary forms of input."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.linalg import block_diag, hilbert

from asv_bench.benchmarks.problems import second_difference
from scipy_hss import HSSMatrix
from tests.helpers import (
    ROUNDING,
    assert_close,
    assert_promise,
    band_plus_low_rank,
    path_laplacian,
)

SOURCES = pytest.mark.parametrize("source", [np.asarray, sp.csr_array])


@pytest.mark.quick("block diagonal")
@SOURCES
@pytest.mark.parametrize(
    "a",
    [
        np.diag(np.arange(1.0, 201)),
        block_diag(*[hilbert(16) + np.eye(16)] * 12),
        [[2.0]],
    ],
    ids=["diagonal", "block diagonal", "one entry"],
)
def test_rank_zero(a, source):
    a = np.asarray(a)
    A, b = HSSMatrix(source(a), leaf_size=16), np.ones(len(a))
    assert A.rank == 0
    for f in np.exp, np.sqrt, np.log, np.sign, np.reciprocal, np.cos:
        assert_promise(A.funm(f), a, f)
    assert_close(A.solve(b), np.linalg.solve(a, b), ROUNDING)
    assert_close((A @ A + A).compress().tosparse(), a @ a + a, ROUNDING)
    assert A.inertia() == (0, 0, len(a))


@pytest.mark.quick("16-csr_array")
@SOURCES
@pytest.mark.parametrize("leaf_size", [None, 16, 200])
def test_the_zero_matrix(source, leaf_size):
    A = HSSMatrix(source(np.zeros((150, 150))), leaf_size=leaf_size)
    for F in A.sqrtm(), A.fractional_power(0.2), A.funm(np.sin), A @ A, A.compress():
        assert not F.toarray().any()
    assert_close(A.expm(), np.eye(150), ROUNDING)
    assert A.inertia() == (0, 150, 0) and np.linalg.norm(A, 2) == 0


def test_a_spectrum_of_one_point():
    A, x = HSSMatrix(sp.eye_array(10_000)), np.arange(10_000.0)
    for F in A.sqrtm(), A.sqrtm_inv(), A.sign(), A.funm(lambda x: x**2):
        assert_close(F @ x, x, ROUNDING)
    assert_close(A.logm() @ x, 0 * x, ROUNDING, scale=np.linalg.norm(x))


def test_equicorrelation_has_a_real_symmetric_root():
    a = 0.94 + 0.06 * np.eye(300)
    R = HSSMatrix(a, leaf_size=32).sqrtm()
    assert R.dtype == float and np.array_equal(R.toarray(), R.toarray().T)
    assert_promise(R, a, np.sqrt)


@SOURCES
def test_complex_hermitian_with_decoupled_rows(source):
    a = band_plus_low_rank(200, 2, 0, is_complex=True, hermitian=True)
    a[::7], a[:, ::7] = 0, 0
    a += 20 * np.eye(200)
    assert_promise(HSSMatrix(source(a), leaf_size=16).sqrtm(), a, np.sqrt)


@pytest.mark.parametrize("matrix_type", [bool, np.int8, np.float32, np.complex64])
@pytest.mark.parametrize("vector_type", [bool, int, np.float32, float, complex])
def test_types_promote_as_in_numpy(matrix_type, vector_type):
    a, x = np.tri(70).astype(matrix_type), np.ones(70, vector_type)
    wide = a.astype(np.result_type(matrix_type, float))
    A = HSSMatrix(a)
    assert (
        A.dtype == wide.dtype and (A @ x).dtype == A.solve(x).dtype == (wide @ x).dtype
    )
    assert_close(A @ x, wide @ x, 1e-12)


@SOURCES
@pytest.mark.parametrize("dtype", [np.int16, np.int64])
def test_a_stiff_integer_rate_matrix_gives_the_projector(source, dtype):
    a = (-2000 * path_laplacian(9).toarray()).astype(dtype)
    assert_close(
        HSSMatrix(source(a), leaf_size=2).expm(), np.full((9, 9), 1 / 9), 1e-10
    )


def test_a_jordan_block_is_not_taken_for_hermitian():
    expected = np.exp(2) * np.array([[1, 1], [0, 1]])
    assert_close(HSSMatrix([[2, 1], [0, 2]]).funm(np.exp), expected, 1e-10)


@SOURCES
def test_hermitian_up_to_tol_is_hermitian(source):
    rng = np.random.default_rng(0)
    q = np.linalg.qr(rng.standard_normal((150, 150))).Q
    a = q @ np.diag(rng.random(150)) @ q.T
    assert HSSMatrix(source(a)).is_hermitian
    assert not HSSMatrix(source(a + 1e-9 * np.eye(150, k=1))).is_hermitian


def through_file(write, read):
    def convert(a):
        file = io.BytesIO()
        write(file, a)
        return read(io.BytesIO(file.getvalue()))

    return convert


def messy_coo(a):
    """Duplicates, a shuffled order, stored zeros and 64-bit indices."""
    i, j = np.nonzero(a)
    rows, columns = np.r_[i, i, 0], np.r_[j, j, len(a) - 1]
    values = np.r_[a[i, j] + 1, -np.ones(len(i)), 0]
    order = np.random.default_rng(0).permutation(len(rows))
    return sp.coo_array((values[order], (rows[order], columns[order])), a.shape)


def messy_csr(a):
    """The same, in a format that is not put in order on conversion."""
    b = messy_coo(a)
    order = np.argsort(b.row, kind="stable")
    starts = np.searchsorted(b.row[order], np.arange(len(a) + 1))
    return sp.csr_array((b.data[order], b.col[order].astype(np.int64), starts), a.shape)


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.matrix,
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        read_only,
        pd.DataFrame,
        messy_coo,
        messy_csr,
        sp.csr_matrix,
        sp.lil_matrix,
        sp.dia_array,
        through_file(
            lambda f, a: scipy.io.mmwrite(f, sp.coo_array(a)), scipy.io.mmread
        ),
        through_file(
            lambda f, a: scipy.io.savemat(f, {"a": sp.csc_array(a)}),
            lambda f: scipy.io.loadmat(f)["a"],
        ),
        HSSMatrix,
    ],
)
def test_ordinary_forms_of_input(convert):
    a = second_difference(100).toarray()
    A = HSSMatrix(convert(a))
    assert A.is_hermitian and A.rank <= 2 and A.dtype == float
    assert_close(A, a, ROUNDING)
    assert_close(A @ pd.Series(a[0]), a @ a[0], ROUNDING)


@pytest.mark.parametrize("junk", [7, np.nan])
def test_the_unused_corners_of_band_storage(junk):
    ab = np.outer([-1, 2, -1], np.ones(100))
    ab[0, 0] = ab[2, -1] = junk
    for A in (
        HSSMatrix.from_banded(ab[:2]),
        HSSMatrix.from_banded(ab[1:], lower=True),
        HSSMatrix.from_banded(ab, l_and_u=(1, 1)),
        HSSMatrix(sp.dia_array((ab, [1, 0, -1]), shape=(100, 100))),
    ):
        assert A.is_hermitian
        assert_close(A, second_difference(100), 0)


@SOURCES
@pytest.mark.parametrize("n", [5, 100])
def test_the_callers_arrays_are_neither_changed_nor_shared(source, n):
    a = second_difference(n).toarray()
    given = source(a.copy())
    A = HSSMatrix(given)
    A.inv(), A.expm(), A.solve(a[0])
    assert_close(given, a, 0)
    for array in (
        given.data if sp.issparse(given) else given,
        A.toarray(),
        A.diagonal(),
        A[:],
    ):
        array[...] = 7
    assert_close(A, a, ROUNDING)


@pytest.mark.parametrize(
    "a, message",
    [
        (np.ones((2, 3)), r"square.*\(2, 3\)"),
        (sp.eye_array(2, 3), "square"),
        (np.ones(3), "square"),
        (np.ones((0, 0)), "empty"),
        ([[1, np.nan], [0, 1]], r"nan at index \(0, 1\)"),
        (sp.csr_array([[1, 0], [np.inf, 1]]), r"inf at index \(1, 0\)"),
        ([["a"]], "numbers"),
        (np.ma.masked_equal(np.eye(2), 0), "masked"),
    ],
)
def test_bad_matrices_are_named(a, message):
    with pytest.raises(ValueError, match=message):
        HSSMatrix(a)


def test_a_dense_matrix_without_structure_is_refused():
    with pytest.raises(ValueError, match="max_rank=50"):
        HSSMatrix(np.random.default_rng(0).random((400, 400)), max_rank=50)


@pytest.mark.parametrize("other, dtype", [("i4", float), ("f8", complex)])
def test_fields_of_record_arrays(other, dtype):
    def as_field(x):
        table = np.zeros(x.shape, [("other", other), ("x", dtype)])
        table["x"] = x
        return table["x"]

    x = np.linspace(0, 9, 300)
    a, u = np.exp(-np.abs(x[:, None] - x)), as_field(np.cos(x))
    A = HSSMatrix.from_kernel(lambda x, y: as_field(np.exp(-abs(x[:, None] - y))), x)
    assert_close(A.add_low_rank(u), a + np.outer(u, u), 1e-12)
    B = HSSMatrix(as_field(a))
    assert_close(B @ B.solve(u), u, 1e-12, np.linalg.norm(a) * np.linalg.norm(u))
