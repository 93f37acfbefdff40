"""Cholesky's method, node by node: a test of definiteness, and a symmetric factor.

Let the directions P be orthogonal to a node's basis Z, and PᴴDP = R Rᴴ. With
C = D P R⁻ᴴ Pᴴ, the matrix F = C + Z F' Zᴴ has F Fᴴ = A, if F' is such a factor of the
Schur complements. So F is a telescopic decomposition on the bases of A.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import compiled, dispatch, stacks
from .completion import Unitary, by_indexing, by_reflections
from .stacks import Array, adjoint
from .step import Step


@dataclass(frozen=True)
class Cholesky:
    """A rule for `climb` that raises LinAlgError unless sign · A is positive definite.

    If asked to `keep` them, its steps hold C and Z.
    """

    sign: float
    keep: bool = False

    def __call__(self, D: Array, Z: Array, _: Array) -> Iterator[Step]:
        count, size, rank = Z.shape
        indexed = by_indexing(Z, Z)
        if not indexed and dispatch.fills_lanes(count, size):
            schur, C = compiled.cholesky(D, Z, self.sign, self.keep)
        else:
            schur, C = self._by_lapack(D, indexed or by_reflections(Z), rank)
        yield Step(schur, stacks.identity(count, rank), (C, Z) if self.keep else ())

    def _by_lapack(self, D: Array, full: Unitary, r: int) -> tuple[Array, Array]:
        M = self.sign * full.inward(D, full)
        R = np.linalg.cholesky(M[:, ::-1, ::-1])[:, ::-1, ::-1]
        corner, C = R[:, :r, :r].copy(), R[:, :, :0]
        if self.keep:
            C = full.matrix @ R[:, :, r:].copy() @ adjoint(full.matrix[:, :, r:])
        return self.sign * corner @ adjoint(corner), C
