"""Block-diagonal matrices, whose blocks are HSS matrices."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._kernels.stacks import TINY, Array
from .._linalg.equilibrate import powers_of_two
from .._telescope import algebra
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import adjoint_matmat, matmat
from .._telescope.scaling import Scaling
from .._telescope.telescope import Telescope
from .arithmetic import NEW_UNITS, as_sparse, on_tree, sampled
from .linear_map import Operator
from .options import DEFAULT_MAX_RANK


def _roots_of_sizes(cores: Sequence[Telescope]) -> Array:
    """Return a power of two for each block, by whose square it is divided."""
    sizes = np.array([A.off_diagonal_scale for A in cores])
    sizes[sizes < TINY] = sizes.max() if sizes.max() >= TINY else 1.0
    if sizes.max() <= NEW_UNITS * sizes.min():
        return np.ones(len(sizes))
    return powers_of_two(sizes**0.5, sizes**0.5).rows


def _sampled(cores: Sequence[Telescope], starts: Array) -> Telescope:
    """Join the blocks through their products: their trees do not fit into one.

    The diagonal goes around that, so that a penalty drowns nothing.
    """
    apart = [algebra.with_diagonal_added(A, -A.diagonal()) for A in cores]

    def apply(x: Array, adjoint: bool = False) -> Array:
        parts = zip(apart, np.split(x, starts[1:-1]), strict=True)
        return np.vstack([(adjoint_matmat if adjoint else matmat)(*p) for p in parts])

    op = Operator(int(starts[-1]), apply, partial(apply, adjoint=True))
    size, hermitian = max(A.scale for A in apart), all(A.hermitian for A in cores)
    limit = max(DEFAULT_MAX_RANK, 4 * max(A.rank for A in cores))
    whole = sampled(op, None, hermitian, size, limit, "block_diag")
    return algebra.with_diagonal_added(whole, np.hstack([A.diagonal() for A in cores]))


def direct_sum(blocks: Sequence[Ordered]) -> Ordered:
    """Put blocks on a diagonal; exactly, if all are sparse."""
    if len(blocks) == 1:
        return blocks[0]
    sizes = [A.core.n for A in blocks]
    starts, cores = np.cumsum([0, *sizes]), [A.core for A in blocks]
    order = np.hstack(
        [
            k + A.outer_indices(np.arange(A.core.n))
            for k, A in zip(starts, blocks, strict=False)
        ]
    )
    sparse, roots = [as_sparse(Ordered(A)) for A in cores], np.ones(len(blocks))
    if all(a is not None for a in sparse):
        core = on_tree(sp.block_diag(sparse), None).telescope
    else:
        roots = _roots_of_sizes(cores)
        cores = [
            algebra.scaled(A, root**-2) for A, root in zip(cores, roots, strict=True)
        ]
        core = _sampled(cores, starts)
    worst = Accuracy(*np.max([astuple(A.accuracy) for A in cores], axis=0).tolist())
    core, scaling = replace(core, accuracy=core.accuracy + worst), None
    if np.any(roots != 1) or any(A.scaling for A in blocks):
        own = [A.scaling or Scaling(*np.ones((2, A.core.n))) for A in blocks]
        scaling = Scaling(
            np.hstack([x.rows for x in own]) / np.repeat(roots, sizes),
            np.hstack([x.columns for x in own]) / np.repeat(roots, sizes),
        )
    permuted = any(A.order is not None for A in blocks)
    return Ordered(core, order if permuted else None, scaling=scaling)
