"""Checks of the numbers that users pass."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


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
    # The kernels count strides in entries. A field of a record array has other ones.
    is_ragged = any(stride % array.itemsize for stride in array.strides)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=is_ragged)


def not_finite(name: str, value: complex, place: tuple[int, ...]) -> ValueError:
    """Return the refusal of an entry."""
    where = f" at index {tuple(map(int, place))}" if place else ""
    return ValueError(f"{name} must be finite (no NaN or inf), but is {value}{where}.")


def finite(a: Any, name: str) -> Array:
    """Return `numbers`, none of them NaN or infinite."""
    array = numbers(a, name)
    if not (good := np.isfinite(array)).all():
        place = tuple(np.argwhere(~good)[0])
        raise not_finite(name, array[place], place)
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
