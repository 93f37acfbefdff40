"""Sparse matrices, which are held exactly: on a tree, or waiting for one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._kernels import dispatch, stacks
from .._kernels.stacks import EPS, TINY, Array
from .._kernels.supernodal import Fill, pattern_of
from .._runtime import tuning
from .._runtime.errors import RankError
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.band import Band
from .._telescope.ordered import Ordered
from .._telescope.scaling import negligible
from .._telescope.scattered import Scattered, Shared
from .._telescope.telescope import Telescope, sparse_leaf
from .graph import TRIAL_LEAF_SIZE, Graph, leaf_size_for
from .options import CompressionOptions
from .ordering import Search
from .sparse_levels import Entries, decompose, equilibrated


def _paired(a: sp.csr_array) -> Entries:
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
    return Entries(rows, a.indices, a.data, mirrored)


def _entries(a: sp.csr_array, options: CompressionOptions) -> tuple[Entries, float]:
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
        return Entries(rows, columns, mean, mean), float(error.max())
    return entries, 0.0


def droppable_skew(a: sp.csr_array, options: CompressionOptions) -> float:
    """Return the norm of a skew part that is noise; or else infinity."""
    entries, skew = _entries(a, options)
    return skew if entries.mirrored is entries.values else np.inf


class _Plan:
    """The order and the tree for all matrices within one pattern, found on demand."""

    def __init__(
        self, entries: Entries, n: int, options: CompressionOptions, reorder: bool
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

    def decompose(self, entries: Entries) -> Ordered:
        """Put some entries on the tree."""
        (graph, order), n, options = self._choice, self._graph.n, self.options
        if order is not None:
            position = np.argsort(order)
            entries = entries._replace(
                rows=position[entries.rows], columns=position[entries.columns]
            )
        scaling = None
        if graph.hubs.any():
            entries, scaling = equilibrated(entries, n)
        band = Band.from_entries(n, *entries[:3])
        usual = graph.ranks.mean() if len(graph.ranks) else 0
        tree = options.tree(n, leaf_size_for(usual))
        A = decompose(entries, graph.hubs, tree, options.max_rank, band is not None)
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


def _leaf(entries: Entries, n: int, shared: Shared) -> Ordered:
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
