"""The one exit, where every result gets its error estimate, its warning and its info.

A route only reports what it has measured, as a `Result`. It never warns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from .._kernels.stacks import TINY
from .._runtime.errors import warn_accuracy
from . import budget
from .accuracy import Accuracy
from .info import Info
from .ordered import Ordered

T = TypeVar("T")
# A result's relative change, for two absolute errors in the input: one that may move
# any eigenvalue, and one that moves each in proportion. See `Accuracy`.
Sensitivity: TypeAlias = Callable[[float, float], float]


def linear(slope: float) -> Sensitivity:
    """Return the sensitivity of a result that takes all errors alike."""
    return lambda perturbation, rest: slope * (perturbation + rest)


@dataclass(frozen=True, kw_only=True)
class Result(Generic[T]):
    """What a route has computed. Errors are relative to the result's 2-norm.

    Attributes
    ----------
    value : object
    name : str
        How messages refer to the call.
    tol : float
        The accuracy that was promised.
    error, floor : float
        The error that the route measured, and what rounding adds in any method.
    excused : float
        How far rounding lets their sum exceed `tol`.
    cause : str
        Why the error would be higher than that, and what the user can change.
    given : Accuracy
        The errors of the input, which `sensitivity` passes on.
    bound : float
        A running bound from sums and products. It is reported, and decides nothing.
    doubt : str
        A warning that no estimate expresses.
    norm : float
        The 2-norm of a matrix that has no record of its errors yet.
    method, degree, spectrum
        As in `Info`.
    """

    value: T
    name: str = ""
    tol: float = 0.0
    error: float = 0.0
    floor: float = 0.0
    excused: float = 0.0
    cause: str = ""
    given: Accuracy = Accuracy()
    sensitivity: Sensitivity = linear(0.0)
    bound: float = 0.0
    doubt: str = ""
    norm: float = np.nan
    method: str | None = None
    degree: int | None = None
    spectrum: tuple[float, float] | None = None

    @property
    def own(self) -> float:
        """The error for an exact input."""
        return float(self.error + self.floor)

    @property
    def misses(self) -> bool:
        """Whether the route has failed the promise, so that another is worth a try."""
        return not self.own <= min(
            self.tol + self.excused, max(budget.FEW_DIGITS, self.tol)
        )

    @property
    def estimate(self) -> float:
        """The error from all causes."""
        perturbation = self.given.perturbation
        inherited = self.amplified(
            perturbation, max(self.given.total - perturbation, 0)
        )
        return max(self.own + inherited, float(self.bound))

    def amplified(self, perturbation: float, rest: float = 0.0) -> float:
        """Return the `sensitivity` to these errors, even where that is infinite."""
        return (
            float(self.sensitivity(perturbation, rest)) if perturbation or rest else 0.0
        )

    def amplified_by(self, gain: float) -> Result:
        """Return the result as a part of another, where its errors grow by `gain`."""
        sensitivity = self.sensitivity
        return replace(
            self,
            error=gain * self.error,
            floor=gain * self.floor,
            excused=gain * self.excused,
            sensitivity=lambda *errors: gain * sensitivity(*errors),
        )

    def with_value(self, value: object, more: float = 0.0) -> Result:
        """Return the result in another form, which costs a planned error of `more`."""
        changed: Result = replace(self, error=self.error + more)
        return replace(changed, value=value, excused=self.excused + more)


def of_arithmetic(matrix: Ordered) -> Result[Ordered]:
    """Describe a sum or a product, which has kept its own running bound."""
    A = matrix.core
    return Result(
        value=matrix, bound=A.accuracy.total and A.accuracy.total / max(A.scale, TINY)
    )


def _digits(error: float) -> str:
    return "no correct digit" if error > 0.1 else "fewer than three correct digits"


def _warning(result: Result) -> str:
    name, own, tol = result.name, result.own, result.tol
    if not own <= tol + result.excused:
        return (
            f"{name} has an estimated relative error of {own:.1e}, above the tolerance "
            f"of {tol:.2g}. {result.cause}"
        )
    if own > max(budget.FEW_DIGITS, tol):
        return (
            f"{name} may have {_digits(own)}: it is so ill-conditioned for this "
            f"matrix that rounding alone may cause a relative error of {own:.1e}. "
            "Shift or regularize the matrix with add_diagonal."
        )
    uncertainty = result.given.uncertainty
    if (inherited := result.amplified(uncertainty)) > max(budget.FEW_DIGITS, tol):
        return (
            f"{name} may have {_digits(inherited)}: the matrix is itself approximate, "
            f"to within {uncertainty:.1e}, which may cause a relative error of "
            f"{inherited:.1e}. Make it with a smaller tol or from more precise "
            "entries, or shift it. For a preconditioner, ignore this."
        )
    return result.doubt


def deliver(result: Result[T]) -> tuple[T, Info]:
    """Warn if a result may miss the promise. Return its value, and its record."""
    if message := _warning(result):
        warn_accuracy(message)
    value, estimate = result.value, result.estimate
    if isinstance(value, Ordered) and not np.isnan(result.norm):
        accuracy = Accuracy.of_result(result.own, estimate, result.norm)
        value = replace(value, core=replace(value.core, accuracy=accuracy))
    return value, Info(
        error_estimate=estimate,
        spectrum=result.spectrum,
        degree=result.degree,
        method=result.method,
    )
