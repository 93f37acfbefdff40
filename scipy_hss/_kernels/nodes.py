"""The phases of the sweep's work on a stack of nodes, with f evaluated in between.

    diagonalize → f(λ) → weigh → project → f(θ) → residual, blocks

All of it is in the eigenbasis of a node's block, which is diag(λ) there. The node's
basis is Z, and Z S couples it to the rest of A. A shifted solve is a division.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._runtime import tuning
from . import stacks
from .stacks import Array, adjoint
from .weights import Support, spectral_mass

# A sketch proves a rank only if it has this many columns to spare.
_OVERSAMPLING = 3


class Diagonalized(NamedTuple):
    """Nodes with D = Q diag(eigenvalues) Qᴴ, and their bases in that eigenbasis."""

    eigenvalues: Array
    Q: Array
    Z: Array

    def weigh(self, support: Support, values: Array, S: Array) -> Nodes:
        """Form the blocks f[λ, μ] Z S N, which weigh what a direction adds to f(A)."""
        count, _, rank = self.Z.shape
        mass = np.zeros((count, rank, 0))
        if rank and len(support.points):
            N = spectral_mass(support, self.eigenvalues, self.Z @ S)
            if len(support.owner) > len(support.points):
                N = N[..., support.owner]
            mass = S @ N.reshape(count, rank, -1)
        weighted = _weighted(support, self.eigenvalues, values, self.Z, mass)
        return Nodes(support, *self, values, mass, weighted)


def diagonalize(D: Array, Z: Array) -> Diagonalized:
    """Diagonalize the blocks D of nodes with bases Z."""
    eigenvalues, Q = np.linalg.eigh(D)
    return Diagonalized(eigenvalues, Q, adjoint(Q) @ Z)


class Nodes(NamedTuple):
    """Diagonalized nodes, with f's `values`, the `mass` S N, and weighted blocks."""

    support: Support
    eigenvalues: Array
    Q: Array
    Z: Array
    values: Array
    mass: Array
    weighted: Array

    def project(self, cut: float, max_rank: int) -> Iterator[Projection]:
        """Project runs of the nodes on what exceeds `cut` in their weighted blocks."""
        for run, W in _dominant_subspace(self.weighted, cut, max_rank):
            yield Nodes(self.support, *(part[run] for part in self[1:])).project_on(W)

    def project_on(self, W: Array) -> Projection:
        """Project on orthonormal bases W."""
        if W.shape[2] == W.shape[1]:
            return Projection(self, stacks.identity(*W.shape), self.eigenvalues, self.Z)
        ritz, rotation = np.linalg.eigh(adjoint(W) @ (self.eigenvalues[:, :, None] * W))
        W = W @ rotation
        return Projection(self, W, ritz, adjoint(W) @ self.Z)

    def change(
        self, Z: Array, x: Array, values: Array, moved: Array, at_moved: Array
    ) -> float:
        """Return what moving eigenvalues x does to the weighted blocks of a basis Z."""
        before = _weighted(self.support, x, values, Z, self.mass)
        return _worst_norm(
            _weighted(self.support, moved, at_moved, Z, self.mass) - before
        )


class Projection(NamedTuple):
    """Nodes on subspaces W, with Wᴴ D W = diag(ritz) and Wᴴ Z = embedding."""

    nodes: Nodes
    W: Array
    ritz: Array
    embedding: Array

    def residual(self, at_ritz: Array) -> float:
        """Return the most by which a projection fails to reproduce its weighted blocks.

        To first order, that is the error which it causes in f(A).
        """
        nodes = self.nodes
        if self.ritz is nodes.eigenvalues:
            return 0.0
        difference = self.W @ _weighted(
            nodes.support, self.ritz, at_ritz, self.embedding, nodes.mass
        )
        difference -= nodes.weighted
        return _worst_norm(difference)

    def blocks(self, at_ritz: Array) -> tuple[Array, ...]:
        """Return W, then C = f(D) − W f(WᴴDW) Wᴴ for every f, in D's own basis."""
        basis = self.nodes.Q @ self.W
        both = stacks.side_by_side(self.nodes.Q, basis)
        signed = np.concatenate([self.nodes.values, -at_ritz], axis=1)
        return basis, *(stacks.spectral_sum(both, f) for f in np.moveaxis(signed, 2, 0))


def _worst_norm(blocks: Array) -> float:
    flat = blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2])
    return float(np.sqrt(stacks.squared_norms(flat).max()))


def _weighted(
    support: Support, x: Array, values: Array, Z: Array, mass: Array
) -> Array:
    blocks = Z @ mass
    if blocks.size:
        by_term = blocks.reshape(*Z.shape, len(support.owner))
        by_term *= support.divided_differences(x, values)[:, :, None]
    return blocks


def _dominant_subspace(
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
    if size <= tuning.SHARPEN_SIZE:
        basis, _, needs = order(blocks @ adjoint(parts[:, : needs.max()]))
    for run, rank in stacks.equal_rank_runs(needs):
        yield run, basis[run, :, :rank]
