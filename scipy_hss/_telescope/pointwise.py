"""Scattered entries. Each row climbs the tree once, however many entries it has."""

from typing import NamedTuple

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning
from .blocks import Blocks
from .telescope import Telescope
from .tree import Tree


class _Rows(NamedTuple):
    """Rows of the full bases of `nodes`, in order, padded with zeros."""

    nodes: Array
    vectors: Array

    def take(self, which: Array) -> tuple["_Rows", Array]:
        """Return some rows once each, and where each of `which` is among them."""
        wanted = np.zeros(len(self.nodes), bool)
        wanted[which] = True
        kept = self if wanted.all() else _Rows(self.nodes[wanted], self.vectors[wanted])
        return kept, (np.cumsum(wanted) - 1)[which]

    def times(
        self, bases: Blocks, parents: Blocks, of_sibling: bool = False
    ) -> "_Rows":
        """Multiply by the parents' blocks, or by their columns for the other child."""
        runs = stacks.constant_runs(self.nodes)
        rows, columns = parents.largest_shape
        width = bases.largest_shape[1] if of_sibling else columns
        out = np.zeros(
            (len(self.nodes), width), np.result_type(self.vectors, parents.dtype)
        )
        alone = len(self.nodes) * rows * columns > tuning.VISIT_COST // 16 * len(runs)
        nodes = self.nodes[[run.start for run in runs]] if alone else self.nodes
        top = bases.offsets(nodes)
        ranks = bases.sizes(1, nodes)
        above = Tree.ancestors(nodes)
        left = ranks * (nodes < Tree.siblings(nodes)) * of_sibling
        if alone:
            for run, node, i, rank, j in zip(
                runs, above, top, ranks, left, strict=True
            ):
                block = parents.block(node)[i : i + rank, j : j + width]
                out[run, : block.shape[1]] = self.vectors[run, :rank] @ block
            return _Rows(Tree.ancestors(self.nodes), out)
        step = max(8 * tuning.CHUNK_ENTRIES // max(rows * columns, 1), 1)
        for first in range(0, len(nodes), step):
            part = slice(first, first + step)
            x = _shifted(self.vectors[part], -top[part], rows)
            product = (x[:, None] @ parents.take(above[part]))[:, 0]
            out[part] = _shifted(product, left[part], width)
        return _Rows(above, out)


def _shifted(x: Array, by: Array, width: int) -> Array:
    """Return x[k, by[k] : by[k] + width] for all k, with zeros beyond its ends."""
    columns = by[:, None] + np.arange(width)
    columns[(columns < 0) | (columns >= x.shape[1])] = -1
    return np.take_along_axis(np.pad(x, ((0, 0), (0, 1))), columns, axis=1)


def _leaf_rows(A: Telescope, bases: Blocks, indices: Array) -> tuple[_Rows, Array]:
    unique, where = np.unique(indices, return_inverse=True)
    nodes, places = A.tree.locate(unique)
    vectors = np.zeros((len(nodes), bases.largest_shape[1]), bases.dtype)
    for stack, mine, own in bases.by_stack(nodes):
        vectors[mine, : stack.shape[2]] = stack[own, places[mine]]
    return _Rows(nodes, vectors), where


def _across_leaves(A: Telescope, rows: Array, columns: Array, apart: Array) -> Array:
    """Return the entries whose leaves meet `apart` levels up."""
    out, pending = np.empty(len(rows), A.dtype), np.arange(len(rows))
    if shared := A.V is A.U:
        x, both = _leaf_rows(A, A.U[0], np.append(rows, columns))
        y, (i, j) = x, np.split(both, 2)
    else:
        (x, i), (y, j) = _leaf_rows(A, A.U[0], rows), _leaf_rows(A, A.V[0], columns)
    for level in range(1, len(A.D)):
        if (met := apart[pending] == level).any():
            left, where = x.take(i[met])
            coupled = left.times(A.U[level - 1], A.D[level], of_sibling=True).vectors
            out[pending[met]] = np.einsum(
                "ij,ij->i", coupled[where], y.vectors[j[met]].conj()
            )
        pending, i, j = pending[~met], i[~met], j[~met]
        if not len(pending):
            break
        if shared:
            x, both = x.take(np.append(i, j))
            y = x = x.times(A.U[level - 1], A.U[level])
            i, j = np.split(both, 2)
        else:
            (x, i), (y, j) = x.take(i), y.take(j)
            x = x.times(A.U[level - 1], A.U[level])
            y = y.times(A.V[level - 1], A.V[level])
    return out


def pointwise(A: Telescope, rows: Array, columns: Array) -> Array:
    """Return A[rows[k], columns[k]] for all k, in O(rank² log n) for each row."""
    if A.sparse is not None and len(rows):
        return A.sparse[rows, columns]
    mirrored = (rows > columns) & A.hermitian  # One triangle touches half as many rows.
    rows, columns = np.where(mirrored, columns, rows), np.where(mirrored, rows, columns)
    (p, i), (q, j) = A.tree.locate(rows), A.tree.locate(columns)
    out, apart = np.empty(len(rows), A.dtype), Tree.generations_apart(p, q)
    order = np.lexsort((p, apart > 0))
    inside, outside = np.split(order, [np.count_nonzero(apart == 0)])
    for stack, mine, own in A.D[0].by_stack(p[inside]):
        out[inside[mine]] = stack[own, i[inside[mine]], j[inside[mine]]]
    step = tuning.POINTWISE_ENTRIES // max(A.rank, 1) + 1
    for first in range(0, len(outside), step):
        part = outside[first : first + step]
        out[part] = _across_leaves(A, rows[part], columns[part], apart[part])
    if A.hermitian and A.dtype == complex:
        return np.where(rows == columns, out.real, np.where(mirrored, out.conj(), out))
    return out
