"""Recursive bisection of a graph by METIS, into halves of a tree's sizes."""

import numpy as np
import pymetis
import scipy.sparse as sp

from .._kernels.stacks import Array
from .._runtime.workers import checkpoint
from .._telescope.tree import Tree
from .graph import Graph, leaf_size_for

# A vertex joined to this share of all others says nothing of where they belong.
_EVERYWHERE = 1 / 8
# The first part of a graph that is tried has this many vertices for each unit of rank.
_FIRST_PART = 16


def _sides(adjacency: sp.csr_array, start: int, middle: int, stop: int) -> Array:
    """Return 0 or 1 for consecutive vertices that have no edge to any other."""
    pointers = adjacency.indptr[start : stop + 1]
    if middle == stop or pointers[0] == pointers[-1]:
        return np.arange(start, stop) >= middle
    dtype, share = pymetis.zero_copy_dtype(), (middle - start) / (stop - start)
    part = pymetis.CSRAdjacency(
        (pointers - pointers[0]).astype(dtype),
        (adjacency.indices[pointers[0] : pointers[-1]] - start).astype(dtype),
    )
    options = pymetis.Options(seed=0)
    found = pymetis.part_graph(
        2, part, tpwgts=[share, 1 - share], recursive=True, options=options
    )
    return np.asarray(found.vertex_part)


def _split(graph: Graph, level: int) -> Array:
    """Return the order that puts each node's vertices into its two children."""
    tree, n = graph.tree, graph.n
    node = tree.node_of(np.arange(n), level)
    local = np.bincount(graph.rows, minlength=n) <= max(_EVERYWHERE * n, 32)
    adjacency = graph.adjacency(
        (node[graph.rows] == node[graph.columns])
        & local[graph.rows]
        & local[graph.columns]
    )
    starts, side = tree.starts(level).tolist(), np.empty(n)
    for k, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        checkpoint()
        middle = tree.start(level - 1, Tree.first_descendants(k) + 1)
        side[start:stop] = _sides(adjacency, start, middle, stop)
    # The halves may be a little off. The vertices least at home make up for it.
    across = np.abs(adjacency @ side - side * (degree := np.diff(adjacency.indptr)))
    home = np.clip(degree - 2 * across, -8, 8) + 9
    return np.lexsort(((2 * side - 1) * home, node))


def bisect(variants: list[Graph], order: Array, max_rank: int) -> Array | None:
    """Refine an order of a graph, which `variants` give with different hubs.

    Return None as soon as a node passes `max_rank` in all of them.
    """
    tree = variants[0].tree
    graph = variants[0].permuted(order)
    for level in range(len(tree.counts) - 1, 0, -1):
        graph = graph.permuted(refined := _split(graph, level))
        order, size = order[refined], tree.start(level - 1, 1)
        if size > max_rank or size <= 128:
            ranks = [
                graph.with_hubs(g.hubs[order]).ranks_on(level - 1) for g in variants
            ]
            if min(r.max() for r in ranks) > max_rank:
                return None
            if size <= leaf_size_for(min(r.mean() for r in ranks) / 2):
                break
    return order


def is_hopeless(variants: list[Graph], sweep: Array, max_rank: int) -> bool:
    """Tell whether even a part of the graph has no cut within `max_rank`.

    The parts are the beginnings of a breadth-first `sweep`. A random graph is told in a
    fraction of the time and memory that one cut through all of it would take.
    """
    size = _FIRST_PART * max(max_rank, 64)
    while 2 * size < len(sweep):
        part = variants[0].induced(sweep[:size], Tree.uniform(size, size // 2))
        order = _split(part, 1)
        part, vertices = part.permuted(order), sweep[order]
        if all(
            part.with_hubs(g.hubs[vertices]).ranks_on(0).max() > max_rank
            for g in variants
        ):
            return True
        size *= 4
    return False
