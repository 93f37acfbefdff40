"""Reading entries: blocks, and the whole matrix."""

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.progress import progress_bar
from .products import multiply
from .telescope import Telescope
from .tree import Tree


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
    rows = np.arange(A.tree.start(level, node), A.tree.start(level, node + 1))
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


def whole_rows(A: Telescope, rows: Array) -> Array:
    """Return A[rows], as a product with unit vectors that goes up their paths alone."""
    leaves, places = A.tree.locate(rows)
    order = np.argsort(leaves, kind="stable")
    nodes, places = leaves[order], places[order]
    terms: list[list[tuple[slice, Array, Array]]] = []
    x = np.zeros((len(rows), A.D[0].largest_shape[0]))
    x[np.arange(len(rows)), places] = 1
    for level, (D, U, _) in enumerate(A.levels):
        runs = stacks.constant_runs(nodes) if len(rows) else []
        mine = nodes[[run.start for run in runs]]
        above = A.D[min(level + 1, len(A.D) - 1)].largest_shape[0]
        lifted, starts = np.zeros((len(rows), above), A.dtype), np.cumsum(D.sizes(0))
        terms.append([])
        for run, node, top in zip(
            runs, mine.tolist(), U.offsets(mine).tolist(), strict=True
        ):
            basis = U.block(node)
            own, (size, rank) = x[run, : len(basis)], basis.shape
            lifted[run, top : top + rank] = own @ basis
            span = slice(starts[node] - size, starts[node])
            terms[-1].append((span, order[run], own @ D.block(node)))
        nodes, x = Tree.ancestors(nodes), lifted

    out = np.zeros((0, len(rows)), A.dtype)  # The adjoint, as V is then used as it is.
    for V, added in zip(A.V[::-1], terms[::-1], strict=True):
        out = multiply(V, out)
        for span, which, term in added:
            out[span, which] += stacks.adjoint(term)
    return stacks.adjoint(out)


def submatrix(A: Telescope, rows: Array, columns: Array) -> Array:
    """Return A[np.ix_(rows, columns)], visiting only the nodes that it touches."""
    if A.sparse is not None:
        return A.sparse[rows][:, columns].toarray()
    (rows, row_map), (columns, column_map) = (
        np.unique(indices, return_inverse=True) for indices in (rows, columns)
    )
    touched = len(np.unique(A.tree.locate(np.concatenate([rows, columns]))[0]))
    fewest = min(len(rows), len(columns))
    if not fewest:
        out = np.zeros((len(rows), len(columns)), A.dtype)
    elif fewest * A.nbytes < 8 * tuning.VISIT_COST * touched:
        if len(rows) < len(columns):
            out = whole_rows(A, rows)[:, columns]
        else:
            out = whole_rows(A.adjoint(), columns)[:, rows].conj().T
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
        p, q = rows - A.tree.start(0, node), columns - A.tree.start(0, node)
        out[...] = D if len(p) == len(q) == len(D) else D[np.ix_(p, q)]
        return U[p], V[q]
    child = Tree.first_descendants(node)
    middle = A.tree.start(level - 1, child + 1)
    i, j = int(np.searchsorted(rows, middle)), int(np.searchsorted(columns, middle))
    U1, V1 = _fill(A, level - 1, child, rows[:i], columns[:j], out[:i, :j])
    U2, V2 = _fill(A, level - 1, child + 1, rows[i:], columns[j:], out[i:, j:])
    r = U1.shape[1]
    out[:i, j:] = U1 @ D[:r, r:] @ V2.conj().T
    out[i:, :j] = U2 @ D[r:, :r] @ V1.conj().T
    return np.vstack([U1 @ U[:r], U2 @ U[r:]]), np.vstack([V1 @ V[:r], V2 @ V[r:]])
