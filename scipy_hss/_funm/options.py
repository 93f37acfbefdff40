"""What both routes to a matrix function share: options, outcome and warnings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .._runtime.errors import NO_DIGITS, warn_accuracy
from .._telescope.blocks import Blocks
from .._telescope.stacks import EPS, Array
from .krylov import RationalKrylov
from .spectrum import Spectrum

# A computed eigenvalue is off by about this multiple of ‖A‖, and a function's values
# are noisy by about this multiple of their own rounding.
EIGENVALUE_ERROR = 4 * EPS
NOISE = 16


@dataclass(frozen=True)
class Options:
    """The checked options of a matrix function."""

    tol: float
    spectrum: tuple[float, float] | None
    krylov: RationalKrylov | None
    max_rank: int
    keep_tree: bool = False  # True if the caller chose the leaves.


class Outcome(NamedTuple):
    """What a route found. Arrays and lists run over the functions.

    Attributes
    ----------
    bases, blocks
        W on every level, and each function's C there, unless only traces are wanted.
    scales, estimates
        About ‖f(A)‖₂, and the route's own error relative to that.
    inherited, uncertain
        What the matrix's own error adds; and that with the noise in its entries.
    unseen
        Whether a function was zero wherever it was tried.
    """

    bases: tuple[Blocks, ...]
    blocks: list[tuple[Blocks, ...]]
    traces: Array
    scales: Array
    is_complex: Array
    estimates: Array
    inherited: Array
    uncertain: Array
    converged: Array
    unseen: Array
    spectrum: Spectrum
    degree: int


def judge(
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
    elif estimate > max(NO_DIGITS, tol):
        warn_accuracy(
            f"{name} is so ill-conditioned for this matrix that rounding alone may "
            f"cause a relative error of {estimate:.1e}. Shift or scale the matrix."
        )
    elif inherited > max(NO_DIGITS, tol):
        warn_accuracy(
            f"{name} may have no correct digit: the matrix is itself approximate, and "
            f"{name} amplifies its error to {inherited:.1e}. Make the matrix with a "
            "smaller tol or from more precise entries, or shift it."
        )
