"""Exact decompositions of sparse matrices.

A node's basis has a unit vector for each of its rows that touches another node, and
a piece of the column of each hub outside that touches it; see `Graph`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.errors import check_rank
from .._runtime.limits import check_memory
from .._telescope.bases import orthonormal_sum
from .._telescope.blocks import Blocks
from .._telescope.scaling import Magnitudes, Scaling
from .._telescope.scattered import Scattered, is_worth_scattering
from .._telescope.telescope import Telescope, from_levels
from .._telescope.tree import Tree
from .graph import Graph
from .ordering import ADVICE

# Mixing hubs into bases rounds in the norm. Rows more uneven than this are scaled.
_EVEN = 2.0**17


class Entries(NamedTuple):
    """Entries A[rows, columns] on a symmetric pattern, with those of Aᴴ."""

    rows: Array
    columns: Array
    values: Array
    mirrored: Array

    def select(self, which: Array) -> Entries:
        """Return some of them."""
        values = self.values[which]
        mirrored = values if self.mirrored is self.values else self.mirrored[which]
        return Entries(self.rows[which], self.columns[which], values, mirrored)


def _completed(
    rows: Array, columns: Array, node: Array, i: Array, j: Array
) -> tuple[Array, ...]:
    """Let the spare columns of bases that only select rows select further ones."""
    top, needs = np.cumsum(rows) - rows, np.bincount(node, minlength=len(rows))
    free = np.ones(rows.sum(), bool)
    free[top[node] + i] = False
    spare = np.flatnonzero(columns > needs)
    more = np.repeat(spare, (columns - needs)[spare])
    number = np.arange(len(more)) - np.searchsorted(more, more)
    first = (top - (np.cumsum(needs) - needs))[more]
    further = np.flatnonzero(free)[first + number] - top[more]
    node = np.append(node, more)
    i = np.append(i, further)
    j = np.append(j, needs[more] + number)
    return rows, columns, node, i, j, np.ones(len(node))


class _Labels:
    """The basis vectors of one level, each known by its node and its vertex."""

    def __init__(self, keys: Array, n: int, sizes: Array) -> None:
        self.keys, self.n = keys, n
        self.nodes, self.vertices = np.divmod(keys, n)
        needs = np.bincount(self.nodes, minlength=len(sizes))
        self.columns = np.arange(len(keys)) - (np.cumsum(needs) - needs)[self.nodes]
        self.ranks = np.empty_like(needs)
        for run, rank in stacks.equal_rank_runs(needs, tuning.SPARSE_STACK_OVERHEAD):
            self.ranks[run] = np.maximum(np.minimum(rank, sizes[run]), needs[run])

    def find(self, nodes: Array, vertices: Array) -> Array:
        """Return the column of each label within its node."""
        return self.columns[np.searchsorted(self.keys, nodes * self.n + vertices)]

    def find_in_parent(self, nodes: Array, vertices: Array) -> Array:
        """Return the coordinate of each label within its node's parent."""
        return self.find(nodes, vertices) + Tree.offsets(
            nodes, self.ranks.take(Tree.siblings(nodes), mode="clip")
        )


def _leaf_bases(
    labels: _Labels, tree: Tree, edges: Entries, carriers: Array, values: Array
) -> tuple[Array, ...]:
    own = tree.node_of(labels.vertices) == labels.nodes
    pieces = carriers != edges.rows
    nodes, rows = tree.locate(
        np.concatenate([labels.vertices[own], edges.rows[pieces]])
    )
    columns = labels.find(
        nodes, np.concatenate([labels.vertices[own], carriers[pieces]])
    )
    entries = np.concatenate([np.ones(own.sum()), values[pieces]])
    return tree.leaf_sizes, labels.ranks, nodes, rows, columns, entries


def _transfers(below: _Labels, labels: _Labels, home: Array) -> tuple[Array, ...]:
    """Map each label to itself in the parent. `home` is the node of its vertex."""
    parents = Tree.ancestors(below.nodes)
    # A hub's column pieces end below the node that holds the hub.
    rises = (home == below.nodes) | (Tree.ancestors(home) != parents)
    rises &= np.isin(parents * below.n + below.vertices, labels.keys)
    nodes, vertices = below.nodes[rises], below.vertices[rises]
    i, j = below.find_in_parent(nodes, vertices), labels.find(parents[rises], vertices)
    sizes = Tree.parent_sizes(below.ranks)
    return sizes, labels.ranks, parents[rises], i, j, np.ones(len(i))


def decompose(
    entries: Entries, hubs: Array, tree: Tree, max_rank: int, banded: bool
) -> Telescope:
    """Put entries on a tree, in the order that they have."""
    n, hermitian = len(hubs), entries.mirrored is entries.values
    sizes, leaf = tree.leaf_sizes, tree.node_of(entries.rows)
    inside = leaf == tree.node_of(entries.columns)
    edges = entries.select(np.flatnonzero(~inside))
    edges = edges._replace(
        rows=edges.rows.astype(np.int64), columns=edges.columns.astype(np.int64)
    )
    graph = Graph(tree, edges.rows, edges.columns, hubs)
    carriers = graph.carriers()
    partners = Graph(tree, edges.columns, edges.rows, hubs).carriers()
    labels: list[_Labels] = []
    for keys in graph.labels():
        labels.append(
            _Labels(keys, n, Tree.parent_sizes(labels[-1].ranks) if labels else sizes)
        )
    rank = max(int(level.ranks.max()) for level in labels)
    check_rank(rank, max_rank, ADVICE)
    stored = np.sum(sizes**2.0) + sum(6 * np.sum(level.ranks**2.0) for level in labels)
    check_memory(
        stored * entries.values.itemsize, "The HSS form of this matrix", ADVICE
    )

    mixed = bool(hubs.any())
    is_scattered = not (mixed or banded) and is_worth_scattering(
        rank, len(entries.rows), np.sum(sizes**2.0)
    )
    scatter = (Scattered if is_scattered else Blocks).from_entries

    def bases(parts: tuple[Array, ...]) -> Blocks:
        return scatter(*(parts if mixed else _completed(*parts[:-1])))

    leaf, first = leaf[inside], tree.starts()[leaf[inside]]
    i, j = entries.rows[inside] - first, entries.columns[inside] - first
    D = scatter(sizes, sizes, leaf, i, j, entries.values[inside])
    U = V = bases(_leaf_bases(labels[0], tree, edges, carriers, edges.values))
    if not hermitian and mixed:
        V = bases(_leaf_bases(labels[0], tree, edges, carriers, edges.mirrored))
    levels = [(D, U, V)]

    # A hub's edges have their values in the bases, and the coupling only links those.
    links = np.where(carriers == partners, 1.0, edges.values)
    nodes, others = tree.node_of(edges.rows), tree.node_of(edges.columns)
    meets = tree.generations_apart(nodes, others)
    for level, below in enumerate(labels[:-1]):
        here = np.flatnonzero(meets == level + 1)
        node, other = (tree.ancestors(x[here], level) for x in (nodes, others))
        i = below.find_in_parent(node, carriers[here])
        j = below.find_in_parent(other, partners[here])
        sizes = Tree.parent_sizes(below.ranks)
        home = tree.node_of(below.vertices, level)
        transfers = bases(_transfers(below, labels[level + 1], home))
        D = scatter(sizes, sizes, tree.ancestors(node), i, j, links[here])
        levels.append((D, transfers, transfers))
    A = from_levels(levels, hermitian)
    return orthonormal_sum([A], hermitian, graded=True) if mixed else A


def equilibrated(entries: Entries, n: int) -> tuple[Entries, Scaling | None]:
    """Scale the entries, as those of hubs must be: they are mixed into bases."""
    rows, columns, values, mirrored = entries
    hermitian = mirrored is values
    a = sp.csr_array((values, (rows, columns)), (n, n))
    apart = Magnitudes.of_matrix(a - sp.diags_array(a.diagonal()), hermitian)
    units = apart.units(a.diagonal(), _EVEN)
    if not (scaling := units and units.scaling):
        return entries, None
    r, c = scaling.rows, scaling.columns
    values = values * r[rows] * c[columns]
    mirrored = values if hermitian else mirrored * c[rows] * r[columns]
    return Entries(rows, columns, values, mirrored), scaling
