"""The inner product trace(AᴴB), which is the sum of conj(A) ∘ B over all entries."""

from dataclasses import replace

import numpy as np

from .._kernels.stacks import TINY, Array
from .._runtime import tuning
from .._runtime.errors import RankError
from .._telescope import algebra, budget
from .._telescope.bases import rebased
from .._telescope.blocks import Blocks, map_chunks
from .._telescope.ordered import Ordered
from .._telescope.products import frobenius_norm
from .._telescope.result import Result
from .._telescope.scaling import compose
from .._telescope.scaling.diagonal import with_scaled_leaves
from .._telescope.telescope import Telescope
from .conversion import nonzeros, on_one_tree
from .units import apart

# The package's default tol. Here it is relative to the sum of the terms' magnitudes.
_TOL = 1e-10
_ADVICE = "Build both from the same points or pattern, and with the same leaf_size."


def _sums(a: Array, b: Array) -> Array:
    terms = a.conj() * b
    return np.array([terms.sum(), np.abs(terms).sum()])


def _by_levels(A: Ordered, B: Ordered) -> Array:
    """Return the sum of the terms and that of their magnitudes, on a common tree.

    Each level holds other entries, so only blocks of one node meet. `maps` takes B's
    coordinates to A's: they are the products UᴴU and VᴴV of the two's full bases.
    """
    a, b = A.core, B.core
    if both := compose(A.scaling, B.scaling):
        b = with_scaled_leaves(b, 1 / both.rows, 1 / both.columns, both.symmetric)
    sums: list[Array] = []
    maps: tuple[Blocks, ...] = ()
    for (D, U, V), level in zip(a.levels, b.levels, strict=True):
        E, P, Q = rebased(level, *maps) if maps else level
        sums += map_chunks(_sums, D, E)
        maps = (rows := U.H @ P), rows if V is U and Q is P else V.H @ Q
    return np.sum(sums, axis=0)


def _by_sampling(A: Ordered, B: Ordered) -> Result:
    """Move one matrix to the other's tree, and weigh the errors that this makes."""
    try:
        # Unrelated orders would take minutes to reach any high limit on the rank.
        pair = on_one_tree([A, B], max_rank=0)
    except RankError as cause:
        raise RankError(
            "np.vdot needs one order of the rows in which both matrices have a low "
            f"rank, and neither's own order suits the other. {_ADVICE}"
        ) from cause
    # The diagonals stay exact, as a penalty would amplify the other's error there.
    X, Y = (replace(apart(M)[0], scaling=M.scaling) for M in pair)
    value, size = _sums(A.diagonal(), B.diagonal()) + _by_levels(X, Y)
    moved, kept = (Y, X) if pair[0].core is A.core else (X, Y)
    weights = replace(kept, scaling=compose(X.scaling, Y.scaling)).telescope
    error = budget.SAMPLED_TOL * moved.core.scale * frobenius_norm(weights)
    return Result(
        value=value,
        name="np.vdot",
        tol=_TOL,
        error=error / max(size.real, TINY),
        cause="One matrix was moved to the other's tree, which blurs its small "
        f"entries, and the other is large there. {_ADVICE}",
    )


def _is_sparse(A: Telescope) -> bool:
    # A single dense leaf has no bases, which `selects_rows` takes for a yes.
    return A.exact is not None or (len(A.D) > 1 and A.selects_rows)


def inner_product(A: Ordered, B: Ordered) -> Result:
    """Return trace(AᴴB)."""
    if held := [X for X in (A, B) if _is_sparse(X.core)]:
        pattern = nonzeros(min(held, key=lambda X: X.nbytes))
        assert pattern is not None
        i, j = (k.astype(int) for k in pattern.nonzero())
        return Result(value=np.vdot(A.pointwise(i, j), B.pointwise(i, j)))
    if A.same_order(B) and (pair := algebra.on_common_tree(A.core, B.core)):
        return Result(value=_by_levels(A.with_core(pair[0]), B.with_core(pair[1]))[0])
    if A.core.n <= tuning.LARGEST_DENSE:
        return Result(value=np.vdot(A.to_dense(), B.to_dense()))
    return _by_sampling(A, B)
