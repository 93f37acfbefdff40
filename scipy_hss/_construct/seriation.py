"""An order for the rows of a dense matrix, found from its entries alone."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .._kernels import stacks
from .._kernels.stacks import TINY, Array
from .._runtime.errors import RankError
from .._telescope import budget
from .._telescope.tree import Tree
from .bisection import bisect, least_cuts
from .graph import TRIAL_LEAF_SIZE, Graph
from .ordering import LOW_RANK, MARGIN, Search

# Maps a row's number to how close all rows are to it.
Closeness: TypeAlias = Callable[[int], Array]

# Orders are compared on three nodes of at most this size. No order is sought for a
# matrix with fewer than four nodes of the second size.
_NODE, _LEAST_NODE = 192, 48
# Ranks are also counted at this multiple of the largest singular value, above noise.
_COARSE = 1e-4
# A row is joined to this many others in the graph of a dense matrix.
_NEIGHBOURS = 8
# A matrix with no more than this many nonzero entries in a row has a graph of its own.
_SPARSE = 64


def _units(a: Array) -> Array:
    """Return factors for the rows and columns that even out the diagonal, if any do."""
    diagonal = np.abs(a.diagonal())
    if not diagonal.min() > TINY * diagonal.max():
        return np.ones(len(a))
    return np.sqrt(diagonal.min() / diagonal)


def _rank(a: Array, order: Array, tol: float, mixing: Array) -> float:
    """Estimate the rank of a node in some order. `mixing` is Gaussian, (2n, size)."""
    n, size, units, ranks = len(a), mixing.shape[1], _units(a), []
    for start in (n // 8, n // 2, n - n // 8 - size):
        rows = order[start : start + size]
        sides = np.hstack([a[rows], a[:, rows].conj().T]) * units[rows, None]
        sides *= np.tile(units, 2)
        sides[:, rows] = sides[:, n + rows] = 0
        unit = max(stacks.largest(sides), TINY)
        values = np.linalg.svdvals(sides / unit @ mixing)
        fine = max(tol, budget.CHECK_FLOOR) * values[0]
        ranks += [
            np.count_nonzero(values > x) for x in (fine, max(fine, _COARSE * values[0]))
        ]
    return float(np.sqrt(np.mean(ranks[::2]) * np.mean(ranks[1::2])))


def _is_local(a: Array) -> bool:
    """Tell whether most rows have their largest entry, off the diagonal, beside it."""
    rows = np.arange(0, len(a), len(a) // 32)
    sizes = np.abs(a[rows]) + np.abs(a[:, rows].T)
    sizes[np.arange(len(rows)), rows] = 0
    beside = np.take_along_axis(
        sizes, (rows[:, None] + np.array([-1, 1])) % len(a), 1
    ).max(axis=1)
    return bool(np.mean(beside >= sizes.max(axis=1)) > 0.5)


def _measures(a: Array) -> Iterator[Closeness]:
    """Yield what may fall with distance: entries, scaled ones, and negated ones."""
    yield lambda i: np.abs(a[i])
    if (units := _units(a)).min() < 0.99:
        yield lambda i: np.abs(a[i]) * units * units[i]
    if np.median(np.abs(a.diagonal())) < np.abs(a[0]).mean():
        yield lambda i: -np.abs(a[i])


def _chain(closeness: Closeness, n: int, start: int) -> Array:
    """Visit the closest unvisited row each time, as Prim's spanning tree does.

    From an end of points on a line, that sorts them. From elsewhere, it ends on an end.
    """
    order, best, visited = np.empty(n, int), np.full(n, -np.inf), np.zeros(n)
    for step in range(n):
        order[step], visited[start], best[start] = start, -np.inf, -np.inf
        np.maximum(best, closeness(start) + visited, out=best)
        start = int(best.argmax())
    return order


def _graph(pattern: sp.sparray) -> Graph:
    n, both = pattern.shape[0], sp.coo_array(pattern + pattern.T)
    apart = both.row != both.col
    tree = Tree.uniform(n, TRIAL_LEAF_SIZE)
    return Graph(tree, both.row[apart], both.col[apart], np.zeros(n, bool))


def _orders(closeness: Closeness, n: int) -> Iterator[Array]:
    """Yield an order for points on a line, then one for more dimensions."""
    yield (order := _chain(closeness, n, int(_chain(closeness, n, 0)[-1])))
    nearest = [
        np.argpartition(closeness(i), -_NEIGHBOURS)[-_NEIGHBOURS:] for i in range(n)
    ]
    where = np.arange(n).repeat(_NEIGHBOURS), np.concatenate(nearest)
    graph = _graph(sp.csr_array((np.ones(len(where[0])), where), (n, n)))
    with least_cuts() as split:
        refined = bisect(split, [graph], order, n)
    if refined is not None:
        yield refined


def find_order(a: Array, tol: float) -> Array | None:
    """Return an order whose ranks at `tol` are well below those of the given one."""
    n = len(a)
    if n < 4 * _LEAST_NODE:
        return None
    if np.count_nonzero(a) <= min(_SPARSE, n // 8) * n:
        with suppress(RankError):
            return Search(_graph(sp.csr_array(a != 0)), True, n).finish()[1]
    size = min(_NODE, n // 4)
    mixing = stacks.gaussian(2 * n, size)
    given = _rank(a, np.arange(n), tol, mixing)
    if given <= LOW_RANK or (_is_local(a) and given < size / 2):
        return None
    best, least = None, MARGIN * given
    for closeness in _measures(a):
        for order in _orders(closeness, n):
            if (rank := _rank(a, order, tol, mixing)) < least:
                best, least = order, rank
            if least <= LOW_RANK:
                return best
    return best
