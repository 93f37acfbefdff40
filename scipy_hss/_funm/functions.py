"""Scalar functions, and the safe stand-ins that the sweep applies in their place.

The sweep meets eigenvalues of blocks of A, which lie anywhere between the extreme
eigenvalues of A, also in its gaps. A stand-in equals f on the spectrum, and is
finite and continuous in between. All of them can be pickled.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy.special import erf, erfc

from .._telescope.stacks import Array

# erfc falls below the unit roundoff at this argument.
_ERF_REACH = 6.0


class Needs(Enum):
    """What a function asks of the matrix."""

    NOTHING = auto()
    SEMIDEFINITE = auto()
    DEFINITE = auto()
    NONSINGULAR = auto()


@dataclass(frozen=True)
class Function:
    """A function to apply to a matrix.

    Attributes
    ----------
    name : str
        How messages refer to it.
    evaluate : callable
        Maps a 1-D array to an array of the same length.
    known : bool
        True for our own functions, which hide no peak or jump between samples.
    needs : Needs
    usual_degree : int
        A first guess at its number of support points.
    """

    name: str
    evaluate: Callable[[Array], Array]
    known: bool = True
    needs: Needs = Needs.NOTHING
    usual_degree: int = 18


@dataclass(frozen=True)
class _Exponential:
    t: complex

    def __call__(self, x: Array) -> Array:
        return np.exp(self.t * x)


@dataclass(frozen=True)
class _Power:
    p: complex

    def __call__(self, x: Array) -> Array:
        return x**self.p


def exponential(t: complex) -> Function:
    """Return x ↦ exp(t x)."""
    return Function(f"exp(t·x) with t={t}", _Exponential(t), usual_degree=12)


def power(p: complex, name: str) -> Function:
    """Return x ↦ xᵖ."""
    needs = Needs.SEMIDEFINITE if p.real > 0 else Needs.DEFINITE
    return Function(name, _Power(p), needs=needs)


SQRT = power(0.5, "sqrtm")
INVERSE_SQRT = power(-0.5, "sqrtm_inv")
LOG = Function("logm", np.log, needs=Needs.DEFINITE)
SIGN = Function("sign", np.sign, needs=Needs.NONSINGULAR, usual_degree=70)
RECIPROCAL = Function("inv", np.reciprocal, known=False, needs=Needs.NONSINGULAR)
_UFUNCS = [
    (np.exp, exponential(1.0)),
    (np.sqrt, SQRT),
    (np.log, LOG),
    (np.sign, SIGN),
    (np.reciprocal, RECIPROCAL),
]


@dataclass(frozen=True)
class _BlackBox:
    """A user's callable, for arrays or for scalars, with its results checked."""

    f: Callable[[Any], Any]

    def __call__(self, x: Array) -> Array:
        if len(x) == 1:  # A function for scalars may accept it, with a warning.
            return self(np.repeat(x, 2))[:1]
        try:
            values = np.asarray(self.f(x.copy()))
        except (TypeError, ValueError, AttributeError):
            values = np.asarray(None)
        if values.ndim == 0:
            values = np.array([self._at(point) for point in x.tolist()])
        if values.dtype == object:
            values = np.array(values.tolist())
        if values.shape != x.shape or values.dtype.kind not in "biufc":
            raise ValueError(
                f"f must return one number for each point; for {len(x)} points it "
                f"returned shape {values.shape} and dtype {values.dtype}."
            )
        return values.astype(complex if values.dtype.kind == "c" else float, copy=False)

    def _at(self, point: float) -> Any:
        try:
            return self.f(point)
        except (OverflowError, ZeroDivisionError):
            return np.inf
        except ValueError as error:
            # This is how the math module says NaN. Any other error is the user's.
            if str(error).startswith(("math domain", "expected a")):
                return np.nan
            raise


def from_callable(f: Callable[[Any], Any]) -> Function:
    """Wrap a user's callable, and recognize the ufuncs that have a method."""
    if not callable(f):
        raise TypeError(f"f must be a callable, or a list of callables; got {f!r}.")
    for ufunc, function in _UFUNCS:
        if f is ufunc:
            return function
    return Function("f", _BlackBox(f), known=False)


def from_callables(f: Any) -> list[Function]:
    """Wrap one callable, or each of several."""
    several = np.iterable(f) and not callable(f) and not isinstance(f, str)
    return [from_callable(each) for each in (f if several else [f])]


@dataclass(frozen=True)
class SmoothSign:
    """The sign function to rounding outside (−gap, gap), and smooth within."""

    gap: float

    def __call__(self, x: Array) -> Array:
        """Evaluate at the points `x`."""
        return erf(_ERF_REACH * (x / self.gap))


@dataclass(frozen=True)
class _Rational:
    poles: Array
    residues: Array

    def __call__(self, x: Array) -> Array:
        return (np.abs(self.poles) / (x[:, None] - self.poles)).real @ self.residues


def rational_sign(
    poles: Sequence[complex], a: float, b: float
) -> tuple[Callable[[Array], Array], float]:
    """Fit sign on ±[a, b] with the imaginary ones of `poles`. Also return the error.

    Algorithm 4 is exact for the fit, wherever in the gap a block has eigenvalues.
    """
    imaginary = np.array([pole for pole in poles if abs(pole.real) < 1e-8 * pole.imag])
    if not len(imaginary):
        return np.sign, np.inf
    x = np.geomspace(min(a, b), b, 64 * len(imaginary))
    basis = _Rational(imaginary, np.eye(len(imaginary)))(x)
    residues = np.linalg.lstsq(basis, np.ones(len(x)))[0]
    return _Rational(imaginary, residues), float(np.abs(basis @ residues - 1).max())


@dataclass(frozen=True)
class Semidefinite:
    """f on one side of zero, with eigenvalues within rounding of zero put on it."""

    f: Callable[[Array], Array]
    side: float
    rounding: float

    def __call__(self, x: Array) -> Array:
        """Evaluate at the points `x`."""
        return self.f(x * np.clip(self.side * x / self.rounding - 1, 0, 1) + 0.0)


@dataclass(frozen=True)
class Bridged:
    """f, faded smoothly to zero around an interval in a gap where it misbehaves.

    The fade takes the lengths `before` and `after`, on either side.
    """

    f: Callable[[Array], Array]
    start: float
    stop: float
    before: float
    after: float

    def __call__(self, x: Array) -> Array:
        """Evaluate at the points `x`."""
        distance = np.maximum(
            (self.start - x) / self.before, (x - self.stop) / self.after
        )
        weight = erfc(_ERF_REACH * (1 - 2 * distance)) / 2
        return np.where(distance > 0.01, weight * self.f(x), 0.0)


def _try(f: Callable[[Array], Array], x: Array) -> Array:
    """Return f(x), with NaN where f raises."""
    try:
        return f(x)
    except Exception:
        if len(x) == 1:
            return np.full(1, np.nan)
        return np.concatenate([_try(f, half) for half in np.array_split(x, 2)])


@dataclass(frozen=True)
class Family:
    """Several functions, evaluated together on an interval.

    Points that rounding has pushed outside the interval are moved onto it. A lone
    NaN, as sin(x)/x has, is replaced by the value at a distance `nudge`.

    With no interval, the points are mere trials, perhaps far from the spectrum. A
    function that raises at some of them, as an interpolant does, is NaN there.
    """

    members: tuple[Callable[[Array], Array], ...]
    interval: tuple[float, float] = (-np.inf, np.inf)
    nudge: float = 0.0

    def __call__(self, x: Array) -> Array:
        """Return the values, with one more axis that runs over the members."""
        points = np.minimum(
            np.maximum(x.reshape(-1), self.interval[0]), self.interval[1]
        )
        if not len(points):
            return np.zeros((*x.shape, len(self.members)))
        columns, bounded = [], np.isfinite(self.interval[0])
        with np.errstate(all="ignore"):
            for member in self.members:
                values = member(points) if bounded else _try(member, points)
                if self.nudge and (lone := np.isnan(values)).any():
                    values = values.copy()
                    values[lone] = _try(member, points[lone] + self.nudge)
                columns.append(values)
        return np.stack(columns, axis=-1).reshape(*x.shape, len(columns))
