"""How far a matrix is from the one that the user meant, and how that is passed on.

A bound that is carried through a chain of operations grows exponentially, while the
true error hardly does. So such a bound is only ever reported. What decides anything
is limited to what was measured, amplified by one operation.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace

from .._kernels.stacks import EPS, TINY


@dataclass(frozen=True)
class Accuracy:
    """The errors of a matrix. All but `precision` are absolute, in the 2-norm.

    Attributes
    ----------
    total : float
        The running estimate of all errors. It decides nothing.
    perturbation : float
        The part that may move any eigenvalue, however small: what was dropped or
        rounded. The rest, such as an inverse's conditioning, moves each in proportion.
    roundoff : float
        The part of that which the last sum or product added.
    precision : float
        The largest relative error that any call on the way has measured.
    noise : float
        The rounding that the user's own entries came with. It is no error of ours, and
        so no part of `total`.
    """

    total: float = 0.0
    perturbation: float = 0.0
    roundoff: float = 0.0
    precision: float = 0.0
    noise: float = 0.0

    @classmethod
    def measured(cls, error: float, norm: float) -> Accuracy:
        """Describe an error that one call made, in a matrix of the given norm."""
        return cls(error, error, 0.0, error / max(norm, TINY))

    @classmethod
    def of_result(cls, own: float, estimate: float, norm: float) -> Accuracy:
        """Describe a result by its relative errors: a call's own, and all in all."""
        return replace(cls.measured(own * norm, norm), total=estimate * norm)

    def __mul__(self, factor: float) -> Accuracy:
        absolute = "total", "perturbation", "roundoff", "noise"
        return replace(
            self, **{name: factor * getattr(self, name) for name in absolute}
        )

    def __add__(self, other: Accuracy) -> Accuracy:
        sums = Accuracy(*map(operator.add, vars(self).values(), vars(other).values()))
        return replace(sums, precision=max(self.precision, other.precision))

    @property
    def uncertainty(self) -> float:
        """How far any eigenvalue may be from the one that the user meant."""
        return max(self.perturbation, self.noise)

    def with_noise(self, noise: float, norm: float) -> Accuracy:
        """Record the rounding of the entries, in a matrix of the given norm."""
        precision = max(self.precision, noise / max(norm, TINY))
        return replace(self, noise=max(noise, self.noise), precision=precision)

    def proportional(self, norm: float) -> float:
        """Return the relative error that is no perturbation. 1 stands for any more."""
        return min(max(self.total - self.perturbation, 0) / max(norm, TINY), 1.0)

    def after_arithmetic(self, roundoff: float, size: float) -> Accuracy:
        """Account for a sum or product of operands of norm `size`.

        This object holds the operands' errors, as the operation amplifies them.
        """
        limit = 2 * self.precision * size
        return Accuracy(
            self.total + roundoff,
            min(self.perturbation, limit + self.roundoff) + roundoff,
            roundoff,
            max(self.precision, EPS, roundoff / max(size, TINY)),
            min(self.noise, limit),
        )


def of_factors(a: Accuracy, A: float, b: Accuracy, B: float, AB: float) -> Accuracy:
    """Return the errors that a product inherits. A, B and AB are the norms."""
    amplified = a * B + b * A
    total = amplified.perturbation + (a.proportional(A) + b.proportional(B)) * AB
    return replace(amplified, total=total)
