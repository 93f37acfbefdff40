"""The standard form: orthonormal bases, and diagonal blocks in the leaves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from . import stacks
from .blocks import Blocks, blockwise, blockwise_runs, map_chunks, to_children
from .stacks import Array
from .telescope import Telescope, from_levels


def _graded_qr(a: Array) -> tuple[Array, Array]:
    """Factor with the large rows first, which keeps the small ones accurate."""
    order = np.argsort(-np.abs(a).max(axis=2, initial=0), axis=1, kind="stable")[
        :, :, None
    ]
    Q, R = np.linalg.qr(np.take_along_axis(a, order, axis=1))
    return np.take_along_axis(Q, np.argsort(order, axis=1), axis=1), R


def joint_basis(*parts: Blocks, graded: bool = False) -> tuple[Blocks, list[Blocks]]:
    """Return orthonormal Q, and R with parts[i] = Q R[i], paired for the parents."""

    def factor(*stacked: Array) -> Iterator[list[Array]]:
        Q, R = (_graded_qr if graded else np.linalg.qr)(stacks.side_by_side(*stacked))
        cuts = np.cumsum([part.shape[2] for part in stacked[:-1]], dtype=int)
        yield [Q, *np.split(R, cuts, axis=2)]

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


def standardize(A: Telescope) -> Telescope:
    """Bring a decomposition to standard form. This overwrites its D.

    From the root down, each diagonal block of a node's D moves into the child
    that it belongs to: Algorithms 2 and 3 of the paper, in one pass.
    """

    def extract(split: int, D: Array) -> tuple[Array, Array]:
        first, second = D[:, :split, :split].copy(), D[:, split:, split:].copy()
        D[:, :split, :split] = D[:, split:, split:] = 0
        return first, second

    def absorb(D: Array, U: Array, block: Array, V: Array) -> None:
        D += U @ block @ stacks.adjoint(V)

    dtype = A.dtype
    D = [level.each(lambda s: np.require(s, dtype, "W")) for level in A.D]
    for level in reversed(range(len(D) - 1)):
        blocks = to_children(extract, A.U[level], D[level + 1])
        map_chunks(absorb, D[level], A.U[level], blocks, A.V[level])
    return replace(A, D=tuple(D))


def couplings(
    D: Sequence[Blocks], U: Sequence[Blocks], top: Blocks | None = None
) -> list[Blocks]:
    """Return for every node a square S whose U S has its block row's Gram matrix.

    The block row is what lies left and right of the node's diagonal block, so S
    says how strongly each direction of the basis couples to the rest of A.

    Parameters
    ----------
    D, U : sequence of Blocks
        Consecutive levels of a standard decomposition.
    top : Blocks, optional
        S on the last of these levels, unless that is the root.
    """

    def rows(split: int, D: Array, U: Array, S: Array) -> tuple[Array, Array]:
        outside = U @ S
        return (
            stacks.side_by_side(D[:, :split, split:], outside[:, :split]),
            stacks.side_by_side(D[:, split:, :split], outside[:, split:]),
        )

    def square(row: Array) -> Array:
        count, rank, width = row.shape
        if width <= rank:
            return stacks.side_by_side(row, np.zeros((count, rank, rank - width)))
        return stacks.adjoint(stacks.triangular_factor(stacks.adjoint(row)))

    S = [Blocks([np.zeros((1, 0, 0))]) if top is None else top]
    for level in range(len(D) - 1, 0, -1):
        S.append(
            blockwise(
                square, to_children(rows, U[level - 1], D[level], U[level], S[-1])
            )
        )
    return S[::-1]
