"""Compression of a dense matrix, from the leaves up, in O(n² · rank)."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import bandwidth

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._runtime.errors import RankError
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.algebra import with_diagonal_added
from .._telescope.blocks import Blocks
from .._telescope.budget import node_cut
from .._telescope.compress import dominant_bases
from .._telescope.ordered import Ordered
from .._telescope.products import multiply
from .._telescope.scaling import Magnitudes
from .._telescope.scaling.negligible import is_damped
from .._telescope.telescope import Telescope, from_levels
from .linear_map import Operator
from .noise import Noise, above_noise, find_noise, unit_roundoff
from .options import Compressed, CompressionOptions, meets, refuse_high_rank, with_error
from .seriation import find_order
from .sparse import from_sparse

# Up to this many diagonals on either side, an array is taken exactly, as a band.
_FEW_DIAGONALS = 8
# Rows whose skew part is below this share are scaled as their columns are.
_NEARLY_HERMITIAN = 1e-2
# Noise goes by the whole norm, up to this multiple of that without the diagonal.
_APART = 64.0
# Rows that may be mere rounding may multiply the rank by this, and then add this much.
_DOUBTFUL_GROWTH, _DOUBTFUL_RANK = 4, 128


def _norm(a: Array, steps: int = 4) -> float:
    return Operator.of_array(a).norm(steps)


def _distance(a: Array, A: Ordered) -> float:
    return Operator.of_array(a).distance(A, steps=6)


def _take_diagonal_blocks(a: Array, sizes: Array) -> Blocks:
    """Return the diagonal blocks of `a`, and zero them there."""
    blocks = []
    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        view = a[start : start + size, start : start + size]
        blocks.append(view[None].copy())
        view[...] = 0
    return Blocks.gather(blocks)


def _compress(
    given: Array, options: CompressionOptions, norm: float, noise: float
) -> tuple[Telescope, float]:
    a, tol, skew = np.array(given, order="C"), options.tol, 0.0
    hermitian = np.array_equal(a, a.conj().T)
    if not hermitian:
        mean = stacks.hermitian_part(a)
        skew = _norm(a - mean, steps=8)
        # A shift or a penalty inflates the norm, and must not hide a skew part.
        apart = min(norm, _APART * _norm(a - np.diag(a.diagonal())))
        allowed = max(budget.SKEW_SHARE * tol * apart, 8 * stacks.EPS * norm)
        hermitian = skew <= max(allowed, 2 * budget.NOISE_CUT * noise)
        hermitian &= options.tol_is_given or not is_damped(a.diagonal(), skew)
        a, skew = (mean, skew) if hermitian else (a, 0.0)

    tree = options.tree(len(a), tuning.LEAF_SIZE)
    sizes, counts = tree.leaf_sizes, tree.counts
    cut = max(node_cut(tol * norm - skew, norm, sum(counts)), budget.NOISE_CUT * noise)
    split = tree.even_split()
    # Shuffled, any corner of the block between the two parts is a fair sample of it.
    rows_of = options.rng.permutation(split)
    columns_of = split + options.rng.permutation(len(a) - split)
    refuse_high_rank(
        lambda size: a[np.ix_(rows_of[:size], columns_of[:size])],
        4 * cut + noise * np.sqrt(len(a)),
        options.max_rank,
    )
    levels, dropped = [], []
    with progress_bar("from_dense", sum(counts)) as advance:
        for count in counts:
            D = _take_diagonal_blocks(a, sizes)
            rows = D.rows_of(a)
            columns = rows if hermitian else D.rows_of(np.ascontiguousarray(a.conj().T))
            U, V, lost = dominant_bases(rows, columns, cut, options.max_rank)
            a = multiply(U.H, multiply(V.H, a.conj().T).conj().T)
            sizes = U.paired().sizes(1)
            levels.append((D, U, V))
            dropped.append(lost)
            advance(count)
    A = from_levels(levels, hermitian)
    error = skew + 2 * stacks.frobenius(np.array(dropped))
    if noise:  # That bound lets all nodes' losses line up, which noise never does.
        error = min(error, _distance(given, Ordered(A)))
    return with_error(A, error, norm), norm


def _noise(a: Array, tol: float, norm: float) -> Noise:
    cut = node_cut(tol * norm, norm, 2 * len(a) // tuning.LEAF_SIZE + 1)
    return find_noise(lambda i, j: a[np.ix_(i, j)], len(a), cut / budget.NOISE_CUT)


def compress_dense(
    a: Array, options: CompressionOptions, norm: float = 0.0
) -> tuple[Telescope, float]:
    """Compress `a` in the norm. Also return that.

    A positive `norm` is what `tol` is relative to, in place of the matrix's own.
    """
    norm = norm or _norm(a)
    build = partial(_compress, a, options, norm)
    return above_noise(build, _noise(a, options.tol, norm), len(a), norm, options)


def _in_own_units(a: Array, options: CompressionOptions) -> Compressed | None:
    """Compress a matrix with uneven rows or columns, so that small ones keep digits."""
    apart, diagonal = np.abs(a), a.diagonal()
    np.fill_diagonal(apart, 0)
    skew = np.abs(a - a.conj().T).sum(axis=1)
    symmetric = bool(np.all(skew <= _NEARLY_HERMITIAN * apart.sum(axis=1)))
    units = Magnitudes.of_matrix(apart, symmetric).units(diagonal, apart=apart)
    if units is None:
        return None
    if np.count_nonzero(a) <= (2 * _FEW_DIAGONALS + 1) * len(a):
        return Compressed.exact(from_sparse(sp.csr_array(a), options, reorder=False))
    b = units.scaling.of_dense(a) if units.scaling else a.copy()
    diagonal = b.diagonal().copy()
    np.fill_diagonal(b, units.capped(diagonal))
    norm, scaled_norm = _norm(a), _norm(b)
    growth = units.scaling.inverse().largest if units.scaling else 1.0
    tol = options.tol * min(norm / (growth * scaled_norm), 1.0)
    noise = _noise(b, tol, scaled_norm)
    relaxed = replace(options, tol=tol, tol_is_given=False)
    # Small rows without structure may be only the rounding of the large ones.
    least = min(np.abs(a).max(axis=axis).min() for axis in (0, 1))
    limit = max(budget.CHECK_FLOOR, unit_roundoff(a)) * norm
    if noise.level == np.inf and least <= limit:
        rank = _DOUBTFUL_GROWTH * compress_dense(a, options)[0].rank + _DOUBTFUL_RANK
        relaxed = replace(relaxed, max_rank=min(rank, options.max_rank))
    build = partial(_compress, b, relaxed, scaled_norm)
    B, _ = above_noise(build, noise, len(b), scaled_norm, relaxed)
    B = with_diagonal_added(B, diagonal - units.capped(diagonal))
    matrix = Ordered(B, scaling=units.scaling)
    error = min(growth * B.accuracy.total, 2 * _distance(a, matrix))
    limit = (
        16 * B.accuracy.precision * norm
        if B.accuracy.noise and not options.tol_is_given
        else 0
    )
    if meets(error, norm, options.tol) or error <= limit:
        return Compressed(matrix, error, norm)
    # Rounding in these units spoils the norm, as in the zero block of a saddle point.
    is_free = not (options.tol_is_given or options.leaves)
    if diagonal.all() or not is_free or len(a) > tuning.LARGEST_DENSE:
        return None
    return Compressed.of(*_compress(a, replace(options, leaves=len(a)), norm, 0.0))


def from_dense(a: Array, options: CompressionOptions, reorder: bool) -> Compressed:
    """Compress an array; in a better order, if one is wanted and found."""
    order, width = None, max(bandwidth(a))
    if reorder and width > _FEW_DIAGONALS:
        with serial_blas:
            order = find_order(a, options.tol)
    if order is None:
        return _in_given_order(a, width, options)
    a = a[np.ix_(order, order)]
    result = _in_given_order(a, max(bandwidth(a)), options)
    return result._replace(matrix=replace(result.matrix, order=order))


def _in_given_order(a: Array, width: int, options: CompressionOptions) -> Compressed:
    """Compress an array of this bandwidth, or take it exactly if that is narrow."""
    if width <= min(_FEW_DIAGONALS, len(a) // 8):
        with suppress(RankError):
            exact = from_sparse(sp.csr_array(a), options, reorder=False)
            # A tol that was asked for may cover a skew part in the norm alone.
            if (
                exact.hermitian
                or not options.tol_is_given
                or _norm(a - a.conj().T)
                > options.tol * _norm(a - np.diag(a.diagonal()))
            ):
                return Compressed.exact(exact)
    with suppress(RankError):
        if result := _in_own_units(a, options):
            return result
    return Compressed.of(*compress_dense(a, options))
