"""Orthonormal bases, for sums of decompositions whose own need not be."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, pairwise
from typing import TypeAlias

import numpy as np

from .._kernels import dispatch, stacks
from .._kernels.dispatch import multiply_pair
from .._kernels.stacks import Array, adjoint
from .blocks import Blocks, blockwise, blockwise_runs
from .telescope import Telescope, from_levels

# The blocks of each parent's first child, and of its second.
_Siblings: TypeAlias = tuple[Blocks, Blocks]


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


def joint_basis(*parts: Blocks) -> tuple[Blocks, list[Blocks]]:
    """Return orthonormal Q, and R with parts[i] = Q R[i], paired for the parents."""
    Q, *R = blockwise_runs(lambda *x: [_joint_qr(*x, graded=False)], *parts)
    return Q, [factor.paired() for factor in R]


def _merged(
    bases: list[Blocks], below: list[_Siblings], graded: bool
) -> tuple[Blocks, list[_Siblings]]:
    """Do as `joint_basis`, for bases whose children have left the factors `below`."""

    def factor(*stacked: Array) -> Iterator[list[Array]]:
        parts, factors = stacked[: len(bases)], stacked[len(bases) :]
        if factors:
            parts = tuple(map(multiply_pair, factors[::2], factors[1::2], parts))
        yield _joint_qr(*parts, graded=graded)

    Q, *R = blockwise_runs(factor, *bases, *chain(*below))
    return Q, [factor.siblings() for factor in R]


def _transformed(P1: Array, P2: Array, D: Array, Q1: Array, Q2: Array) -> Array:
    """Return P D Qᴴ, for P and Q of two diagonal blocks."""
    return multiply_pair(P1, P2, adjoint(multiply_pair(Q1, Q2, adjoint(D))))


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
    left: list[_Siblings] = []
    right: list[_Siblings] = []
    for level in range(len(terms[0].D)):
        D = [term.D[level] for term in terms]
        if level:
            D = [
                blockwise(_transformed, *P, block, *Q)
                for P, block, Q in zip(left, D, right, strict=True)
            ]
        U, left = _merged([term.U[level] for term in terms], left, graded)
        V, right = (
            (U, left)
            if shared
            else _merged([term.V[level] for term in terms], right, graded)
        )
        levels.append((sum(D[1:], D[0]), U, V))
    return from_levels(levels, hermitian)
