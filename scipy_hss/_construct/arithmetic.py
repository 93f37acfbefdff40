"""Sums and products of matrices that may differ in their trees and their orders."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._runtime import tuning
from .._runtime.errors import RankError, check_rank
from .._telescope import algebra
from .._telescope.accuracy import Accuracy, of_factors
from .._telescope.entrywise import entrywise_product, passed_on
from .._telescope.ordered import Ordered
from .._telescope.scaling import Magnitudes, Scaling, are_uneven, compose, rescaled
from .._telescope.scaling.negligible import GRADED
from .conversion import (
    as_sparse,
    modest_rank,
    on_one_tree,
    on_tree,
    sampled,
    sparse_like,
)
from .linear_map import Operator
from .options import DEFAULT_MAX_RANK
from .units import (
    apart,
    in_own_units,
    in_units,
    magnitudes_of,
    magnitudes_of_low_rank,
    reordered,
    units_of_sum,
)

# Up to this, an error beside each entry says more than one in the norm.
_COARSEST_ROUNDING = 1e-11


def _resampled(
    A: Ordered,
    B: Ordered,
    result: Operator,
    norm: float,
    inherited: Callable[[float], Accuracy],
) -> Ordered:
    """Build a result from its products, in whichever operand's order suits it.

    `inherited` gives the operands' errors in a result of some norm.
    """

    def attempt(like: Ordered, max_rank: int) -> Ordered:
        inward = Operator(result.n, like.inward, like.outward)
        op = inward @ result @ inward.H
        built = sampled(op, None, None, norm, max_rank, "Arithmetic on different trees")
        error = built.accuracy.total
        return like.with_telescope(
            algebra.finished(built, inherited(built.scale), error, norm)
        )

    for like in [] if A.same_order(B) else [A, B]:
        with suppress(RankError):
            return attempt(like, modest_rank(A, B))
    return attempt(A, max(DEFAULT_MAX_RANK, modest_rank(A, B)))


def _bands(A: Ordered, B: Ordered, most: float) -> list[sp.csr_array]:
    """Return two narrow bands with up to `most` diagonals in all; or else nothing."""
    alike = A.same_order(B) and not (A.scaling or B.scaling)
    few = A.core.band_diagonals + B.core.band_diagonals <= most
    return [sp.csr_array(X.core.exact) for X in (A, B) if alike and few]


def _exactly(
    A: Ordered, B: Ordered, result: sp.sparray, inherited: Accuracy, size: float
) -> Ordered:
    """Decompose a sum or product of bands anew, which is accurate entry by entry."""
    exact = on_tree(result, (B if A.core.tree.contains(B.core.tree) else A).core.tree)
    C = replace(A, core=exact.core, scaling=exact.scaling)
    return _inheriting(C, inherited, size)


def _inheriting(C: Ordered, inherited: Accuracy, size: float) -> Ordered:
    """Give its errors to a result that only rounded each entry."""
    accuracy = inherited.after_arithmetic(0.0, size) + Accuracy(total=EPS * size)
    if C.scaling:
        accuracy *= C.scaling.largest
    return C.with_core(replace(C.core, accuracy=accuracy + C.core.accuracy))


def _sparse_sum(A: Ordered, B: Ordered) -> Ordered | None:
    """Add two matrices entry by entry, if both are held as sparse ones."""
    if (a := as_sparse(A)) is None or (b := as_sparse(B)) is None:
        return None
    C = sparse_like(max(A, B, key=lambda X: (X.core.waits, X.core.rank)), a + b)
    size = algebra.sum_size(A.core, B.core)
    return _inheriting(C, A.core.accuracy + B.core.accuracy, size)


def _sum(A: Ordered, B: Ordered) -> Ordered:
    """Return A + B, for operands that are held in the same units."""
    if A.same_order(B) and (pair := algebra.on_common_tree(A.core, B.core)):
        return A.with_core(algebra.add(*pair))
    size, errors = algebra.sum_size(A.core, B.core), A.core.accuracy + B.core.accuracy
    (a, d), (b, e) = apart(A), apart(B)
    total, norm = Operator.of(a) + Operator.of(b), a.core.scale + b.core.scale
    C = _resampled(a, b, total, norm, lambda _: errors + Accuracy(total=EPS * size))
    scaling = reordered(A.scaling, lambda x: C.inward(A.outward(x)))
    return replace(with_diagonal_added(C, d + e), scaling=scaling)


def add(A: Ordered, B: Ordered) -> Ordered:
    """Return A + B."""
    for first, second in (A, B), (B, A):
        if (d := _diagonal_of(second)) is not None and _diagonal_of(first) is None:
            return with_diagonal_added(first, d)
    size = algebra.sum_size(A.core, B.core)
    if bands := _bands(A, B, 4 * A.core.n):
        total = bands[0] + bands[1]
        return _exactly(A, B, total, A.core.accuracy + B.core.accuracy, size)
    if C := _sparse_sum(A, B):
        return C
    A, B = A.arranged, B.arranged
    diagonal = np.abs(A.diagonal()) + np.abs(B.diagonal())
    units = units_of_sum([magnitudes_of(A), magnitudes_of(B)], diagonal)
    return _sum(*(in_units(X, reordered(units, X.inward)) for X in (A, B)))


def with_diagonal_added(A: Ordered, d: Array) -> Ordered:
    """Return A + diag(d), for d in the caller's order."""
    # A diagonal that dwarfs the core hides which side its units were on, so that a
    # solver would share them out evenly. They are chosen anew while that is known.
    e, is_sided = A.scaled_diagonal(d), A.scaling and not A.scaling.symmetric
    if is_sided and stacks.largest(e) > GRADED * A.core.off_diagonal_scale:
        units = units_of_sum([magnitudes_of(A)], np.abs(A.diagonal()) + np.abs(d))
        A = in_units(A, reordered(units, A.inward))
        e = A.scaled_diagonal(d)
    return A.with_core(algebra.with_diagonal_added(A.core, e))


def _diagonal_of(A: Ordered) -> Array | None:
    """Return the diagonal of a matrix that is exactly diagonal."""
    exact = A.core.band_diagonals == 1 and not A.core.accuracy.perturbation
    return A.diagonal() if exact else None


def _with_new_units(
    A: Ordered, rows: Array | None, columns: Array | None
) -> Ordered | None:
    """Return diag(rows) · A · diag(columns), if one of these changes the units."""
    sides = [np.ones(A.core.n) if d is None else A.inward(d) for d in (rows, columns)]
    sizes = [np.where(d == 0, stacks.largest(d) or 1.0, np.abs(d)) for d in sides]
    if A.scaling is None and not any(map(are_uneven, sizes)):
        return None
    scaling = Scaling.nearest(1 / sizes[0], 1 / sizes[1])
    core = rescaled(A.core, sides[0] * scaling.rows, sides[1] * scaling.columns, False)
    core = algebra.finished(
        core, core.accuracy, 4 * EPS * core.off_diagonal_scale, core.scale
    )
    return replace(A, core=core, scaling=compose(A.scaling, scaling))


def product(A: Ordered, B: Ordered) -> Ordered:
    """Return A B."""
    a, b = A.telescope, B.telescope
    size = algebra.product_size(a, b)
    inherited = partial(of_factors, a.accuracy, a.scale, b.accuracy, b.scale)
    if bands := _bands(A, B, tuning.EXACT_DIAGONALS + 1):
        result = bands[0] @ bands[1]
        return _exactly(A, B, result, inherited(stacks.largest(result.data)), size)
    rows, columns = _diagonal_of(A), _diagonal_of(B)
    if rows is not None and (scaled := _with_new_units(B, rows, None)):
        return scaled
    if columns is not None and (scaled := _with_new_units(A, None, columns)):
        return scaled
    if A.same_order(B) and (pair := algebra.on_common_tree(a, b)):
        return A.with_telescope(algebra.product(*pair))
    return _resampled(A, B, Operator.of(A) @ Operator.of(B), size, inherited)


def power(A: Ordered, exponent: int) -> Ordered:
    """Return a power of A, by repeated squaring. The exponent is at least 0."""
    if exponent == 0:
        return sparse_like(A, sp.eye_array(A.core.n, format="csr"))
    return algebra.by_squaring(A, exponent, product)


def plus_constant(A: Ordered, constant: complex) -> Ordered:
    """Return A with `constant` added to every entry: a term of rank one."""
    if not constant:
        return A
    A, ones = A.arranged, np.ones((A.core.n, 1))
    return add(A, A.with_telescope(algebra.low_rank_like(A.core, ones, constant)))


def plus_low_rank(A: Ordered, u: Array, v: Array) -> Ordered:
    """Return A + u vᴴ."""
    if not (sizes := stacks.largest(u) * stacks.largest(v)):
        return A
    check_rank(min(u.shape[1], A.core.n // 2), DEFAULT_MAX_RANK, "Use fewer columns.")
    if not sizes * u.size < np.inf:
        raise ValueError("The product of u and v overflows. Scale them first.")
    weight = next((sign for sign in (1.0, -1.0) if np.array_equal(u, sign * v)), None)
    terms = [magnitudes_of(A), magnitudes_of_low_rank(u, v, bool(weight))]
    diagonal = np.abs(A.diagonal()) + np.einsum("ik,ik->i", np.abs(u), np.abs(v))
    # Orthonormal bases mix the rows of u and of v, so those are scaled first.
    if units := units_of_sum(terms, diagonal):
        u, v = u * units.rows[:, None], v * units.columns[:, None]
        weight = weight if units.symmetric else None
    other, scaling = None if weight else A.inward(v), reordered(units, A.inward)
    core = algebra.low_rank_like(A.core, A.inward(u), weight or 1.0, other)
    term = replace(A, core=core, scaling=scaling)
    if (d := _diagonal_of(A)) is not None:
        return with_diagonal_added(term, d)
    return _sum(in_units(A, scaling), term)


def masked(A: Ordered, b: sp.csr_array) -> Ordered:
    """Return the entrywise product with a sparse matrix, which is sparse too."""
    mask, hermitian = b.tocoo(), not (b != b.conj().T).nnz
    i, j = (k.astype(int) for k in mask.coords)
    entries = mask.data * (values := A.pointwise(i, j))
    if not np.isfinite(entries).all():
        raise ValueError("The entrywise product overflows. Scale a factor first.")
    c = sp.csr_array((entries, mask.coords), b.shape)
    c.eliminate_zeros()
    if A.hermitian and hermitian:
        c = c / 2 + c.conj().T / 2
    # If no entry on the mask is small, A's errors act as a coarser rounding of each.
    errors = A.unscaled(
        np.full(len(i), A.core.accuracy.uncertainty), *map(A.inner_indices, (i, j))
    )
    share = stacks.largest(errors / np.maximum(np.abs(values), TINY * (1 + errors)))
    if share <= _COARSEST_ROUNDING:
        B = (C := sparse_like(A, c)).core
        total = (share + A.core.accuracy.proportional(A.core.scale)) * B.scale
        more = Accuracy(total).with_noise(share * B.off_diagonal_scale, B.scale)
        return C.with_core(replace(B, accuracy=B.accuracy + more))
    # A's errors are uniform in its own units times those of the mask.
    rest = sp.csr_array((np.abs(b.data) * (i != j), b.indices, b.indptr), b.shape)
    own = units_of_sum([Magnitudes.of_matrix(rest, hermitian)], d := b.diagonal())
    if own:
        rest, d = own.of_sparse(rest), d * own.rows * own.columns
    units = compose(reordered(A.scaling, A.outward), own)
    C = sparse_like(A, units.of_sparse(c) if units else c)
    gain = stacks.largest(rest.data)
    inherited = passed_on(A.core.accuracy, gain, C.inward(d), C.telescope)
    if C.scaling:
        inherited *= C.scaling.largest
    core = replace(C.core, accuracy=C.core.accuracy + inherited)
    return replace(C, core=core, scaling=compose(C.scaling, reordered(units, C.inward)))


def entrywise(A: Ordered, B: Ordered) -> Ordered:
    """Return the entrywise product."""
    for first, second in (A, B), (B, A):
        if not second.core.accuracy.total and (b := as_sparse(second)) is not None:
            return masked(first, b)
    A, B = map(in_own_units, on_one_tree([A, B]))
    core = entrywise_product(A.core, B.core, DEFAULT_MAX_RANK)
    return replace(A, core=core, scaling=compose(A.scaling, B.scaling))
