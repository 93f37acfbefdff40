"""Recompression: drop the directions of the bases that hardly couple."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._kernels import dispatch, stacks
from .._kernels.stacks import Array
from .._runtime.errors import check_rank
from .._runtime.progress import progress_bar
from .accuracy import Accuracy
from .blocks import Blocks, blockwise_runs
from .budget import node_cut
from .passes import couplings
from .telescope import Telescope, from_levels


def dominant_bases(
    rows: Blocks, columns: Blocks, cut: float, max_rank: int, advice: str = ""
) -> tuple[Blocks, Blocks, float]:
    """Return bases of equal rank for the ranges of `rows` and of `columns`.

    Singular values up to `cut` are dropped. The last result bounds the 2-norm of
    what that removes from either side on this level.
    """
    shared = columns is rows

    def truncate(*sides: Array) -> Iterator[list[Array]]:
        bases, values = zip(*map(dispatch.left_singular, sides), strict=True)
        sigma = np.max(values, axis=0)
        for run, rank in stacks.equal_rank_runs((sigma > cut).sum(axis=1)):
            check_rank(rank, max_rank, advice)
            dropped = sigma[run, rank : rank + 1].sum(axis=1).reshape(-1, 1, 1)
            yield [dropped, *(basis[run, :, :rank].copy() for basis in bases)]

    dropped, *bases = blockwise_runs(truncate, *([rows] if shared else [rows, columns]))
    return bases[0], bases[-1], stacks.frobenius(dropped.flat())


def compress(
    A: Telescope, cut: float, max_rank: int, label: str | None = None
) -> tuple[Telescope, float]:
    """Drop singular values up to `cut`, from the leaves up. Also return the error."""
    shared = A.hermitian
    row_weights = couplings(A.D, A.U)
    column_weights = row_weights if shared else couplings([D.H for D in A.D], A.V)
    levels, dropped = [], []
    left = right = Blocks([])
    with progress_bar(label, A.nodes) as advance:
        for level, (D, U, V) in enumerate(zip(A.D, A.U, A.V, strict=True)):
            if level:
                D, U = left @ D @ right.H, left @ U
                V = U if shared else right @ V
            rows = U @ row_weights[level]
            columns = rows if shared else V @ column_weights[level]
            new_U, new_V, lost = dominant_bases(rows, columns, cut, max_rank)
            left = (new_U.H @ U).paired()
            right = left if shared else (new_V.H @ V).paired()
            levels.append((D, new_U, new_V))
            dropped.append(lost)
            advance(len(D))
    return from_levels(levels, A.hermitian), 2 * stacks.frobenius(np.array(dropped))


def compress_to(
    A: Telescope, error: float, norm: float, max_rank: int, label: str | None = None
) -> Telescope:
    """Compress a matrix of 2-norm `norm` so that it moves by at most `error`."""
    result, lost = compress(A, node_cut(error, norm, A.nodes), max_rank, label)
    return replace(result, accuracy=A.accuracy + Accuracy.measured(lost, norm))
