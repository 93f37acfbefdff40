"""The entrywise product of two decompositions on one tree.

Its bases, couplings and transfers are Kronecker products of the factors' own, and so
far too wide to be held. Each level is truncated as it is formed. The weights for that
are the Kronecker products of the factors' `couplings`, which bound the true ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array, adjoint
from .._runtime.blas import blas_for
from .._runtime.limits import check_memory
from .._runtime.progress import progress_bar
from . import budget
from .accuracy import Accuracy
from .algebra import finished, product_size
from .blocks import Blocks, blockwise, map_chunks, to_children
from .compress import compress, dominant_bases
from .passes import couplings
from .scaling.negligible import usual_size
from .telescope import Level, Telescope, from_levels

# Diagonal entries within this factor of each other hold no penalty.
_ALIKE = 64.0


def _times_kronecker(R: Array, a: Array, b: Array) -> Array:
    """Return R (a ⊗ b)."""
    count, rows, _ = R.shape
    inner = R.reshape(count, rows * a.shape[1], b.shape[1]) @ b
    inner = inner.reshape(count, rows, a.shape[1], b.shape[2])
    return (a.mT[:, None] @ inner).reshape(count, rows, a.shape[2] * b.shape[2])


def _row_by_row(a: Array, b: Array) -> Array:
    products = a[:, :, :, None] * b[:, :, None]
    return products.reshape(*a.shape[:2], a.shape[2] * b.shape[2])


def _stacked(first: Array, second: Array) -> Array:
    return np.concatenate([first, second], axis=1) if second.shape[1] else first


def _coupled(Y1: Array, Y2: Array, R1: Array, R2: Array) -> Array:
    """Return the parents' blocks [[0, Y₁ R₂ᴴ], [Y₂ R₁ᴴ, 0]]."""
    k, size = Y1.shape[1], Y1.shape[1] + Y2.shape[1]
    D = np.zeros((len(Y1), size, size), np.result_type(Y1, Y2, R1, R2))
    if size > k:
        D[:, :k, k:], D[:, k:, :k] = Y1 @ adjoint(R2), Y2 @ adjoint(R1)
    return D


class _Side(NamedTuple):
    """Both factors' bases and couplings, of the rows or of the columns."""

    bases: list[Sequence[Blocks]]
    weights: list[list[Blocks]]

    @classmethod
    def of(cls, *factors: Telescope) -> "_Side":
        return cls([A.U for A in factors], [couplings(A.D, A.U) for A in factors])

    def basis(self, level: int, R: Blocks | None = None) -> Blocks:
        """Return the untruncated bases. R maps the children's old ones to the new."""
        if R is None:
            return blockwise(_row_by_row, *(U[0] for U in self.bases))
        parts = [
            to_children(lambda k, U: (U[:, :k], U[:, k:]), U[level - 1], U[level])
            for U in self.bases
        ]
        return blockwise(_stacked, *blockwise(_times_kronecker, R, *parts).siblings())

    def weighted(self, level: int, basis: Blocks) -> Blocks:
        return blockwise(_times_kronecker, basis, *(S[level] for S in self.weights))


def _levels(A: Telescope, B: Telescope, max_rank: int) -> Iterator[Level]:
    sides = [_Side.of(A, B)]
    if not (A.hermitian and B.hermitian):
        sides.append(_Side.of(A.adjoint(), B.adjoint()))
    D = blockwise(np.multiply, A.D[0], B.D[0])
    maps: list[Blocks] = []
    for level in range(len(A.D)):
        if level:
            links = [
                to_children(
                    lambda k, D: (D[:, :k, k:], D[:, k:, :k]),
                    X.U[level - 1],
                    X.D[level],
                )
                for X in (A, B)
            ]
            Y = blockwise(_times_kronecker, maps[0], *links)
            D = blockwise(_coupled, *Y.siblings(), *maps[-1].siblings())
        entries = np.sum(1.0 * D.sizes(0) * A.U[level].sizes(1) * B.U[level].sizes(1))
        check_memory(
            3 * len(sides) * D.dtype.itemsize * entries,
            "The entrywise product",
            "Lower the ranks with compress first.",
        )
        wide = [side.basis(level, *maps[k : k + 1]) for k, side in enumerate(sides)]
        weighted = [
            side.weighted(level, X) for side, X in zip(sides, wide, strict=True)
        ]
        size = max(max(map_chunks(stacks.largest, X)) for X in weighted)
        U, V, _ = dominant_bases(
            weighted[0], weighted[-1], budget.RANK_FLOOR * size, max_rank
        )
        maps = [Q.H @ X for Q, X in zip((U, V), wide, strict=False)]
        yield D, U, V


def passed_on(errors: Accuracy, gain: float, diagonal: Array, C: Telescope) -> Accuracy:
    """Return what one factor's errors are in the entrywise product C.

    The other factor amplifies them by `gain`, or by its `diagonal`, which is a bound if
    it is semidefinite. Under a penalty they only change that entry in proportion.
    """
    felt, sizes = diagonal, np.abs(C.diagonal())
    if sizes.max() > _ALIKE * sizes.min():
        usual = max(usual_size(C), stacks.TINY)
        felt = diagonal * (usual / np.maximum(sizes, usual))
    total = errors.total * max(gain, stacks.largest(diagonal))
    return replace(errors * max(gain, stacks.largest(felt)), total=total)


def entrywise_product(A: Telescope, B: Telescope, max_rank: int) -> Telescope:
    """Return A ∘ B, recompressed."""
    product_size(A, B)
    levels = []
    with blas_for(0), progress_bar("entrywise product", A.nodes) as advance:
        for level in _levels(A, B, max_rank):
            levels.append(level)
            advance(len(level[0]))
    C = from_levels(levels, A.hermitian and B.hermitian)
    size = C.off_diagonal_scale
    C, lost = compress(C, budget.RANK_FLOOR * size, max_rank)
    inherited = Accuracy(total=stacks.EPS * C.scale)
    for X, Y in (A, B), (B, A):
        gain = size / max(usual_size(X), stacks.TINY)
        inherited += passed_on(X.accuracy, gain, Y.diagonal(), C)
    return finished(C, inherited, lost + budget.ROUNDING * len(C.D) * size, C.scale)
