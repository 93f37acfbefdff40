"""Toeplitz matrices, whose entries and products are both cheap."""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.sparse as sp

from .._kernels.stacks import Array
from .._runtime.blas import serial_blas
from .._telescope import budget
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.telescope import Telescope
from .kernel import Sampler
from .linear_map import Operator
from .noise import above_noise
from .operator import from_operator
from .options import (
    Compressed,
    CompressionOptions,
    is_amplified_noise,
    meets,
    with_error,
)
from .sparse import from_sparse

# With no more nonzero diagonals than this, the matrix is held exactly.
_FEW_DIAGONALS = 33
_BATCH = 16


def _operator(diagonals: Array) -> Operator:
    """Return products by FFT, for A[i, j] = diagonals[n − 1 + i − j]."""
    n, real = (len(diagonals) + 1) // 2, not np.iscomplexobj(diagonals)
    length = scipy.fft.next_fast_len(len(diagonals), real)
    forward, back = (
        (scipy.fft.rfft, scipy.fft.irfft) if real else (scipy.fft.fft, scipy.fft.ifft)
    )
    symbol = forward(np.roll(np.pad(diagonals, (0, length - len(diagonals))), 1 - n))

    def convolve(symbol: Array, x: Array) -> Array:
        batches = (x[:, i : i + _BATCH].T for i in range(0, x.shape[1], _BATCH))
        return np.vstack(
            [back(symbol * forward(b, length), length)[:, :n] for b in batches]
        ).T

    return Operator(
        n, lambda x: convolve(symbol, x), lambda x: convolve(symbol.conj(), x)
    )


def from_toeplitz(column: Array, row: Array, options: CompressionOptions) -> Compressed:
    """Compress a Toeplitz matrix.

    Sampling entries is the faster way. Products check the result on the whole
    matrix, and build it anew if the samples missed something, such as a lone lag.
    """
    n, diagonals = len(column), np.concatenate([row[:0:-1], column])
    nonzero = np.flatnonzero(diagonals)
    if len(nonzero) <= _FEW_DIAGONALS:
        bands = np.broadcast_to(diagonals[nonzero, None], (len(nonzero), n))
        a = sp.dia_array((bands, n - 1 - nonzero), shape=(n, n)).tocsr()
        return Compressed.exact(from_sparse(a, options, reorder=True))

    op = _operator(diagonals)

    def build(noise: float) -> tuple[Telescope, float]:
        A, norm = sampler.build(noise, attempts=1)
        A = compress_to(
            A, budget.TOEPLITZ_SHARE * options.tol * norm, norm, options.max_rank
        )
        A = with_error(A, op.distance(Ordered(A)), norm)
        at_noise = is_amplified_noise(A.accuracy.total, noise, n)
        if meets(A.accuracy.total, norm, options.tol) or (
            at_noise and 8 * noise > options.tol * norm
        ):
            return A, norm
        # Products also average out noise, which a skeleton's few entries cannot.
        other = from_operator(op, options, None, noise=noise)
        return min((A, norm), other, key=lambda found: found[0].accuracy.total)

    with serial_blas:
        sampler = Sampler(
            lambda rows, columns: diagonals[(n - 1 + rows)[:, None] - columns],
            np.arange(n, dtype=float)[:, None],
            replace(options, tol=budget.TOEPLITZ_SHARE * options.tol),
        )
        return Compressed.of(
            *above_noise(build, sampler.noise(), n, sampler.norm, options)
        )
