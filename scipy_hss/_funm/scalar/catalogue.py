"""Our own scalar functions, and a wrapper for the user's. All can be pickled."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ..._kernels.stacks import Array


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
    shown : callable
        Maps an argument to the one that messages name, after a change of variable.
    """

    name: str
    evaluate: Callable[[Array], Array]
    known: bool = True
    needs: Needs = Needs.NOTHING
    usual_degree: int = 18
    shown: Callable[[float], float] = float

    @property
    def formula(self) -> Callable[[Any], Any]:
        """The function as it was given, with nothing checked or converted."""
        return getattr(self.evaluate, "f", self.evaluate)

    @property
    def exponent(self) -> complex | None:
        """The p of a power. The logarithm, which is its limit, counts as p = 0."""
        if isinstance(self.evaluate, Power):
            return self.evaluate.p
        return 0.0 if self is LOG else -1.0 if self is RECIPROCAL else None

    @property
    def takes_any_matrix(self) -> bool:
        """Whether a matrix that is not Hermitian has a route to it."""
        summed = any(self.formula is ufunc for ufunc in SUMS_OF_EXPONENTIALS)
        return self.known or summed or self is RECIPROCAL


@dataclass(frozen=True)
class Exponential:
    """The function x ↦ exp(t x)."""

    t: complex

    def __call__(self, x: Array) -> Array:
        return np.exp(self.t * x)


@dataclass(frozen=True)
class Power:
    """The function x ↦ xᵖ."""

    p: complex

    def __call__(self, x: Array) -> Array:
        return x**self.p


@dataclass(frozen=True)
class Pseudoinverse:
    """The function 1/x, but 0 up to a `cut` that follows from the matrix."""

    atol: float | None
    rtol: float | None
    cut: float | None = None

    def __call__(self, x: Array) -> Array:
        return np.where(np.abs(x) > (self.cut or 0.0), 1 / x, 0.0)


def exponential(t: complex) -> Function:
    """Return x ↦ exp(t x)."""
    return Function(f"exp(t·x) with t={t}", Exponential(t), usual_degree=12)


def power(p: complex, name: str) -> Function:
    """Return x ↦ xᵖ."""
    if p == abs(round(p.real)):  # A polynomial.
        return Function(name, Power(p))
    needs = Needs.SEMIDEFINITE if p.real > 0 else Needs.DEFINITE
    return Function(name, Power(p), needs=needs)


SQRT = power(0.5, "sqrtm")
INVERSE_SQRT = power(-0.5, "sqrtm_inv")
LOG = Function("logm", np.log, needs=Needs.DEFINITE)
SIGN = Function("sign", np.sign, needs=Needs.NONSINGULAR, usual_degree=70)
RECIPROCAL = Function("inv", np.reciprocal, known=False, needs=Needs.NONSINGULAR)
# The pairs (weight, t) that make each function a sum of weight · exp(tA), and whether
# I is taken from every exponential first.
SUMS_OF_EXPONENTIALS: dict[np.ufunc, tuple[list[tuple[complex, complex]], bool]] = {
    np.expm1: ([(1.0, 1.0)], True),
    np.cosh: ([(0.5, 1.0), (0.5, -1.0)], False),
    np.sinh: ([(0.5, 1.0), (-0.5, -1.0)], True),
    np.cos: ([(0.5, 1j), (0.5, -1j)], False),
    np.sin: ([(-0.5j, 1j), (0.5j, -1j)], True),
}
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
        except OverflowError:
            return np.inf
        except ZeroDivisionError:  # It may be 0/0, and have a limit.
            return np.nan
        except ValueError as error:
            # This is how the math module says NaN. Any other error is the user's.
            if str(error).startswith(("math domain", "expected a")):
                return np.nan
            raise


def from_callable(f: Callable[[Any], Any], name: str = "f") -> Function:
    """Wrap a user's callable, and recognize the ufuncs that have a method."""
    if not callable(f):
        raise TypeError(f"f must be a callable, or a list of callables; got {f!r}.")
    for ufunc, function in _UFUNCS:
        if f is ufunc:
            return function
    return Function(name, _BlackBox(f), known=False)


def from_callables(f: Any) -> list[Function]:
    """Wrap one callable, or each of several."""
    if callable(f) or isinstance(f, str) or not np.iterable(f):
        return [from_callable(f)]
    return [from_callable(each, f"Function {k}") for k, each in enumerate(f)]
