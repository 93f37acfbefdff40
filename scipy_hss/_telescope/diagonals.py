"""The diagonals of decompositions that share their bases, without holding them whole.

Most of a decomposition lies on its lowest levels. Those are *folded* as soon as a task
has them: into the diagonal that they give, and the full basis of their highest nodes.
"""

from collections.abc import Sequence

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .blocks import Blocks, blockwise, chunks
from .passes import Results, standardize
from .telescope import Telescope

# Folding more levels saves little, as the ranks grow on the way up.
_FOLDED_LEVELS = 3


def _with_diagonal(d: Array, W: Array, C: Array) -> Array:
    """Return d + diag(W C Wᴴ), as a column."""
    return d + np.einsum("cij,cij->ci", W @ C, W.conj())[:, :, None]


def fold(levels: list[Results]) -> None:
    """Fold the lowest levels of a task, whose steps keep W and then every C."""
    W, *blocks = levels[0].kept()
    columns = [C.each(lambda a: stacks.diagonals(a)[:, :, None].copy()) for C in blocks]
    folded = levels[:_FOLDED_LEVELS]
    for level in folded[1:]:
        children, (W, *blocks) = W.paired(), level.kept()
        for k, C in enumerate(blocks):
            d = children.rows_of(columns[k].tall())
            columns[k] = blockwise(_with_diagonal, d, children, C)
        W = children @ W
    for level in folded:
        level.runs = []
    folded[-1].runs = chunks(W, *columns)


def unfold(bases: Sequence[Blocks], blocks: Sequence[Blocks]) -> Array:
    """Return one diagonal, from a folded level and all above it. This spoils those."""
    W = bases[0]
    eye = W.each(lambda a: stacks.identity(len(a), a.shape[2]))
    U, nothing = (eye, *bases[1:]), eye.each(lambda a: np.zeros(a.shape))
    from_above = standardize(Telescope((nothing, *blocks[1:]), U, U)).D[0]
    return blockwise(_with_diagonal, blocks[0], W, from_above).flat()
