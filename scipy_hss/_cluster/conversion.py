"""From a band or a decomposition to shards, and back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._construct.conversion import on_tree
from .._construct.graph import leaf_size_for
from .._construct.noise import unit_roundoff
from .._construct.options import CompressionOptions
from .._construct.sparse import droppable_skew
from .._kernels.stacks import identity
from .._runtime.checks import not_finite, numbers
from .._runtime.errors import check_rank
from .._runtime.graphs import Pieces, computed, each
from .._runtime.limits import check_memory
from .._telescope.accuracy import Accuracy
from .._telescope.band import Band
from .._telescope.blocks import Blocks
from .._telescope.ordered import Ordered
from .._telescope.telescope import Level, Telescope, from_levels
from .._telescope.tree import Tree
from .shards import (
    Joint,
    Shard,
    band_tree,
    closed,
    edges,
    leaves_per_shard,
    shortened,
    width_of,
)
from .spread import Spread

# Gathering takes this multiple of the matrix's size.
_GATHER_MEMORY = 2.5


def _mirrored(half: Band) -> Band:
    """Complete a Hermitian band. Like LAPACK, this takes its diagonal to be real."""
    whole = half.plus(half.adjoint())
    whole.entries[whole.upper] = half.entries[half.upper].real
    return whole


def _cut(upper: int, is_half: bool, n: int, leaf: int, start: int, ab: Any) -> tuple:
    """Split some columns into their diagonal block, and the entries beyond it."""
    ab = numbers(ab, "ab")
    size, offsets = ab.shape[1], np.arange(len(ab))[:, None] - upper
    rows = np.arange(size) + offsets
    ab = np.where((-start <= rows) & (rows < n - start), ab, 0)
    if not (good := np.isfinite(ab)).all():
        k, j = np.argwhere(~good)[0]
        raise not_finite("The matrix", ab[k, j], (start + rows[k, j], start + j))
    inside = (rows >= 0) & (rows < size)
    band = Band(np.where(inside, ab, 0), upper)
    shard = Shard.of(_mirrored(band) if is_half else band, leaf)
    ends = edges(size, width_of(band))
    beyond = np.where(inside[:, ends], 0, ab[:, ends])
    return (shard.label, beyond, unit_roundoff(ab)), shard


def _skew(options: CompressionOptions, band: Band) -> float:
    return droppable_skew(sp.csr_array(band.tosparse()), options)


def _band_top(beyond: Band) -> Telescope:
    return closed(band_tree(beyond, 2 * width_of(beyond)))


def recognized(A: Spread, options: CompressionOptions) -> Spread:
    """Return a band as a Hermitian one, if its skew part is noise."""
    if A.hermitian or not (band := A.top.band):
        return A
    skews, _ = computed(A.map("skew", lambda shard: _skew(options, shard.body)))
    if (skew := max(skews) + _skew(options, band)) == np.inf:
        return A
    shards = A.map("change", Shard.changed, [Band.hermitian_part] * len(skews))
    B = replace(A, shards=shards, top=_band_top(band.hermitian_part()), hermitian=True)
    error = Accuracy.measured(skew, B.scale) if skew else Accuracy()
    return replace(B, accuracy=A.accuracy + error)


def from_band(
    ab: Any, upper: int, is_half: bool, options: CompressionOptions
) -> Spread:
    """Take band storage, of which `upper` rows lie above the main diagonal.

    If it `is_half`, the rest is the adjoint. The shards do not follow its chunks.
    """
    n = ab.shape[1]
    ab, upper = ab[max(upper - n + 1, 0) : upper + n], min(upper, n - 1)
    rank = 2 * max(upper, len(ab) - 1 - upper, 1)
    leaf = max(
        options.leaves if isinstance(options.leaves, int) else leaf_size_for(rank), rank
    )
    check_rank(rank * (n >= 2 * leaf), options.max_rank)
    chunk = max(ab.chunks[1]) if hasattr(ab, "chunks") else n
    starts = np.arange(0, max(n - leaf, 0) + 1, leaf * leaves_per_shard(n, leaf, chunk))
    columns = Pieces.of_array(ab, np.diff([*starts, n]).tolist(), axis=1)
    tasks = each(
        "band", partial(_cut, upper, is_half, n, leaf), starts.tolist(), columns
    )
    reports, (shards,) = computed(tasks.item(0), tasks.item(1), label="construction")

    labels, beyond, roundoffs = zip(*reports, strict=True)
    band, roundoff = Band(np.hstack(beyond), upper), max(roundoffs)
    A = Spread(shards, labels, _band_top(_mirrored(band) if is_half else band), is_half)
    A = recognized(A, replace(options, roundoff=roundoff))
    if not roundoff:
        return A
    noise = roundoff * A.off_diagonal_scale
    return replace(A, accuracy=A.accuracy.with_noise(noise, A.scale))


def _passing_on(U: Blocks) -> Level:
    """Return a level that hands these nodes' coordinates up as they are."""
    eye = U.each(lambda stack: identity(len(stack), stack.shape[2]))
    return eye.times(0.0), eye, eye


def top_above(levels: list[Level], hermitian: bool) -> Telescope:
    """Return the top for standard shards, whose roots are the first of these levels."""
    return from_levels([_passing_on(levels[0][1]), *levels[1:]], hermitian)


def from_telescope(A: Telescope, options: CompressionOptions) -> Spread:
    """Send a decomposition to the workers."""
    if A.band:
        half = A.band.lower_half if A.hermitian else A.band.entries
        B = from_band(half, 0 if A.hermitian else A.band.upper, A.hermitian, options)
        return replace(
            B, accuracy=A.accuracy if A.hermitian else A.accuracy + B.accuracy
        )
    leaf = -(-A.n // len(A.D[0]))
    height = min(leaves_per_shard(A.n, leaf).bit_length(), A.depth) - 1

    def subtree(k: int) -> Telescope:
        spans = {i: Tree.span(slice(k, k + 1), i - height) for i in range(height + 1)}
        return shortened(A.part(spans), False)

    shards = each("shard", Shard.of, list(map(subtree, range(len(A.D[height])))))
    top = top_above(A.levels[height:], A.hermitian)
    B = Spread.kept(shards, top, A.hermitian, "distribution")
    return replace(B, accuracy=A.accuracy)


def require_room(A: Spread) -> None:
    """Refuse to gather a matrix that would not fit."""
    leaf = max(leaf_size_for(A.rank), A.rank) if A.top.band else 0
    check_memory(
        _GATHER_MEMORY * (A.nbytes + leaf * A.n * A.dtype.itemsize),
        "Gathering this matrix",
        "Leave it on the cluster, and use its products, diagonal or save.",
    )


def _joined_band(beyond: Band, shards: Sequence[Shard]) -> Ordered:
    parts, width = [shard.body for shard in shards], width_of(beyond)
    starts = np.cumsum([0, *(part.n for part in parts)])
    ends = [start + edges(x.n, width) for start, x in zip(starts, parts, strict=False)]
    entries = np.hstack([part.entries for part in parts])
    entries[:, np.concatenate(ends)] += beyond.entries
    return on_tree(beyond.with_entries(entries).tosparse(), None)


def joined(top: Telescope, joints: Sequence[Joint], shards: Sequence[Shard]) -> Ordered:
    """Return the matrix in memory."""
    if top.band:
        return _joined_band(top.band, shards)
    trees = [x.tree(joint).levels for x, joint in zip(shards, joints, strict=True)]
    while len(last := trees[-1]) < len(trees[0]):
        last.append(_passing_on(last[-1][1]))
    levels = []
    for parts in zip(*trees, strict=True):
        D, U, V = zip(*parts, strict=True)
        rows = Blocks.join(U)
        is_shared = all(u is v for u, v in zip(U, V, strict=True))
        levels.append((Blocks.join(D), rows, rows if is_shared else Blocks.join(V)))
    return Ordered(from_levels(levels + top.levels[1:], joints[0].hermitian))
