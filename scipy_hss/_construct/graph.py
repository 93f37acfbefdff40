"""The graph of a sparse matrix, and the ranks that it has on a tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._kernels.stacks import Array
from .._telescope.tree import Tree

# Orderings are compared on leaves of this size, unless the caller has chosen the tree.
TRIAL_LEAF_SIZE = 32


def leaf_size_for(rank: float) -> int:
    """Choose leaves that a matrix function can reduce by half, for a typical rank."""
    return 32 if rank <= 3 else 64 if rank <= 12 else 128


def cost(ranks: Array) -> float:
    """Return a measure of the time that nodes of these ranks take."""
    return float(np.sum(ranks.astype(float) ** 3))


@dataclass(frozen=True)
class Graph:
    """The off-diagonal entries (rows[k], columns[k]) of a symmetric pattern.

    An edge from a *hub* to an ordinary vertex is carried by the hub alone: every
    node that the hub touches gets one basis vector for it, however many of the
    node's rows are touched. Any other edge costs a basis vector at either end.
    """

    tree: Tree
    rows: Array
    columns: Array
    hubs: Array

    @property
    def n(self) -> int:
        """The number of vertices."""
        return self.tree.n

    def with_hubs(self, hubs: Array) -> Graph:
        """Return the same graph with other hubs."""
        return replace(self, hubs=hubs)

    def carriers(self) -> Array:
        """Return the vertex that carries each edge, as seen from its row."""
        if not self.hubs.any():
            return self.rows
        return np.where(
            self.hubs[self.columns] & ~self.hubs[self.rows], self.columns, self.rows
        )

    def labels(self, lowest: int = 0) -> Iterator[Array]:
        """Yield for each level its basis vectors, as sorted keys node · n + vertex."""
        tree, carriers = self.tree, self.carriers()
        nodes, others = (tree.node_of(x, lowest) for x in (self.rows, self.columns))
        for _ in tree.counts[lowest:]:
            crossing = np.flatnonzero(nodes != others)
            nodes, others, carriers = (x[crossing] for x in (nodes, others, carriers))
            keys = np.sort(nodes.astype(np.int64) * self.n + carriers)
            yield keys[np.diff(keys, prepend=-1) > 0]
            nodes, others = tree.ancestors(nodes), tree.ancestors(others)

    @cached_property
    def ranks(self) -> Array:
        """The ranks of the nodes."""
        tree = self.tree
        if self.hubs.any():
            return np.concatenate(
                [np.bincount(keys // self.n) for keys in self.labels()]
            )
        # A row counts on every level below that of its longest edge.
        apart = tree.generations_apart(
            tree.node_of(self.rows), tree.node_of(self.columns)
        )
        reach = np.zeros(self.n, apart.dtype)
        np.maximum.at(reach, self.rows, apart)
        rows, counts = np.arange(self.n), []
        for level in range(len(tree.counts)):
            rows = rows[reach[rows] > level]
            counts.append(np.bincount(tree.node_of(rows, level)))
        return np.concatenate(counts)

    def ranks_on(self, level: int) -> Array:
        """Return the ranks of one level's nodes."""
        keys = next(self.labels(level))
        return np.bincount(keys // self.n, minlength=self.tree.counts[level])

    @property
    def rank(self) -> int:
        """The highest rank."""
        return int(self.ranks.max(initial=0))

    @property
    def cost(self) -> float:
        """A measure of the time that a matrix function would take."""
        return cost(self.ranks)

    def permuted(self, order: Array) -> Graph:
        """Return the graph whose vertex i is this one's order[i]."""
        position = np.empty(self.n, self.rows.dtype)
        position[order] = np.arange(self.n)
        return Graph(
            self.tree, position[self.rows], position[self.columns], self.hubs[order]
        )

    def induced(self, vertices: Array, tree: Tree) -> Graph:
        """Return the graph on some vertices, in their order."""
        position = np.full(self.n, -1)
        position[vertices] = np.arange(len(vertices))
        ends = position[self.rows], position[self.columns]
        inside = np.minimum(*ends) >= 0
        return Graph(tree, ends[0][inside], ends[1][inside], self.hubs[vertices])

    def adjacency(self, edges: Array | slice = slice(None)) -> sp.csr_array:
        """Return the adjacency matrix of some of the edges."""
        rows = self.rows[edges].astype(np.int32)
        columns = self.columns[edges].astype(np.int32)
        return sp.csr_array(
            (np.ones(len(rows)), (rows, columns)), shape=(self.n, self.n)
        )

    def ordinary_edges(self) -> Array:
        """Return a mask of the edges that touch no hub."""
        return ~(self.hubs[self.rows] | self.hubs[self.columns])
