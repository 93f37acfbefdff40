"""The dense method of Bartels and Stewart. Refinement shows its error."""

from functools import reduce

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.linear_map import Operator
from .._funm.general.schur import Form
from .._kernels.stacks import (
    EPS,
    TINY,
    Array,
    adjoint,
    gaussian,
    hermitian_part,
    largest,
)
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.ordered import Ordered
from .._telescope.products import array_norm
from .._telescope.result import Result
from .._telescope.telescope import from_array
from .equation import Equation

_REFINEMENTS = 8
# Rounding may cost this multiple of what one random sample of it does.
_SPREAD = 64.0


def _product(*factors: Array | None) -> Array:
    """Multiply arrays. None stands for the identity."""
    return reduce(np.matmul, [x for x in factors if x is not None])


def _left_side(x: Array, a: Array, b: Array, e: Array | None) -> Array:
    """Return A X Eᴴ + E X Bᴴ."""
    if e is None:
        return a @ x + x @ adjoint(b)
    return a @ x @ adjoint(e) + e @ x @ adjoint(b)


def _rounding(x: Array, a: Array, b: Array, e: Array | None) -> Array:
    """Return a random sample of what rounding adds to that."""

    def of(p: Array, q: Array) -> Array:
        return EPS * (np.abs(p) @ np.abs(q)) * gaussian(*x.shape)

    if e is None:
        return of(a, x) + of(x, adjoint(b))
    pairs = (a, adjoint(e)), (e, adjoint(b))
    return np.add(*(of(p, x) @ q + of(p @ x, q) for p, q in pairs))


class _Solver:
    """The Schur forms of L A R and of Bᴴ, where L E R = I."""

    def __init__(
        self, equation: Equation, a: Array, b: Array, e: Array | None, is_stiff: bool
    ) -> None:
        self._L = self._R = None
        if e is not None and equation.is_discrete:
            if not np.linalg.slogdet(e)[0]:
                equation.refuse("a has the eigenvalue −1.")
            self._L = np.linalg.inv(e)
        elif e is not None:
            d = e.diagonal().real ** -0.5
            self._L = np.linalg.inv(np.linalg.cholesky(d[:, None] * e * d)) * d
            self._R = adjoint(self._L)
        dtype = np.result_type(a, b)
        self._left = Form.of(_product(self._L, a.astype(dtype), self._R))
        self._right = (self._left if b is a else Form.of(b.astype(dtype))).adjoint()
        w, v = self._left.eigenvalues()[:, None], self._right.eigenvalues()
        size = array_norm(self._left.T) + array_norm(self._right.T)
        sizes = abs(w) + abs(v) if is_stiff or equation.is_discrete else size
        if equation.is_discrete:  # The eigenvalue 1 becomes 0, which has no size.
            sizes = sizes + 1
        if not np.all(abs(w + v) > budget.ROUNDING * sizes):
            equation.refuse(
                "an eigenvalue of a equals one of −b."
                if b is not a
                else "an eigenvalue lies on the boundary of stability, or is the "
                "mirror image of another."
            )
        self.separation = abs(w + v).min()
        # Forming I ± a moves all eigenvalues alike, which no random sample shows.
        self.floor = 4 * EPS * equation.is_discrete * (1 / self.separation + size)

    def __call__(self, q: Array) -> Array:
        L, R = ([X, None if X is None else adjoint(X)] for X in (self._L, self._R))
        x = self._left.sylvester(self._right, _product(L[0], q, L[1]))
        return _product(R[0], x, R[1])


def run(equation: Equation, tol: float, is_stiff: bool) -> Result:
    """Solve an equation that is small enough to be held dense."""
    (A, E), *others = equation.sides
    a, e, q = A.to_dense(), E.to_dense() if E else None, equation.Q.to_dense()
    b = others[0][0].to_dense() if others else a
    with progress_bar("matrix equation", 1) as advance, np.errstate(all="ignore"):
        solve = _Solver(equation, a, b, e, is_stiff)
        x, moved = solve(q), np.inf
        for _ in range(_REFINEMENTS):
            x = x + (step := solve(q - _left_side(x, a, b, e)))
            norm = max(array_norm(x), TINY)
            before, moved = moved, array_norm(step) / norm
            if not tol / 16 < moved < before / 2:
                break
        # It can also come to rest, however far rounding has moved the solution.
        noise = solve(_rounding(x, a, b, e))
        advance(1)
        # Nor would it see a fault of the solver that it uses.
        rows = [1.0 if y is None else np.abs(y).sum(axis=1) for y in (a, b, e)]
        gains = np.outer(rows[0], rows[2]) + np.outer(rows[2], rows[1])
        moved = max(moved, largest((q - _left_side(x, a, b, e)) / gains) / norm)
    if not np.isfinite(x).all():
        raise LinAlgError(f"The solution overflows. {equation.remedy}, or scale q.")
    x = hermitian_part(x[None])[0] if equation.is_hermitian else x
    inherited = equation.inherited(
        Operator.of_array(x),
        lambda d: Operator.of_array(solve(np.diag(d))),
        1 / solve.separation,
    )
    return Result(
        value=Ordered(from_array(x, equation.is_hermitian)),
        tol=tol,
        error=budget.CHECK_MARGIN * moved,
        floor=(floor := budget.ROUNDING + solve.floor + array_norm(noise) / norm),
        excused=_SPREAD * floor,
        cause=f"The equation is ill-conditioned. {equation.remedy}, or loosen tol.",
        norm=norm,
        method="dense",
        degree=len(x),
        **inherited,
    )
