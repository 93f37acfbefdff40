"""A node's subspace W, in the eigenbasis of its block, and how well it serves.

In that basis the block is diag(λ), the node's basis is Z, and Y = Z S is its
coupling to the rest of the matrix. A shifted solve is a division.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._telescope import stacks
from .._telescope.stacks import EPS, Array, adjoint
from .support import Support

# Up to this rank, loops over the columns beat one LAPACK call per small matrix.
_LOOP_RANK = 4
# Beyond this, the identity drowns in the rounding of I + XᴴX.
_GRAM_LIMIT = 1e12
# A sketch proves a rank only if it has this many columns to spare.
_OVERSAMPLING = 3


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
        N[nodes, :, :, points] = np.linalg.inv(np.linalg.qr(tall, mode="r"))
    return N


class Weighted(NamedTuple):
    """The blocks f[λ, μ] Y N of a stack of nodes, weighted by what they add to f(A).

    Attributes
    ----------
    blocks : (count, m, r · terms) ndarray
    mass : (count, r, r · terms) ndarray
        S N, for every term.
    """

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
        return cls(_blocks(support, eigenvalues, values, Z, mass), mass)

    def select(self, nodes: slice) -> Weighted:
        """Return the blocks of some of the nodes."""
        return Weighted(self.blocks[nodes], self.mass[nodes])

    def miss(
        self, support: Support, W: Array, ritz: Array, values: Array, Z: Array
    ) -> float:
        """Return the most by which a node's projection fails to reproduce its blocks.

        To first order, that is the error which the projection causes in f(A).
        """
        difference = W @ _blocks(support, ritz, values, Z, self.mass)
        difference -= self.blocks
        flat = difference.reshape(len(W), W.shape[1] * difference.shape[2])
        return float(np.sqrt(stacks.squared_norms(flat).max()))


def _blocks(support: Support, x: Array, values: Array, Z: Array, mass: Array) -> Array:
    blocks = Z @ mass
    if blocks.size:
        by_term = blocks.reshape(*Z.shape, len(support.owner))
        by_term *= support.divided_differences(x, values)[:, :, None]
    return blocks


def dominant_subspace(
    Z: Array, blocks: Array, cut: float
) -> Iterator[tuple[slice, Array]]:
    """Yield runs of nodes, with bases for Z and what exceeds `cut` in the blocks.

    One step of subspace iteration orders the directions almost as the SVD does,
    since the singular values fall quickly, and costs a fraction of it.
    """
    _, size, rank = Z.shape
    rest = blocks - Z @ (adjoint(Z) @ blocks)
    most = min(size - rank, blocks.shape[2])
    for width in sorted({min((size - rank) // 2 + 2 * _OVERSAMPLING, most), most}):
        start = np.linalg.qr(rest @ stacks.gaussian(blocks.shape[2], width)).Q
        basis = np.linalg.qr(stacks.side_by_side(Z, rest @ (adjoint(rest) @ start))).Q
        weights = stacks.squared_norms(adjoint(basis[:, :, rank:]) @ rest)
        needs = (np.cumsum(weights[:, ::-1], axis=1) > cut**2).sum(axis=1)
        if needs.max() + _OVERSAMPLING <= width:
            break
    for run, needed in stacks.equal_rank_runs(rank + needs):
        yield run, basis[run, :, :needed]


@dataclass(frozen=True)
class RationalKrylov:
    """The paper's subspace for given poles: q(D)⁻¹ p(D) Z with deg p < len(poles).

    Attributes
    ----------
    poles : tuple of complex
        The real ones, infinite ones, and one of each conjugate pair.
    """

    poles: tuple[complex, ...]

    @property
    def degree(self) -> int:
        """The number of poles, with both members of each pair."""
        return sum(2 if pole.imag else 1 for pole in self.poles)

    def basis(self, eigenvalues: Array, Z: Array) -> Array:
        """Return an orthonormal basis, by the block rational Arnoldi process."""
        count, size, rank = Z.shape
        if not rank or self.degree * rank >= size:
            return stacks.identity(count, size, size if rank else 0)
        unit = max(stacks.largest(eigenvalues), stacks.TINY)
        x = eigenvalues[:, :, None] / unit
        W, last = Z[:, :, :0], Z
        for pole in self.poles:
            numerator = x if W.shape[2] and abs(pole) > unit else np.ones_like(x)
            if np.isinf(pole):
                factors = [numerator]
            else:
                distance = x - (pole if pole.imag else pole.real) / unit
                factor = numerator / np.where(distance == 0, EPS, distance)
                factors = [factor.real, factor.imag] if pole.imag else [factor]
            W = np.linalg.qr(stacks.side_by_side(W, *(f * last for f in factors))).Q
            last = W[:, :, -rank:]
        return W
