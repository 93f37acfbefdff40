"""A narrow band, which a decomposition also holds in the form that LAPACK takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning


@dataclass(frozen=True, eq=False)
class Band:
    """The matrix with A[i, j] = ``entries[upper + i - j, j]``. The corners are zero."""

    entries: Array
    upper: int

    @classmethod
    def from_entries(
        cls, n: int, rows: Array, columns: Array, values: Array
    ) -> Band | None:
        """Return the band that holds these entries, if it is narrow."""
        offsets = rows - columns
        if not values.all():
            keep = np.flatnonzero(values)
            offsets, columns, values = offsets[keep], columns[keep], values[keep]
        lower, upper = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
        if max(lower, upper) > tuning.NARROW_BAND:
            return None
        entries = np.zeros((lower + upper + 1, n), values.dtype)
        entries[upper + offsets, columns] = values
        return cls(entries, upper)

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.entries.shape[1]

    @property
    def lower(self) -> int:
        """The number of diagonals below the main one."""
        return len(self.entries) - 1 - self.upper

    @property
    def lower_half(self) -> Array:
        """The main diagonal and those below it, which describe a Hermitian band."""
        return self.entries[self.upper :]

    def one_norm(self) -> float:
        """Return the largest sum of magnitudes in a column, in bounded memory."""
        step = max(tuning.CHUNK_ENTRIES // len(self.entries), 1)
        starts = range(0, self.entries.shape[1], step)
        sums = (np.abs(self.entries[:, j : j + step]).sum(axis=0) for j in starts)
        return float(np.max([part.max() for part in sums]))

    def tosparse(self) -> sp.dia_array:
        """Return a sparse matrix that shares the entries."""
        count, n = self.entries.shape
        return sp.dia_array((self.entries, self.upper - np.arange(count)), (n, n))

    def with_entries(self, entries: Array) -> Band:
        """Return the band of the same shape with other entries."""
        return Band(entries, self.upper)

    def times(self, factor: complex) -> Band:
        """Return a multiple."""
        return self.with_entries(factor * self.entries)

    def conjugate(self) -> Band:
        """Return the complex conjugate."""
        return self.with_entries(self.entries.conj())

    def blocks(self, starts: Array, size: int) -> Array:
        """Return the diagonal blocks that begin at these rows."""
        out = np.zeros((len(starts), size, size), self.entries.dtype)
        for offset, diagonal in enumerate(self.entries, -self.upper):
            if len(starts) and (length := size - abs(offset)) > 0:
                row, column = max(offset, 0), max(-offset, 0)
                part = out[:, row : row + length, column : column + length]
                windows = sliding_window_view(diagonal, length)
                stacks.diagonals(part)[...] = windows[starts + column]
        return out

    def plus_diagonal(self, d: Array | complex) -> Band:
        """Return A + diag(d)."""
        entries = self.entries.astype(np.result_type(self.entries, d))
        entries[self.upper] += d
        return self.with_entries(entries)

    def rescaled(self, rows: Array, columns: Array) -> Band:
        """Return diag(rows) · A · diag(columns)."""
        padded = np.pad(rows, (self.upper, self.lower))
        factors = np.lib.stride_tricks.sliding_window_view(padded, len(rows))
        return self.with_entries(self.entries * factors * columns)

    def adjoint(self) -> Band:
        """Return Aᴴ."""
        entries, n = np.zeros_like(self.entries), self.entries.shape[1]
        for k, diagonal in enumerate(self.entries):
            before, after = max(k - self.upper, 0), max(self.upper - k, 0)
            length = max(n - before - after, 0)
            entries[-1 - k, before:][:length] = diagonal[after:][:length].conj()
        return Band(entries, self.lower)

    def plus(self, other: Band) -> Band:
        """Return the sum of two bands."""
        lower, upper = max(self.lower, other.lower), max(self.upper, other.upper)
        terms = (
            np.pad(x.entries, ((upper - x.upper, lower - x.lower), (0, 0)))
            for x in (self, other)
        )
        return Band(np.add(*terms), upper)

    def hermitian_part(self) -> Band:
        """Return (A + Aᴴ) / 2."""
        half = self.times(0.5)
        return half.plus(half.adjoint())
