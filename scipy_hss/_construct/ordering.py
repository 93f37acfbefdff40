"""Orderings of a sparse matrix's graph that keep its HSS ranks low."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._kernels.stacks import Array
from .._runtime.errors import check_rank
from .._runtime.workers import checkpoint
from .._telescope.tree import Tree

# Orderings are compared on leaves of this size.
TRIAL_LEAF_SIZE = 32
# No ordering is worth looking for below this rank, nor dissection below the next.
_LOW_RANK, _MODEST_RANK = 6, 16
# A vertex with more neighbours than a leaf has rows may be treated as a hub.
_LEAST_HUB_DEGREE = TRIAL_LEAF_SIZE
# A tree's mean degree is 2. Its search is worth about a second.
_TREE_LIKE_DEGREE, _MOST_SEARCH_STEPS = 3, 1e9
ADVICE = (
    "Its graph has no small separators in the ordering used, as for random graphs and "
    "large 2-D or 3-D meshes. Use scipy.sparse.linalg, or raise max_rank if time and "
    "memory allow."
)


@dataclass(frozen=True)
class Graph:
    """The off-diagonal entries (rows[k], columns[k]) of a symmetric pattern.

    An edge from a *hub* to an ordinary vertex is carried by the hub alone: every
    node that the hub touches gets one basis vector for it, however many of the
    node's rows are touched. Any other edge costs a basis vector at either end.
    """

    n: int
    rows: Array
    columns: Array
    hubs: Array

    def carriers(self) -> Array:
        """Return the vertex that carries each edge, as seen from its row."""
        if not self.hubs.any():
            return self.rows
        return np.where(
            self.hubs[self.columns] & ~self.hubs[self.rows], self.columns, self.rows
        )

    def labels(self, tree: Tree) -> Iterator[Array]:
        """Yield for each level its basis vectors, as sorted keys node · n + vertex."""
        nodes, others = tree.node_of(self.rows), tree.node_of(self.columns)
        carriers = self.carriers()
        for _ in tree.counts:
            crossing = np.flatnonzero(nodes != others)
            nodes, others, carriers = (x[crossing] for x in (nodes, others, carriers))
            keys = np.sort(nodes.astype(np.int64) * self.n + carriers)
            yield keys[np.diff(keys, prepend=-1) > 0]
            nodes, others = tree.ancestors(nodes), tree.ancestors(others)

    @cached_property
    def ranks(self) -> Array:
        """The ranks of the nodes, on leaves of the trial size."""
        tree = Tree.uniform(self.n, TRIAL_LEAF_SIZE)
        if self.hubs.any():
            return np.concatenate(
                [np.bincount(keys // self.n) for keys in self.labels(tree)]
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

    @property
    def rank(self) -> int:
        """The highest rank."""
        return int(self.ranks.max(initial=0))

    @property
    def cost(self) -> float:
        """A measure of the time that a matrix function would take."""
        return float(np.sum(self.ranks.astype(float) ** 3))

    def permuted(self, order: Array) -> Graph:
        """Return the graph whose vertex i is this one's order[i]."""
        position = np.argsort(order).astype(self.rows.dtype)
        return Graph(
            self.n, position[self.rows], position[self.columns], self.hubs[order]
        )

    def adjacency(self, edges: Array | slice = slice(None)) -> sp.csr_array:
        """Return the adjacency matrix of some of the edges."""
        rows, columns = (
            self.rows[edges].astype(np.int32),
            self.columns[edges].astype(np.int32),
        )
        return sp.csr_array(
            (np.ones(len(rows)), (rows, columns)), shape=(self.n, self.n)
        )

    def ordinary_edges(self) -> Array:
        """Return a mask of the edges that touch no hub."""
        return ~(self.hubs[self.rows] | self.hubs[self.columns])


def _with_hubs(graph: Graph) -> Iterator[Graph]:
    """Yield the graph with each set of vertices whose degrees stand out as hubs."""
    degrees = np.bincount(graph.rows, minlength=graph.n)
    threshold, count = max(4 * np.median(degrees), _LEAST_HUB_DEGREE), 0
    while (hubs := degrees > threshold).any():
        if count != (count := int(hubs.sum())):
            yield Graph(graph.n, graph.rows, graph.columns, hubs)
        threshold *= 8


def _search(method: Callable, adjacency: sp.csr_array, starts: Array) -> Array:
    """Search all components at once, from one more vertex joined to their starts."""
    n = adjacency.shape[0]
    indices = np.concatenate([adjacency.indices, starts]).astype(np.int32)
    pointers = np.append(adjacency.indptr, len(indices)).astype(np.int32)
    joined = sp.csr_array((np.ones(len(indices)), indices, pointers), (n + 1, n + 1))
    return method(joined, n, return_predecessors=False)[1:]


def _branch_order(graph: Graph) -> Array | None:
    """Order a tree-like graph branch by branch, where sweeps would cut all branches."""
    if len(graph.rows) > _TREE_LIKE_DEGREE * graph.n:
        return None
    adjacency = graph.adjacency()
    component = csgraph.connected_components(adjacency, connection="strong")[1]
    starts = np.unique(component, return_index=True)[1]
    # SciPy's search takes time in the square of a vertex's degree.
    degrees = np.append(np.diff(adjacency.indptr), len(starts)).astype(float)
    if degrees @ degrees > _MOST_SEARCH_STEPS:
        return None
    return _search(csgraph.depth_first_order, adjacency, starts)


def _sweep_order(adjacency: sp.csr_array) -> Array:
    """Order each component by breadth-first search from one of its far ends."""
    n = adjacency.shape[0]
    count, component = csgraph.connected_components(adjacency, connection="strong")
    order = np.arange(n)
    for _ in range(3):
        starts = np.empty(count, np.int32)
        starts[component[order]] = order
        order = _search(csgraph.breadth_first_order, adjacency, starts)
    first = np.empty(count, int)
    first[component[::-1]] = np.arange(n)[::-1]
    return order[np.argsort(first[component[order]], kind="stable")]


def _dissect(graph: Graph, order: Array, max_rank: int) -> Array | None:
    """Sweep each node of the tree anew, so that it is cut across its long side."""
    ordinary = graph.ordinary_edges()
    tree = Tree.uniform(graph.n, TRIAL_LEAF_SIZE)
    for level in range(len(tree.counts) - 2, 0, -1):
        checkpoint()
        part = tree.node_of(np.argsort(order), level)
        inside = part[graph.rows] == part[graph.columns]
        boundary = np.zeros(graph.n, bool)
        boundary[graph.rows[ordinary & ~inside]] = True
        if np.bincount(part[boundary]).max(initial=0) > max_rank:
            return None
        order = _sweep_order(graph.adjacency(ordinary & inside))
        order = order[np.argsort(part[order], kind="stable")]
    return order


def arrange(graph: Graph, reorder: bool, max_rank: int) -> tuple[Graph, Array | None]:
    """Choose hubs and an ordering. Refuse a graph whose ranks all pass `max_rank`."""
    if graph.rank <= min(_LOW_RANK, max_rank):
        return graph, None
    variants = [graph, *_with_hubs(graph)]
    best: tuple[Graph, Array | None] = min(variants, key=lambda g: g.cost), None

    def consider(variant: Graph, order: Array | None) -> None:
        nonlocal best
        if order is not None:
            candidate = variant.permuted(order)
            # Another ordering has to pay for permuting every vector.
            margin = 0.7 if best[1] is None and best[0].rank <= max_rank else 1.0
            if candidate.cost < margin * best[0].cost:
                best = candidate, order

    if reorder and best[0].rank > min(_LOW_RANK, max_rank):
        whole = _sweep_order(graph.adjacency())
        sweeps = [whole] + [
            _sweep_order(g.adjacency(g.ordinary_edges())) for g in variants[1:]
        ]
        for variant, order in zip(variants, sweeps, strict=True):
            consider(variant, order)
            consider(variant, None if order is whole else whole)
        if best[0].rank > _LOW_RANK:
            branches = _branch_order(graph)
            for variant in variants:
                consider(variant, branches)
        bandwidth = np.abs(best[0].rows - best[0].columns).max()
        if (
            best[0].rank > min(_MODEST_RANK, max_rank)
            and np.median(best[0].ranks) < 2 * bandwidth
        ):
            for variant, order in zip(variants, sweeps, strict=True):
                consider(variant, _dissect(variant, order, max_rank))
    check_rank(best[0].rank, max_rank, ADVICE)
    return best
