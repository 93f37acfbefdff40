"""The paper's subspace for poles that the caller gives, in a node's eigenbasis."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._telescope import stacks
from .._telescope.stacks import EPS, Array


@dataclass(frozen=True)
class RationalKrylov:
    """The span of q(D)⁻¹ p(D) Z, for polynomials p of degree below that of q.

    Attributes
    ----------
    poles : tuple of complex
        The roots of q: real ones, infinite ones, and one of each conjugate pair.
    """

    poles: tuple[complex, ...]

    @property
    def degree(self) -> int:
        """The number of poles, with both members of each pair."""
        return sum(2 if pole.imag else 1 for pole in self.poles)

    def basis(self, eigenvalues: Array, Z: Array) -> Array:
        """Return an orthonormal basis.

        Scalar functions are found first, and multiply Z; unlike block Arnoldi, that
        needs no deflation. Partial fractions serve for poles near the spectrum.
        Those of far or repeated poles are too alike, and are orthogonalized.
        """
        count, size, rank = Z.shape
        if not rank:
            return Z
        unit = max(stacks.largest(eigenvalues), stacks.TINY)
        chains = defaultdict(list)
        for pole in self.poles:
            scaled = np.inf if np.isinf(pole) else pole / unit
            chains[scaled if abs(scaled) < 2 else np.inf].append(scaled)
        x = eigenvalues[:, :, None] / unit
        functions = stacks.side_by_side(
            *(_arnoldi(x, chain) for chain in chains.values())
        )
        blocks = functions[:, :, :, None] * Z[:, :, None]
        return np.linalg.qr(blocks.reshape(count, size, -1)).Q


def _arnoldi(x: Array, poles: list[complex]) -> Array:
    """Return orthonormal columns that span the values at x of the p / q."""
    functions, last = x[:, :, :0], np.ones_like(x)
    for pole in poles:
        # For a far pole, last / (x − pole) would hardly differ from last.
        numerator = x * last if functions.shape[2] and abs(pole) > 1 else last
        new = [numerator]
        if not np.isinf(pole):
            quotient = numerator / np.where(x == pole, EPS, x - pole)
            new = [quotient.real, quotient.imag] if pole.imag else [quotient.real]
        functions = np.linalg.qr(stacks.side_by_side(functions, *new)).Q
        last = functions[:, :, -1:]
    return functions
