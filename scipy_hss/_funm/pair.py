"""A Hermitian matrix, or a pair of them, with shifts that respect each row's units.

A pair (A, M), with a positive definite M = F Fᴴ, has the eigenvalues of B = F⁻¹ A F⁻ᴴ.
B is accurate in the norm alone, but (B − σ)⁻¹ = Fᴴ (A − σM)⁻¹ F is as accurate as the
entries of A and M. M is first scaled to a diagonal near 1, which makes a mass matrix
well conditioned on any mesh.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import get_lapack_funcs

from .._construct import arithmetic
from .._construct.conversion import on_one_pattern, on_one_tree_or_dense
from .._construct.linear_map import Operator
from .._kernels.stacks import EPS, TINY, Array
from .._linalg.inertia import inertia
from .._linalg.inverse import inverse
from .._linalg.solver import Solver
from .._linalg.source import source_of
from .._linalg.symmetric_factor import symmetric_factor
from .._runtime import tuning
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import adjoint_matmat, norm_estimate
from .._telescope.result import Result
from .._telescope.scaling import Scaling, negligible, rescaled
from .._telescope.telescope import Telescope, from_array

# These are tried as lower bounds on the eigenvalues of an M with a unit diagonal.
_LEAST_MASSES = 0.24, 0.03, 1e-3, 1e-6, 1e-10


def scaled(matrix: Ordered, d: Array) -> Telescope:
    """Return diag(d) · matrix · diag(d), for d in the inner order."""
    d = d / matrix.scaling.rows if matrix.scaling else d
    return rescaled(matrix.core, d, d, True)


def product_of_three(
    L: Telescope, X: Telescope, R: Telescope, hermitian: bool
) -> Telescope:
    """Return L X R, which is known to be `hermitian` or not known to be."""
    L, X, R = algebra.on_coarsest_tree([L, X, R])
    if len(X.D) == 1:  # Arrays have far less overhead.
        B = from_array(L.D[0].block(0) @ X.D[0].block(0) @ R.D[0].block(0))
    else:
        B = algebra.product(algebra.product(L, X), R)
    return algebra.hermitian_part(B) if hermitian else B


def _factors(M: Telescope) -> tuple[Telescope, Telescope]:
    """Return F and its inverse."""
    if len(M.D) == 1:
        with suppress(LinAlgError):  # The tree words the refusal.
            F = np.linalg.cholesky(M.D[0].block(0))
            return from_array(F), from_array(get_lapack_funcs("trtri", (F,))(F, 1)[0])
    factor = symmetric_factor(Ordered(M), "M")
    return factor.telescope, inverse(factor, None, 0.0).value.telescope


def _positive_diagonal(M: Ordered) -> Array:
    if not (diagonal := M.diagonal().real).min() > 0:
        raise LinAlgError(
            "M must be positive definite, but its diagonal entry "
            f"{diagonal.argmin()} is {diagonal.min():.3g}."
        )
    return diagonal


def _is_an_array(X: Ordered) -> bool:
    return len(X.core.D) == 1 and X.order is None and not (X.core.waits or X.scaling)


def combination(A: Ordered, M: Ordered, shift: complex) -> Ordered:
    """Return A − shift·M."""
    if not M.core.off_diagonal_scale:
        return arithmetic.with_diagonal_added(A, -shift * M.diagonal().real)
    if all(map(_is_an_array, (A, M))):
        # Arrays have far less overhead.
        a, m = (X.core.D[0].block(0) for X in (A, M))
        leaf = from_array(a - shift * m, not shift.imag)
        accuracy = A.core.accuracy + M.core.accuracy * abs(shift)
        return Ordered(replace(leaf, accuracy=accuracy))
    total = arithmetic.add(A, M.with_core(algebra.scaled(M.core, -shift)))
    return total if shift.imag else total.as_hermitian("M=")


class Pair:
    """The pair (A, I).

    Attributes
    ----------
    A, M : Ordered
        As they were given. An M of None is the identity.
    reduced : Ordered
        The matrix B, if the pair `is_reduced`.
    """

    M: Ordered | None = None
    is_reduced = True
    _terms: tuple[Ordered, ...]  # A and M, in a form that suits their sums.

    def __init__(self, A: Ordered) -> None:
        self.A = self.reduced = A
        self._rows = A.telescope

    @cached_property
    def indices(self) -> range:
        """Those that `counts` gives the finite eigenvalues."""
        return range(self.A.core.n)

    @cached_property
    def is_graded(self) -> bool:
        """Whether shifted inverses can be far more accurate than B."""
        return negligible.is_graded(self._rows)

    @cached_property
    def has_small_entries(self) -> bool:
        """Whether it is graded, or B's norm far exceeds a diagonal entry of A's.

        So it does for a saddle point, and for an M that is nearly singular.
        """
        A = self._rows
        is_small = negligible.GRADED * self.least_row < self.reduced.telescope.scale
        return self.is_graded or (is_small and not A.accuracy.uncertainty)

    @cached_property
    def least_row(self) -> float:
        """About the size of the smallest row of M⁻¹A, or of its diagonal entry."""
        sizes, least = np.abs(self._rows.diagonal()), negligible.least_line(self._rows)
        return float(sizes.min(where=sizes > TINY**0.5, initial=least))

    @property
    def null_radius(self) -> float:
        """Up to this size, any eigenvalue is zero as far as the entries can tell."""
        A = self._rows
        radius = budget.SCATTER * negligible.rounding(A) + negligible.own_error(A)
        return 0.0 if self.has_small_entries else radius

    @property
    def is_real(self) -> bool:
        """Whether both matrices are."""
        return all(X.core.dtype.kind == "f" for X in (self.A, self.M) if X)

    @property
    def top(self) -> float:
        """A bound on the size of all eigenvalues."""
        return sum(self.reduced.telescope.level_norms)

    @property
    def quotients(self) -> Array:
        """Rayleigh quotients, about one for each row."""
        return self.reduced.telescope.diagonal()

    def mass(self, x: Array) -> Array:
        """Return M x."""
        return self.M.apply(x) if self.M else x

    def normalized(self, x: Array) -> Array:
        """Scale columns to xᴴ M x = 1."""
        x = x / np.abs(x).max(axis=0)
        return x / np.sqrt(np.abs(np.sum(x.conj() * self.mass(x), axis=0)))

    def shifted(self, shift: complex) -> Ordered:
        """Return A − shift·M."""
        if self.M:
            return combination(self._terms[0], self._terms[1], shift)
        return arithmetic.with_diagonal_added(self.A, np.full(self.A.core.n, -shift))

    def is_definite(self, shift: float, sign: float) -> bool:
        """Tell whether sign · (A − shift·M) is positive definite."""
        A = self.shifted(shift).core
        if not (diagonal := sign * A.diagonal()).min() > 0:
            return False
        if not source_of(A).pivots_by_rows:
            A = Scaling.nearest(d := diagonal**-0.5, d).of(A)
        return source_of(A).is_definite(0.0, sign)

    def counts(self, shift: float) -> tuple[int, int]:
        """Count the eigenvalues below a shift, and those within rounding of it."""
        return inertia(replace(self.shifted(shift).core, accuracy=Accuracy())).value[:2]

    def resolvent(self, shifted: Ordered, solver: Solver) -> Result[Telescope]:
        """Return (B − σ)⁻¹, given A − σM and its factors."""
        result = inverse(shifted, solver, 0.0, in_the_norm=True)
        X = replace(self._reduced_inverse(result.value), accuracy=Accuracy())
        return result.with_value(X)

    def _reduced_inverse(self, X: Ordered) -> Telescope:
        return X.telescope

    def eigenvectors(self, y: Array) -> Array:
        """Return those of the pair, given those of B in its inner order."""
        return self.reduced.outward(y)

    def from_resolvent(self, y: Array, solve: Callable[[Array], Array]) -> Array:
        """Do the same for those of a `resolvent`, whose shifted matrix can `solve`."""
        return self.eigenvectors(y)


class Pencil(Pair):
    """The pair (A, M). Up to the size `small`, it is held dense.

    Attributes
    ----------
    d : ndarray
        The scaling of M, in the inner order.
    factors : (Telescope, Telescope) or None
        F and its inverse, for the scaled M; or None if M is diagonal.
    condition : float
        The most by which the way back from f(B) amplifies its errors.
    """

    def __init__(self, A: Ordered, M: Ordered, small: int = tuning.SMALL_PAIR) -> None:
        diagonal = _positive_diagonal(M)
        A, M = self.A, self.M = A.as_hermitian("A call with M="), M.as_hermitian("M=")
        d, is_diagonal = diagonal**-0.5, M.core.off_diagonal_scale == 0
        if not is_diagonal:
            d = Scaling.nearest(d, d).rows
            A, M = on_one_tree_or_dense([A, M], small)
        self._terms, self.d = (A, M), A.inward(d)
        self.factors: tuple[Telescope, Telescope] | None = None
        self.condition = float(d.max() / d.min())
        B = self._rows = scaled(A, self.d)
        if not is_diagonal:
            B = self._reduce(B, scaled(M, self.d))
        self.reduced = A.with_telescope(B)

    def _reduce(self, A: Telescope, M: Telescope) -> Telescope:
        F, G = _factors(M)
        small = norm_estimate(G) ** -2
        if small <= (blur := max(budget.ROUNDING * M.scale, M.accuracy.uncertainty)):
            raise LinAlgError(
                f"M must be positive definite, but is singular to its own precision: "
                f"scaled to a unit diagonal, it has an eigenvalue of {small:.1e}, and "
                f"errors of {blur:.1e}. Regularize it with add_diagonal."
            )
        self.factors = F, G
        self.condition *= norm_estimate(F) / small**0.5
        B, g = product_of_three(G, A, G.adjoint(), True), Operator.of(Ordered(G))
        error = EPS * B.scale
        if len(B.D) > 1:  # Recompression may lose more.
            wrong = Operator.of(Ordered(B)) - g @ Operator.of(Ordered(A)) @ g.H
            error = budget.CHECK_MARGIN * wrong.norm(2)
        accuracy = Accuracy.measured(error, B.scale)
        # An error in M moves each eigenvalue in proportion.
        more = Accuracy(total=M.accuracy.total / small * B.scale)
        return replace(B, accuracy=accuracy + A.accuracy * (1 / small) + more)

    def _reduced_inverse(self, X: Ordered) -> Telescope:
        Y = scaled(X, 1 / self.d)
        if not self.factors:
            return Y
        return product_of_three(self.factors[0].adjoint(), Y, self.factors[0], True)

    def eigenvectors(self, y: Array) -> Array:
        """Return those of the pair, given those of B in its inner order."""
        y = adjoint_matmat(self.factors[1], y) if self.factors else y
        return self.reduced.outward(self.d[:, None] * y)


class Unreduced(Pair):
    """The pair (A, M), for its shifts alone. It has no B, and needs no factor of M.

    Attributes
    ----------
    least_mass : float
        A lower bound on the eigenvalues of the scaled M; 0 if none was found.
    condition, scaled_condition : float
        The most by which f(M⁻¹A) may exceed f(B): in the norm, and on the diagonal.
    """

    def __init__(self, A: Ordered, M: Ordered) -> None:
        d = _positive_diagonal(M) ** -0.5
        A, M = A.as_hermitian("A call with M="), M.as_hermitian("M=")
        self.A, self.M = self._terms = A, M = on_one_pattern(A, M)
        self._rows, mass = (scaled(X, X.inward(d)) for X in (A, M))
        bounds = (x for x in _LEAST_MASSES if source_of(mass).is_definite(x))
        self.least_mass = next(bounds, 0.0) if mass.off_diagonal_scale else 1.0
        self.scaled_condition = (mass.scale / max(self.least_mass, EPS)) ** 0.5
        self.condition = self.scaled_condition * float(d.max() / d.min())

    @property
    def top(self) -> float:
        """A bound on the size of all eigenvalues."""
        return sum(self._rows.level_norms) / self.least_mass

    @property
    def quotients(self) -> Array:
        """Rayleigh quotients, one for each row."""
        return self._rows.diagonal()
