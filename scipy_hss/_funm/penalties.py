"""Rows whose diagonal entries dwarf all else, taken out of a matrix function.

Let P hold those entries, and let 1 and 2 stand for the other rows and for these. To the
first order in 1/P, the matrix is similar to diag(A₁₁ − A₁₂ P⁻¹ A₂₁, P) by I + K, with
K = A₁₂ P⁻¹ − P⁻¹ A₂₁. That holds for any matrix, and f need not settle at infinity.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._construct import arithmetic
from .._construct.conversion import sparse_like
from .._construct.linear_map import Operator
from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._kernels.supernodal import rows_of
from .._linalg.spectrum import Spectrum
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.scaling import rescaled
from .._telescope.scaling.negligible import least_line
from .._telescope.telescope import Telescope
from .problem import Declined, Evaluate, Problem, Wanted
from .scalar.catalogue import SIGN, Function, Needs
from .scalar.family import trial

# The terms that are left out get this share of tol, or of the default if that is less.
_SHARE, _LOOSEST = 1 / 16, 1e-10
# Places for the rows that are taken out, around the mean eigenvalue, in units of the
# norm. They avoid round numbers, where a function may jump.
_PLACES = np.array([0.0137, 0.0611, -0.0719, 0.1553, -0.1697])
_NO_PENALTY = Declined("No rows decouple.")


class _Split(NamedTuple):
    """The penalties, and a bound on the norm of all else."""

    rows: Array
    values: Array
    rest: float

    @classmethod
    def of(cls, A: Telescope, tol: float) -> "_Split":
        """Cut at the lowest gap between the diagonal's sizes that is wide enough."""
        diagonal = A.diagonal()
        sizes = np.sort(np.abs(diagonal))
        rest = sizes[:-1] + A.off_diagonal_scale
        (gaps,) = np.nonzero((rest > 0) & (rest <= np.sqrt(_SHARE * tol) * sizes[1:]))
        rows = np.abs(diagonal) > (sizes[gaps[0]] if len(gaps) else np.inf)
        return cls(rows, diagonal[rows], float(rest[gaps[0]]) if len(gaps) else 0.0)


def _at(f: Function, x: Array) -> Array:
    values = trial(f.evaluate, x.real if f is SIGN else x)
    branch = f.needs in (Needs.DEFINITE, Needs.SEMIDEFINITE)
    return np.where(branch & (x.real <= 0) & (x.imag == 0), np.nan, values)


def _change(f: Function, x: Array, step: Array | float) -> float:
    """Return how far f moves over a step. Two lengths keep a period from hiding it."""
    return max(stacks.largest(_at(f, x + k * step) - _at(f, x)) for k in (1, -0.618))


def _mixing(f: Function, x: Array, coupling: float) -> float:
    """Return what a coupling between unlike penalties adds to f."""
    x = np.unique(x)
    shares = coupling / np.maximum(np.abs(np.diff(x)), coupling + TINY)
    return stacks.largest(shares * np.diff(_at(f, x)))


def _harmless_place(problem: Problem, split: _Split) -> complex:
    """Return an eigenvalue at which all functions are defined and small, or NaN."""
    places = problem.A.diagonal()[~split.rows].mean() + split.rest * _PLACES
    sizes = sum(np.log(np.abs(_at(f, places)) + TINY) for f in problem.functions)
    return places[np.nanargmin(sizes)] if np.isfinite(sizes).any() else np.nan


def _plus_product(A: Ordered, B: Ordered, C: Ordered) -> Ordered:
    """Return A + B C; with no tree, if A has none yet."""
    if not A.core.waits:
        return arithmetic.add(A, arithmetic.product(B, C))
    a, b, c = (sp.csr_array(X.core.sparse) for X in (A, B, C))
    return sparse_like(A, (a + b @ c).sorted_indices())


class _Decoupled:
    """The parts of a matrix, with `place` for the penalties in `low`."""

    def __init__(self, A: Telescope, split: _Split, place: complex) -> None:
        self._apart = replace(A.plus_diagonal(-A.diagonal()), hermitian=A.hermitian)
        walls, free = 1.0 * split.rows, 1.0 * ~split.rows
        self._inverse = walls / np.where(split.rows, A.diagonal(), 1)
        self._free, self.coupling = free, A.off_diagonal_scale
        self.angle = self.coupling * stacks.largest(self._inverse)
        self.between_walls = self._part(walls, walls).core.scale
        low = rescaled(replace(A, accuracy=Accuracy()), free, free, True)
        self.low = Ordered(algebra.with_diagonal_added(low, place * walls))
        # What is left out of the first block.
        self.perturbation = self.coupling * self.angle
        if self.perturbation > EPS * _SHARE * least_line(A):
            self.perturbation *= 2 * split.rest * stacks.largest(self._inverse)
            self.low = _plus_product(
                self.low, self._part(-free, self._inverse), self._part(walls, free)
            )
        if A.hermitian and not self.low.hermitian:
            self.low = self.low.with_telescope(
                algebra.hermitian_part(self.low.telescope)
            )
        # An error that goes by the size of each eigenvalue shrinks with the norm.
        share, B = A.accuracy.proportional(A.scale), self.low.telescope
        total = A.accuracy.perturbation + share * B.scale
        self.low = self.low.with_telescope(
            replace(B, accuracy=replace(A.accuracy, total=total))
        )

    def _part(self, rows: Array, columns: Array) -> Ordered:
        return Ordered(rescaled(self._apart, rows, columns, False))

    def mixed(self, F: Telescope) -> Telescope:
        """Return F + K F − F K."""
        sides = (
            self._part(self._free, self._inverse),
            self._part(-self._inverse, self._free),
        )
        K, G = algebra.on_coarsest_tree([algebra.add(*(x.core for x in sides)), F])
        first = algebra.product(K, G)
        second = (
            first.adjoint()
            if F.hermitian
            else algebra.product(G, algebra.scaled(K, -1.0))
        )
        change = algebra.add(first, second)
        return algebra.add(G, algebra.hermitian_part(change) if F.hermitian else change)


def _with_walls(problem: Problem, low: Any, split: _Split, high: Array) -> Any:
    """Return an operator or a pattern that has only `high` in the penalties' rows."""
    matrix, d = problem.matrix, np.zeros(len(split.rows), high.dtype)
    d[split.rows] = high
    d, free = matrix.outward(d), matrix.outward(~split.rows)
    if (pattern := problem.pattern) is not None:
        rows, columns = rows_of(pattern), pattern.indices
        return low * (free[rows] & free[columns]) + d[rows] * (rows == columns)
    keep = Operator.of_diagonal(free)
    return keep @ low @ keep + Operator.of_diagonal(d)


def _whole(
    problem: Problem,
    f: Function,
    low: Result,
    split: _Split,
    parts: _Decoupled,
    place: complex,
) -> Result:
    """Put the penalties back into a function of the first block."""
    high, value = _at(f, split.values), low.value
    high = high if high.imag.any() else high.real
    norm = max(low.norm, stacks.largest(high), TINY)
    result, angle = low.amplified_by(low.norm / norm), parts.angle
    step = parts.between_walls + parts.coupling * angle
    floor = _change(f, split.values, budget.ROUNDING * split.values) / norm
    error = _change(f, split.values, step) / norm + result.amplified(parts.perturbation)
    error += 2 * _mixing(f, split.values, step) / norm
    error += 4 * angle * split.rest / np.abs(split.values).min()
    if problem.wanted is Wanted.TRACE:
        value = value + np.sum(high - _at(f, np.array([place])))
    elif problem.wanted in (Wanted.PATTERN, Wanted.OPERATOR):
        value, error = _with_walls(problem, value, split, high), error + 2 * angle
    else:
        matrix = problem.wanted is Wanted.MATRIX
        old = value.telescope.diagonal() if matrix else value
        new = old.astype(np.result_type(old, high))
        new[split.rows] = high
        value = problem.matrix.outward(new)
        if matrix:
            F = low.value.telescope
            F = algebra.with_diagonal_added(F, -old * split.rows)
            F = algebra.with_diagonal_added(F, new * split.rows)
            if 2 * angle > _SHARE * problem.tol:
                F = parts.mixed(
                    replace(F, hermitian=F.hermitian and problem.A.hermitian)
                )
            else:
                error += 2 * angle
            check_rank(F.rank, problem.max_rank, of="f(A)")
            value = problem.matrix.with_telescope(F)
    spectrum = None
    if problem.A.hermitian:  # This also checks the caller's claim.
        spectrum = Spectrum(problem.A, problem.spectrum, low_memory=True).enclosure
    return replace(
        result,
        value=value,
        tol=problem.tol,
        error=result.error + error,
        floor=result.floor + floor,
        excused=result.excused + 2 * floor + min(result.floor, error),
        norm=norm,
        spectrum=problem.spectrum or spectrum,
    )


def decouple(evaluate: Evaluate, problem: Problem) -> list[Result] | Declined:
    """Apply the functions to the penalties and to the other rows apart."""
    split = _Split.of(problem.A, min(problem.tol, _LOOSEST))
    if not split.rows.any() or np.isnan(place := _harmless_place(problem, split)):
        return _NO_PENALTY
    if not all(np.isfinite(_at(f, split.values)).all() for f in problem.functions):
        return _NO_PENALTY
    parts = _Decoupled(problem.A, split, place)
    low = replace(parts.low, keep_tree=problem.matrix.keep_tree)
    if problem.wanted in (Wanted.PATTERN, Wanted.OPERATOR):
        if 2 * parts.angle > _SHARE * problem.tol:  # These have no room for the mixing.
            return _NO_PENALTY
        if (order := problem.matrix.order) is not None:
            low = replace(low, order=low.inward(order))
    lows = evaluate(
        replace(problem, matrix=low, tol=problem.tol / 2, spectrum=None, solver=None)
    )
    results = [
        _whole(problem, f, x, split, parts, place)
        for f, x in zip(problem.functions, lows, strict=True)
    ]
    lost = (
        x.own > x.tol + x.excused and not y.misses
        for x, y in zip(results, lows, strict=True)
    )
    return _NO_PENALTY if any(lost) else results
