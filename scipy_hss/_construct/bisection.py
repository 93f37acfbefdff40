"""Recursive bisection of a graph, into halves of the sizes that its tree asks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._kernels.stacks import Array
from .._runtime.metis import Cut, metis
from .._runtime.workers import checkpoint
from .._telescope.tree import Tree
from .graph import Graph, cost, leaf_size_for

# Returns the order that puts each node of a level's vertices into its two children.
Split: TypeAlias = Callable[[Graph, int], Array]

# A vertex joined to this share of all others says nothing of where they belong.
_EVERYWHERE = 1 / 8
# The first part of a graph that is tried has this many vertices for each unit of rank.
_FIRST_PART = 16
# The cuts near the root decide the rank, so there METIS keeps the best of several.
_TOP_NODES, _TOP_TRIES = 4, 3


def _search(adjacency: sp.csr_array, starts: Array) -> Array:
    """Search all components at once, from one more vertex joined to their starts."""
    n = adjacency.shape[0]
    indices = np.concatenate([adjacency.indices, starts]).astype(np.int32)
    pointers = np.append(adjacency.indptr, len(indices)).astype(np.int32)
    joined = sp.csr_array((np.ones(len(indices)), indices, pointers), (n + 1, n + 1))
    return csgraph.breadth_first_order(joined, n, return_predecessors=False)[1:]


def sweep_order(adjacency: sp.csr_array) -> Array:
    """Order each component by breadth-first search from one of its far ends."""
    n = adjacency.shape[0]
    count, component = csgraph.connected_components(adjacency, connection="strong")
    order = np.arange(n)
    for _ in range(3):
        starts = np.empty(count, np.int32)
        starts[component[order]] = order
        order = _search(adjacency, starts)
    first = np.empty(count, int)
    first[component[::-1]] = np.arange(n)[::-1]
    return order[np.argsort(first[component[order]], kind="stable")]


def _sides(
    cut: Cut, adjacency: sp.csr_array, start: int, middle: int, stop: int, tries: int
) -> Array | None:
    """Return 0 or 1 for consecutive vertices that have no edge to any other."""
    pointers = adjacency.indptr[start : stop + 1].astype(np.int64)
    if middle == stop or stop - start <= 2:
        return np.arange(start, stop) >= middle
    indices = adjacency.indices[pointers[0] : pointers[-1]].astype(np.int64)
    part = (pointers - pointers[0]).tobytes(), (indices - start).tobytes()
    found = cut((*part, (middle - start) / (stop - start), tries))
    return None if found is None else np.frombuffer(found, np.uint8)


def _within_nodes(graph: Graph, level: int) -> tuple[Array, sp.csr_array]:
    """Return each vertex's node, and the edges that have a say in how those are cut."""
    node = graph.tree.node_of(np.arange(graph.n), level)
    degrees = np.bincount(graph.rows, minlength=graph.n)
    local = degrees <= max(_EVERYWHERE * graph.n, 32)
    inside = node[graph.rows] == node[graph.columns]
    return node, graph.adjacency(inside & local[graph.rows] & local[graph.columns])


def _connected(adjacency: sp.csr_array, node: Array) -> sp.csr_array:
    """Chain each node's components. METIS balances only across edges that it cuts."""
    component = csgraph.connected_components(adjacency, connection="strong")[1]
    firsts = np.sort(np.unique(component, return_index=True)[1])
    same = node[firsts[1:]] == node[firsts[:-1]]
    if not same.any():
        return adjacency
    ends = firsts[1:][same], firsts[:-1][same]
    links = sp.csr_array((np.ones(same.sum()), ends), adjacency.shape)
    return adjacency + links + links.T


def _by_diffusion(node: Array, adjacency: sp.csr_array) -> Array:
    """Sort by the places in a sweep, smoothed towards each node's Fiedler vector.

    With momentum, a walk crosses a plane mesh in about as many steps as that is wide.
    """
    places, sizes = np.argsort(sweep_order(adjacency)), np.bincount(node)
    x = before = places - (np.bincount(node, places) / sizes)[node]
    walk = sp.diags_array(1 / np.maximum(adjacency.sum(axis=1), 1)) @ adjacency
    for k in range(int(2 * sizes.max() ** 0.5)):
        checkpoint()
        ahead = x + k / (k + 3) * (x - before)
        before, x = x, (ahead + walk @ ahead) / 2
    return np.lexsort((x, node))


def _by_metis(cut: Cut, graph: Graph, level: int) -> Array:
    tree, (node, adjacency) = graph.tree, _within_nodes(graph, level)
    adjacency = _connected(adjacency, node)
    tries = _TOP_TRIES if tree.counts[level] <= _TOP_NODES else 1
    starts, side = tree.starts(level).tolist(), np.empty(graph.n)
    for k, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        checkpoint()
        middle = tree.start(level - 1, Tree.first_descendants(k) + 1)
        if (found := _sides(cut, adjacency, start, middle, stop, tries)) is None:
            return _by_diffusion(node, adjacency)
        side[start:stop] = found
    # The halves may be a little off. The vertices whose move adds the fewest edges to
    # the cut make up for that.
    degrees = np.diff(adjacency.indptr)
    added = degrees - 2 * np.abs(adjacency @ side - side * degrees)
    return np.lexsort(((2 * side - 1) * (added + graph.n), node))


@contextmanager
def least_cuts() -> Iterator[Split]:
    """Yield what splits every node where few edges cross: METIS, if it is there."""
    with metis() as cut:
        yield partial(_by_metis, cut)


def by_sweeps(graph: Graph, level: int) -> Array:
    """Split every node across its long side.

    On a regular grid that cuts diagonally, through more edges than METIS does, but
    fewer vertices.
    """
    node, adjacency = _within_nodes(graph, level)
    order = sweep_order(adjacency)
    return order[np.argsort(node[order], kind="stable")]


def bisect(
    split: Split,
    variants: list[Graph],
    order: Array,
    max_rank: int,
    rival: Graph | None = None,
) -> Array | None:
    """Refine an order of a graph, which `variants` give with different hubs.

    Return None as soon as a node passes `max_rank` in all of them, or the first cuts
    gain nothing on those of a `rival` order.
    """
    tree = variants[0].tree
    graph = variants[0].permuted(order)
    for level in range(len(tree.counts) - 1, 0, -1):
        graph = graph.permuted(refined := split(graph, level))
        order, size = order[refined], tree.start(level - 1, 1)
        ranks = min(
            (graph.with_hubs(g.hubs[order]).ranks_on(level - 1) for g in variants),
            key=cost,
        )
        if ranks.max() > max_rank:
            return None
        if rival and _TOP_NODES < len(ranks) <= 2 * _TOP_NODES:
            theirs = rival.ranks_on(level - 1)
            if 2 * theirs.max() >= rival.rank and cost(ranks) >= cost(theirs):
                return None
        if size <= leaf_size_for(ranks.mean() / 2):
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
        with least_cuts() as split:
            order = split(part, 1)
        part, vertices = part.permuted(order), sweep[order]
        if all(
            part.with_hubs(g.hubs[vertices]).ranks_on(0).max() > max_rank
            for g in variants
        ):
            return True
        size *= 4
    return False
