"""Compression of a dense matrix, from the leaves up, in O(n² · rank)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._telescope import stacks
from .._telescope.blocks import Blocks
from .._telescope.compress import dominant_bases, node_cut
from .._telescope.products import multiply, operator_norm
from .._telescope.stacks import Array
from .._telescope.telescope import Telescope, from_levels, leaf_sizes, level_counts
from .common import Settings, even_split, refuse_high_rank

DEFAULT_LEAF_SIZE = 64
# The share of tol that the skew part of a Hermitian matrix may take.
_SKEW_SHARE = 0.75


def _norm(a: Array, steps: int = 4) -> float:
    return operator_norm(
        lambda x: a @ x, lambda x: (x.conj().T @ a).conj().T, len(a), steps
    )


def _take_diagonal_blocks(a: Array, sizes: Array) -> Blocks:
    """Return the diagonal blocks of `a`, and zero them there."""
    blocks = []
    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        view = a[start : start + size, start : start + size]
        blocks.append(view[None].copy())
        view[...] = 0
    return Blocks.gather(blocks)


def from_dense(
    a: Array, settings: Settings, norm: float = 0.0
) -> tuple[Telescope, float]:
    """Compress `a`, which is overwritten. Also return its norm.

    A positive `norm` is what `tol` is relative to, in place of the matrix's own.
    """
    tol, norm, skew = settings.tol, norm or _norm(a), 0.0
    hermitian = np.array_equal(a, a.conj().T)
    if not hermitian:
        mean = stacks.hermitian_part(a)
        skew = _norm(a - mean, steps=8)
        hermitian = skew <= max(_SKEW_SHARE * tol, 8 * stacks.EPS) * norm
        a, skew = (mean, skew) if hermitian else (a, 0.0)

    sizes = leaf_sizes(len(a), settings.leaf_size or DEFAULT_LEAF_SIZE)
    counts = level_counts(len(sizes))
    cut = node_cut(tol * norm - skew, norm, sum(counts))
    split = even_split(len(a), sizes[0])
    # Shuffled, any corner of the block between the two parts is a fair sample of it.
    rows_of, columns_of = (
        settings.rng.permutation(split),
        split + settings.rng.permutation(len(a) - split),
    )
    refuse_high_rank(
        lambda size: a[np.ix_(rows_of[:size], columns_of[:size])],
        4 * cut,
        settings.max_rank,
    )
    levels, dropped = [], []
    for _ in counts:
        D = _take_diagonal_blocks(a, sizes)
        rows = D.rows_of(a)
        columns = rows if hermitian else D.rows_of(np.ascontiguousarray(a.conj().T))
        U, V, lost = dominant_bases(rows, columns, cut, settings.max_rank)
        a = multiply(U.H, multiply(V.H, a.conj().T).conj().T)
        sizes = U.paired().sizes(1)
        levels.append((D, U, V))
        dropped.append(lost)
    error = skew + 2 * stacks.frobenius(np.array(dropped))
    return replace(from_levels(levels, hermitian), error=error), norm
