"""The divided differences of f at support points, and their weights at a node."""

from dataclasses import dataclass, field

import numpy as np

from . import stacks
from .stacks import Array, adjoint

# Beyond this, the identity is lost in the rounding of I + XᴴX.
_GRAM_LIMIT = 1e12


def real_parts(values: Array, is_complex: bool) -> Array:
    """Put the imaginary parts after the real ones, along the last axis."""
    return stacks.side_by_side(values.real, values.imag) if is_complex else values.real


@dataclass(frozen=True)
class Support:
    """Support points, and for each a few real combinations g of the functions.

    Attributes
    ----------
    points, radii : (k,) ndarray
        The points μ, and how far the spectrum that each answers for reaches.
    owner : (terms,) ndarray
        The point of every term.
    mix : (parts, terms) ndarray
        Maps the functions' real and imaginary parts to the terms' g.
    offsets : (terms,) ndarray
        g(μ).
    near : (terms,) ndarray
        The distance from μ within which g[x, μ] is taken from `local`.
    local : (terms, 8) ndarray
        Coefficients of g[x, μ] in powers of (x − μ) / near.
    remainder : float
        About what the points leave out of the functions, relative to their scales.
    table : ndarray
        One row for each term, as the compiled kernels read it.
    """

    points: Array
    radii: Array
    owner: Array
    mix: Array
    offsets: Array
    near: Array
    local: Array
    is_complex: bool
    remainder: float
    table: Array = field(init=False)

    def __post_init__(self) -> None:
        columns = self.points[self.owner], self.radii[self.owner], self.offsets
        table = np.column_stack([*columns, self.near, self.local, self.mix.T])
        object.__setattr__(self, "table", np.ascontiguousarray(table))

    def divided_differences(self, x: Array, values: Array) -> Array:
        """Return g[x, μ], with one more axis that runs over the terms."""
        parts = real_parts(values, self.is_complex)
        out = parts * self.mix if len(self.mix) == 1 else parts @ self.mix
        out -= self.offsets
        distance = x[..., None] - self.points[self.owner]
        close = np.flatnonzero(np.abs(distance) < self.near)
        term = close % max(len(self.owner), 1)
        position = distance.reshape(-1)[close] / self.near[term]
        distance.reshape(-1)[close] = 1.0
        out /= distance
        powers = np.vander(position, self.local.shape[1], increasing=True)
        out.reshape(-1)[close] = np.einsum("ij,ij->i", powers, self.local[term])
        return out


def spectral_mass(support: Support, eigenvalues: Array, Y: Array) -> Array:
    """Bound how much of the spectrum near each support point can reach a node.

    An eigenvector of A for μ is (μ − λ)⁻¹ Y c within the node. As eigenvectors are
    orthonormal, those within a radius η of μ have ∑ c cᴴ ≲ (I + XᴴX)⁻¹ for
    X = Y / hypot(λ − μ, η). This returns roots N of those bounds, (count, r, r, k).
    """
    rank = Y.shape[2]
    unit = max(stacks.largest(support.radii), stacks.TINY)
    weights = ((eigenvalues[:, :, None] - support.points) / unit) ** 2
    weights += (support.radii / unit) ** 2
    np.reciprocal(weights, out=weights)
    Y = Y / unit
    gram = adjoint(Y)[:, None] @ (weights.swapaxes(1, 2)[:, :, :, None] * Y[:, None])
    nodes, points = np.nonzero(np.einsum("ckii->ck", gram).real > _GRAM_LIMIT)
    gram[nodes, points] = 0
    N = np.linalg.inv(np.linalg.cholesky(gram + np.eye(rank), upper=True))
    if len(nodes):
        X = np.sqrt(weights[nodes, :, points])[:, :, None] * Y[nodes]
        tall = np.concatenate([X, stacks.identity(len(nodes), rank)], axis=1)
        N[nodes, points] = np.linalg.inv(np.linalg.qr(tall, mode="r"))
    return N.transpose(0, 2, 3, 1)
