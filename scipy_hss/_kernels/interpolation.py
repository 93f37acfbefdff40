"""The interpolative decomposition: a few rows of a block that give all the others."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .stacks import TINY, Array


class Interpolation(NamedTuple):
    """A block is about `basis` times its first `pivots` rows, one for each column.

    `weights` has for those rows the weighted norms of their columns of the basis, and
    zero for the others. `cut` is the one that was used. `misses` has the squared error
    in each tested column, weighted and in units of the cut.
    """

    pivots: Array
    basis: Array
    weights: Array
    cut: float
    misses: Array


class Samples(NamedTuple):
    """A block whose columns before `split` are fitted, and whose others are tested."""

    block: Array
    row_weights: Array
    column_weights: Array
    split: int
    cut: float


def interpolate(given: Samples, floor: float) -> Interpolation:
    """Fit the weighted rows to their `cut`, or to `floor` times the longest of them."""
    block, row_weights, column_weights, split, cut = given
    size = len(block)
    samples, cut = block * column_weights * row_weights[:, None], max(cut, TINY)
    pivots, rank = np.arange(size), 0
    geqp3, trtrs = get_lapack_funcs(("geqp3", "trtrs"), (samples,))
    if size and split:
        R, pivots, *_ = geqp3(samples[:, :split].T, lwork=66 * (size + 1))
        pivots, sizes = pivots - 1, np.abs(R.diagonal())
        cut = max(cut, floor * sizes[0])
        rank = int(np.count_nonzero(sizes > cut))
    skeleton, others = pivots[:rank], pivots[rank:]
    basis = np.zeros((size, rank), samples.dtype)
    basis[skeleton, np.arange(rank)] = 1
    if 0 < rank < size:
        basis[others] = trtrs(R[:rank, :rank], R[:rank, rank:])[0].T
    with np.errstate(over="ignore"):
        error = samples[others, split:] - basis[others] @ samples[skeleton, split:]
        misses = (np.abs(error / cut) ** 2).sum(axis=0)
    basis *= row_weights[skeleton] / row_weights[:, None]
    weights = np.zeros(size)
    weights[skeleton] = np.sqrt(row_weights**2 @ np.abs(basis) ** 2)
    return Interpolation(pivots, basis, weights, cut, misses)
