"""The rows of an inverse that a huge diagonal entry makes tiny.

A penalty λ on the diagonal makes that row and column of X = A⁻¹ as small as 1/λ, and
the right-hand sides that go with it are as large as λ. No scaling in which A can be
factored keeps those entries above the rounding of the others. But they follow from the
others. Let O be A without its diagonal, L hold 1/λ in the rows with a penalty, and E
select the rest. Then

    X = (E − L O) X (E − O L) − L O L + L,

and scaled by λ in those rows and columns, no term but the diagonal L is large.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._kernels.stacks import Array, frobenius
from .._telescope import algebra
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import probes
from .._telescope.scaling import Scaling, rescaled
from .._telescope.telescope import Telescope
from .equilibrate import powers_of_two, units_of
from .solver import Solver

# A diagonal entry counts as a penalty from this multiple of a usual row on.
_LEAST = 1024.0


@dataclass(frozen=True)
class Penalties:
    """The rows of `matrix` with a penalty, and `units` in which all else is even."""

    matrix: Telescope
    units: Scaling
    rows: Array
    diagonal: Array

    @classmethod
    def of(cls, A: Telescope) -> Penalties | None:
        """Find them, if there are any."""
        if not (found := units_of(A)):
            return None
        even = np.full(A.n, found.ceiling**-0.5)
        units = found.scaling or powers_of_two(even, even)
        diagonal = A.diagonal() * units.rows * units.columns
        rows = np.abs(diagonal) > _LEAST
        return cls(A, units, rows, diagonal) if 0 < rows.sum() < A.n else None

    @cached_property
    def _weights(self) -> Array:
        sizes = np.where(self.rows, np.abs(self.diagonal), 1.0)
        return powers_of_two(sizes, sizes).rows

    def inverse(self, solver: Solver, allowed: float) -> Ordered:
        """Return the inverse, held in the scaling that raises the penalties' rows."""
        held = Scaling(
            self._weights / self.units.columns, self._weights / self.units.rows
        )
        # Bases that only select rows give factors that are accurate entry by entry.
        direct = solver.inverse(False, held)
        if self._error(direct, solver) <= allowed:
            return direct
        return Ordered(self._recomputed(solver.inverse(False)), scaling=held)

    def _error(self, X: Ordered, solver: Solver) -> float:
        """Return the relative error, in the raised columns and in the raised rows."""
        sides = np.column_stack([self._weights, ~self.rows])
        b = sides * probes(len(sides), 2) / self.units.rows[:, None]
        weights, exact = sides[:, ::-1] / self.units.columns[:, None], solver.refined(b)
        with np.errstate(all="ignore"):
            error = frobenius(weights * (X.apply(b) - exact))
        return error / frobenius(weights * exact)

    def _recomputed(self, found: Ordered) -> Telescope:
        A, units = self.matrix, self.units
        X = units.of_inverse().after_undoing(found.scaling).of(found.core)
        apart = algebra.with_diagonal_added(A, -A.diagonal())
        L = self.rows * self._weights / np.where(self.rows, self.diagonal, 1.0)

        def part(rows: Array | float, columns: Array | float) -> Telescope:
            return rescaled(apart, rows * units.rows, columns * units.columns, False)

        left, right = (
            algebra.with_diagonal_added(part(*sides), 1.0 * ~self.rows)
            for sides in [(-L, 1.0), (1.0, -L)]
        )
        Y = algebra.add(algebra.product(algebra.product(left, X), right), part(-L, L))
        Y = algebra.hermitian_part(Y) if X.hermitian else replace(Y, hermitian=False)
        rounding = Accuracy.measured(Y.accuracy.roundoff, Y.scale)
        Y = replace(Y, accuracy=found.core.accuracy + rounding)
        return algebra.with_diagonal_added(Y, self._weights * L)
