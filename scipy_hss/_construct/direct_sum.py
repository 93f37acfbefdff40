"""Block-diagonal matrices, whose blocks are HSS matrices."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
import scipy.sparse as sp

from .._kernels.stacks import TINY, Array
from .._telescope import algebra
from .._telescope.accuracy import Accuracy
from .._telescope.blocks import Blocks
from .._telescope.ordered import Ordered
from .._telescope.scaling import Scaling, are_uneven
from .._telescope.telescope import Telescope, from_levels
from .._telescope.tree import Tree
from .conversion import as_sparse, moved, on_tree
from .units import in_own_units


def _least_diagonal(A: Telescope) -> float:
    d = np.abs(A.diagonal())
    return float(d.min(where=d > 0, initial=d.max()))


def _roots_of_sizes(cores: Sequence[Telescope]) -> Array:
    """Return a power of two for each block, by whose square it is divided."""
    sizes = np.array([A.off_diagonal_scale or _least_diagonal(A) for A in cores])
    sizes[sizes < TINY] = sizes.max() if sizes.max() >= TINY else 1.0
    if not are_uneven(sizes):
        return np.ones(len(sizes))
    return Scaling.nearest(sizes**0.5, sizes**0.5).rows


def _on_a_full_tree(A: Ordered) -> Ordered:
    """Return A on a tree whose number of leaves is a power of two."""
    count, n = len(A.core.D[0]), A.core.n
    if count.bit_count() == 1:
        return A
    count = 1 << min(count.bit_length(), n.bit_length() - 1)
    return moved(A, Tree(np.diff(np.arange(count + 1) * n // count)), A.order, n)


def _fitting_trees(blocks: Sequence[Ordered]) -> list[Ordered]:
    """Fill all trees, but for one that has fewer leaves than the others then have."""
    place = int(np.argmin([len(A.core.D[0]) for A in blocks]))
    last = blocks[place]
    full = [_on_a_full_tree(A) for k, A in enumerate(blocks) if k != place]
    fits = len(last.core.D[0]) <= min(len(A.core.D[0]) for A in full)
    full.insert(place, last if fits else _on_a_full_tree(last))
    return full


def _joined(cores: Sequence[Telescope]) -> Telescope:
    """Put full trees side by side, the higher ones first. The last may be any."""
    shared, levels = all(A.V is A.U for A in cores), []
    for k, count in enumerate(Tree(np.hstack([A.D[0].sizes(0) for A in cores])).counts):
        own = [A.levels[k] for A in cores if k < len(A.D)]
        above = Blocks([np.zeros((count - sum(len(x[0]) for x in own), 0, 0))])
        D, U, V = (Blocks.join([*(x[j] for x in own), above]) for j in range(3))
        levels.append((D, U, U if shared else V))
    return from_levels(levels, all(A.hermitian for A in cores))


def direct_sum(blocks: Sequence[Ordered]) -> Ordered:
    """Put blocks on a diagonal. All else is exactly zero."""
    if len(blocks) == 1:
        return blocks[0]
    starts = np.cumsum([0, *(A.core.n for A in blocks)])
    rows = [
        first + A.outer_indices(np.arange(A.core.n))
        for first, A in zip(starts, blocks, strict=False)
    ]
    sparse = [as_sparse(Ordered(A.core)) for A in blocks]
    if all(a is not None for a in sparse):
        cores, roots = [A.core for A in blocks], np.ones(len(blocks))
        core = on_tree(sp.block_diag(sparse), None).telescope
    else:
        blocks = _fitting_trees(blocks)
        if any(A.core.accuracy.uncertainty for A in blocks):  # All will share it.
            blocks = [in_own_units(A) for A in blocks]
        cores = [A.core for A in blocks]
        ranked = np.argsort([-len(A.D[0]) for A in cores], kind="stable")
        blocks, rows = [blocks[k] for k in ranked], [rows[k] for k in ranked]
        roots = _roots_of_sizes(cores)[ranked]
        cores = [
            algebra.scaled(cores[k], root**-2)
            for k, root in zip(ranked, roots, strict=True)
        ]
        core = _joined(cores)
    sizes, order = [A.n for A in cores], np.hstack(rows)
    worst = Accuracy(*np.max([astuple(A.accuracy) for A in cores], axis=0).tolist())
    core, scaling = replace(core, accuracy=core.accuracy + worst), None
    if np.any(roots != 1) or any(A.scaling for A in blocks):
        own = [A.scaling or Scaling(*np.ones((2, A.core.n))) for A in blocks]
        scaling = Scaling(
            np.hstack([x.rows for x in own]) / np.repeat(roots, sizes),
            np.hstack([x.columns for x in own]) / np.repeat(roots, sizes),
        )
    permuted = np.any(np.diff(order) < 0)
    return Ordered(core, order if permuted else None, scaling=scaling)
