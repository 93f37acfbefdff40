"""A shard: the part of a matrix that one task takes. All here runs on the workers.

It is a subtree, whose root has bases U and V. Only through those does it meet the rest
of the matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.stacks import Array
from .._runtime import tuning
from .._telescope.band import Band
from .._telescope.blocks import Blocks
from .._telescope.passes import standardize
from .._telescope.products import matmat, multiply, probes
from .._telescope.scaling import Magnitudes, negligible
from .._telescope.telescope import Level, Telescope, from_levels


def leaves_per_shard(n: int, leaf: int, chunk: float = np.inf) -> int:
    """Choose a power of two, so that the shards are the nodes of one level."""
    most = max(tuning.SHARD_WORK // leaf**3, tuning.SHARD_LEAVES)
    wanted = max(chunk / leaf, most / tuning.SMALLER_SHARDS)
    count = int(min(most, wanted, n / leaf / tuning.FEW_SHARDS))
    return 1 << max(count.bit_length() - 1, 0)


def width_of(band: Band) -> int:
    """Return the number of rows at either end that touch the neighbours."""
    return max(band.lower, band.upper, 1)


def edges(size: int, width: int) -> Array:
    """Return those rows, for a diagonal block of this size."""
    return np.r_[: min(width, size), max(size - width, width) : size]


def band_tree(band: Band, leaf: int) -> Telescope:
    """Return a band as a subtree whose bases select the `edges`.

    A leaf holds both of them, and the last one also takes the rows that remain.
    """
    n, b = band.n, width_of(band)
    starts = leaf * np.arange(max(n // leaf, 1))

    def selection(D: Array) -> Array:
        basis = np.eye(size := D.shape[1])[:, edges(size, b)]
        return np.broadcast_to(basis.copy(), (len(D), *basis.shape))

    even, last = np.split(starts, [len(starts) - bool(n % leaf)])
    D = [Blocks([band.blocks(even, leaf), band.blocks(last, n - starts[-1])])]
    while len(starts) > 1:
        links = band.blocks(starts[1::2] - b, 2 * b)
        links[:, :b, :b] = links[:, b:, b:] = 0
        only_child = np.zeros((len(starts) % 2, 2 * b, 2 * b), links.dtype)
        D.append(Blocks([np.pad(links, [(0, 0), (b, b), (b, b)]), only_child]))
        starts = starts[::2]
    U = tuple(level.each(selection) for level in D)
    return Telescope(tuple(D), U, U, band=band)


def closed(A: Telescope) -> Telescope:
    """Return a subtree's diagonal block, as a matrix of its own."""
    root = A.U[-1].each(lambda stack: stack[:, :, :0])
    U = (*A.U[:-1], root)
    return replace(A, U=U, V=U if A.V is A.U else (*A.V[:-1], root))


def shortened(levels: list[Level], hermitian: bool) -> Telescope:
    """Return a standard subtree without the ancestors that have an only child."""
    while len(levels) > 1 and len(levels[-2][0]) == 1:
        *levels, (D, U, V), (_, P, Q) = levels
        rows = U @ P
        levels.append((D, rows, rows if V is U and Q is P else V @ Q))
    return from_levels(levels, hermitian)


def copied(levels: tuple[Blocks, ...]) -> tuple[Blocks, ...]:
    """Return blocks that a task may overwrite."""
    return tuple(level.each(lambda stack: stack.copy()) for level in levels)


def _upwards(bases: tuple[Blocks, ...], x: Array) -> Array:
    for basis in bases:
        x = multiply(basis.H, x)
    return x


class Joint(NamedTuple):
    """A shard's leaf in the tree above it, and whether the matrix is Hermitian."""

    leaf: Level
    hermitian: bool


class Label(NamedTuple):
    """What the caller knows of a shard. The `seal` tells it from any other."""

    rows: int
    rank: int
    depth: int
    nbytes: int
    dtype: np.dtype
    seal: Array


class Survey(NamedTuple):
    """Sizes of a matrix, each of which is the greatest of those of its shards.

    The first two are as for a `Telescope`, and `smallness` is minus its least row's.
    `outer` and `inner` are the ends of two intervals, with the lower end negated. One
    holds the eigenvalues of a Hermitian matrix, and one lies within their hull.
    """

    scale: float
    off_diagonal_scale: float
    smallness: float
    outer: tuple[float, float]
    inner: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Shard:
    """A subtree; or a band, which takes far less room, and makes its tree on use.

    Attributes
    ----------
    body : Telescope or Band
    leaf : int
        The size of a band's leaves; 0 for a subtree.
    is_standard : bool
        Whether the blocks are handed down, also those of the tree above. Products need
        none of that, and doing it at once would copy every result.
    """

    body: Any
    seal: Array
    leaf: int = 0
    is_standard: bool = True

    @classmethod
    def of(cls, body: Telescope | Band, leaf: int = 0, **fields: bool) -> Shard:
        """Seal a new shard."""
        if isinstance(body, Band):
            return cls(body, body.entries.mean(axis=1), leaf)
        x, sides = probes(body.n, 1), [body.U] + [body.V] * (body.V is not body.U)
        return cls(body, np.vstack([_upwards(U, x) for U in sides]), **fields)

    @property
    def label(self) -> Label:
        """What the caller is told."""
        if self.leaf:
            a, rows = self.body.entries, self.body.n
            rank = min(2 * width_of(self.body), rows)
            depth = max(rows // self.leaf - 1, 0).bit_length() + 1
            return Label(rows, rank, depth, a.nbytes, a.dtype, self.seal)
        A = self.body
        return Label(A.n, A.rank, A.depth, A.nbytes, A.dtype, self.seal)

    def __sizeof__(self) -> int:
        """Tell Dask what it would spill or move."""
        return self.label.nbytes

    def changed(self, change: Callable, *arguments: Array) -> Shard:
        """Apply one of the methods that a Band and a Telescope share."""
        return replace(self, body=change(self.body, *arguments))

    def tree(self, joint: Joint) -> Telescope:
        """Return the subtree as it is in the whole matrix's standard form."""
        A = band_tree(self.body, self.leaf) if self.leaf else self.body
        whole = from_levels([*A.levels, joint.leaf], joint.hermitian)
        if not self.is_standard:
            whole = standardize(replace(whole, D=copied(whole.D)))
        return replace(shortened(whole.levels, joint.hermitian), band=A.band)

    def inward(self, x: Array) -> Array:
        """Return Vᴴ x."""
        if self.leaf:
            return x[edges(len(x), width_of(self.body))]
        return _upwards(self.body.V, x)

    def product(self, x: Array, w: Array) -> Array:
        """Return the own block's product with x, plus U w."""
        if self.leaf:
            y = (self.body.tosparse() @ x).astype(
                np.result_type(self.label.dtype, w, x)
            )
            y[edges(len(x), width_of(self.body))] += w
            return y
        for basis in self.body.U[::-1]:
            w = multiply(basis, w)
        return matmat(closed(self.body), x) + w

    def diagonal(self, joint: Joint) -> Array:
        """Return the own rows of the whole matrix's diagonal."""
        if self.leaf:
            return self.body.entries[self.body.upper].copy()
        return self.tree(joint).diagonal()

    def magnitudes(self, joint: Joint, x: Array) -> Array:
        """Return about the product of the own block's magnitudes with x."""
        if self.leaf:
            return abs(self.body.tosparse()) @ x
        return Magnitudes.of(closed(self.tree(joint))).rows(x)

    def survey(self, joint: Joint, outside: Array) -> Survey:
        """Measure the shard. The rest of the matrix adds `outside` to its norm.

        For a band, that has the sums of the columns and of the rows at its `edges`.
        """
        if self.leaf:
            band, d = self.body, self.diagonal(joint)
            sides = [band] if joint.hermitian else [band, band.adjoint()]
            apart = np.array(
                [np.abs(np.delete(x.entries, x.upper, 0)).sum(axis=0) for x in sides]
            )
            apart[:, edges(len(d), width_of(band))] += outside[: len(sides)]
            sums, d = apart + np.abs(d), d.real
            least = sums.min(where=sums > 0, initial=np.inf)
            sizes, outer = (sums.max(), apart.max()), (apart - d, apart + d)
        else:
            A = closed(self.tree(joint))
            d, radius = A.diagonal().real, sum(A.level_norms) + outside.sum()
            least = max(negligible.least_line(A), d.min(), -d.max())
            sizes = max([A.scale, *outside]), max([A.off_diagonal_scale, *outside])
            outer = radius, radius
        ends = np.max(outer[0]), np.max(outer[1])
        return Survey(*sizes, -least, ends, (-d.min(), d.max()))
