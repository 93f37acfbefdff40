"""Eigenvalues of a matrix or a pair, each accurate beside its own size.

The reduced matrix B gives them to eps·‖B‖. Where that leaves too few digits, they are
found again at the ends of the spectrum of (B − σ)⁻¹, for a σ of about their size. Then
Rayleigh quotients with the given A and M, in extended precision, settle the rest.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from .._construct.conversion import as_sparse
from .._kernels.stacks import EPS, TINY, Array, constant_runs, largest
from .._linalg.eigenpairs import Pairs
from .._linalg.slicing import MOST_WORK, eigenpairs
from .._linalg.solver import Solver
from .._linalg.source import source_of
from .._runtime import tuning
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import probes
from .._telescope.result import Result, linear
from .._telescope.scaling import Magnitudes
from .._telescope.scaling.negligible import rounding
from .pair import Pair

# The relative error to aim for. Slicing an even matrix is as accurate as it can be
# long before its bound shows that, and is left alone up to the second number.
_GOAL, _EVEN_GOAL = 1e-10, 1e-5
# A shift serves eigenvalues up to the first multiple of its size, and finds out how
# large they are up to the second.
_REACH, _SIGHT = 1e3, 1e8
# A shift that makes the matrix singular is raised by about this factor.
_RAISE = 37.0
# This factor keeps a shift off round numbers, which are often eigenvalues.
_ODD = 0.7319
_MOST_SHIFTS, _POLISHES = 40, 6
# Below this share of the norm, an eigenvalue counts as zero: scaling would overflow.
_DEEPEST = 1e-60
# Eigenvalues this many blurs apart cannot be taken for each other.
_APART = 100.0
# Rounding the entries moves an eigenvalue by about this much less than it could.
_SELDOM = 64.0


@dataclass
class _Modes:
    """The eigenpairs from index `first` on. All errors are absolute.

    Attributes
    ----------
    errors, inherited : ndarray
        What rounding may have done, and what the matrix's own error may.
    blurs : ndarray
        The part of the errors that mixes eigenvectors, and so their indices.
    null_radii : ndarray
        Up to this size an eigenvalue is zero, as far as the entries can tell.
    vectors : ndarray
        In the caller's order. It has no rows if they are not wanted.
    """

    first: int
    values: Array
    errors: Array
    inherited: Array
    blurs: Array
    null_radii: Array
    vectors: Array

    def adopt(self, other: _Modes) -> None:
        """Take over whichever of the other's pairs are more accurate."""
        places = np.arange(len(other.values)) + other.first - self.first
        (better,) = np.nonzero((places >= 0) & (places < len(self.values)))
        old = self.errors[places[better]]
        # A value far from where the counts put it belongs to another eigenvalue.
        agrees = np.abs(other.values[better] - self.values[places[better]]) <= 8 * old
        better = better[agrees & (other.errors[better] < old)]
        for name in "values", "errors", "inherited", "blurs", "null_radii":
            getattr(self, name)[places[better]] = getattr(other, name)[better]
        if len(self.vectors):
            self.vectors[:, places[better]] = other.vectors[:, better]

    def gaps(self, every: range) -> Array:
        """Return each value's distance from the next; 0 where that is unknown."""
        gaps, stop = np.abs(np.diff(self.values)), self.first + len(self.values)
        below = np.append(0 if self.first > every.start else np.inf, gaps)
        return np.minimum(below, np.append(gaps, 0 if stop < every.stop else np.inf))

    def hull(self, which: Array, every: range) -> range:
        """Return the indices from the first to the last of some, and one more each."""
        first, last = self.first + np.flatnonzero(which)[[0, -1]]
        return range(max(first - 1, every.start), min(last + 2, every.stop))


def _unknown(pair: Pair, wanted: range, vectors: bool, size: float) -> _Modes:
    """Return modes of which nothing is known but a bound on their size."""
    x = probes(pair.A.core.n * vectors, len(wanted)) * (1 if pair.is_real else 1 + 0j)
    zero = np.zeros(len(wanted))
    return _Modes(wanted.start, zero, zero + size, 0 * zero, zero + size, 0 * zero, x)


def _in_the_norm(pair: Pair, wanted: range, vectors: bool) -> tuple[_Modes, Result]:
    if not pair.is_reduced:
        return _unknown(pair, wanted, vectors, pair.top), Result(value=None)
    B, one = pair.reduced.telescope, np.ones(len(wanted))
    blur = budget.EIGENVALUE_RESOLUTION * rounding(B)
    if (
        B.n > tuning.SMALL_EIGH
        and pair.least_row < blur
        and pair.counts(-blur)[0] <= wanted.start < wanted.stop <= pair.counts(blur)[0]
    ):  # Slicing would take long to find nothing but rounding.
        return _unknown(pair, wanted, vectors, blur), Result(value=None)
    result = eigenpairs(B, wanted, vectors, pair.reduced.keep_tree)
    (values, y), error = result.value, result.floor * B.scale
    inherited = B.accuracy.uncertainty
    # The reduction amplifies the input's errors, and refinement undoes that.
    error += inherited if pair.M else 0.0
    x = pair.eigenvectors(y) if vectors else y[:0]
    sizes = error * one, inherited * one, error * one, pair.null_radius * one
    return _Modes(wanted.start, values, *sizes, x), result


class _Shift:
    """A − σM with its factors, for a negative σ of at least this size."""

    def __init__(self, pair: Pair, size: float, for_inverse: bool) -> None:
        self.pair = pair
        # The last shift lies beyond the spectrum, however small the first one is.
        beyond = _RAISE * max(pair.top, size)
        count = min(
            int((np.log(beyond) - np.log(size)) / np.log(_RAISE)) + 2, _MOST_SHIFTS
        )
        for self.sigma in -np.geomspace(size, beyond, count):
            self.matrix = pair.shifted(self.sigma)
            self.solver = Solver(self.matrix.core, for_inverse)
            if not self.solver.is_singular:
                break

    def solve(self, b: Array) -> Array:
        b = np.nan_to_num(b, posinf=0, neginf=0)
        return self.matrix.solve(self.solver.refined, b)

    def modes(self, wanted: range, vectors: bool) -> _Modes:
        """Find eigenpairs as those of the inverse, which has them in another order."""
        R = self.pair.resolvent(self.matrix, self.solver)
        C, keep_tree = R.value, self.pair.A.keep_tree
        below = (
            0
            if self.pair.is_definite(self.sigma, 1.0)
            else self.pair.counts(self.sigma)[0]
        )
        places = (below - 1 - np.array(wanted)) % C.n
        runs = [places[run] for run in constant_runs(places < below)]
        parts = [
            eigenpairs(C, range(k[-1], k[0] + 1), vectors, keep_tree) for k in runs
        ]
        theta, y = Pairs.joined(*(x.value.select(slice(None, None, -1)) for x in parts))
        blur = 2 * max(x.floor for x in parts) * C.scale + C.accuracy.total
        with np.errstate(all="ignore"):
            distances = 1 / np.maximum(np.abs(theta), TINY)
            errors = np.where(distances * blur < 0.1, blur * distances**2, np.inf)
            scaled = R.own * distances
            inherited = R.amplified(R.given.uncertainty) * distances
        values = self.sigma + np.sign(theta) * distances
        with np.errstate(all="ignore"):
            x = self.pair.from_resolvent(y, self.solve) if vectors else y[:0]
        radii = np.full(len(values), 2 * R.own / C.scale)
        return _Modes(
            wanted.start, values, errors + scaled, inherited, errors, radii, x
        )

    def _ritz_vectors(self, modes: _Modes) -> tuple[Array, Array]:
        """Take a step of inverse iteration, which settles the smallest entries.

        Also return the new `blurs`.
        """
        x = self.pair.normalized(self.solve(self.pair.mass(modes.vectors)))
        # That step has raised the modes near σ, which a projection takes out again.
        distances = np.abs(modes.values - self.sigma)
        near = np.isfinite(modes.errors) & (distances <= _SIGHT**0.5 * distances.min())
        z = x[:, near]
        projected = (z.conj().T @ _extended(self.pair.A, z)[0]).astype(x.dtype)
        with suppress(ValueError):  # Unresolved vectors may coincide.
            x[:, near] = z @ eigh(projected, z.conj().T @ self.pair.mass(z))[1]
        blur = EPS * largest(modes.values[near])
        return x, modes.blurs + near * blur

    def polished(self, modes: _Modes, for_vectors: bool) -> _Modes:
        """Return Rayleigh quotients, with the errors that their residuals show."""
        A, M, (x, blurs) = self.pair.A, self.pair.M, self._ritz_vectors(modes)
        stiffness, eps = _extended(A, x)
        inertias = _extended(M, x)[0] if M else x
        values = _dots(x, stiffness) / _dots(x, inertias)
        residuals = (stiffness - values * inertias).astype(x.dtype)
        step, values = self.solve(residuals), values.astype(float)
        z = np.abs(A.inward(x)) / (A.scaling.rows[:, None] if A.scaling else 1)
        terms, gaps = z * Magnitudes.of(A.core).rows(z), modes.gaps(self.pair.indices)

        # The error is of the first order in a cluster, and else of the second.
        first = np.sqrt(np.abs(_dots(step, self.pair.mass(step))))
        first *= np.abs(values - self.sigma)
        errors = first**2 / np.maximum(gaps, first + TINY)
        errors += np.abs(_dots(residuals, step)) + eps * np.linalg.norm(terms, axis=0)
        errors = 4 * (errors + EPS * np.abs(values))
        # A good quotient may come from a poor vector, or from a neighbour's.
        is_sure = (_APART * blurs < gaps) & (not for_vectors)
        errors = np.where(is_sure, errors, np.maximum(errors, blurs))
        errors[~(np.abs(values - modes.values) <= 2 * modes.errors + errors)] = np.inf

        given, size, lengths = A.core.accuracy, terms.sum(axis=0), _dots(z, z)
        by_entry = size / max(A.core.off_diagonal_scale, TINY)
        moved = given.perturbation * lengths
        inherited = np.maximum(moved, given.noise * np.minimum(lengths, by_entry))
        radii = budget.ROUNDING * size + np.minimum(moved, budget.MOST_OWN_ERROR * size)
        return _Modes(modes.first, values, errors, inherited, blurs, radii, x)


def _dots(x: Array, y: Array) -> Array:
    return np.sum(x.conj() * y, axis=0).real


def _extended(A: Ordered, x: Array) -> tuple[Array, float]:
    """Return A x, in extended precision if the entries are at hand; and its eps."""
    a = A.to_dense() if len(A.core.D) == 1 else as_sparse(A)
    if a is None:
        return A.apply(x), budget.ROUNDING
    dtype = np.result_type(a.dtype, x.dtype, np.longdouble)
    return a.astype(dtype) @ x.astype(dtype), float(np.finfo(dtype).eps)


def _refine(pair: Pair, modes: _Modes, goal: float) -> None:
    """Lower the relative errors that are above `goal`, as far as shifts can."""
    n, vectors = pair.A.core.n, len(modes.vectors) > 0
    most = (
        n
        if pair.has_small_entries and n <= tuning.LARGEST_DENSE
        else tuning.REFINED_EIGENVALUES
    )
    todo = np.zeros(len(modes.values), bool)
    todo[np.argsort(np.abs(modes.values), kind="stable")[:most]] = True
    if pair.has_small_entries and len(todo) * n <= MOST_WORK:
        todo |= modes.errors > _EVEN_GOAL * np.abs(modes.values)
    # With vectors, no error falls below its blur, which only an inverse lowers.
    by_inverse, first_guess = pair.has_small_entries or vectors, pair.least_row
    least = max(_DEEPEST * pair.top, TINY)
    for _ in range(_MOST_SHIFTS):
        sizes = np.abs(modes.values)
        todo &= modes.errors > np.maximum(goal * sizes, modes.inherited / 8)
        todo &= sizes + modes.errors > np.maximum(modes.null_radii / 8, least)
        if not todo.any():
            break
        top = np.max((sizes + modes.errors)[todo])
        size = max(np.sqrt(sizes[todo].min()) * np.sqrt(top), top / _REACH)
        if is_blind := not np.any((modes.errors < sizes / 2)[todo]):
            size, first_guess = min(top / _SIGHT, first_guess), np.inf
        by_inverse |= bool(np.any((modes.errors >= sizes / 2)[todo]))
        shift = _Shift(pair, size := max(_ODD * size, least), by_inverse)
        wanted = modes.hull(todo, pair.indices)
        few = len(wanted) <= tuning.REFINED_EIGENVALUES + 2
        if by_inverse:
            found = shift.modes(wanted, vectors or few)
            # Only its vector shows how little of the matrix's error a mode inherits.
            is_rough = np.any(found.inherited > _EVEN_GOAL * np.abs(found.values))
            if is_rough and n <= tuning.LARGEST_DENSE and not len(found.vectors):
                found = shift.modes(wanted, True)
        else:
            found = _in_the_norm(pair, wanted, True)[0]
        modes.adopt(found)
        # Vectors from several rounds could coincide within a cluster.
        for _ in range(0 if not len(found.vectors) else 1 if vectors else _POLISHES):
            before = modes.errors.copy()
            with np.errstate(all="ignore"):
                modes.adopt(found := shift.polished(found, vectors))
            enough = np.maximum(goal * np.abs(modes.values), modes.null_radii / 8)
            if not np.any((enough < modes.errors) & (modes.errors < before / 2)):
                break
        modes.null_radii = np.maximum(
            modes.null_radii, max(budget.ROUNDING * pair.least_row, least)
        )
        # No other shift helps those near this one, nor smaller ones if it was raised.
        sizes, is_raised = np.abs(modes.values), shift.sigma != -size
        if is_raised:  # The matrix is singular at this size, and what is left is zero.
            lost = todo & (modes.errors >= sizes / 2) & (sizes <= -shift.sigma)
            modes.null_radii[lost] = (sizes + modes.errors)[lost]
        if not by_inverse:
            by_inverse, goal = True, _EVEN_GOAL
        elif is_blind:
            todo &= (modes.errors < sizes / 2) | (not is_raised)
        else:
            reach = np.where(modes.errors < _EVEN_GOAL * sizes, _REACH, _RAISE**0.5)
            todo &= (sizes + modes.errors < size / reach) & (not is_raised)


def _orthonormal(pair: Pair, values: Array, x: Array) -> Array:
    """Make vectors orthonormal by Cholesky's QR. Low modes take in no high ones."""
    order = np.argsort(np.abs(values), kind="stable")
    x = x[:, order]
    for _ in range(2):  # The first pass leaves the square of their condition.
        factor = np.linalg.cholesky(x.conj().T @ pair.mass(x))
        x = x @ np.linalg.inv(factor).conj().T
    return x[:, np.argsort(order)]


def _modes(pair: Pair, wanted: range, vectors: bool) -> tuple[_Modes, Result]:
    modes, result = _in_the_norm(pair, wanted, vectors)
    A, before = pair.A.core, modes.errors.copy()
    if pair.has_small_entries or pair.M:
        _refine(pair, modes, _GOAL)
    elif A.n > tuning.SMALL_EIGH:
        by_bisection = source_of(A).is_tridiagonal and not vectors
        _refine(pair, modes, _GOAL if by_bisection else _EVEN_GOAL)
    if vectors and np.any(modes.errors < before):
        modes.vectors = _orthonormal(pair, modes.values, modes.vectors)
    return modes, result


def eigenpairs_of(pair: Pair, wanted: range, vectors: bool) -> Result[Pairs]:
    """Return the eigenvalues of these indices, with their vectors if asked."""
    modes, result = _modes(pair, wanted, vectors)
    sizes = np.abs(modes.values)
    counted = sizes > modes.null_radii
    sizes = np.where(counted, np.maximum(sizes, TINY), np.inf)
    with np.errstate(over="ignore"):
        floor, inherited = (
            np.max(x / sizes, initial=0) for x in (modes.errors, modes.inherited)
        )
    uncertainty = pair.A.core.accuracy.uncertainty
    pairs = Pairs(modes.values, modes.vectors)
    return replace(
        result,
        name="eigh" if vectors else "eigvalsh",
        value=pairs.select(np.argsort(modes.values, kind="stable")),
        floor=floor,
        excused=floor,
        given=Accuracy(noise=uncertainty),
        sensitivity=linear(inherited / uncertainty if uncertainty else 0.0),
    )


def count_up_to(pair: Pair, point: float) -> int:
    """Count the eigenvalues up to a point. One within its error of that is on it."""
    if np.isinf(point) or (not pair.is_reduced and abs(point) >= pair.top):
        return pair.indices.stop if point > 0 else pair.indices.start
    less, at = pair.counts(point)
    if not 0 < at <= tuning.REFINED_EIGENVALUES:
        return less + at
    modes, _ = _modes(pair, range(less, less + at), False)
    margins = budget.SCATTER * modes.errors + modes.null_radii / _SELDOM
    return less + int(np.count_nonzero(modes.values <= point + margins))
