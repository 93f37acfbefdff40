"""The block picture of a matrix, with its ranks."""

from typing import Any

import numpy as np

from .._runtime.errors import optional
from .._telescope.telescope import Telescope

# Smaller blocks than 2**-_LEVELS of the matrix would not show.
_LEVELS = 8
# Singular values count from this share of the norm on.
_TOL = 1e-10
# The least and the greatest size of a label, in points, and a digit's share of that.
_FONT_SIZES, _DIGIT_WIDTH = (6.0, 14.0), 0.65


def plot_ranks(A: Telescope, ax: Any) -> Any:
    """Draw every off-diagonal block, coloured by its numerical rank."""
    plt = optional("matplotlib.pyplot", "plot_ranks", "matplotlib")
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    lowest = max(len(A.D) - 1 - _LEVELS, 0)

    def box(ends: Any, row: int, column: int) -> Any:
        x, y = ends[column : column + 2], ends[row : row + 2]
        return np.column_stack([x[[0, 1, 1, 0]], y[[0, 0, 1, 1]]])

    boxes, ranks = [], []
    for level in range(lowest, len(A.D) - 1):
        sizes, starts = A.U[level].sizes(1), A.tree.starts(level)
        for node in range(0, len(sizes) - 1, 2):
            # The bases are orthonormal, so the couplings have the singular values.
            D, r = A.D[level + 1].block(node // 2), sizes[node]
            boxes += [box(starts, node, node + 1), box(starts, node + 1, node)]
            for B in D[:r, r:], D[r:, :r]:
                ranks.append(int(sum(np.linalg.svdvals(B) > _TOL * A.scale)))
    top = max(*ranks, 1, 1)
    blocks = PolyCollection(
        boxes, array=ranks, cmap="Blues", edgecolors="0.5", linewidths=0.4
    )
    blocks.set_clim(0, top)
    ax.add_collection(blocks)
    leaves = [
        box(A.tree.starts(lowest), node, node) for node in range(len(A.D[lowest]))
    ]
    ax.add_collection(
        PolyCollection(leaves, facecolors="tab:orange", edgecolors="none")
    )
    # The colour bar will take a fifth of the width.
    points = min(0.8 * ax.bbox.width, ax.bbox.height) * 72 / ax.figure.dpi / A.n
    for corners, rank in zip(boxes, ranks, strict=True):
        room = 0.75 * points * np.ptp(corners, axis=0).min()
        size = min(room / max(_DIGIT_WIDTH * len(str(rank)), 1), _FONT_SIZES[1])
        if size >= _FONT_SIZES[0]:
            color = "white" if rank > 0.6 * top else "black"
            style = {"color": color, "size": size, "ha": "center", "va": "center"}
            ax.text(*corners.mean(axis=0), rank, **style)
    ax.set(xlim=(0, A.n), ylim=(A.n, 0), aspect="equal", xlabel="column", ylabel="row")
    ax.locator_params(nbins=4)
    ax.figure.colorbar(
        blocks, ax=ax, label="rank of block", ticks=MaxNLocator(integer=True)
    )
    return ax
