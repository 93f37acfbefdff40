"""The dense method of Bartels and Stewart. Refinement shows its error."""

from functools import reduce
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import get_lapack_funcs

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
from . import extended
from .equation import Equation

_REFINEMENTS = 8
# Rounding may cost this multiple of what one random sample of it does.
_SPREAD = 64.0

_Term: TypeAlias = tuple[Array | None, Array | None]


def _product(*factors: Array | None) -> Array:
    """Multiply arrays. None stands for the identity."""
    return reduce(np.matmul, [x for x in factors if x is not None])


def _sums(p: Array | None, axis: int) -> Array | float:
    return 1.0 if p is None else np.abs(p).sum(axis=axis)


def _terms(given: dict[str, Array], is_discrete: bool) -> list[_Term]:
    """Return the pairs (P, R) for which the two terms P X R add up to q."""
    a, m = given["a"], given.get("M")
    if is_discrete:
        return [(None, None), (-a, adjoint(a))]
    return [(a, m), (m, given["b"] if "b" in given else adjoint(a))]


def _residual(q: Array, terms: list[_Term], x: Array) -> Array:
    """Return it in nearly twice the precision.

    The rounding of plain products is no small change of a, as that of Schur's form is.
    For a companion matrix, refining with them would cost many digits.
    """
    parts = (y for p, r in terms for y in extended.product(p, x, r))
    return -np.add(*extended.total(chain([-q], parts)))


def _rounding(given: dict[str, Array], is_discrete: bool, x: Array) -> Array:
    """Return the residual that a random rounding of the given entries causes."""
    sample = EPS * gaussian(*x.shape)
    noise = {name: sample * y for name, y in given.items()}
    total = noise["q"]
    for (p, r), (dp, dr) in zip(
        *(_terms(y, is_discrete) for y in (given, noise)), strict=True
    ):
        if p is not None:
            total = total + _product(dp, x, r)
        if r is not None:
            total = total + _product(p, x, dr)
    return total


def _balanced(a: Array) -> tuple[Form, Array]:
    """Return the form of D⁻¹ a D, whose rows and columns have alike norms; and D."""
    a, _, _, d, _ = get_lapack_funcs("gebal", (a,))(a, scale=True)
    return Form.of(a), d


class _Solver:
    """The Schur forms of L A R and of Bᴴ, where L E R = I."""

    def __init__(
        self, equation: Equation, given: dict[str, Array], is_stiff: bool
    ) -> None:
        a, e = given["a"], given.get("M")
        self._L = self._R = None
        self.factor = 2.0 if equation.is_discrete else 1.0  # As in `Equation.Q`.
        if equation.is_discrete:
            a, e = (np.eye(len(a)) + sign * a for sign in (-1, 1))
            if not np.linalg.slogdet(e)[0]:
                equation.refuse("a has the eigenvalue −1.")
            self._L = np.linalg.inv(e)
        elif e is not None:
            d = e.diagonal().real ** -0.5
            self._L = np.linalg.inv(np.linalg.cholesky(d[:, None] * e * d)) * d
            self._R = adjoint(self._L)
        b = adjoint(given["b"]) if "b" in given else a
        dtype = np.result_type(a, b)
        self._left, rows = _balanced(_product(self._L, a.astype(dtype), self._R))
        right, columns = (self._left, rows) if b is a else _balanced(b.astype(dtype))
        self._right, self._units = right.adjoint(), np.outer(rows, columns)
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

    def __call__(self, q: Array) -> Array:
        L, R = ([X, None if X is None else adjoint(X)] for X in (self._L, self._R))
        x = self._left.sylvester(self._right, _product(L[0], q, L[1]) / self._units)
        return self.factor * _product(R[0], x * self._units, R[1])


def run(equation: Equation, tol: float, is_stiff: bool) -> Result:
    """Solve an equation that is small enough to be held dense."""
    given = {name: Y.to_dense() for name, Y in equation.matrices.items()}
    q, terms = given["q"], _terms(given, equation.is_discrete)
    with progress_bar("matrix equation", 1) as advance, np.errstate(all="ignore"):
        solve = _Solver(equation, given, is_stiff)
        x = trial = solve(q)
        moved, norm = np.inf, TINY
        for _ in range(_REFINEMENTS):
            step = solve(residual := _residual(q, terms, trial))
            # A step counts only once the next one has proved smaller.
            if not (size := array_norm(step)) < moved / 2:
                moved += size
                break
            x, moved, norm = trial, size, max(array_norm(trial), TINY)
            trial = x + step
            if moved <= tol / 16 * norm:
                x = trial
                break
        noise = solve(_rounding(given, equation.is_discrete, x))
        advance(1)
        # Refinement would not see a fault of the solver that it uses.
        gains = sum(np.outer(_sums(p, 1), _sums(r, 0)) for p, r in terms)
        moved = max(moved, largest(residual / gains)) / norm
    if not np.isfinite(x).all():
        raise LinAlgError(f"The solution overflows. {equation.remedy}, or scale q.")
    x = hermitian_part(x[None])[0] if equation.is_hermitian else x
    inherited = equation.inherited(
        Operator.of_array(x),
        lambda d: Operator.of_array(solve(np.diag(d / solve.factor))),
        1 / solve.separation,
    )
    return Result(
        value=Ordered(from_array(x, equation.is_hermitian)),
        tol=tol,
        error=budget.CHECK_MARGIN * moved,
        floor=(floor := budget.ROUNDING + array_norm(noise) / norm),
        excused=_SPREAD * floor,
        cause=f"The equation is ill-conditioned. {equation.remedy}, or loosen tol.",
        norm=norm,
        method="dense",
        degree=len(x),
        **inherited,
    )
