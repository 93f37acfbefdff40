"""Orthonormal bases, for sums of decompositions whose own need not be."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from .._kernels import dispatch, stacks
from .._kernels.stacks import Array
from .blocks import Blocks, blockwise_runs
from .telescope import Telescope, from_levels


def _graded_qr(a: Array) -> tuple[Array, Array]:
    """Factor with the large rows first, which keeps the small ones accurate."""
    order = np.argsort(-np.abs(a).max(axis=2, initial=0), axis=1, kind="stable")[
        :, :, None
    ]
    Q, R = dispatch.qr(np.take_along_axis(a, order, axis=1))
    return np.take_along_axis(Q, np.argsort(order, axis=1), axis=1), R


def joint_basis(*parts: Blocks, graded: bool = False) -> tuple[Blocks, list[Blocks]]:
    """Return orthonormal Q, and R with parts[i] = Q R[i], paired for the parents."""

    def factor(*stacked: Array) -> Iterator[list[Array]]:
        joined = stacks.side_by_side(*stacked) if len(stacked) > 1 else stacked[0]
        Q, R = (_graded_qr if graded else dispatch.qr)(joined)
        cuts = accumulate((part.shape[2] for part in stacked), initial=0)
        yield [Q, *(R[:, :, start:stop] for start, stop in pairwise(cuts))]

    Q, *R = blockwise_runs(factor, *parts)
    return Q, [factor.paired() for factor in R]


def orthonormal_sum(
    terms: Sequence[Telescope], hermitian: bool = False, graded: bool = False
) -> Telescope:
    """Add decompositions on one tree, whose bases need not be orthonormal.

    The result has orthonormal bases, but is standard only if the terms are. With
    one term, it shares that term's leaf blocks. `graded` says that rows differ widely
    in size.
    """
    shared = all(term.V is term.U for term in terms)
    levels = []
    left: list[Blocks] = []
    right: list[Blocks] = []
    for level in range(len(terms[0].D)):
        D = [term.D[level] for term in terms]
        U = [term.U[level] for term in terms]
        V = [term.V[level] for term in terms]
        if level:
            D = [P @ block @ Q.H for P, block, Q in zip(left, D, right, strict=True)]
            U = [P @ basis for P, basis in zip(left, U, strict=True)]
            V = U if shared else [Q @ basis for Q, basis in zip(right, V, strict=True)]
        row_basis, left = joint_basis(*U, graded=graded)
        column_basis, right = (
            (row_basis, left) if shared else joint_basis(*V, graded=graded)
        )
        levels.append((sum(D[1:], D[0]), row_basis, column_basis))
    return from_levels(levels, hermitian)
