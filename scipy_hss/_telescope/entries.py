"""Reading entries: single entries, blocks, and the whole matrix."""

from __future__ import annotations

import numpy as np

from .._runtime.progress import progress_bar
from . import stacks
from .blocks import CHUNK_ENTRIES, Blocks
from .products import matmat
from .stacks import Array
from .telescope import Telescope

# Visiting a node in Python takes as long as this many multiplications in a product.
_VISIT_COST = 50_000


def to_dense(A: Telescope, mirror: bool = True) -> Array:
    """Return the whole matrix, as the paper's Algorithm 1 does, but block by block.

    Without `mirror`, a Hermitian matrix comes out Hermitian only up to rounding.
    """
    with progress_bar("toarray" if mirror else None, A.nodes) as advance:
        dense, _ = dense_node(A, len(A.D) - 1, 0)
        if A.hermitian and mirror:
            _mirror(dense)
        advance(A.nodes)
    return dense


def dense_node(A: Telescope, level: int, node: int) -> tuple[Array, Array]:
    """Return a node's whole diagonal block, and its full row basis."""
    leaves = np.minimum(np.array([node, node + 1]) << level, len(A.D[0]))
    rows = np.arange(*A.leaf_starts[leaves])
    block = np.empty((len(rows), len(rows)), A.dtype)
    return block, _fill(A, level, node, rows, rows, block)[0]


def _mirror(a: Array) -> None:
    """Make a matrix exactly Hermitian, in place and a tile at a time."""
    tile = 256
    for start in range(0, len(a), tile):
        band = slice(start, start + tile)
        a[:start, band] = a[band, :start].conj().T
        corner = a[band, band]
        corner[...] = np.where(
            corner == corner.conj().T, corner, stacks.hermitian_part(corner)
        )


def _locate(A: Telescope, indices: Array) -> tuple[Array, Array]:
    """Return the leaf of each index, and its place there."""
    leaves = np.searchsorted(A.leaf_starts, indices, side="right") - 1
    return leaves, indices - A.leaf_starts[leaves]


def pointwise(A: Telescope, rows: Array, columns: Array) -> Array:
    """Return A[rows[k], columns[k]] for all k, in O(rank² log n) each."""
    out = np.zeros(len(rows), A.dtype)
    step = max(8 * CHUNK_ENTRIES // max(A.leaf_size, 2 * A.rank) ** 2, 1)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        out[part] = _pointwise(A, rows[part], columns[part])
    return np.where(rows == columns, out.real, out) if A.hermitian else out


def _pointwise(A: Telescope, rows: Array, columns: Array) -> Array:
    out, pending = np.zeros(len(rows), A.dtype), np.arange(len(rows))
    (p, i), (q, j) = _locate(A, rows), _locate(A, columns)
    unit = np.eye(A.D[0].largest_shape[0])
    x, y = unit[i], unit[j]
    for level, (D, U, V) in enumerate(zip(A.D, A.U, A.V, strict=True)):
        met = p == q
        out[pending[met]] = (x[met, None] @ D.take(p[met]) @ y[met, :, None].conj())[
            :, 0, 0
        ]
        if met.all():
            break
        pending, p, q = pending[~met], p[~met], q[~met]
        size = A.D[level + 1].largest_shape[0]
        x, y = _lift(U, p, x[~met], size), _lift(V, q, y[~met], size)
        p, q = p >> 1, q >> 1
    return out


def _lift(bases: Blocks, nodes: Array, x: Array, size: int) -> Array:
    """Express row vectors of `nodes` in the coordinates of their parents."""
    x = (x[:, None] @ bases.take(nodes))[:, 0]
    offsets = (nodes & 1) * bases.sizes(1, nodes & ~1)
    out = np.zeros((len(x), size + x.shape[1]), x.dtype)
    np.put_along_axis(out, offsets[:, None] + np.arange(x.shape[1]), x, axis=1)
    return out[:, :size]


def submatrix(A: Telescope, rows: Array, columns: Array) -> Array:
    """Return A[np.ix_(rows, columns)], visiting only the nodes that it touches."""
    (rows, row_map), (columns, column_map) = (
        np.unique(indices, return_inverse=True) for indices in (rows, columns)
    )
    touched = len(np.unique(_locate(A, np.concatenate([rows, columns]))[0]))
    thin = min(len(rows), len(columns))
    if not thin:
        out = np.zeros((len(rows), len(columns)), A.dtype)
    elif thin * A.nbytes < 8 * _VISIT_COST * touched:
        by_rows = len(rows) < len(columns)
        units = np.zeros((A.n, thin))
        units[rows if by_rows else columns, np.arange(thin)] = 1
        out = matmat(A, units, transpose=by_rows)
        out = out[columns].T if by_rows else out[rows]
    else:
        out = np.zeros((len(rows), len(columns)), A.dtype)
        _fill(A, len(A.D) - 1, 0, rows, columns, out)
    return out[np.ix_(row_map, column_map)]


def _fill(
    A: Telescope, level: int, node: int, rows: Array, columns: Array, out: Array
) -> tuple[Array, Array]:
    """Write a node's part of the block. Return its full bases' chosen rows."""
    if node >= len(A.D[level]):
        return np.zeros((0, 0)), np.zeros((0, 0))
    D, U, V = (part[level].block(node) for part in (A.D, A.U, A.V))
    if not len(rows) + len(columns):
        return U[:0], V[:0]
    if level == 0:
        i, j = rows - A.leaf_starts[node], columns - A.leaf_starts[node]
        out[...] = D if len(i) == len(j) == len(D) else D[np.ix_(i, j)]
        return U[i], V[j]
    middle = A.leaf_starts[min((2 * node + 1) << (level - 1), len(A.D[0]))]
    i, j = np.searchsorted(rows, middle), np.searchsorted(columns, middle)
    U1, V1 = _fill(A, level - 1, 2 * node, rows[:i], columns[:j], out[:i, :j])
    U2, V2 = _fill(A, level - 1, 2 * node + 1, rows[i:], columns[j:], out[i:, j:])
    r = U1.shape[1]
    out[:i, j:] = U1 @ D[:r, r:] @ V2.conj().T
    out[i:, :j] = U2 @ D[r:, :r] @ V1.conj().T
    return np.vstack([U1 @ U[:r], U2 @ U[r:]]), np.vstack([V1 @ V[:r], V2 @ V[r:]])
