"""The three equations, in the one form A X Fᴴ + E X Bᴴ = Q."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.arithmetic import with_diagonal_added
from .._construct.linear_map import Operator
from .._funm.general.steps import gain
from .._kernels.stacks import TINY, Array
from .._telescope import algebra
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import linear
from .._telescope.scaling import Scaling


@dataclass(frozen=True)
class Equation:
    """The user's matrices: `a` and `q`, and `b` or `M` if the equation has one.

    A discrete equation is (I − a) X (I + a)ᴴ + (I + a) X (I − a)ᴴ = 2q.
    """

    matrices: dict[str, Ordered]
    is_discrete: bool = False

    @cached_property
    def Q(self) -> Ordered:
        """The right side."""
        return _times(self.matrices["q"], 2.0 if self.is_discrete else 1.0)

    @property
    def is_hermitian(self) -> bool:
        """Whether the solution is."""
        return "b" not in self.matrices and self.matrices["q"].hermitian

    @cached_property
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

    def inherited(
        self, X: Operator, solve: Callable[[Array], Operator], least: float = 0.0
    ) -> dict[str, Any]:
        """Return the fields of a `Result` that pass the input's errors on to X.

        `solve` takes the diagonal of a right side. Its gain is at least `least`.
        """
        if all(Y.core.accuracy == Accuracy() for Y in self.matrices.values()):
            return {}
        a, M = self.matrices["a"], self.matrices.get("M")
        left = _units(a, M)
        right = _units(self.sides[1][0], None) if "b" in self.matrices else left
        outer = Scaling(1 / left.columns, 1 / right.columns)
        norm = max(_size(X, outer), TINY)
        given = _error(self.Q, Scaling(left.rows, right.rows)) * (1 / norm)
        for (A, E), units in zip(self.sides * 2, (left, right), strict=False):
            if E:
                given += _error(A, units) * _size(Operator.of(E), units)
                given += _error(E, units) * _size(Operator.of(A), units)
            else:
                given += _error(A, units)
        growth = _size(solve(1 / left.rows / right.rows), outer)
        return {"given": given, "sensitivity": linear(max(growth, least))}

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


def _units(A: Ordered, M: Ordered | None) -> Scaling:
    """Return the scaling of a side that evens out its errors, in the caller's order."""
    masses = M.diagonal().real if M else np.ones(A.core.n)
    d = masses**-0.5 * (A.outward(A.scaling.similarity().columns) if A.scaling else 1)
    return Scaling(1 / (d * masses), d)


def _size(Y: Operator, units: Scaling) -> float:
    rows, columns = map(Operator.of_diagonal, (units.rows, units.columns))
    return gain(rows @ Y @ columns)[0]


def _error(Y: Ordered, units: Scaling) -> Accuracy:
    change = Scaling(Y.inward(units.rows), Y.inward(units.columns))
    return Y.core.accuracy * change.after_undoing(Y.scaling).largest
