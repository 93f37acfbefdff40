"""The cluster tree, and all arithmetic on its indices."""

from __future__ import annotations

from functools import cached_property
from typing import TypeVar

import numpy as np

from .._kernels.stacks import Array

Nodes = TypeVar("Nodes", int, Array)


class Tree:
    """Consecutive leaves of any sizes, paired level by level up to a root.

    Level 0 holds the leaves. Nodes 2i and 2i + 1 are the children of node i on the next
    level, and the last node of a level may have no sibling.

    Attributes
    ----------
    leaf_sizes : ndarray
    n : int
        The number of rows.
    counts : list of int
        The number of nodes on every level.
    """

    def __init__(self, leaf_sizes: Array) -> None:
        self.leaf_sizes = leaf_sizes
        self._starts = np.concatenate([[0], np.cumsum(leaf_sizes)])
        self.n, self.counts = int(self._starts[-1]), [len(leaf_sizes)]
        while self.counts[-1] > 1:
            self.counts.append((self.counts[-1] + 1) // 2)

    @classmethod
    def uniform(cls, n: int, leaf_size: int) -> Tree:
        """Return the tree whose leaves all have one size, but for the last."""
        return cls(np.diff(np.append(np.arange(0, n, leaf_size), n)))

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return sum(self.counts)

    @property
    def largest_leaf(self) -> int:
        """The most rows of any leaf."""
        return int(self.leaf_sizes.max())

    def starts(self, level: int = 0) -> Array:
        """Return the first row of every node of a level, then n."""
        if not level:
            return self._starts
        return np.append(self._starts[: -1 : 1 << level], self.n)

    def start(self, level: int, node: int) -> int:
        """Return a node's first row, or n if the level ends before it."""
        return int(self._starts[min(node << level, self.counts[0])])

    @cached_property
    def _leaves(self) -> Array:
        return np.repeat(np.arange(self.counts[0]), self.leaf_sizes)

    def node_of(self, rows: Array, level: int = 0) -> Array:
        """Return the nodes of a level that hold some rows."""
        if len(rows) < self.counts[0]:
            return (np.searchsorted(self._starts, rows, side="right") - 1) >> level
        return self._leaves[rows] >> level if level else self._leaves[rows]

    def locate(self, rows: Array) -> tuple[Array, Array]:
        """Return the leaf of each row, and its place there."""
        leaves = self.node_of(rows)
        return leaves, rows - self._starts[leaves]

    def even_split(self) -> int:
        """Return the end of the first node that has about half of all rows."""
        ends = (self.start(level, 1) for level in range(len(self.counts)))
        return next(end for end in ends if 3 * end > self.n)

    def contains(self, other: Tree) -> bool:
        """Tell whether the leaves of `other` are the nodes of one of our levels."""
        level = len(self.counts) - len(other.counts)
        return level >= 0 and np.array_equal(self.starts(level), other.starts())

    @staticmethod
    def ancestors(nodes: Nodes, generations: int = 1) -> Nodes:
        """Return the parents, or the nodes some more levels up."""
        return nodes >> generations

    @staticmethod
    def first_descendants(nodes: Nodes, generations: int = 1) -> Nodes:
        """Return the first children, or the first nodes some more levels down."""
        return nodes << generations

    @staticmethod
    def span(nodes: slice, generations: int) -> slice:
        """Return the ancestors of consecutive nodes; descendants, if negative."""
        if generations < 0:
            return slice(nodes.start << -generations, nodes.stop << -generations)
        return slice(nodes.start >> generations, -(-nodes.stop >> generations))

    @staticmethod
    def siblings(nodes: Nodes) -> Nodes:
        """Return the siblings, which the last node's may not be within its level."""
        return nodes ^ 1

    @staticmethod
    def generations_apart(p: Array, q: Array) -> Array:
        """Return how many levels up two nodes first have the same ancestor."""
        return np.frexp(p ^ q)[1]

    @staticmethod
    def parent_sizes(ranks: Array) -> Array:
        """Return the size of each parent's block: the sum of its children's ranks."""
        return np.add.reduceat(ranks, np.arange(0, len(ranks), 2))

    @staticmethod
    def offsets(nodes: Array, sibling_ranks: Array) -> Array:
        """Return where each node's coordinates begin within those of its parent."""
        return (nodes & 1) * sibling_ranks
