"""What the constructors have in common: their options, and checks on samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import check_rank, warn_accuracy
from .._telescope import stacks
from .._telescope.stacks import EPS, Array

DEFAULT_MAX_RANK = 2000
# A check cannot see errors below this multiple of ‖A‖: it rounds too.
CHECK_FLOOR = 64 * EPS


@dataclass(frozen=True)
class Settings:
    """The checked options of a constructor."""

    tol: float
    leaf_size: int | None
    max_rank: int
    rng: np.random.Generator
    progress: bool = False


def even_split(n: int, leaf_size: int) -> int:
    """Return the end of the tree's first node that has about half of all rows."""
    split = leaf_size
    while 3 * split <= n:
        split *= 2
    return min(split, n)


def refuse_high_rank(
    block: Callable[[int], Array], cut: float, max_rank: int, advice: str = ""
) -> None:
    """Refuse early if a piece of one off-diagonal block already has too high a rank.

    ``block(size)`` returns a piece of up to that size. Small ones come first, so a
    matrix of low rank passes at almost no cost.
    """
    for rank in sorted({min(rank, max_rank) for rank in (64, 320, max_rank)}):
        piece = block(rank + rank // 2 + 8)
        if min(piece.shape) <= rank:
            return
        sketch = piece @ stacks.gaussian(piece.shape[1], rank + 1)
        # The last pivot is about the norm of all singular values past `rank`.
        if abs(stacks.triangular_factor(sketch)[-1, -1]) <= cut * np.sqrt(rank + 1):
            return
    check_rank(max_rank + 1, max_rank, advice)


def meets(error: float, norm: float, tol: float) -> bool:
    """Tell whether an absolute error is within `tol`, as far as a check can see."""
    return error <= max(tol, CHECK_FLOOR) * norm


def judge(name: str, error: float, norm: float, tol: float) -> None:
    """Warn if a constructor's own check found it short of `tol`."""
    if not meets(error, norm, tol):
        warn_accuracy(
            f"{name} reached an estimated relative error of {error / norm:.1e}, above "
            f"tol={tol:g}. The matrix has features that sampling misses, or its values "
            "are noisy. Loosen tol, or use from_dense if the matrix fits in memory."
        )
