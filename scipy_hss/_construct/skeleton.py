"""Nested interpolative decompositions of a matrix whose entries can be asked for.

Each node picks a *skeleton* of its rows, from which its other rows can be
interpolated outside its diagonal block, and only skeletons stay active on the next
level. A node fits on sampled columns and is tested on fresh ones. Rows and columns
share one skeleton.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._errors import check_rank
from .._parallel import checkpoint, thread_map
from .._telescope import stacks
from .._telescope.blocks import Blocks
from .._telescope.compress import NOISE, node_cut
from .._telescope.stacks import Array
from .._telescope.telescope import (
    Telescope,
    from_levels,
    leaf_sizes,
    level_counts,
    pair_sums,
)
from .geometry import PointTree

ADVICE = (
    "Ranks grow with the number of points in two or more dimensions, and with noise in "
    "the kernel's values. Loosen tol, use fewer points or a smoother kernel, or raise "
    "max_rank if time and memory allow."
)
# Fresh columns may be missed by this multiple of the cut. A miss beyond the second
# multiple is no mere bad luck: it shows a feature that other nodes may have too.
_FRESH_MISS, _GROSS_MISS = 8.0, 1e4
# Columns around this many of the worst fresh ones join the fit.
_FOLLOW_UPS = 4
_NODES_PER_TASK = 32


class _Skeleton(NamedTuple):
    """One node's result: rows pivots[rank:] are `interpolation` times the first."""

    diagonal_block: Array
    pivots: Array
    interpolation: Array
    effort: int
    surprised: bool


def _interpolate(samples: Array, cut: float) -> tuple[Array, Array, float]:
    """Return pivot rows, the others' coefficients, and the cut that was used."""
    size = len(samples)
    if not samples.size:
        return np.arange(size), np.zeros((size, 0)), cut
    geqp3, trtrs = get_lapack_funcs(("geqp3", "trtrs"), (samples,))
    R, pivots, *_ = geqp3(samples.T, lwork=66 * (size + 1))
    sizes = np.abs(R.diagonal())
    cut = max(cut, 2 * NOISE * sizes[0])
    rank = int(np.count_nonzero(sizes > cut))
    if rank in (0, size):
        return pivots - 1, np.zeros((size - rank, rank)), cut
    return pivots - 1, trtrs(R[:rank, :rank], R[:rank, rank:])[0].T, cut


@dataclass(frozen=True)
class Skeletonizer:
    """The construction, for a matrix given by ``entries(rows, columns)``.

    Attributes
    ----------
    entries : callable
    tree : PointTree
    hermitian : bool
    error, norm : float
        The absolute error to aim for, and a lower bound on the matrix's norm.
    effort : int
        The least multiple of the usual number of samples.
    suspects : ndarray
        Columns that every node fits, because an earlier attempt failed there.
    max_rank, seed : int
    """

    entries: Callable[[Array, Array], Array]
    tree: PointTree
    hermitian: bool
    error: float
    norm: float
    effort: int
    suspects: Array
    max_rank: int
    seed: int

    def build(self, advance: Callable[[int], object]) -> Telescope:
        """Return the decomposition, whose bases are not orthonormal."""
        n = len(self.tree.coordinates)
        sizes = leaf_sizes(n, self.tree.leaf_size)
        counts = level_counts(len(sizes))
        active, weights = np.arange(n), np.ones(n)
        levels = []
        splits = np.zeros(0, int)
        cut = node_cut(self.error, self.norm, sum(counts))
        for index in range(len(counts)):
            offsets = np.concatenate([[0], np.cumsum(sizes)])
            level = _Level(self, index, cut, active, weights, offsets)
            found = level.skeletons(advance)
            for skeleton, split in zip(found, splits, strict=False):
                block = skeleton.diagonal_block
                block[:split, :split] = block[split:, split:] = 0
            D = Blocks.gather(skeleton.diagonal_block[None] for skeleton in found)
            U, active, weights = level.bases(found)
            ranks = U.sizes(1)
            sizes, splits = pair_sums(ranks), ranks[::2]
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

    def skeletons(self, advance: Callable[[int], object]) -> list[_Skeleton]:
        """Fit all nodes. While any is surprised, look harder at all the others."""
        found: dict[int, _Skeleton] = {}
        effort, todo = self.job.effort, np.arange(len(self.offsets) - 1)
        while len(todo):
            count = min(len(todo), max(len(todo) // _NODES_PER_TASK, 4))
            tasks = [(nodes, effort) for nodes in np.array_split(todo, count)]
            for batch in thread_map(lambda task: self._fit_all(*task), tasks):
                advance(len(batch.keys() - found.keys()))
                found |= batch
            if not any(found[node].surprised for node in todo.tolist()):
                break
            effort *= 2
            todo = np.array([node for node in found if found[node].effort < effort])
        return list(found.values())

    def _fit_all(self, nodes: Array, effort: int) -> dict[int, _Skeleton]:
        rng = np.random.default_rng([self.job.seed, self.index, nodes[0], effort])
        first, last, near = self.job.tree.strata(self.index, nodes)
        starts, lengths = self.offsets[first], self.offsets[last] - self.offsets[first]
        return {
            node: self._fit(node, starts[k], lengths[k], near, effort, rng)
            for k, node in enumerate(nodes.tolist())
        }

    def _fit(
        self,
        node: int,
        starts: Array,
        lengths: Array,
        near: int,
        effort: int,
        rng: np.random.Generator,
    ) -> _Skeleton:
        own = np.arange(self.offsets[node], self.offsets[node + 1])
        rows, row_weights = self.active[own], self.weights[own, None]
        span = self.job.tree.leaf_size << self.index
        suspects = self.job.suspects[self.job.suspects // span != node]
        extra, surprised = own[:0], False
        while True:
            checkpoint()
            each = effort * max(len(own) // 16, 4)
            counts = np.minimum(lengths, each)
            counts[:near] = lengths[:near]
            if 2 * (counts.sum() + len(extra)) >= lengths.sum():
                counts, extra = lengths, own[:0]
            fitted, shares = _draw(starts, lengths, counts, rng)
            fresh, fresh_shares = _draw(
                starts, lengths, (counts < lengths) * (each // 2), rng
            )
            drawn = np.concatenate([extra, fitted, fresh])
            shares = np.concatenate([np.ones(len(extra)), shares, fresh_shares])
            columns = np.concatenate([rows, suspects, self.active[drawn]])
            scaling = np.concatenate(
                [np.ones(len(suspects)), shares * self.weights[drawn]]
            )

            block = self.job.entries(rows, columns)
            sides = [block[:, len(own) :]]
            if not self.job.hermitian:
                sides.append(self.job.entries(columns[len(own) :], rows).conj().T)
            sides = [side * scaling * row_weights for side in sides]
            split = len(scaling) - len(fresh)
            pivots, T, cut = _interpolate(
                np.hstack([s[:, :split] for s in sides]), self.cut
            )
            rank = T.shape[1]
            check_rank(rank, self.job.max_rank, ADVICE)

            tested = np.hstack([side[pivots, split:] for side in sides])
            residual = (tested[rank:] - T @ tested[:rank]) / max(cut, stacks.TINY)
            with np.errstate(over="ignore"):
                misses = (
                    stacks.squared_norms(residual.T).reshape(len(sides), -1).sum(axis=0)
                )
            if misses.sum() <= _FRESH_MISS**2:
                T = T * row_weights[pivots[:rank], 0] / row_weights[pivots[rank:]]
                exact = 2**30 if counts is lengths else effort
                return _Skeleton(
                    block[:, : len(own)].copy(), pivots, T, exact, surprised
                )

            surprised |= bool(misses.max() > _GROSS_MISS**2)
            worst = fresh[np.argsort(misses)[-_FOLLOW_UPS:]]
            around = worst[:, None] + np.arange(-len(own) // 2, len(own) // 2 + 1)
            extra = np.union1d(extra, np.clip(around, 0, len(self.active) - 1))
            extra, effort = extra[(extra < own[0]) | (extra > own[-1])], 2 * effort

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
