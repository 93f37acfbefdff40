"""What all routes to a matrix function share: options, outcome and warnings."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.errors import warn_accuracy
from .._telescope import budget
from .._telescope.blocks import Blocks
from .scalar.domain import Domain
from .subspace import GivenPoles


@dataclass(frozen=True)
class FunctionOptions:
    """The checked options of a matrix function."""

    tol: float
    spectrum: tuple[float, float] | None
    poles: GivenPoles | None
    max_rank: int
    keep_tree: bool = False  # True if the caller chose the leaves.


class Wanted(Enum):
    """How much of f(A) a call needs."""

    MATRIX = auto()
    DIAGONAL = auto()
    TRACE = auto()

    def suits_poles(self, rank: int) -> bool:
        """Tell whether shifted inverses beat the sweep, for a matrix of this rank."""
        return self is not Wanted.MATRIX and rank >= tuning.POLE_RANK


class Outcome(NamedTuple):
    """What a route found. Arrays and lists run over the functions.

    Attributes
    ----------
    bases, blocks
        W on every level, and each function's C there, if whole matrices are wanted.
    diagonals, traces
        What is wanted otherwise.
    scales, estimates
        About ‖f(A)‖₂, and the route's own error relative to that.
    change
        The most that f(A) changes if each eigenvalue x does by error + share·|x|.
    unseen
        Whether a function was zero wherever it was tried.
    """

    method: str
    domain: Domain
    scales: Array
    is_complex: Array
    estimates: Array
    converged: Array
    unseen: Array
    change: Callable[[float, float], Array]
    degree: int
    bases: tuple[Blocks, ...] = ()
    blocks: Sequence[tuple[Blocks, ...]] = ()
    diagonals: Sequence[Array] = ()
    traces: Array = np.zeros(0)

    def inherited(self, error: float, share: float = 0.0) -> Array:
        """Return the relative errors that an error in the matrix causes."""
        with np.errstate(over="ignore"):
            return (self.change(error, share) if error or share else 0) / self.scales

    def warn(self, options: FunctionOptions) -> None:
        """Warn of every result that may not be what was asked for."""
        spectrum, functions = self.domain.spectrum, self.domain.functions
        low, high = spectrum.enclosure
        # A spectrum of one point has no slope that rounding could act on.
        if not options.poles and high - low > 4 * spectrum.rounding:
            error = spectrum.matrix.accuracy.uncertainty
            inherited = np.maximum(
                self.inherited(error), self.domain.reaches_zero(error)
            )
            for k, f in enumerate(functions):
                estimate, converged = self.estimates[k], self.converged[k]
                warn_if_inaccurate(
                    f.name, estimate, options.tol, converged, inherited[k]
                )
        if self.unseen.any():
            which = "f" if len(functions) == 1 else f"Function {self.unseen.argmax()}"
            warn_accuracy(
                f"{which} is zero at every point that was tried, on [{low:.6g}, "
                f"{high:.6g}] and beyond, so the result is zero. Write a very narrow "
                "window or peak with NumPy's operators, as in (x > a) & (x < b), which "
                "shows where it is."
            )


def log_route(method: str, n: int, degree: int, error: float) -> None:
    """Tell the package's logger how a function was computed."""
    logging.getLogger("scipy_hss").info(
        "f(A) by %s: n=%d, degree %d, estimated error %.1e", method, n, degree, error
    )


def warn_if_inaccurate(
    name: str,
    estimate: float,
    tol: float,
    converged: bool = True,
    inherited: float = 0.0,
) -> None:
    """Warn of a result that misses the promise, or has no correct digit."""
    if not converged:
        warn_accuracy(
            f"{name} has an estimated relative error of {estimate:.1e}, above "
            f"tol={tol:g}. Loosen tol, or make the function smoother or less noisy."
        )
    elif estimate > max(budget.NO_DIGITS, tol):
        warn_accuracy(
            f"{name} is so ill-conditioned for this matrix that rounding alone may "
            f"cause a relative error of {estimate:.1e}. Shift or scale the matrix."
        )
    elif inherited > max(budget.NO_DIGITS, tol):
        warn_accuracy(
            f"{name} may have no correct digit: the matrix is itself approximate, and "
            f"{name} amplifies its error to {inherited:.1e}. Make the matrix with a "
            "smaller tol or from more precise entries, or shift it."
        )
