"""What the work on a stack of nodes gives to the pass up the tree."""

from typing import NamedTuple

import numpy as np

from .._runtime import tuning
from .._runtime.scratch import scratch
from .stacks import Array, adjoint, diagonals, product


class Step(NamedTuple):
    """What a rule makes of a run of nodes.

    `reduced` (count, k, k) goes up to the parent, and `embedding` (count, k, r) is the
    node's basis in its coordinates. The stacks in `kept` are collected for the caller.
    `total` is added up over all nodes, and `peak` maximized over those of each level.
    """

    reduced: Array
    embedding: Array
    kept: tuple[Array, ...] = ()
    total: Array | float = 0.0
    peak: Array | float = 0.0


def diagonal_blocks(d: Array) -> Array:
    """Return the `reduced` blocks that have these diagonals."""
    out = scratch((*d.shape, d.shape[1]))
    out.fill(0)
    diagonals(out)[...] = d
    return out


def assemble(H: Array, J: Array, D: Array, *bases: Array) -> list[Array]:
    """Express parents by their children's `reduced` H and `embedding` J."""
    _, rows, columns = J.shape
    # Elimination that has delayed no pivot leaves the coordinates as they are.
    if rows == columns > tuning.INDEXED_SIZE and (np.eye(rows) == J).all():
        return [H + D, *bases]
    coupling = product(product(J, D), adjoint(J))
    block = np.add(H, coupling, out=scratch(H.shape, np.result_type(H, coupling)))
    return [block, *(product(J, x) for x in bases)]
