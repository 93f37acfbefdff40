"""A = L D U of a sparse matrix, without pivoting, in an order that keeps L sparse.

The compiled factors can also be inverted on their own pattern. Their twin is SuperLU.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu, splu, spsolve_triangular

from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._runtime.limits import check_memory
from .._runtime.workers import checkpoint
from . import backend
from .stacks import Array

_NO_PIVOTING: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}
# All that this overwrites is the diagonal, with the ones that it has.
_substitute = partial(spsolve_triangular, overwrite_A=True, unit_diagonal=True)
# Rows with more entries than this multiple of √n make minimum degree slow, and go last.
_DENSE_ROW = 10


def pattern_of(a: sp.csr_array) -> sp.csr_array:
    """Return the symmetric pattern of a matrix, with its whole diagonal."""
    ones = sp.csr_array((np.ones(a.nnz, bool), a.indices, a.indptr), a.shape)
    return sp.csr_array(ones + ones.T + sp.eye_array(a.shape[0], dtype=bool))


def rows_of(a: sp.csr_array) -> Array:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(a.shape[0]), np.diff(a.indptr))


def _minimum_degree(pattern: sp.csr_array) -> Array:
    """Return SuperLU's order. It comes with factors, so these drop all they can."""
    degrees = np.diff(pattern.indptr)
    is_dense = degrees > _DENSE_ROW * np.sqrt(len(degrees))
    if len(rest := np.flatnonzero(~is_dense)):
        part = pattern[rest][:, rest] if is_dense.any() else pattern
        dominant = sp.csc_array(part.T + sp.diags_array(1.0 * degrees[rest]))
        found = spilu(dominant, np.inf, 1, panel_size=1, relax=1, **_NO_PIVOTING)
        rest = rest[np.argsort(found.perm_c)]
    return np.append(rest, np.flatnonzero(is_dense))


class Fill:
    """Where the factors have entries, for any matrix within the pattern of `a`.

    Attributes
    ----------
    order : ndarray
        The rows in the order of elimination.
    size : int
        The number of values that one triangle takes.
    stages : list of (int, int)
        Runs of supernodes, each short enough for an interrupt to wait for it.
    """

    def __init__(self, a: sp.csr_array) -> None:
        pattern = pattern_of(a)
        self.order = _minimum_degree(pattern).astype(np.intp)
        parts = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
        self.structure, self.size, work = backend.lanes.analyse(*parts, self.order)
        steps = np.diff(np.cumsum(work) // tuning.SPARSE_STAGE_WORK, prepend=-1)
        starts = [*np.flatnonzero(steps).tolist(), len(work)]
        self.stages = list(zip(starts, starts[1:], strict=False))
        self.diagonal = self.locate(*[np.arange(a.shape[0])] * 2)
        self._last = a.indptr[:0], a.indices[:0], self.order[:0]

    def locate(self, rows: Array, columns: Array) -> Array:
        """Return where entries are among the values of both triangles, or −1."""
        places = np.empty(len(rows), np.intp)
        rows, columns = (np.ascontiguousarray(x, np.intp) for x in (rows, columns))
        backend.lanes.locate(self.structure, rows, columns, places)
        return places

    def places_of(self, a: sp.csr_array) -> Array:
        """Do the same for a matrix's entries, which as a rule are the last one's."""
        *last, places = self._last
        if not all(map(np.array_equal, last, (a.indptr, a.indices))):
            places = self.locate(rows_of(a), a.indices)
            self._last = a.indptr, a.indices, places
        return places


class LDU:
    """The compiled factors. If A is `symmetric`, real or not, U is the transpose of L.

    Attributes
    ----------
    pivots : ndarray
        From a zero one on, they may be anything.
    """

    sign = 1

    def __init__(self, a: sp.csr_array, fill: Fill, symmetric: bool) -> None:
        self._fill, shape = fill, (1 if symmetric else 2, fill.size)
        check_memory(
            shape[0] * fill.size * a.dtype.itemsize,
            "The sparse factors of this matrix",
            "Use an iterative solver from scipy.sparse.linalg.",
        )
        self._values = np.zeros(shape, a.dtype)
        self._values.put(fill.places_of(a), a.data, mode="wrap")
        self._pass(invert=False)
        self.pivots = self._values.take(fill.diagonal)

    def _pass(self, invert: bool) -> None:
        with serial_blas:
            for stage in self._fill.stages[:: -1 if invert else 1]:
                checkpoint()
                structure = self._fill.structure
                backend.lanes.sparse_pass(structure, self._values, invert, *stage)

    def solve(self, b: Array, transpose: bool) -> Array:
        """Return A⁻¹ b or A⁻ᵀ b, for b of shape (n, k) and of the matrix's type."""
        fill, x = self._fill, np.empty(b.shape, b.dtype)
        with serial_blas:
            for first in range(0, b.shape[1], tuning.SPARSE_COLUMNS):
                columns = slice(first, first + tuning.SPARSE_COLUMNS)
                part = np.ascontiguousarray(b[:, columns].take(fill.order, axis=0))
                backend.lanes.sparse_solve(
                    fill.structure, self._values, transpose, part
                )
                x[fill.order, columns] = part
        return x

    def largest_multiplier(self) -> float:
        """Return about the largest entry of L and U, without their diagonals."""
        self._values[:, self._fill.diagonal] = 0
        size = max(-(parts := self._values.view(float)).min(), parts.max())
        self._values.put(self._fill.diagonal, self.pivots)
        return float(size)

    def inverse_entries(self, rows: Array, columns: Array) -> Array | None:
        """Return some entries of A⁻¹, if the factors have them. That spoils these."""
        if (places := self._fill.locate(rows, columns)).min() < 0:
            return None
        self._pass(invert=True)
        return self._values.take(places, mode="wrap")


def _parity(order: Array) -> int:
    """Return the number of exchanges that make a permutation, up to an even one."""
    n = len(order)
    graph = sp.csr_array((np.ones(n), order, np.arange(n + 1)), (n, n))
    return n - connected_components(graph, directed=False)[0]


class SuperLU:
    """SciPy's factors, with the same interface. They may pivot by rows.

    They are copied out, as SciPy's object leaks if another thread frees it.

    Attributes
    ----------
    pivots : ndarray
        All are zero if the factorization has failed.
    sign : int
        What the exchanges do to the determinant.
    """

    def __init__(self, a: sp.csr_array, pivoting: bool) -> None:
        self.pivots, self.nbytes = np.zeros(a.shape[0], a.dtype), 0
        try:
            lu = splu(sp.csc_array(a), **({} if pivoting else _NO_PIVOTING))
        except RuntimeError:  # It is exactly singular.
            return
        self._orders = lu.perm_r.copy(), lu.perm_c.copy()
        if pivoting or np.array_equal(*self._orders):
            self.pivots = lu.U.diagonal()
            self.sign = (-1) ** sum(map(_parity, self._orders))
            with np.errstate(all="ignore"):
                self._sides = (
                    lu.L,
                    sp.csc_array(lu.U.T @ sp.diags_array(1 / self.pivots)),
                )
            for side in self._sides:
                side.sort_indices()
                self.nbytes += side.data.nbytes + side.indices.nbytes

    def solve(self, b: Array, transpose: bool) -> Array:
        """Return A⁻¹ b or A⁻ᵀ b, for b of shape (n, k) and of the matrix's type."""
        step, x = -1 if transpose else 1, np.empty_like(b)
        (first, second), (rows, columns) = self._sides[::step], self._orders[::step]
        x[rows] = b
        x = _substitute(first, x, lower=True) / self.pivots[:, None]
        return _substitute(second.T, x, lower=False)[columns]
