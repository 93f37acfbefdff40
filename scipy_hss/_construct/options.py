"""What the constructors have in common: their options, and checks on samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._runtime.errors import check_rank
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .._telescope.tree import Tree

DEFAULT_MAX_RANK = 2000


@dataclass(frozen=True)
class CompressionOptions:
    """The checked options of a constructor.

    `leaves` is their size, or a whole tree. `tol_is_given` says that the caller set
    `tol`, which must then be met. `roundoff` is that of input below double precision.
    """

    tol: float
    leaves: int | Tree | None
    max_rank: int
    rng: np.random.Generator
    tol_is_given: bool
    roundoff: float = 0.0

    def tree(self, n: int, leaf_size: int) -> Tree:
        """Return the tree to build on; by default one with leaves of this size."""
        given = self.leaves
        return given if isinstance(given, Tree) else Tree.uniform(n, given or leaf_size)


class Compressed(NamedTuple):
    """A constructor's matrix, its distance from the input, and the input's norm."""

    matrix: Ordered
    error: float
    norm: float

    @classmethod
    def of(cls, A: Telescope, norm: float) -> Compressed:
        """Describe a decomposition that was compressed in the norm."""
        return cls(Ordered(A), A.accuracy.total, norm)

    @classmethod
    def exact(cls, matrix: Ordered) -> Compressed:
        """Describe a matrix that lost no more than a slight skew part."""
        error = matrix.core.accuracy.total
        return cls(matrix, error, matrix.core.scale if error else 1.0)


def with_error(A: Telescope, error: float, norm: float) -> Telescope:
    """Record a compression's error, and the rounding in its bases."""
    accuracy = Accuracy.measured(error, norm)
    if A.rank:
        accuracy += Accuracy(perturbation=EPS * max(A.level_norms[1:]), precision=EPS)
    return replace(A, accuracy=accuracy)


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
        pivot = np.asarray(np.linalg.qr(sketch, mode="r"))[-1, -1]
        if abs(pivot) <= cut * np.sqrt(rank + 1):
            return
    check_rank(max_rank + 1, max_rank, advice)


def meets(error: float, norm: float, tol: float) -> bool:
    """Tell whether an absolute error is within `tol`, as far as a check can see."""
    return error <= max(tol, budget.CHECK_FLOOR) * norm


def is_amplified_noise(error: float, noise: float, n: int) -> bool:
    """Tell whether interpolating from n noisy columns can explain an error."""
    return bool(error <= budget.NOISE_AMPLIFICATION * noise * np.sqrt(n))


def tol_above(error: float) -> float:
    """Return a round `tol` that a relative error meets with some room."""
    return float(min(10.0 ** np.ceil(np.log10(1.5 * error)), 0.5))


def checked(name: str, compressed: Compressed, tol: float) -> Result[Ordered]:
    """Describe a constructor's matrix, with the error that its own check found."""
    matrix, error = compressed.matrix, compressed.error / max(compressed.norm, TINY)
    cause = (
        "The matrix has features that sampling misses, or noisy values. Loosen tol, or "
        "use from_dense if it fits in memory."
    )
    if matrix.core.accuracy.noise and error:
        cause = (
            "It stopped at the rounding noise in the entries. Pass "
            f"tol={tol_above(error):g} to accept that, or use more precise entries."
        )
    excused = max(budget.CHECK_FLOOR - tol, 0.0)
    return Result(
        value=matrix, name=name, tol=tol, error=error, excused=excused, cause=cause
    )
