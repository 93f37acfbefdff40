"""What both routes to a matrix function share: options, outcome and warnings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .._errors import warn_accuracy
from .._telescope.blocks import Blocks
from .._telescope.stacks import EPS, Array
from .krylov import RationalKrylov
from .spectrum import Spectrum

# A computed eigenvalue is off by about this multiple of ‖A‖, and a function's values
# are noisy by about this multiple of their own rounding.
EIGENVALUE_ERROR = 4 * EPS
NOISE = 16
# A floor this high leaves no digit to trust, though the promise allows it.
_NO_DIGITS = 0.1


@dataclass(frozen=True)
class Options:
    """The checked options of a matrix function."""

    tol: float
    spectrum: tuple[float, float] | None
    krylov: RationalKrylov | None
    max_rank: int
    progress: bool
    keep_tree: bool = False  # True if the caller chose the leaves.

    @property
    def label(self) -> str | None:
        """The text of the progress bar, if there is one."""
        return "matrix function" if self.progress else None


class Outcome(NamedTuple):
    """What a route found. Arrays and lists run over the functions.

    Attributes
    ----------
    bases, blocks
        W on every level, and each function's C there, unless only traces are wanted.
    scales, estimates
        About ‖f(A)‖₂, and the error relative to that.
    """

    bases: tuple[Blocks, ...]
    blocks: list[tuple[Blocks, ...]]
    traces: Array
    scales: Array
    is_complex: Array
    estimates: Array
    converged: Array
    spectrum: Spectrum
    degree: int


def judge(name: str, estimate: float, tol: float, converged: bool = True) -> None:
    """Warn of a result that misses the promise, or has no correct digit."""
    if not converged:
        warn_accuracy(
            f"{name} has an estimated relative error of {estimate:.1e}, above "
            f"tol={tol:g}. Loosen tol, or make the function smoother or less noisy."
        )
    elif estimate > max(_NO_DIGITS, tol):
        warn_accuracy(
            f"{name} is so ill-conditioned for this matrix that rounding alone may "
            f"cause a relative error of {estimate:.1e}. Shift or scale the matrix."
        )
