"""The large entries of a matrix, found without visiting the small ones."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.limits import check_memory
from .._runtime.progress import progress_bar
from .blocks import Blocks, blockwise
from .products import matmat
from .telescope import Telescope
from .tree import Tree

# Entries per row that a result may have. Past this, and past a size that is harmless
# in any case, it is not sparse.
_MOST_PER_ROW, _HARMLESS = 8192, 2**25
# An entry with its indices, and their copies while the result is put together.
_BYTES_PER_ENTRY = 64
# Widens the bounds, so that rounding never prunes an entry that belongs.
_MARGIN = 1 + 1e-9


def _column_peaks(bases: Sequence[Blocks]) -> list[Blocks]:
    """Bound the entries in each column of every node's full basis, as (1, r) blocks."""

    def combine(below: Array, U: Array) -> Array:
        return np.minimum((below @ np.abs(U)).max(axis=1, keepdims=True, initial=0), 1)

    peaks = [
        blockwise(lambda U: np.abs(U).max(axis=1, keepdims=True, initial=0), bases[0])
    ]
    for U in bases[1:]:
        peaks.append(blockwise(combine, peaks[-1].paired(), U))
    return peaks


class _Search:
    """A descent through pairs of nodes (p, q), whose block of A is U_p B V_qᴴ."""

    def __init__(self, A: Telescope, drop_tol: float) -> None:
        self.A, self.drop_tol = A, drop_tol
        self.row_peaks = _column_peaks(A.U)
        self.column_peaks = self.row_peaks if A.V is A.U else _column_peaks(A.V)

    def run(
        self, advance: Callable[[int], object]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows, columns and values."""
        for level, D in enumerate(self.A.D):
            for nodes in self._batches(level, len(D)):
                diagonal = np.arange(len(D))[nodes]
                yield from self._open(level, diagonal, diagonal, D.take(diagonal))
                advance(len(diagonal))

    def _batches(self, level: int, count: int) -> Iterator[slice]:
        step = max(
            tuning.CHUNK_ENTRIES // max(self.A.D[level].largest_shape[0], 1) ** 2, 1
        )
        return (slice(start, start + step) for start in range(0, count, step))

    def _open(
        self, level: int, p: Array, q: Array, M: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the entries of blocks M, which are in the children's coordinates."""
        A = self.A
        if level == 0:
            k, i, j = np.nonzero(np.abs(M) > self.drop_tol)
            yield A.tree.starts()[p[k]] + i, A.tree.starts()[q[k]] + j, M[k, i, j]
            return
        level -= 1
        count, rank = len(A.D[level]), A.U[level].largest_shape[1]
        k = np.repeat(np.arange(len(p)), 4)
        p = (Tree.first_descendants(p)[:, None] + [0, 0, 1, 1]).reshape(-1)
        q = (Tree.first_descendants(q)[:, None] + [0, 1, 0, 1]).reshape(-1)
        exists = (p < count) & (q < count) & (p != q)
        k, p, q = k[exists], p[exists], q[exists]

        def coordinates(nodes: Array) -> Array:
            """Index each child's part of M; its padding points at a zero."""
            offsets = A.U[level].offsets(nodes)
            real = np.arange(rank) < A.U[level].sizes(1, nodes)[:, None]
            return np.where(real, offsets[:, None] + np.arange(rank), -1)

        M = np.pad(M, ((0, 0), (0, 1), (0, 1)))
        B = M[k[:, None, None], coordinates(p)[:, :, None], coordinates(q)[:, None]]
        size = np.abs(B)
        peaks = self.row_peaks[level].take(p), self.column_peaks[level].take(q)
        bound = (peaks[0] @ size @ peaks[1].swapaxes(1, 2))[:, 0, 0]
        large = _MARGIN * bound > self.drop_tol
        p, q, B = p[large], q[large], B[large]
        for part in self._batches(level, len(p)):
            U, V = A.U[level].take(p[part]), A.V[level].take(q[part])
            yield from self._open(
                level, p[part], q[part], U @ B[part] @ stacks.adjoint(V)
            )


def _check_count(count: float, n: int, drop_tol: float) -> None:
    advice = f"Raise drop_tol above {drop_tol:g}, or keep the matrix in HSS form."
    if count > max(_MOST_PER_ROW * n, _HARMLESS):
        raise ValueError(f"Over {_MOST_PER_ROW} entries a row are not sparse. {advice}")
    check_memory(_BYTES_PER_ENTRY * count, "The sparse matrix", advice)


def large_entries(A: Telescope, drop_tol: float) -> tuple[Array, Array, Array]:
    """Return rows, columns and values of the entries above `drop_tol` in magnitude."""
    # The sparsest of a few columns shows a hopeless request at once.
    units = np.zeros((A.n, 5))
    units[A.n * np.arange(1, 10, 2) // 11, np.arange(5)] = 1
    sparsest = np.count_nonzero(np.abs(matmat(A, units)) > drop_tol, axis=0).min()
    _check_count(float(sparsest) * A.n, A.n, drop_tol)

    found, count = [], 0
    with progress_bar("tosparse", A.nodes) as advance:
        for entries in _Search(A, drop_tol).run(advance):
            found.append(entries)
            count += len(entries[0])
            _check_count(count, A.n, drop_tol)
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return rows, columns, values.astype(A.dtype, copy=False)
