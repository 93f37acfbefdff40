"""Checks that turn what users pass into what the algorithms take."""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress
from functools import cache, partial
from numbers import Integral, Number
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ._construct.common import Settings
from ._construct.operator import Apply, Operator
from ._funm.krylov import RationalKrylov
from ._funm.options import Options
from ._runtime.errors import caller
from ._runtime.limits import check_memory
from ._telescope.products import probes
from ._telescope.stacks import Array, frobenius

# Two poles are conjugate, or one is real, to this relative accuracy.
_CONJUGATE_DIGITS = 8
# An operator's two products differ by less than this, even in single precision.
_SAME_PRODUCT = 1e-5


def is_pydata(a: object) -> bool:
    """Tell whether `a` is a pydata sparse array, without importing that package."""
    return isinstance(a, getattr(sys.modules.get("sparse"), "SparseArray", ()))


def is_sparse(a: object) -> bool:
    """Tell whether `a` is sparse, of either kind."""
    return sp.issparse(a) or is_pydata(a)


def is_scalar(a: object) -> bool:
    """Tell whether `a` is one number."""
    return isinstance(a, Number | np.bool_) or (
        isinstance(a, np.ndarray) and a.ndim == 0
    )


def numbers(a: Any, name: str) -> Array:
    """Return `a` as float64 or complex128. The result may share its memory."""
    if np.ma.is_masked(a):
        raise ValueError(f"{name} has masked entries. Fill them first.")
    array = np.asarray(a)
    if array.dtype == object:
        try:
            array = array.astype(complex)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must hold numbers; got {type(a).__name__}."
            ) from None
        array = array if array.imag.any() else array.real
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers; got dtype {array.dtype}.")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def finite(a: Any, name: str) -> Array:
    """Return `numbers`, none of them NaN or infinite."""
    array = numbers(a, name)
    if not (good := np.isfinite(array)).all():
        place = tuple(np.argwhere(~good)[0].tolist())
        where = f" at index {place}" if place else ""
        raise ValueError(
            f"{name} must be finite (no NaN or inf), but is {array[place]}{where}."
        )
    return array


def scalar(value: Any, name: str) -> complex:
    """Return a finite number, as a float if it is real."""
    array = finite(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number; got shape {array.shape}.")
    return array.item() if array.imag else array.real.item()


def real(value: Any, name: str) -> float:
    """Return a finite real number."""
    if (number := scalar(value, name)).imag:
        raise ValueError(f"{name} must be real; got {value!r}.")
    return number.real


def tolerance(tol: Any) -> float:
    """Return a relative tolerance."""
    if not 0 < (value := real(tol, "tol")) < 1:
        raise ValueError(f"tol is relative, and must lie between 0 and 1; got {tol!r}.")
    return value


def count(value: Any, name: str, least: int) -> int:
    """Return an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be an integer of at least {least}; got {value!r}."
        )
    return int(value)


def flag(value: Any, name: str, advice: str = "") -> bool:
    """Return a truth value. Anything else is likely to be a misplaced argument."""
    if value is not None and not (
        isinstance(value, bool | np.bool_ | Integral) and value in (0, 1)
    ):
        raise ValueError(f"{name} must be True or False; got {value!r}.{advice}")
    return bool(value)


def nonnegative(value: Any, name: str) -> float:
    """Return a finite number of at least zero."""
    if (number := real(value, name)) < 0:
        raise ValueError(f"{name} must not be negative; got {number}.")
    return number


def square(shape: tuple[int, ...]) -> int:
    """Return n for the shape (n, n)."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"The matrix must be square and 2-D; got shape {tuple(shape)}."
        )
    if not shape[0]:
        raise ValueError(
            "The matrix is empty: its shape is (0, 0). It needs at least one row."
        )
    return int(shape[0])


def diagonal(d: Any, n: int, name: str) -> Array:
    """Return a scalar or a vector as a vector of length n."""
    array = finite(d, name)
    if array.shape not in ((), (n,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({n},); got shape {array.shape}."
        )
    return np.broadcast_to(array, (n,))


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


def not_scalar(x: Any) -> None:
    """Refuse a scalar as an operand of ``@``."""
    if is_scalar(x):
        raise ValueError("Scalar operands are not allowed with '@'; use '*' instead.")


def operand(x: Any, n: int, on_left: bool = False) -> Array:
    """Return a vector, block or stack of blocks for a product with n × n."""
    array = numbers(densified(x), "The operand")
    if not array.ndim or array.shape[-1 if on_left or array.ndim == 1 else -2] != n:
        raise ValueError(
            f"An operand of shape {array.shape} does not fit an {n} × {n} matrix: "
            f"it needs {n} {'columns' if on_left else 'rows'}."
        )
    return array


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
        place = (
            int(np.searchsorted(csr.indptr, k, side="right")) - 1,
            int(csr.indices[k]),
        )
        raise ValueError(
            f"The matrix must be finite (no NaN or inf), but is {csr.data[k]} at "
            f"index {place}."
        )
    return csr, fill


def _is_whole_matrix(bands: Array, lower: bool) -> bool:
    unused = np.tril((bands if lower else bands[::-1, ::-1])[:, ::-1], -1)
    return bands.shape[0] == bands.shape[1] and bool(np.nan_to_num(unused).any())


def banded_matrix(ab: Any, lower: bool, l_and_u: Any) -> sp.dia_array:
    """Return LAPACK band storage as a sparse matrix. Its unused corners are ignored."""
    bands = numbers(ab, "ab")
    if bands.ndim != 2 or not bands.size:
        raise ValueError(
            f"ab must have shape (bands, n), and not be empty; got {bands.shape}."
        )
    rows, n = bands.shape
    advice = " For the (l, u) of solve_banded, write l_and_u=(l, u)."
    lower = flag(lower, "lower", advice)
    if l_and_u is None and rows >= n > 2 and _is_whole_matrix(bands, lower):
        warnings.warn(
            f"ab has shape {bands.shape}, and entries in the corner that band storage "
            "leaves unused. If it is the matrix itself, use HSSMatrix(ab); for the "
            "storage of solve_banded, pass l_and_u.",
            UserWarning,
            stacklevel=caller()[1],
        )
    if l_and_u is not None:
        if np.shape(l_and_u) != (2,):
            raise ValueError(f"l_and_u must be a pair of integers; got {l_and_u!r}.")
        below, above = (count(k, "Each of l_and_u", 0) for k in l_and_u)
        if below + above + 1 != rows:
            raise ValueError(
                f"l_and_u={l_and_u} needs {below + above + 1} rows in ab; got {rows}."
            )
        return sp.dia_array((bands, above - np.arange(rows)), shape=(n, n))
    offsets = -np.arange(rows) if lower else np.arange(rows)[::-1]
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
    direct, adjoint = (
        _columnwise(op.matmat, op.matvec, n),
        _columnwise(op.rmatmat, op.rmatvec, n),
    )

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


class DefaultTol(float):
    """A tolerance that the caller did not set, and that noisy input may override."""


def settings(tol: Any, leaf_size: Any, max_rank: Any, rng: Any = None) -> Settings:
    """Return the options of a constructor."""
    return Settings(
        tolerance(tol),
        None if leaf_size is None else count(leaf_size, "leaf_size", 1),
        count(max_rank, "max_rank", 0),
        np.random.default_rng(0 if rng is None else rng),
        not isinstance(tol, DefaultTol),
    )


def options(tol: Any, spectrum: Any, poles: Any, max_rank: Any) -> Options:
    """Return the options of a matrix function."""
    return Options(
        tolerance(tol),
        None if spectrum is None else _interval(spectrum),
        None if poles is None else _poles(poles),
        count(max_rank, "max_rank", 0),
    )


def _interval(spectrum: Any) -> tuple[float, float]:
    ends = numbers(spectrum, "spectrum")
    if ends.shape != (2,) or ends.imag.any() or not ends[0].real <= ends[1].real:
        raise ValueError(
            f"spectrum must be a real pair (a, b) with a <= b; got {spectrum!r}."
        )
    return float(ends[0].real), float(ends[1].real)


def _poles(poles: Any) -> RationalKrylov:
    values = np.atleast_1d(numbers(poles, "poles")).astype(complex)
    infinite = np.isinf(values)
    if values.ndim != 1 or not len(values) or np.isnan(values[~infinite]).any():
        raise ValueError(
            f"poles must be a 1-D sequence of one or more numbers; got {poles!r}."
        )
    values = values[~infinite]
    is_real = np.abs(values.imag) <= 10.0**-_CONJUGATE_DIGITS * np.abs(values)
    values = np.where(is_real, values.real, values)
    mirrored = list(values[values.imag < 0].conj())
    for pole in values[values.imag > 0]:
        distances = np.abs(np.array(mirrored) - pole)
        if distances.min(initial=np.inf) > 10.0**-_CONJUGATE_DIGITS * abs(pole):
            mirrored = [pole]
            break
        del mirrored[int(np.argmin(distances))]
    if mirrored:
        raise ValueError(
            "poles must be closed under complex conjugation, but only one of "
            f"{mirrored[0]} and its conjugate is among them. Add the other."
        )
    return RationalKrylov(
        (*values[values.imag >= 0].tolist(), *[np.inf] * infinite.sum())
    )
