"""Orthonormal bases, for sums of decompositions whose own need not be."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from .._kernels import dispatch, stacks
from .._kernels.stacks import Array
from .blocks import Blocks, blockwise, blockwise_runs
from .telescope import Level, Telescope, from_levels


def _graded_qr(a: Array) -> tuple[Array, Array]:
    """Factor with the large rows first, which keeps the small ones accurate."""
    order = np.argsort(-np.abs(a).max(axis=2, initial=0), axis=1, kind="stable")[
        :, :, None
    ]
    Q, R = dispatch.qr(np.take_along_axis(a, order, axis=1))
    return np.take_along_axis(Q, np.argsort(order, axis=1), axis=1), R


def _joint_qr(*parts: Array, graded: bool) -> list[Array]:
    """Return orthonormal Q, then every R with parts[i] = Q R[i]."""
    joined = stacks.side_by_side(*parts) if len(parts) > 1 else parts[0]
    Q, R = (_graded_qr if graded else dispatch.qr)(joined)
    cuts = accumulate((part.shape[2] for part in parts), initial=0)
    return [Q, *(R[:, :, start:stop] for start, stop in pairwise(cuts))]


def joint_basis(*parts: Blocks, graded: bool = False) -> tuple[Blocks, list[Blocks]]:
    """Return orthonormal Q, and every R with parts[i] = Q R[i]."""
    Q, *R = blockwise_runs(lambda *x: [_joint_qr(*x, graded=graded)], *parts)
    return Q, R


def _rebased_coupling(D: Array, first: Array, second: Array) -> Array:
    """Do as `rebased` for Hermitian blocks that only couple two children."""
    (count, size, split), end = first.shape, first.shape[1] + second.shape[1]
    coupling = first @ D[:, :split, split:] @ stacks.adjoint(second)
    out = np.zeros((count, end, end), coupling.dtype)
    out[:, :size, size:], out[:, size:, :size] = coupling, stacks.adjoint(coupling)
    return out


def rebased(
    level: Level, left: Blocks, right: Blocks, *, coupling: bool = False
) -> Level:
    """Return a level after its children's bases U and V have shed these factors.

    `coupling` says that it is Hermitian and standard, which saves most of the work.
    """
    D, U, V = level
    rows = left.paired_times(U)
    columns = rows if V is U and right is left else right.paired_times(V)
    if coupling:
        return blockwise(_rebased_coupling, D, *left.siblings()), rows, columns
    return left.paired_times(right.paired_times(D.H).H), rows, columns


def orthonormal_sum(
    terms: Sequence[Telescope],
    hermitian: bool = False,
    graded: bool = False,
    standard: bool = False,
) -> Telescope:
    """Add decompositions on one tree, whose bases need not be orthonormal.

    The result has orthonormal bases, but is standard only if the terms are, which
    `standard` may promise for speed. With one term, it shares that term's leaf blocks.
    `graded` says that rows differ widely in size.
    """
    return with_shed_factors(terms, hermitian, graded, standard)[0]


def with_shed_factors(
    terms: Sequence[Telescope],
    hermitian: bool,
    graded: bool = False,
    standard: bool = False,
) -> tuple[Telescope, list[Blocks], list[Blocks]]:
    """Do the same for subtrees. Also return the factors that their U and V shed."""
    rebase = partial(rebased, coupling=standard and hermitian)
    shared = all(term.V is term.U for term in terms)
    levels = []
    left: list[Blocks] = []
    right: list[Blocks] = []
    for parts in zip(*(term.levels for term in terms), strict=True):
        D, rows, columns = zip(
            *(map(rebase, parts, left, right) if left else parts), strict=True
        )
        U, left = joint_basis(*rows, graded=graded)
        V, right = (U, left) if shared else joint_basis(*columns, graded=graded)
        levels.append((sum(D[1:], D[0]), U, V))
    return from_levels(levels, hermitian), left, right
