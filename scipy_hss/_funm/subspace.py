"""A node's subspace W, in the eigenbasis of its block, and how well it serves.

In that basis the block is diag(λ), the node's basis is Z, and Y = Z S is its
coupling to the rest of the matrix. A shifted solve is a division.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._telescope import stacks
from .._telescope.stacks import Array, adjoint
from .scalar.support import Support

# Up to this rank, loops over the columns beat one LAPACK call per small matrix.
_LOOP_RANK = 4
# Beyond this, the identity drowns in the rounding of I + XᴴX.
_GRAM_LIMIT = 1e12
# A sketch proves a rank only if it has this many columns to spare.
_OVERSAMPLING = 3
# Up to this size, sharpening a node's basis saves as much time as it takes.
_SHARPEN_SIZE = 60


def _inverse_root(gram: Array) -> Array:
    """Return the inverse of R, where RᴴR = gram. Its axes are (count, r, r, k)."""
    rank = gram.shape[1]
    if rank > _LOOP_RANK:
        factor = np.linalg.cholesky(gram.transpose(0, 3, 1, 2), upper=True)
        return np.linalg.inv(factor).transpose(0, 2, 3, 1)
    N = np.zeros_like(gram)
    for j in range(rank):
        overlap = (N[:, :j, :j].conj() * gram[:, :j, j, None]).sum(axis=1)
        pivot = 1 / np.sqrt(
            gram[:, j, j].real - (overlap.conj() * overlap).real.sum(axis=1)
        )
        N[:, :j, j] = -(N[:, :j, :j] * overlap[:, None]).sum(axis=2) * pivot[:, None]
        N[:, j, j] = pivot
    return N


def spectral_mass(support: Support, eigenvalues: Array, Y: Array) -> Array:
    """Bound how much of the spectrum near each support point can reach a node.

    An eigenvector of A for μ is (μ − λ)⁻¹ Y c within the node. As eigenvectors are
    orthonormal, those within a radius η of μ have ∑ c cᴴ ≲ (I + XᴴX)⁻¹ for
    X = Y / hypot(λ − μ, η). This returns roots N of those bounds, (count, r, r, k).
    """
    count, size, rank = Y.shape
    unit = max(stacks.largest(support.radii), stacks.TINY)
    weights = ((eigenvalues[:, :, None] - support.points) / unit) ** 2
    weights += (support.radii / unit) ** 2
    np.reciprocal(weights, out=weights)
    Y = Y / unit
    if rank <= 2 * _LOOP_RANK:
        outer = (Y.conj()[:, :, :, None] * Y[:, :, None]).reshape(count, size, rank**2)
        gram = (outer.swapaxes(1, 2) @ weights).reshape(count, rank, rank, -1)
    else:
        scaled = weights.swapaxes(1, 2)[:, :, :, None] * Y[:, None]
        gram = (adjoint(Y)[:, None] @ scaled).transpose(0, 2, 3, 1)
    nodes, points = np.nonzero(np.einsum("ciik->ck", gram).real > _GRAM_LIMIT)
    gram[nodes, :, :, points] = 0
    gram += np.eye(rank)[:, :, None]
    N = _inverse_root(gram)
    if len(nodes):
        X = np.sqrt(weights[nodes, :, points])[:, :, None] * Y[nodes]
        tall = np.concatenate([X, stacks.identity(len(nodes), rank)], axis=1)
        N[nodes, :, :, points] = np.linalg.inv(stacks.triangular_factor(tall))
    return N


class Weighted(NamedTuple):
    """The blocks f[λ, μ] Y N of a stack of nodes, weighted by what they add to f(A).

    Attributes
    ----------
    support : Support
    blocks : (count, m, r · terms) ndarray
    mass : (count, r, r · terms) ndarray
        S N, for every term.
    """

    support: Support
    blocks: Array
    mass: Array

    @classmethod
    def build(
        cls, support: Support, eigenvalues: Array, values: Array, Z: Array, S: Array
    ) -> Weighted:
        """Form the blocks from the eigenvalues and the functions' values there."""
        count, _, rank = Z.shape
        mass = np.zeros((count, rank, 0))
        if rank and len(support.points):
            N = spectral_mass(support, eigenvalues, Z @ S)
            if len(support.owner) > len(support.points):
                N = N[..., support.owner]
            mass = S @ N.reshape(count, rank, -1)
        return cls(support, _blocks(support, eigenvalues, values, Z, mass), mass)

    def select(self, nodes: slice) -> Weighted:
        """Return the blocks of some of the nodes."""
        return Weighted(self.support, self.blocks[nodes], self.mass[nodes])

    def at(self, x: Array, values: Array, Z: Array) -> Array:
        """Return the blocks for other eigenvalues x, and Z in their eigenbasis."""
        return _blocks(self.support, x, values, Z, self.mass)

    def miss(self, W: Array, ritz: Array, values: Array, Z: Array) -> float:
        """Return the most by which a node's projection fails to reproduce its blocks.

        To first order, that is the error which the projection causes in f(A).
        """
        difference = W @ self.at(ritz, values, Z)
        difference -= self.blocks
        return worst_norm(difference)


def worst_norm(blocks: Array) -> float:
    """Return the largest Frobenius norm in a stack."""
    flat = blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2])
    return float(np.sqrt(stacks.squared_norms(flat).max()))


def _blocks(support: Support, x: Array, values: Array, Z: Array, mass: Array) -> Array:
    blocks = Z @ mass
    if blocks.size:
        by_term = blocks.reshape(*Z.shape, len(support.owner))
        by_term *= support.divided_differences(x, values)[:, :, None]
    return blocks


def dominant_subspace(
    blocks: Array, cut: float, max_rank: int
) -> Iterator[tuple[slice, Array]]:
    """Yield runs of nodes, with bases for what exceeds `cut` in their blocks.

    The singular values fall quickly, so a QR of a random sketch orders the directions
    almost as the SVD does, at a fraction of its cost. One step of subspace iteration
    closes the gap. Ranks are followed only until they pass `max_rank`.
    """
    _, size, columns = blocks.shape

    def order(sketch: Array) -> tuple[Array, Array, Array]:
        basis = np.linalg.qr(sketch).Q
        parts = adjoint(basis) @ blocks
        tails = np.cumsum(stacks.squared_norms(parts)[:, ::-1], axis=1)
        return basis, parts, (tails > cut**2).sum(axis=1)

    most = min(size, columns, max_rank + _OVERSAMPLING)
    # A parent's rank is about half its size, and a leaf's is less.
    for width in sorted({min(size // 2 + min(size // 4, 18), most), most}):
        basis, parts, needs = order(blocks @ stacks.gaussian(columns, width))
        if needs.max() + _OVERSAMPLING <= width:
            break
    if size <= _SHARPEN_SIZE:
        basis, _, needs = order(blocks @ adjoint(parts[:, : needs.max()]))
    for run, rank in stacks.equal_rank_runs(needs):
        yield run, basis[run, :, :rank]
