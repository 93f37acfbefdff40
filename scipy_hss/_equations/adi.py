"""The ADI iteration for A X Fᴴ + E X Bᴴ = Q, on vectors.

Each `Side`, (A, E) and (B, F), has the Cayley transform C = (A + p̄E)⁻¹ (A − pE). A step
takes the error Δ to C Δ C'ᴴ, which contracts if all eigenvalues have positive real
parts. The iterates are never formed, as a wave gives them far higher ranks than X has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from .._construct.arithmetic import add
from .._construct.linear_map import Operator
from .._funm.general import balancing
from .._funm.general.steps import operator, shifted, times
from .._kernels.stacks import TINY, Array, narrowest
from .._linalg.band_lu import BandLU
from .._linalg.elimination import Elimination
from .._linalg.solver import Solver
from .._linalg.source import shifted_factors, source_of
from .._runtime import tuning
from .._runtime.progress import progress_bar
from .._runtime.workers import checkpoint, thread_map
from .._telescope.algebra import scaled
from .._telescope.band import Band
from .._telescope.bases import orthonormal_sum
from .._telescope.ordered import Ordered
from .._telescope.scaling import Magnitudes, Scaling
from .._telescope.scaling.factors import solve_unscaled
from .._telescope.scaling.negligible import is_graded
from .._telescope.telescope import Telescope

# The bytes of a complex number, and the most columns that one task takes.
_COMPLEX, _WIDEST = 16, 16


class Side:
    """A coefficient with its mass matrix, on one tree. A mass of None is I.

    `A` and `E` are held in the `similarity`, which all maps undo.
    """

    def __init__(
        self, A: Telescope, E: Telescope | None, similarity: Scaling | None
    ) -> None:
        self.A, self.E, self.similarity = A, E, similarity
        self.is_real = all(X.dtype.kind == "f" for X in (A, E or A))
        self.stiffness = self.outside(products(A))
        self.mass = self.outside(products(E)) if E else operator(A) ** 0
        self._kept: dict[complex, Callable[..., Array]] = {}
        self._is_graded = any(map(is_graded, (A, E or A)))

    def outside(self, op: Operator) -> Operator:
        """Return a map in the caller's units."""
        if not (s := self.similarity):
            return op
        return Operator.of_diagonal(s.columns) @ op @ Operator.of_diagonal(s.rows)

    def times(self, factor: complex) -> Side:
        """Return the side with a multiple of its coefficient."""
        return Side(times(self.A, factor), self.E, self.similarity)

    def inverse(self, c: complex) -> Callable[..., Array]:
        """Factor A + cE. Return what applies its inverse, or the adjoint of that."""
        return partial(solve_unscaled, self._held_inverse(c), self.similarity)

    def _held_inverse(self, c: complex) -> Callable[..., Array]:
        A, E, c = self.A, self.E, narrowest(c)
        if A.band and E is None:
            return self._band_inverse(A.band.plus_diagonal(c))
        if A.band and E and E.band:
            return self._band_inverse(A.band.plus(E.band.times(c)))
        if E is None and not self._is_graded:
            return shifted_factors(A, -c).solve
        # Without a scaling, the factors on the tree are accurate in the norm alone.
        if self._is_graded:
            B = add(Ordered(A), Ordered(scaled(E, c))) if E else Ordered(shifted(A, c))
            return partial(B.solve_either, Solver(B.core).apply_inverse)
        assert E is not None
        if E.band_diagonals == 1:
            return Elimination(A.plus_diagonal(c * E.diagonal())).solve
        return Elimination(orthonormal_sum([A, times(E, c)], standard=True)).solve

    @cached_property
    def _units(self) -> Scaling | None:
        """The scaling that evens out a mass matrix, or else balances A."""
        if self.E and self.E.hermitian:
            return Magnitudes.of(self.E).equilibrated()
        d, gain = balancing.similarity(Ordered(self.A), TINY)
        return Scaling(1 / d, d) if gain > 1 else None

    def _band_inverse(self, band: Band) -> Callable[..., Array]:
        """Factor in even units, as row exchanges go by the size of the entries."""
        if not (units := self._is_graded and self._units):
            return BandLU(band).solve
        solve = BandLU(band.rescaled(units.rows, units.columns)).solve
        return partial(solve_unscaled, solve, units)

    def solve(self, p: complex, b: Array, adjoint: bool = False) -> Array:
        """Apply (A + p̄E)⁻¹ or its adjoint. The factors are kept while there is room."""
        checkpoint()
        if self.is_real and p.imag < 0:
            return self.solve(p.conjugate(), b.conj(), adjoint).conj()
        if not (inverse := self._kept.get(p)):
            inverse = self.inverse(p.conjugate())
            each = 2 * source_of(self.A).factor_bytes()
            if each * len(self._kept) < tuning.ADI_FACTOR_BYTES:
                self._kept[p] = inverse
        x = inverse(b, adjoint)
        if not self._is_graded:
            return x
        # Balancing only spreads a jump in the units, which then misleads the pivoting.
        shifted = self.stiffness + narrowest(p.conjugate()) * self.mass
        return x + inverse(b - (shifted.H if adjoint else shifted).apply(x), adjoint)

    def cayley(self, shifts: Sequence[complex]) -> Operator:
        """Return the product of the transforms."""

        def direct(x: Array) -> Array:
            for p in shifts:
                x = x - 2 * p.real * self.solve(p, self.mass.apply(x))
            return x

        def adjoint(x: Array) -> Array:
            for p in shifts:
                x = x - 2 * p.real * self.mass.apply_adjoint(self.solve(p, x, True))
            return x

        return Operator(self.A.n, direct, adjoint)


def products(A: Telescope) -> Operator:
    """Return the products with A, through its own entries if they are at hand."""
    if (a := A.exact) is None:
        return operator(A)
    return Operator(A.n, a.tocsr().dot, a.conj().T.tocsr().dot)


def _steps(
    left: Side,
    right: Side,
    Q: Operator,
    shifts: Sequence[complex],
    x: Array,
    y: Array | None = None,
) -> Array:
    """Return the product with x of what these steps add to X; plus C y."""
    if len(shifts) > 1 and _COMPLEX * len(shifts) * x.size > tuning.ADI_VECTOR_BYTES:
        # Working the outer half out twice saves holding its vectors.
        outer, inner = shifts[: (k := len(shifts) // 2)], shifts[k:]
        y = _steps(left, right, Q, inner, right.cayley(outer).apply_adjoint(x), y)
        return _steps(left, right, Q, outer, x, y)
    held, y = [], 0 * x if y is None else y
    for p in shifts:
        held.append(2 * p.real * right.solve(p, x, True))
        x = x - right.mass.apply_adjoint(held[-1])
    for p in shifts[::-1]:
        y = y + left.solve(p, Q.apply(held.pop()) - 2 * p.real * left.mass.apply(y))
    return y


def solution(sides: Sequence[Side], Q: Operator, shifts: Sequence[complex]) -> Operator:
    """Return the last iterate. For real sides, the shifts come in conjugate pairs."""
    left, right = sides[0], sides[-1]
    is_real = (
        left.is_real and right.is_real and np.isrealobj(Q.apply(np.zeros((Q.n, 1))))
    )
    width = tuning.ADI_VECTOR_BYTES // (_COMPLEX * Q.n * len(shifts))
    width = min(max(width, tuning.ADI_COLUMNS), _WIDEST)
    packs = is_real and any(p.imag for p in shifts)

    def product(left: Side, right: Side, Q: Operator, x: Array) -> Array:
        if packs and np.isrealobj(x):  # One complex column does the work of two.
            k, z = x.shape[1] // 2, x[:, ::2] + 0j
            z[:, :k] += 1j * x[:, 1::2]
            y = np.ascontiguousarray(product(left, right, Q, z))
            return y.view(float)[:, : x.shape[1]]
        parts = np.array_split(x, -(-x.shape[1] // width), axis=1)
        task, found = partial(_steps, left, right, Q, shifts), []
        with progress_bar("ADI" if len(parts) > 1 else None, len(parts)) as advance:
            for y in thread_map(task, parts):
                found.append(y)
                advance(1)
        return np.hstack(found)

    return Operator(
        Q.n, partial(product, left, right, Q), partial(product, right, left, Q.H)
    )
