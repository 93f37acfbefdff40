"""The telescopic decomposition of a matrix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .._kernels import stacks
from .._kernels.stacks import Array
from .accuracy import Accuracy
from .band import Band
from .blocks import Blocks, map_chunks
from .scattered import Scattered, Shared
from .tree import Tree

# The D, U and V of some nodes of one level.
Level: TypeAlias = tuple[Blocks, Blocks, Blocks]


@dataclass(frozen=True, eq=False)
class Telescope:
    """A matrix A₀, where Aₗ = D[l] + U[l] Aₗ₊₁ V[l]ᴴ on every level l.

    Level 0 holds the leaves. The last level holds the root, whose U and V have no
    columns. A node's U and V have the same shape, and its D is square.

    Unless a function says otherwise, the decomposition is *standard*: the blocks
    of U and V have orthonormal columns, D[0] holds the diagonal blocks of A, and
    a higher block of D only couples the node's two children.

    Attributes
    ----------
    D, U, V : tuple of Blocks
        ``V is U`` if rows and columns share their bases.
    hermitian : bool
        Whether A is Hermitian, in which case ``V is U``.
    accuracy : Accuracy
    band : Band or None
        For a narrow band, also its diagonals. They make solves and bounds on the
        spectrum almost free, and sums exact.
    """

    D: tuple[Blocks, ...]
    U: tuple[Blocks, ...]
    V: tuple[Blocks, ...]
    hermitian: bool = False
    accuracy: Accuracy = Accuracy()
    band: Band | None = None

    @cached_property
    def n(self) -> int:
        """The number of rows."""
        return self.D[0].total(0)

    @cached_property
    def tree(self) -> Tree:
        """The tree that the blocks belong to."""
        return Tree(self.D[0].sizes(0))

    @property
    def depth(self) -> int:
        """The number of levels."""
        return len(self.D)

    @property
    def nodes(self) -> int:
        """The number of nodes of the tree."""
        return sum(map(len, self.D))

    @cached_property
    def rank(self) -> int:
        """The most columns of any node's basis."""
        return max(U.largest_shape[1] for U in self.U)

    @property
    def levels(self) -> list[Level]:
        """All levels, from the leaves up."""
        return list(zip(self.D, self.U, self.V, strict=True))

    def part(self, spans: dict[int, slice]) -> list[Level]:
        """Return the given nodes of some levels."""
        return [
            (
                self.D[k][span],
                U := self.U[k][span],
                U if self.V is self.U else self.V[k][span],
            )
            for k, span in spans.items()
        ]

    def parts(self) -> Iterator[Blocks]:
        """Yield every stored matrix once."""
        yield from self.D + self.U + (() if self.V is self.U else self.V)

    @cached_property
    def dtype(self) -> np.dtype:
        """Either float64 or complex128."""
        return np.result_type(*{part.dtype for part in self.parts()})

    @cached_property
    def nbytes(self) -> int:
        """The size of all stored entries."""
        band = 0 if self.band is None else self.band.entries.nbytes
        return band + sum(part.nbytes for part in self.parts())

    @cached_property
    def sparse(self) -> sp.csr_array | None:
        """The whole matrix, if all levels are scattered and their bases select rows."""
        if not isinstance(self.D[0], Scattered):
            return None
        whole = sp.csr_array((0, 0))
        for D, U, V in reversed(self.levels):
            if not (isinstance(D, Scattered) and isinstance(U, Scattered) and V is U):
                return None
            whole = D.matrix + U.matrix @ whole @ U.matrix.T
        whole.sort_indices()
        return whole

    @property
    def waits(self) -> bool:
        """Whether A is one sparse leaf, and only `Ordered.arranged` gives it a tree.

        Products with vectors, shifts, scalings and a `Source` need none.
        """
        return isinstance(D := self.D[0], Scattered) and bool(D.shared.arrange)

    @cached_property
    def selects_rows(self) -> bool:
        """Whether all bases only select rows, so that D holds A's own entries."""
        if self.sparse is not None:
            return True
        parts = (stack for U in self.U for stack in U.stacks)
        return self.V is self.U and all(np.all((s == 0) | (s == 1)) for s in parts)

    @property
    def exact(self) -> sp.sparray | None:
        """The matrix as the sparse or banded one that it was given as, if it was."""
        return self.band.tosparse() if self.band else self.sparse

    @property
    def band_diagonals(self) -> float:
        """The number of diagonals of a narrow band; infinite for any other matrix."""
        return len(self.band.entries) if self.band else np.inf

    def _bound(self, size: Array) -> float:
        ones = np.ones(size.shape[1])
        rows = stacks.largest(size @ ones)
        return rows if self.hermitian else max(rows, stacks.largest(ones @ size))

    @cached_property
    def level_norms(self) -> list[float]:
        """Upper bounds on the 2-norm of each D[l]. Their sum bounds ‖A‖₂."""
        bounds = (
            self._bound(abs(D.matrix))
            if isinstance(D, Scattered)
            else map_chunks(lambda a: self._bound(np.abs(a)), D)
            for D in self.D
        )
        return [float(np.max(level)) for level in bounds]

    @cached_property
    def off_diagonal_scale(self) -> float:
        """The `scale` of A without its diagonal, which a penalty leaves as it is."""
        if isinstance(D := self.D[0], Scattered):
            apart = abs(D.matrix - sp.diags_array(D.matrix.diagonal()))
            return max([self._bound(apart), *self.level_norms[1:]])
        leaves = map_chunks(lambda a: self._bound(stacks.off_diagonal_sizes(a)), D)
        return max([*leaves, *self.level_norms[1:]])

    @cached_property
    def scale(self) -> float:
        """The size of ‖A‖₂ within a small factor, for thresholds of rounding."""
        if self.band and self.hermitian:  # It holds far fewer zeros than the leaves.
            return self.band.one_norm()
        return max(self.level_norms)

    def diagonal(self) -> Array:
        """Return the main diagonal."""
        entries = np.concatenate([d.reshape(-1) for d in self.D[0].diagonals()])
        return entries.real if self.hermitian else entries

    def times(self, factor: complex) -> Telescope:
        """Return a multiple on the same bases, with no record of symmetry or errors."""
        band = self.band and self.band.times(factor)
        return Telescope(
            tuple(D.times(factor) for D in self.D), self.U, self.V, band=band
        )

    def plus_diagonal(self, d: Array) -> Telescope:
        """Return A + diag(d) likewise. All but the leaves' blocks is shared."""
        leaves = self.D[0].with_diagonal_added(d)
        band = self.band and self.band.plus_diagonal(d)
        return Telescope((leaves, *self.D[1:]), self.U, self.V, band=band)

    def with_real_blocks(self) -> Telescope:
        """Return the same Hermitian matrix, all of whose blocks are real, as such."""
        D, U = (tuple(level.real() for level in part) for part in (self.D, self.U))
        band = self.band and self.band.with_entries(self.band.entries.real.copy())
        return replace(self, D=D, U=U, V=U, band=band)

    def with_hermitian_blocks(self) -> Telescope:
        """Return (A + Aᴴ) / 2, if rows and columns share their bases."""
        D = tuple(level.hermitian_part() for level in self.D)
        band = self.band and self.band.hermitian_part()
        return replace(self, D=D, hermitian=True, band=band)

    def adjoint(self) -> Telescope:
        """Return Aᴴ."""
        if self.hermitian:
            return self
        D, band = tuple(D.H for D in self.D), self.band and self.band.adjoint()
        return replace(self, D=D, U=self.V, V=self.U, band=band)

    def conjugate(self) -> Telescope:
        """Return the complex conjugate of A."""
        if self.dtype.kind != "c":
            return self
        U = _conjugated(self.U)
        V = U if self.V is self.U else _conjugated(self.V)
        band = self.band and self.band.conjugate()
        return replace(self, D=_conjugated(self.D), U=U, V=V, band=band)

    def transpose(self) -> Telescope:
        """Return Aᵀ."""
        return self.conjugate().adjoint()


def _conjugated(levels: tuple[Blocks, ...]) -> tuple[Blocks, ...]:
    return tuple(level.conj() for level in levels)


def from_levels(levels: list[Level], hermitian: bool) -> Telescope:
    """Collect (D, U, V) of every level into a decomposition."""
    D, U, V = zip(*levels, strict=True)
    shared = hermitian or all(u is v for u, v in zip(U, V, strict=True))
    return Telescope(D, U, U if shared else V, hermitian)


def from_array(a: Array, hermitian: bool = False) -> Telescope:
    """Return a dense matrix as a single leaf."""
    root = (Blocks([np.zeros((1, len(a), 0), a.dtype)]),)
    return Telescope((Blocks([np.ascontiguousarray(a)[None]]),), root, root, hermitian)


def sparse_leaf(
    a: sp.csr_array, hermitian: bool, shared: Shared | None = None
) -> Telescope:
    """Return a sparse matrix as a single leaf."""
    n = np.array(a.shape[:1])
    root = (Scattered(sp.csr_array((a.shape[0], 0)), n, 0 * n),)
    return Telescope((Scattered(a, n, n, shared),), root, root, hermitian)
