"""The product of two decompositions on one tree.

With A = D₁ + U₁ A' V₁ᴴ, B = D₂ + U₂ B' V₂ᴴ and G = V₁ᴴ U₂,

    A B = D₁ D₂ + [U₁, D₁ U₂] [[A' G B', A'], [B', 0]] [V₂, D₂ᴴ V₁]ᴴ,

and the middle matrix unfolds in the same way on the next level. Before it is
recompressed the product is several times as large as after. So it is never held whole:
the subtrees are unfolded once for the top of the tree, and again to be recompressed.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._runtime import tuning
from .._runtime.blas import blas_for
from .._runtime.workers import thread_map
from . import budget
from .bases import joint_basis
from .blocks import Blocks
from .compress import compress_subtrees
from .passes import hand_down, standardize
from .schedule import Spans, lowest_stage
from .telescope import Level, Telescope, from_levels


def _unfold(
    A: Iterable[Level], B: Iterable[Level], hermitian: bool, below: list[Blocks]
) -> tuple[list[Level], list[Blocks]]:
    """Return levels of the product, and what they hand up as the next `below`.

    That is P and Q, the triangular factors of the two pairs of bases, and G. The square
    of a Hermitian matrix has Q = P and G = I. The leaves' D₁ D₂ is left at D₁.
    """
    levels = []
    for (D1, U1, V1), (D2, U2, V2) in zip(A, B, strict=True):
        if not below:
            D, rows = D1, (U1, D1 @ U2)
            if not hermitian:
                columns, G = (V2, D2.H @ V1), V1.H @ U2
        elif hermitian:
            P = below
            first = P[0].paired_times(D1)
            through = first + P[1].paired()
            D = through @ first.H + P[1].paired_times(first.H).H
            rows = P[0].paired_times(U1), through @ U2
        else:
            P, Q, G = below[:2], below[2:4], below[4]
            first, second = P[0].paired_times(D1), Q[0].paired_times(D2.H).H
            through = first @ G.paired() + P[1].paired()
            D = through @ second + Q[1].paired_times(first.H).H
            rows = P[0].paired_times(U1), through @ U2
            columns = (
                Q[0].paired_times(V2),
                (G.paired_times(second).H + Q[1].paired()) @ V1,
            )
            G = V1.H @ G.paired_times(U2)
        U, below = joint_basis(*rows)
        V = U
        if not hermitian:
            V, Q = joint_basis(*columns)
            below = [*below, *Q, G]
        levels.append((D, U, V))
    return levels, below


def _with_leaves(levels: list[Level], leaves: Blocks) -> list[Level]:
    return [(levels[0][0] @ leaves, *levels[0][1:]), *levels[1:]]


def unfolded(A: Telescope, B: Telescope) -> Telescope:
    """Return A B at the sum of the ranks. None of the three need be standard."""
    with blas_for(2 * (A.rank + B.rank)):
        levels = _unfold(A.levels, B.levels, False, [])[0]
        return from_levels(_with_leaves(levels, B.D[0]), False)


def multiply(
    A: Telescope,
    B: Telescope,
    size: float,
    cut: float,
    max_rank: int,
    label: str | None,
) -> tuple[Telescope, float]:
    """Return A B without mere rounding and what is below `cut`, and the norm of that.

    `size` is the product of the norms.
    """
    hermitian, stage = A is B and A.hermitian, lowest_stage(A)
    height = stage.levels[-1]
    tasks = list(stage.tasks()) if height else []
    dtype = np.result_type(A.dtype, B.dtype)

    def unfold(spans: Spans) -> tuple[list[Level], list[Blocks]]:
        return _unfold(A.part(spans)[:-1], B.part(spans)[:-1], hermitian, [])

    def subtrees(top: Telescope, spans: Spans) -> list[Level]:
        levels = kept.pop(spans[0].start, None) or unfold(spans)[0]
        levels = _with_leaves(levels, B.D[0][spans[0]])
        return hand_down([*levels, *top.part({0: spans[height]})], dtype)

    kept: dict[int, list[Level]] = {}  # By their first leaf.
    room, states = tuning.KEPT_BYTES, []
    for k, (levels, state) in enumerate(thread_map(unfold, tasks)):
        states.append(state)
        if (room := room - sum(part.nbytes for level in levels for part in level)) > 0:
            kept[tasks[k][0].start] = levels
    below = [Blocks.join(parts) for parts in zip(*states, strict=True)]
    with blas_for(4 * max(A.rank, B.rank)):
        levels, _ = _unfold(A.levels[height:], B.levels[height:], hermitian, below)
        levels = levels if height else _with_leaves(levels, B.D[0])
        top = standardize(from_levels(levels, hermitian))
        cut = max(cut, budget.RANK_FLOOR * max(size, top.scale))
        return compress_subtrees(
            stage, partial(subtrees, top), top, cut, max_rank, label
        )
