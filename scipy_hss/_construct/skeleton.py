"""Nested interpolative decompositions of a matrix whose entries can be asked for.

Each node picks a *skeleton* of its rows, from which its other rows can be
interpolated outside its diagonal block, and only skeletons stay active on the next
level. A node fits on sampled columns and is tested on fresh ones. Rows and columns
share one skeleton. Of a neighbour that is done, a node fits only the skeleton.

A fresh column that fails shows a *feature*, such as the edge of a compact support. The
node then fits all columns there, and tests those around them, until it has covered the
feature. Its distance is noted, because other nodes are likely to have one there too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels import stacks
from .._kernels.dispatch import interpolate
from .._kernels.interpolation import Interpolation, Samples
from .._kernels.stacks import Array
from .._runtime.errors import check_rank
from .._runtime.workers import checkpoint, thread_map
from .._telescope import budget
from .._telescope.blocks import Blocks
from .._telescope.budget import node_cut
from .._telescope.telescope import Telescope, from_levels
from .._telescope.tree import Tree
from .columns import ActivePoints, Columns, Search
from .geometry import PointTree

ADVICE = (
    "Ranks grow with the number of points in two or more dimensions, and with noise in "
    "the kernel's values. Loosen tol, use fewer points or a smoother kernel, or raise "
    "max_rank if time and memory allow."
)
# Fresh columns may leave this multiple of the cut. A residual beyond the second
# multiple is no mere bad luck: it shows a feature that other nodes may have too.
_FRESH_RESIDUAL, _GROSS_RESIDUAL = 8.0, 1e4
# The nodes of this many of the worst fresh columns join the fit.
_FOLLOW_UPS = 4
# More distances than this are no features, but a kernel that is rough everywhere.
_MOST_RADII = 16
_NODES_PER_TASK = 64


class _Skeleton(NamedTuple):
    """One node's result."""

    diagonal_block: Array
    rows: Interpolation
    exact: bool  # Whether it has fitted all columns.
    surprises: list[float]


@dataclass(frozen=True)
class Skeletonizer:
    """The construction, for a matrix given by ``entries(rows, columns)``.

    Attributes
    ----------
    error, norm : float
        The absolute error to aim for, and a lower bound on the matrix's norm.
    noise : float
        The norm of the noise in a row, which is not to be fitted.
    effort : int
        The least multiple of the usual number of samples.
    suspects, radii : ndarray
        Columns that every node fits, and distances at which it fits all columns,
        because an earlier attempt failed there.
    """

    entries: Callable[[Array, Array], Array]
    tree: PointTree
    hermitian: bool
    error: float
    norm: float
    noise: float
    effort: int
    suspects: Array
    radii: Array
    max_rank: int
    seed: int

    def build(self, advance: Callable[[int], object]) -> Telescope:
        """Return the decomposition, whose bases are not orthonormal."""
        n, sizes, counts = self.tree.n, self.tree.leaf_sizes, self.tree.counts
        points, weights = np.arange(n), np.ones(n)
        levels = []
        splits, radii = np.zeros(0, int), self.radii
        for index in range(len(counts)):
            offsets = np.concatenate([[0], np.cumsum(sizes)])
            active = ActivePoints(self.tree, index, points, weights, offsets)
            found, radii = self._skeletons(active, radii, advance)
            for skeleton, split in zip(found, splits, strict=False):
                block = skeleton.diagonal_block
                block[:split, :split] = block[split:, split:] = 0
            D = Blocks.gather(skeleton.diagonal_block[None] for skeleton in found)
            U, points, weights = _bases(active, [skeleton.rows for skeleton in found])
            ranks = U.sizes(1)
            sizes, splits = Tree.parent_sizes(ranks), ranks[::2]
            levels.append((D, U, U))
        return from_levels(levels, self.hermitian)

    def _skeletons(
        self, active: ActivePoints, radii: Array, advance: Callable[[int], object]
    ) -> tuple[list[_Skeleton], Array]:
        """Fit a level. While any node is surprised, look harder at all the others.

        Also return `radii`, with the distances of the new features.
        """
        found: dict[int, _Skeleton] = {}
        effort, todo = self.effort, np.arange(len(active.strata.first))
        while len(todo):
            count = max(len(todo) // _NODES_PER_TASK, min(len(todo), 2))
            tasks = [(nodes, effort, radii) for nodes in np.array_split(todo, count)]
            for batch in thread_map(lambda task: self._fit(active, *task), tasks):
                advance(len(batch.keys() - found.keys()))
                found |= batch
            surprises = [r for node in todo.tolist() for r in found[node].surprises]
            if not surprises:
                break
            typical = np.quantile(surprises, [0.25, 0.75], method="nearest")
            radii = np.concatenate([radii, np.unique(typical)])[:_MOST_RADII]
            effort *= 2
            todo = np.array([node for node in sorted(found) if not found[node].exact])
        return [found[node] for node in sorted(found)], radii

    def _fit(
        self, active: ActivePoints, nodes: Array, effort: int, radii: Array
    ) -> dict[int, _Skeleton]:
        """Fit some nodes, each until it passes its test."""
        level = active.level
        rng = np.random.default_rng([self.seed, level, nodes[0], effort])
        cut = node_cut(self.error, self.norm, self.tree.nodes)
        found: dict[int, _Skeleton] = {}
        searches = [
            Search(node, effort, set(self.tree.shells(level, node, radii).tolist()))
            for node in nodes.tolist()
        ]
        while searches:
            drawn = list(active.columns(searches, self.suspects, rng))
            for search, columns in zip(searches, drawn, strict=True):
                done = {
                    k: found[k].rows.weights for k, _ in columns.mutual if k in found
                }
                if skeleton := self._attempt(level, search, columns.reduced(done), cut):
                    found[search.node] = skeleton
            searches = [search for search in searches if search.node not in found]
        return found

    def _sample(self, columns: Columns, cut: float) -> tuple[Array, Samples]:
        """Evaluate a node's diagonal block, and the columns that it fits and tests."""
        checkpoint()
        points, weights, size, split, *_ = columns
        rows, row_weights, weights = points[:size], weights[:size], weights[size:]
        block = self.entries(rows, points)
        samples, sides = block[:, size:], 2 - self.hermitian
        if not self.hermitian:  # Each column is followed by its mirror image.
            mirrored = self.entries(points[size:], rows).conj().T
            samples = np.stack([samples, mirrored], axis=2)
            samples = samples.reshape(size, 2 * len(weights))
            weights = weights.repeat(2)
        return block[:, :size], Samples(
            samples, row_weights, weights, sides * (split - size), cut
        )

    def _attempt(
        self, level: int, search: Search, columns: Columns, cut: float
    ) -> _Skeleton | None:
        """Return a node's skeleton if it passes its test; or note where it fails."""
        points, weights, size, split, fresh, fringe, *_ = columns
        rows, row_weights, sides = points[:size], weights[:size], 2 - self.hermitian
        noise = budget.NOISE_CUT * self.noise * row_weights.max(initial=0)
        own, samples = self._sample(columns, max(cut, noise))
        fit = interpolate(samples, 2 * budget.RANK_FLOOR)
        rank = fit.basis.shape[1]
        check_rank(rank, self.max_rank, ADVICE)
        allowed = _FRESH_RESIDUAL**2 + 2 * size * (noise / fit.cut) ** 2
        if fit.misses.sum() <= allowed:
            D = stacks.hermitian_part(own) if self.hermitian else own.copy()
            return _Skeleton(D, fit, columns.exact, search.surprises)

        misses = fit.misses.reshape(-1, sides).sum(axis=1)
        worst = np.argsort(misses)[-_FOLLOW_UPS:]
        failed = np.union1d(
            worst[misses[worst] > 0], fresh + np.flatnonzero(misses[fresh:] > allowed)
        )
        search.features |= set(
            self.tree.node_of(points[split + failed], level).tolist()
        )
        k = worst[-1]
        if misses[k] > _GROSS_RESIDUAL**2 and not 0 <= k - fresh < fringe:
            column = samples.block[:, sides * (split - size + k) :][:, :sides]
            error = np.abs(column - fit.basis @ column[fit.pivots[:rank]]).max(axis=1)
            row = rows[np.argmax(error * row_weights)]
            search.surprises.append(float(self.tree.distances(row, points[split + k])))
        if k < fresh:
            search.effort *= 2
        return None


def _bases(
    active: ActivePoints, fits: list[Interpolation]
) -> tuple[Blocks, Array, Array]:
    """Return the interpolation matrices, and the next points and weights."""
    sizes, needs = np.diff(active.offsets), np.array([f.basis.shape[1] for f in fits])
    ranks = sizes.copy()
    for run, padded in stacks.equal_rank_runs(needs):
        ranks[run] = np.minimum(sizes[run], padded)
    bases, places = [], []
    for run in stacks.constant_runs(sizes, ranks):
        group, rank = fits[run], ranks[run.start]
        dtype = np.result_type(*{fit.basis.dtype for fit in group})
        U = np.zeros((len(group), sizes[run.start], rank), dtype)
        for basis, fit in zip(U, group, strict=True):
            basis[:, : fit.basis.shape[1]] = fit.basis
        pivots = np.array([fit.pivots[:rank] for fit in group])
        # Further rows join the skeleton, and stand alone.
        nodes, further = np.nonzero(np.arange(rank) >= needs[run, None])
        U[nodes, pivots[nodes, further]] = np.eye(rank)[further]
        bases.append(U)
        places.append((active.offsets[run, None] + pivots).reshape(-1))
    kept = np.concatenate(places)
    weights = np.maximum(np.concatenate([fit.weights for fit in fits]), active.weights)
    return Blocks(bases), active.points[kept], weights[kept]
