"""Exact decompositions of sparse matrices.

A node's basis has a unit vector for each of its rows that touches another node, and
a piece of the column of each hub outside that touches it; see `Graph`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._kernels import dispatch, stacks
from .._kernels.stacks import EPS, TINY, Array
from .._kernels.supernodal import Fill, pattern_of
from .._runtime import tuning
from .._runtime.errors import RankError, check_rank
from .._runtime.limits import check_memory
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.band import Band
from .._telescope.bases import orthonormal_sum
from .._telescope.blocks import Blocks
from .._telescope.ordered import Ordered
from .._telescope.scaling import Magnitudes, Scaling, negligible
from .._telescope.scattered import Scattered, Shared, is_worth_scattering
from .._telescope.telescope import Telescope, from_levels, sparse_leaf
from .._telescope.tree import Tree
from .graph import TRIAL_LEAF_SIZE, Graph, leaf_size_for
from .options import CompressionOptions
from .ordering import ADVICE, Search

# Mixing hubs into bases rounds in the norm. Rows more uneven than this are scaled.
_EVEN = 2.0**17


class _Entries(NamedTuple):
    """Entries A[rows, columns] on a symmetric pattern, with those of Aᴴ."""

    rows: Array
    columns: Array
    values: Array
    mirrored: Array

    def select(self, which: Array) -> _Entries:
        values = self.values[which]
        mirrored = values if self.mirrored is self.values else self.mirrored[which]
        return _Entries(self.rows[which], self.columns[which], values, mirrored)


def _paired(a: sp.csr_array) -> _Entries:
    """Return the entries of a canonical matrix."""
    b = a.conj().T.tocsr()
    if not (
        np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
    ):
        # Stored zeros, which the conversion from COO keeps, make the patterns equal.
        p, q = a.tocoo(), b.tocoo()
        where = np.concatenate([p.row, q.row]), np.concatenate([p.col, q.col])
        a = sp.csr_array((np.concatenate([p.data, 0 * q.data]), where), shape=a.shape)
        b = sp.csr_array((np.concatenate([0 * p.data, q.data]), where), shape=a.shape)
    rows = np.repeat(np.arange(a.shape[0], dtype=a.indices.dtype), np.diff(a.indptr))
    mirrored = a.data if np.array_equal(a.data, b.data) else b.data
    return _Entries(rows, a.indices, a.data, mirrored)


def _entries(a: sp.csr_array, options: CompressionOptions) -> tuple[_Entries, float]:
    """Do the same. Also return the norm of a skew part that was removed."""
    rows, columns, values, mirrored = entries = _paired(a)
    if mirrored is values:
        return entries, 0.0
    tol = exact = options.tol
    if not options.tol_is_given:
        tol, exact = (max(x, 4 * options.roundoff) for x in (tol, budget.SKEW))
    if negligible.is_skew_noise(*entries, tol, exact):
        mean, skew = values / 2 + mirrored / 2, np.abs(values / 2 - mirrored / 2)
        # Only what exceeds the entries' own rounding is an error.
        error = np.bincount(rows, np.where(skew > 4 * EPS * np.abs(mean), skew, 0))
        return _Entries(rows, columns, mean, mean), float(error.max())
    return entries, 0.0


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
    node, i, j = (
        np.append(node, more),
        np.append(i, further),
        np.append(j, needs[more] + number),
    )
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
    labels: _Labels, tree: Tree, edges: _Entries, carriers: Array, values: Array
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


def _decompose(
    entries: _Entries, hubs: Array, tree: Tree, max_rank: int, banded: bool
) -> Telescope:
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


def _equilibrated(entries: _Entries, n: int) -> tuple[_Entries, Scaling | None]:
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
    return _Entries(rows, columns, values, mirrored), scaling


class _Plan:
    """The order and the tree for all matrices within one pattern, found on demand."""

    def __init__(
        self, entries: _Entries, n: int, options: CompressionOptions, reorder: bool
    ) -> None:
        apart = np.flatnonzero(entries.rows != entries.columns)
        trial, hubs = options.tree(n, TRIAL_LEAF_SIZE), np.zeros(n, bool)
        self._graph = Graph(trial, entries.rows[apart], entries.columns[apart], hubs)
        self.options, self._reorder = options, reorder

    @cached_property
    def _search(self) -> Search:
        return Search(self._graph, self._reorder, self.options.max_rank)

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in ("_graph", "options", "_reorder")}

    @cached_property
    def _fill(self) -> Fill | None:
        return Fill(self._pattern) if dispatch.is_compiled() else None

    def _by_elimination(self) -> tuple[Graph, Array] | None:
        """Return the order of the sparse factors, if its ranks are within the limit."""
        if not (self._search.is_open and self._fill):
            return None
        graph = self._graph.permuted(self._fill.order)
        return (
            (graph, self._fill.order) if graph.rank <= self.options.max_rank else None
        )

    @cached_property
    def _choice(self) -> tuple[Graph, Array | None]:
        with progress_bar("ordering", 1) as advance:
            try:
                choice = self._search.finish()
            except RankError:
                if not (spare := self._by_elimination()):
                    raise
                choice = spare
            advance(1)
        return choice

    def waiting(self) -> Shared | None:
        """Return what matrices share while they wait, if the tree is worth putting off.

        A graph that has no tree within `max_rank` is refused at once.
        """
        if self._graph.n <= tuning.WAITING_SIZE or self.options.leaves is not None:
            return None
        search = self._search
        if not search.is_open or (rank := search.graph.rank) < tuning.WAITING_RANK:
            return None
        if rank <= self.options.max_rank:
            return Shared(self)
        # The order of elimination is needed anyway, and often shows that a tree exists.
        is_costly = (
            self._by_elimination() or self._choice[0].rank >= tuning.WAITING_RANK
        )
        return Shared(self, self._fill) if is_costly else None

    @cached_property
    def _pattern(self) -> sp.csr_array:
        return pattern_of(self._graph.adjacency())

    def covers(self, a: sp.csr_array) -> bool:
        """Tell whether a matrix is within the pattern."""
        return (self._pattern + a.astype(bool)).nnz == self._pattern.nnz

    def decompose(self, entries: _Entries) -> Ordered:
        """Put some entries on the tree."""
        (graph, order), n, options = self._choice, self._graph.n, self.options
        if order is not None:
            position = np.argsort(order)
            entries = entries._replace(
                rows=position[entries.rows], columns=position[entries.columns]
            )
        scaling = None
        if graph.hubs.any():
            entries, scaling = _equilibrated(entries, n)
        band = Band.from_entries(n, *entries[:3])
        usual = graph.ranks.mean() if len(graph.ranks) else 0
        tree = options.tree(n, leaf_size_for(usual))
        A = _decompose(entries, graph.hubs, tree, options.max_rank, band is not None)
        accuracy = Accuracy()
        if graph.hubs.any():
            accuracy = Accuracy(perturbation=EPS * A.off_diagonal_scale, precision=EPS)
        return Ordered(replace(A, accuracy=accuracy, band=band), order, scaling=scaling)

    def __call__(self, A: Telescope) -> Ordered:
        """Do the same for a matrix that has waited."""
        assert A.sparse is not None
        B = self.decompose(_paired(A.sparse))
        gain = B.core.scale / max(A.scale, TINY) if B.scaling else 1.0
        accuracy = B.core.accuracy + A.accuracy * gain
        return B.with_core(replace(B.core, accuracy=accuracy))


def _leaf(entries: _Entries, n: int, shared: Shared) -> Ordered:
    pointers = np.searchsorted(entries.rows, np.arange(n + 1))
    parts = entries.values, entries.columns, pointers.astype(entries.columns.dtype)
    a = sp.csr_array(parts, (n, n), copy=True)
    return Ordered(sparse_leaf(a, entries.mirrored is entries.values, shared))


def plan_of(A: Telescope) -> _Plan:
    """Return the plan of a matrix that waits."""
    assert isinstance(D := A.D[0], Scattered)
    return D.shared.arrange


def on_the_plan_of(A: Telescope, b: sp.csr_array) -> Ordered | None:
    """Return a canonical matrix that waits for the same tree as A, if it fits that."""
    assert isinstance(D := A.D[0], Scattered)
    return _leaf(_paired(b), A.n, D.shared) if plan_of(A).covers(b) else None


def waiting(a: sp.csr_array, max_rank: int) -> Telescope:
    """Return a canonical matrix as one that waits. It is known to have a tree."""
    options = CompressionOptions(0.0, None, max_rank, np.random.default_rng(0), True)
    entries, n = _paired(a), a.shape[0]
    return _leaf(entries, n, Shared(_Plan(entries, n, options, True))).core


def from_sparse(
    a: sp.csr_array,
    options: CompressionOptions,
    *,
    reorder: bool,
    may_wait: bool = False,
) -> Ordered:
    """Decompose a canonical CSR matrix; at once, or if it `may_wait`, maybe on demand.

    `tol` only decides whether the matrix is Hermitian.
    """
    n, (entries, skew) = a.shape[0], _entries(a, options)
    plan = _Plan(entries, n, options, reorder)
    if may_wait and (shared := plan.waiting()):
        matrix = _leaf(entries, n, shared)
    else:
        matrix = plan.decompose(entries)
    A, accuracy = matrix.core, matrix.core.accuracy
    if skew:
        error = skew / stacks.largest(a.data) * A.scale if matrix.scaling else skew
        accuracy += Accuracy.measured(error, A.scale)
    if roundoff := options.roundoff:
        accuracy = accuracy.with_noise(roundoff * A.off_diagonal_scale, A.scale)
    return matrix.with_core(replace(A, accuracy=accuracy))
