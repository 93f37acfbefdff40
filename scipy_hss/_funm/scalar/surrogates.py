"""The safe functions that the sweep applies in place of f.

The sweep meets eigenvalues of blocks of A, which lie anywhere between the extreme
eigenvalues of A, also in its gaps. A surrogate equals f on the spectrum, and is finite,
smooth and no larger in between. All of them can be pickled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfc

from ..._kernels.stacks import Array

# erfc falls below the unit roundoff at this argument.
_ERF_REACH = 6.0
# Within this share of a fade from its start, f may be infinite, and is not used.
CUT_OFF = 0.01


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
    """f, faded smoothly to `level` around an interval in a gap where it misbehaves.

    The fade takes the lengths `before` and `after`, on either side.
    """

    f: Callable[[Array], Array]
    start: float
    stop: float
    before: float
    after: float
    level: complex = 0.0

    def __call__(self, x: Array) -> Array:
        """Evaluate at the points `x`."""
        distance = np.maximum(
            (self.start - x) / self.before, (x - self.stop) / self.after
        )
        weight, values = erfc(_ERF_REACH * (1 - 2 * distance)) / 2, self.f(x)
        faded = (
            weight * np.where(distance > CUT_OFF, values - self.level, 0) + self.level
        )
        return np.where(distance < 1, faded, values)
