"""The three equations, in the one form A X Fᴴ + E X Bᴴ = Q."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.arithmetic import with_diagonal_added
from .._telescope import algebra
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered


@dataclass(frozen=True)
class Equation:
    """The user's matrices: `a` and `q`, and `b` or `M` if the equation has one.

    A discrete equation is (I − a) X (I + a)ᴴ + (I + a) X (I − a)ᴴ = 2q.
    """

    matrices: dict[str, Ordered]
    is_discrete: bool = False

    @property
    def Q(self) -> Ordered:
        """The right side."""
        return _times(self.matrices["q"], 2.0 if self.is_discrete else 1.0)

    @property
    def is_hermitian(self) -> bool:
        """Whether the solution is."""
        return "b" not in self.matrices and self.matrices["q"].hermitian

    @property
    def sides(self) -> list[tuple[Ordered, Ordered | None]]:
        """(A, E), and (B, F) if that differs. None stands for the identity."""
        a, b = self.matrices["a"], self.matrices.get("b")
        if self.is_discrete:
            one = np.ones(a.core.n)
            return [
                (with_diagonal_added(_times(a, -1.0), one), with_diagonal_added(a, one))
            ]
        if b:
            return [(a, None), (b.with_core(b.core.adjoint(), transposed=True), None)]
        return [(a, self.matrices.get("M"))]

    def accuracy(self, norm: float) -> Accuracy:
        """Return what the input's errors add to Q, over the solution's `norm`."""
        total = self.Q.telescope.accuracy * (1 / norm)
        for A, E in (self.sides * 2)[:2]:
            total += A.telescope.accuracy * (E.telescope.scale if E else 1.0)
            total += E.telescope.accuracy * A.telescope.scale if E else Accuracy()
        return total

    @property
    def remedy(self) -> str:
        """What makes the equation better conditioned."""
        if self.is_discrete:
            return "Multiply a by a number below 1"
        if "M" in self.matrices:
            return "Subtract a multiple of M from a"
        return "Shift a coefficient with add_diagonal"

    def refuse(self, reason: str) -> NoReturn:
        """Raise LinAlgError for spectra that are too close."""
        what = "The system is not stable, so its spectra are"
        what = "The spectra of a and −b are" if "b" in self.matrices else what
        raise LinAlgError(
            f"{what} not separated: {reason} The solution may then not exist, and as a "
            f"rule has no low ranks. {self.remedy}, or check the signs."
        )


def _times(A: Ordered, factor: float) -> Ordered:
    return A if factor == 1 else A.with_core(algebra.scaled(A.core, factor))
