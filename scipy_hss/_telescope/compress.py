"""Recompression: drop the directions of the bases that hardly couple."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels import dispatch, stacks
from .._kernels.stacks import Array
from .._runtime.blas import blas_for
from .._runtime.errors import check_rank
from .._runtime.progress import progress_bar
from .._runtime.workers import thread_map
from .accuracy import Accuracy
from .bases import rebased
from .blocks import Blocks, blockwise_runs
from .budget import node_cut
from .passes import couplings
from .schedule import Spans, Stage, lowest_stage
from .telescope import Level, Telescope, from_levels
from .tree import Tree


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


class _Weights(NamedTuple):
    """The `couplings` of the block rows and of the block columns, on some levels."""

    rows: list[Blocks]
    columns: list[Blocks]

    @classmethod
    def of(cls, levels: list[Level], hermitian: bool, *top: Blocks) -> _Weights:
        D, U, V = zip(*levels, strict=True)
        rows = couplings(D, U, *top[:1])
        return cls(
            rows, rows if hermitian else couplings([x.H for x in D], V, *top[1:])
        )


def _truncate(
    levels: list[Level], weights: _Weights, count: int, cut: float, max_rank: int
) -> tuple[list[Level], list[float]]:
    """Truncate the first `count` levels. The next one gets their new coordinates."""
    levels, dropped, shared = list(levels), [], weights.columns is weights.rows
    for level in range(count):
        D, U, V = levels[level]
        rows = U @ weights.rows[level]
        columns = rows if shared else V @ weights.columns[level]
        new_U, new_V, lost = dominant_bases(rows, columns, cut, max_rank)
        levels[level] = D, new_U, new_V
        dropped.append(lost)
        if level + 1 < len(levels):
            left = new_U.H @ U
            right = left if shared else new_V.H @ V
            D, U, V = levels[level + 1]
            levels[level + 1] = rebased((D, U, U if shared else V), left, right)
    return levels, dropped


def compress_subtrees(
    stage: Stage,
    subtrees: Callable[[Spans], list[Level]],
    top: Telescope,
    cut: float,
    max_rank: int,
    label: str | None,
) -> tuple[Telescope, float]:
    """Compress a decomposition whose lower levels are formed task by task.

    The last level of `subtrees` is also the first of `top`.
    """
    height, levels = stage.levels[-1], top.levels
    weights, dropped = _Weights.of(levels, top.hermitian), []

    def task(spans: Spans) -> tuple[list[Level], list[float]]:
        part, outer = subtrees(spans), (side[0][spans[height]] for side in weights)
        return _truncate(
            part, _Weights.of(part, top.hermitian, *outer), height, cut, max_rank
        )

    nodes = (
        sum(Tree.span(slice(0, stage.total), up).stop for up in range(height))
        + top.nodes
    )
    with progress_bar(label, nodes) as advance:
        parts = []
        for part, lost in thread_map(task, stage.tasks() if height else ()):
            parts.append(part)
            dropped += lost
            advance(sum(len(D) for D, *_ in part[:-1]))
        lower = [_joined(level) for level in zip(*parts, strict=True)]
        levels, lost = _truncate(
            [*lower[-1:], *levels[bool(lower) :]], weights, len(levels), cut, max_rank
        )
        advance(top.nodes)
    return from_levels(lower[:-1] + levels, top.hermitian), 2 * stacks.frobenius(
        np.array(dropped + lost)
    )


def _joined(parts: tuple[Level, ...]) -> Level:
    D, U, V = zip(*parts, strict=True)
    bases = Blocks.join(U)
    return Blocks.join(D), bases, bases if U[0] is V[0] else Blocks.join(V)


def compress(
    A: Telescope, cut: float, max_rank: int, label: str | None = None
) -> tuple[Telescope, float]:
    """Drop singular values up to `cut`, from the leaves up. Also return the error."""
    stage = lowest_stage(A)
    top = from_levels(A.levels[stage.levels[-1] :], A.hermitian)
    with blas_for(2 * A.rank):
        return compress_subtrees(stage, A.part, top, cut, max_rank, label)


def compress_to(
    A: Telescope, error: float, norm: float, max_rank: int, label: str | None = None
) -> Telescope:
    """Compress a matrix of 2-norm `norm` so that it moves by at most `error`."""
    result, lost = compress(A, node_cut(error, norm, A.nodes), max_rank, label)
    return replace(result, accuracy=A.accuracy + Accuracy.measured(lost, norm))
