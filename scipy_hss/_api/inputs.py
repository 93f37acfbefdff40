"""From the matrices and vectors that users hold to what the algorithms take."""

import sys
import warnings
from contextlib import suppress
from functools import cache, partial
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from .._construct.linear_map import Apply, Operator
from .._kernels.stacks import Array, frobenius
from .._runtime.checks import count, finite, flag, not_finite, numbers, scalar, square
from .._runtime.errors import caller
from .._runtime.limits import check_memory
from .._telescope.products import probes

# An operator's two products differ by less than this, even in single precision.
_SAME_PRODUCT = 1e-5


def is_pydata(a: object) -> bool:
    """Tell whether `a` is a pydata sparse array, without importing that package."""
    return isinstance(a, getattr(sys.modules.get("sparse"), "SparseArray", ()))


def is_sparse(a: object) -> bool:
    """Tell whether `a` is sparse, of either kind."""
    return sp.issparse(a) or is_pydata(a)


def is_hss(a: object) -> bool:
    """Tell whether `a` is an HSSMatrix, whose class is built on this module."""
    return hasattr(a, "_given")


def is_spread(a: object) -> bool:
    """Tell whether `a` is a DaskHSSMatrix."""
    return hasattr(a, "_spread")


def is_scalar(a: object) -> bool:
    """Tell whether `a` is one number."""
    return isinstance(a, Number | np.bool_) or (
        isinstance(a, np.ndarray) and a.ndim == 0
    )


def densified(x: Any) -> Any:
    """Return a sparse block of vectors as an ndarray, and anything else as it is."""
    if not is_sparse(x):
        return x
    check_memory(
        24 * float(np.prod(x.shape, dtype=float)),
        f"A dense product with a sparse operand of shape {x.shape}",
        "For a product in HSS form, wrap the operand in HSSMatrix.",
    )
    return x.todense() if is_pydata(x) else x.toarray()


def not_scalar(x: Any) -> Any:
    """Refuse a scalar as an operand of ``@``."""
    if is_scalar(x):
        raise ValueError("Scalar operands are not allowed with '@'; use '*' instead.")
    return x


def operand(x: Any, n: int, on_left: bool = False) -> Array:
    """Return a vector, block or stack of blocks for a product with n × n."""
    return fitting(numbers(densified(x), "The operand"), n, on_left)


def fitting(array: Any, n: int, on_left: bool = False) -> Any:
    """Check the shape of such an operand."""
    if not array.ndim or array.shape[-1 if on_left or array.ndim == 1 else -2] != n:
        raise ValueError(
            f"An operand of shape {array.shape} does not fit an {n} × {n} matrix: "
            f"it needs {n} {'columns' if on_left else 'rows'}."
        )
    return array


def factor(x: Any, n: int, name: str) -> Array:
    """Return a vector or a block of vectors as n rows."""
    array = finite(densified(x), name)
    if array.ndim not in (1, 2) or len(array) != n:
        raise ValueError(
            f"{name} must have shape ({n},) or ({n}, k); got {array.shape}."
        )
    return array[:, None] if array.ndim == 1 else array


def as_columns(x: Array, n: int) -> Array:
    """Return what LinearOperator passes as a vector, (n, 1) or (..., n), as columns."""
    return x if x.shape == (n, 1) else x[..., None]


def sparse_matrix(a: Any) -> tuple[sp.csr_array, complex]:
    """Return a sparse matrix as canonical CSR plus a constant in every entry."""
    if not is_sparse(a):
        raise TypeError(
            f"from_sparse takes a scipy.sparse or pydata sparse matrix; got "
            f"{type(a).__name__}. HSSMatrix(a) takes any kind."
        )
    square(a.shape)
    fill: complex = 0.0
    if is_pydata(a):
        a, fill = a.asformat("coo"), scalar(a.fill_value, "The fill value")
        a = sp.coo_array(
            (numbers(a.data, "The matrix") - fill, tuple(a.coords)), a.shape
        )
    if a.format == "coo" and a.dtype != bool:
        # Duplicates are widened before they are summed, or integers could overflow.
        a = sp.coo_array((numbers(a.data, "The matrix"), (a.row, a.col)), a.shape)
    csr = a.tocsr()
    parts = numbers(csr.data, "The matrix"), csr.indices, csr.indptr
    csr = sp.csr_array(parts, shape=a.shape, copy=True)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    if not (good := np.isfinite(csr.data)).all():
        k = int(np.argmin(good))
        row = np.searchsorted(csr.indptr, k, side="right") - 1
        raise not_finite("The matrix", csr.data[k], (int(row), csr.indices[k]))
    return csr, fill


def _is_whole_matrix(bands: Array, lower: bool) -> bool:
    unused = np.tril((bands if lower else bands[::-1, ::-1])[:, ::-1], -1)
    return bands.shape[0] == bands.shape[1] and bool(np.nan_to_num(unused).any())


def upper_bands(shape: tuple[int, ...], lower: bool, l_and_u: Any) -> int:
    """Check LAPACK's band storage, and count its rows above the main diagonal."""
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"ab must have shape (bands, n), and not be empty; got {shape}."
        )
    advice = " For the (l, u) of solve_banded, write l_and_u=(l, u)."
    lower = flag(lower, "lower", advice)
    if l_and_u is None:
        return 0 if lower else shape[0] - 1
    if np.shape(l_and_u) != (2,):
        raise ValueError(f"l_and_u must be a pair of integers; got {l_and_u!r}.")
    below, above = (count(k, "Each of l_and_u", 0) for k in l_and_u)
    if below + above + 1 != shape[0]:
        raise ValueError(
            f"l_and_u={l_and_u} needs {below + above + 1} rows in ab; got {shape[0]}."
        )
    return above


def banded_matrix(ab: Any, lower: bool, l_and_u: Any) -> sp.dia_array:
    """Return LAPACK band storage as a sparse matrix. Its unused corners are ignored."""
    bands = numbers(ab, "ab")
    offsets = upper_bands(bands.shape, lower, l_and_u) - np.arange(len(bands))
    rows, n = bands.shape
    if l_and_u is not None:
        return sp.dia_array((bands, offsets), shape=(n, n))
    if rows >= n > 2 and _is_whole_matrix(bands, lower):
        warnings.warn(
            f"ab has shape {bands.shape}, and entries in the corner that band storage "
            "leaves unused. If it is the matrix itself, use HSSMatrix(ab); for the "
            "storage of solve_banded, pass l_and_u.",
            UserWarning,
            stacklevel=caller()[1],
        )
    main = offsets == 0
    half = sp.dia_array((bands[~main], offsets[~main]), shape=(n, n)).tocsr()
    # Like LAPACK, this takes the diagonal of a Hermitian matrix to be real.
    return half + half.conj().T + sp.diags_array(bands[main][0].real)


def _columnwise(block: Apply, vector: Apply, n: int) -> Apply:
    """Return `block`, unless it differs from `vector`, which is all that solvers call.

    By default a LinearOperator gives matvec columns of shape (n, 1), which a function
    written for 1-D arrays may take along the wrong axis.
    """

    def by_columns(x: Array) -> Array:
        return np.column_stack([np.array(vector(np.array(column))) for column in x.T])

    @cache
    def chosen(dtype: np.dtype) -> Apply:
        x = np.array(probes(n, 2), dtype)
        try:
            expected = np.array(vector(x[:, 0].copy()))
        except (ValueError, IndexError):  # It takes blocks only.
            return block
        with suppress(ValueError, IndexError, TypeError):
            error = frobenius(np.asarray(block(x))[:, 0] - expected)
            if not error > _SAME_PRODUCT * frobenius(expected):
                return block
        return by_columns

    return lambda x: chosen(x.dtype)(x)


def operator(op: Any) -> Operator:
    """Return a LinearOperator as products whose results are checked."""
    op = aslinearoperator(op)
    n = square(op.shape)
    dtype = complex if np.dtype(op.dtype or float).kind == "c" else float
    direct = _columnwise(op.matmat, op.matvec, n)
    adjoint = _columnwise(op.rmatmat, op.rmatvec, n)

    def checked(product: Apply, x: Array) -> Array:
        if dtype is float and np.iscomplexobj(x):  # A real operator may drop the rest.
            return checked(product, x.real) + 1j * checked(product, x.imag)
        y = finite(product(x.astype(dtype)), "The operator's product")
        if y.shape != x.shape:
            raise ValueError(f"The operator maps shape {x.shape} to shape {y.shape}.")
        # An operator may write all its results to one buffer.
        return y.copy()

    def apply_adjoint(x: Array) -> Array:
        try:
            return checked(adjoint, x)
        except (NotImplementedError, TypeError) as error:
            raise ValueError(
                "The operator is not Hermitian to within tol, and its adjoint failed. "
                "Give it an rmatvec, or pass hermitian=True if it is Hermitian."
            ) from error

    return Operator(n, partial(checked, direct), apply_adjoint)


def points(x: Any) -> Array:
    """Return the points of a kernel."""
    checked, x = finite(x, "points"), np.asarray(x)
    if x.ndim not in (1, 2) or not x.size:
        raise ValueError(
            f"points must be a non-empty (n,) or (n, d) array; got {x.shape}."
        )
    # Signed integers may be indices, and stay. Their squares must not overflow.
    return x.astype(np.int64) if x.dtype.kind in "iu" else checked


def toeplitz(c: Any, r: Any) -> tuple[Array, Array]:
    """Return the first column and the first row of a Toeplitz matrix."""
    column = np.atleast_1d(finite(c, "c"))
    row = column.conj() if r is None else np.atleast_1d(numbers(r, "r"))
    if column.ndim != 1 or row.ndim != 1:
        raise ValueError(
            f"c and r must be 1-D; got shapes {column.shape} and {row.shape}."
        )
    square((len(column), len(row)))
    finite(np.append(0, row[1:]), "r")
    return column, row
