"""Nested interpolative decompositions of a matrix whose entries can be asked for.

Each node picks a *skeleton* of its rows, from which its other rows can be
interpolated outside its diagonal block, and only skeletons stay active on the next
level. A node fits on sampled columns and is tested on fresh ones. Rows and columns
share one skeleton.

A fresh column that fails shows a *feature*, such as the edge of a compact support. The
node then fits all columns there, and tests those around them, until it has covered the
feature. Its distance is noted, because other nodes are likely to have one there too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime.errors import check_rank
from .._runtime.workers import checkpoint, thread_map
from .._telescope import budget
from .._telescope.blocks import Blocks
from .._telescope.budget import node_cut
from .._telescope.telescope import Telescope, from_levels
from .._telescope.tree import Tree
from .geometry import PointTree, Strata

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
_NODES_PER_TASK = 32
# The effort of a node that has fitted all columns.
_EXACT = 2**30


class _Skeleton(NamedTuple):
    """One node's result: rows pivots[rank:] are `interpolation` times the first."""

    diagonal_block: Array
    pivots: Array
    interpolation: Array
    effort: int
    surprises: list[float]  # The distances at which it met features.


def _interpolate(samples: Array, cut: float) -> tuple[Array, Array, float]:
    """Return pivot rows, the others' coefficients, and the cut that was used."""
    size = len(samples)
    if not samples.size:
        return np.arange(size), np.zeros((size, 0)), cut
    geqp3, trtrs = get_lapack_funcs(("geqp3", "trtrs"), (samples,))
    R, pivots, *_ = geqp3(samples.T, lwork=66 * (size + 1))
    sizes = np.abs(R.diagonal())
    cut = max(cut, 2 * budget.RANK_FLOOR * sizes[0])
    rank = int(np.count_nonzero(sizes > cut))
    if rank in (0, size):
        return pivots - 1, np.zeros((size - rank, rank)), cut
    return pivots - 1, trtrs(R[:rank, :rank], R[:rank, rank:])[0].T, cut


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
        active, weights = np.arange(n), np.ones(n)
        levels = []
        splits, radii = np.zeros(0, int), self.radii
        cut = node_cut(self.error, self.norm, sum(counts))
        for index in range(len(counts)):
            offsets = np.concatenate([[0], np.cumsum(sizes)])
            level = _Level(self, index, cut, active, weights, offsets)
            found, radii = level.skeletons(radii, advance)
            for skeleton, split in zip(found, splits, strict=False):
                block = skeleton.diagonal_block
                block[:split, :split] = block[split:, split:] = 0
            D = Blocks.gather(skeleton.diagonal_block[None] for skeleton in found)
            U, active, weights = level.bases(found)
            ranks = U.sizes(1)
            sizes, splits = Tree.parent_sizes(ranks), ranks[::2]
            levels.append(
                (D.each(stacks.hermitian_part) if self.hermitian else D, U, U)
            )
        return from_levels(levels, self.hermitian)


@dataclass(frozen=True)
class _Level:
    """The active points of one level. Node i has those from offsets[i] on.

    A point's weight is the norm of its column in the full basis: the factor by
    which an error in its row spreads to the rows interpolated from it.
    """

    job: Skeletonizer
    index: int
    cut: float
    active: Array
    weights: Array
    offsets: Array

    def skeletons(
        self, radii: Array, advance: Callable[[int], object]
    ) -> tuple[list[_Skeleton], Array]:
        """Fit all nodes. While any is surprised, look harder at all the others.

        Also return `radii`, with the distances of the new features.
        """
        found: dict[int, _Skeleton] = {}
        effort, todo = self.job.effort, np.arange(len(self.offsets) - 1)
        while len(todo):
            count = min(len(todo), max(len(todo) // _NODES_PER_TASK, 4))
            tasks = [(nodes, effort, radii) for nodes in np.array_split(todo, count)]
            for batch in thread_map(lambda task: self._fit_all(*task), tasks):
                advance(len(batch.keys() - found.keys()))
                found |= batch
            surprises = [r for node in todo.tolist() for r in found[node].surprises]
            if not surprises:
                break
            typical = np.quantile(surprises, [0.25, 0.75], method="nearest")
            radii = np.concatenate([radii, np.unique(typical)])[:_MOST_RADII]
            effort *= 2
            todo = np.array([node for node in found if found[node].effort < _EXACT])
        return list(found.values()), radii

    def _fit_all(self, nodes: Array, effort: int, radii: Array) -> dict[int, _Skeleton]:
        tree = self.job.tree
        rng = np.random.default_rng([self.job.seed, self.index, nodes[0], effort])
        first, last, near = tree.strata(self.index, nodes)
        found = {}
        for k, node in enumerate(nodes.tolist()):
            strata, shells = (
                Strata(first[k], last[k], near),
                tree.shells(self.index, node, radii),
            )
            found[node] = self._fit(node, strata, shells, effort, rng)
        return found

    def _points_of(self, nodes: Array) -> Array:
        """Return the places in `active` of all points of some nodes."""
        if not len(nodes):
            return nodes
        starts, lengths = (
            self.offsets[nodes],
            self.offsets[nodes + 1] - self.offsets[nodes],
        )
        return np.arange(lengths.sum()) + np.repeat(
            starts - np.cumsum(lengths) + lengths, lengths
        )

    def _fit(
        self,
        node: int,
        strata: Strata,
        features: Array,
        effort: int,
        rng: np.random.Generator,
    ) -> _Skeleton:
        """Fit a node on its neighbours, the nodes in `features`, and random columns."""
        job, near = self.job, strata.near
        own = slice(self.offsets[node], self.offsets[node + 1])
        rows, row_weights = self.active[own], self.weights[own, None]
        starts = self.offsets[strata.first]
        lengths = self.offsets[strata.last] - starts
        node_of = partial(job.tree.node_of, level=self.index)
        suspects = job.suspects[node_of(job.suspects) != node]
        noise = budget.NOISE_CUT * job.noise * row_weights.max(initial=0)
        covered = {node, *strata.first[:near].tolist()}
        surprises: list[float] = []
        whole: set[int] = set()
        while True:
            checkpoint()
            each = effort * max(len(rows) // 16, 4)
            counts = np.minimum(lengths, each)
            counts[:near] = lengths[:near]
            whole |= set(features.tolist()) - covered
            covered |= whole
            extra = fringe = starts[:0]
            faces = job.tree.faces[
                [k not in covered for k in job.tree.face_nodes[self.index]]
            ]
            if whole:
                nodes = np.array(sorted(whole))
                around = np.setdiff1d(
                    job.tree.neighbours(self.index, nodes), list(covered)
                )
                extra, fringe = self._points_of(nodes), self._points_of(around)
            if 2 * (counts.sum() + len(extra)) + len(fringe) >= lengths.sum():
                counts, extra, fringe, faces = lengths, extra[:0], extra[:0], extra[:0]
            fitted, shares = _draw(starts, lengths, counts, rng)
            fresh, fresh_shares = _draw(
                starts, lengths, (counts < lengths) * (each // 2), rng
            )
            drawn = np.concatenate([extra, fitted, fresh, fringe])
            shares = np.concatenate(
                [np.ones(len(extra)), shares, fresh_shares, np.ones(len(fringe))]
            )
            columns = np.concatenate([suspects, self.active[drawn], faces])
            weights = shares * self.weights[drawn]
            scaling = np.concatenate(
                [np.ones(len(suspects)), weights, np.ones(len(faces))]
            )

            block = job.entries(rows, np.concatenate([rows, columns]))
            sides = [block[:, len(rows) :]]
            if not job.hermitian:
                sides.append(job.entries(columns, rows).conj().T)
            sides = [side * scaling * row_weights for side in sides]
            split = len(suspects) + len(extra) + len(fitted)
            pivots, T, cut = _interpolate(
                np.hstack([s[:, :split] for s in sides]), max(self.cut, noise)
            )
            rank, cut = T.shape[1], max(cut, stacks.TINY)
            check_rank(rank, job.max_rank, ADVICE)

            tested = np.stack([side[pivots, split:] for side in sides])
            with np.errstate(over="ignore"):
                residual = np.abs((tested[:, rank:] - T @ tested[:, :rank]) / cut) ** 2
            residuals = residual.sum(axis=(0, 1))
            allowed = _FRESH_RESIDUAL**2 + 2 * len(rows) * (noise / cut) ** 2
            if residuals.sum() <= allowed:
                T = T * row_weights[pivots[:rank], 0] / row_weights[pivots[rank:]]
                spent = _EXACT if counts is lengths else effort
                return _Skeleton(
                    block[:, : len(rows)].copy(), pivots, T, spent, surprises
                )

            worst = np.argsort(residuals)[-_FOLLOW_UPS:]
            failed = np.union1d(
                worst[residuals[worst] > 0],
                len(fresh) + np.flatnonzero(residuals[len(fresh) :] > allowed),
            )
            features = node_of(columns[split + failed])
            k, on_fringe = worst[-1], 0 <= worst[-1] - len(fresh) < len(fringe)
            if residuals[k] > _GROSS_RESIDUAL**2 and not on_fringe:
                row = rows[pivots[rank + residual[:, :, k].sum(axis=0).argmax()]]
                surprises.append(float(job.tree.distances(row, columns[split + k])))
            if k < len(fresh):
                effort *= 2

    def bases(self, found: list[_Skeleton]) -> tuple[Blocks, Array, Array]:
        """Return the interpolation matrices, and the next points and weights."""
        needs = np.array([skeleton.interpolation.shape[1] for skeleton in found])
        bases, points, weights = [], [], []
        for run, padded in stacks.equal_rank_runs(needs):
            for node in range(run.start, run.stop):
                _, pivots, T, *_ = found[node]
                # Spare directions are further rows of the skeleton that stand alone.
                rank, need = min(padded, len(pivots)), needs[node]
                U = np.zeros((len(pivots), rank), T.dtype)
                U[pivots[:rank], np.arange(rank)] = 1
                U[pivots[rank:], :need] = T[rank - need :]
                own = slice(self.offsets[node], self.offsets[node + 1])
                bases.append(U[None])
                points.append(self.active[own][pivots[:rank]])
                weights.append(np.sqrt(self.weights[own] ** 2 @ np.abs(U) ** 2))
        return Blocks.gather(bases), np.concatenate(points), np.concatenate(weights)


def _draw(
    starts: Array, lengths: Array, counts: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw counts[k] spread-out points of each range, and the roots of their shares."""
    stratum = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(stratum)) - (np.cumsum(counts) - counts)[stratum]
    share = lengths[stratum] / counts[stratum]
    offset = ((place + rng.random(len(stratum))) * share).astype(int)
    return starts[stratum] + np.minimum(offset, lengths[stratum] - 1), np.sqrt(share)
