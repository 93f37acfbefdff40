"""The classical HSS generators, to and from the telescopic decomposition."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._construct.options import CompressionOptions, with_error
from .._kernels.stacks import Array
from .._runtime import checks
from .._runtime.errors import check_rank
from .._runtime.progress import progress_bar
from .._telescope.algebra import merge_leaves, recognize_hermitian
from .._telescope.bases import orthonormal_sum
from .._telescope.blocks import Blocks
from .._telescope.ordered import Ordered
from .._telescope.telescope import from_levels
from .._telescope.tree import Tree


class Generators(NamedTuple):
    """The classical generators of an HSS matrix.

    Level 0 holds the leaves, from left to right. Nodes ``2i`` and ``2i + 1`` of a
    level are the children of node ``i`` of the next, and a last node without a
    sibling is an only child. The root has no entry in `U`, `V` or `B`.

    A leaf's *full* row basis is its `U`. That of any other node is the
    block-diagonal matrix of its children's full bases, times its `U`. The same goes
    for `V`. The block between siblings ``a`` and ``b`` is
    ``full_U[a] @ B[level][a] @ full_V[b].conj().T``.

    Attributes
    ----------
    D : list of ndarray
        The square diagonal block of every leaf.
    U, V : list of list of ndarray
        ``U[level][node]``: the row and column bases, orthonormal or not.
    B : list of list of ndarray
        ``B[level][node]``: the coupling of a node's rows to its sibling's columns.
        For an only child it has no columns.
    order : ndarray or None
        If not None, the generators describe ``A[np.ix_(order, order)]``.

    See Also
    --------
    HSSMatrix.generators, HSSMatrix.from_generators

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_hss import Generators, HSSMatrix
    >>> one = np.ones((1, 1))
    >>> g = Generators(
    ...     D=[1 * one, 4 * one], U=[[one, one]], V=[[one, one]], B=[[2 * one, 3 * one]]
    ... )
    >>> HSSMatrix.from_generators(g).toarray()
    array([[1., 2.],
           [3., 4.]])
    """

    D: list[Array]
    U: list[list[Array]]
    V: list[list[Array]]
    B: list[list[Array]]
    order: Array | None = None


def to_generators(matrix: Ordered) -> Generators:
    """Return copies of a matrix's blocks."""
    A = matrix.telescope
    B = []
    for bases, parents in zip(A.U, A.D[1:], strict=False):
        splits = bases.sizes(1)[::2]
        halves = [(D[:r, r:], D[r:, :r]) for D, r in zip(parents, splits, strict=True)]
        B.append([half.copy() for pair in halves for half in pair][: len(bases)])
    U, V = (
        [[block.copy() for block in level] for level in part[:-1]]
        for part in (A.U, A.V)
    )
    order = None if matrix.order is None else matrix.order.copy()
    return Generators([block.copy() for block in A.D[0]], U, V, B, order)


def _matrices(blocks: Sequence[Any], name: str, count: int) -> list[Array]:
    if len(blocks) != count:
        raise ValueError(f"{name} must hold {count} blocks; got {len(blocks)}.")
    arrays = [checks.finite(block, f"{name}[{i}]") for i, block in enumerate(blocks)]
    for i, array in enumerate(arrays):
        if array.ndim != 2:
            raise ValueError(f"{name}[{i}] must be 2-D; got shape {array.shape}.")
    return arrays


def _placed(block: Array, name: str, rows: Array, columns: Array, out: Array) -> None:
    if block.shape != (len(rows), len(columns)):
        raise ValueError(
            f"{name} must have shape {(len(rows), len(columns))}, to fit the other "
            f"generators; got {block.shape}."
        )
    out[np.ix_(rows, columns)] = block


def from_generators(
    g: Generators, leaf_size: int, options: CompressionOptions
) -> Ordered:
    """Check generators, pad their ranks to agree, and merge leaves to `leaf_size`."""
    if not all(hasattr(g, field) for field in Generators._fields):
        raise TypeError(f"g must be a scipy_hss.Generators; got {type(g).__name__}.")
    D = [block.copy() for block in _matrices(g.D, "D", len(g.D))]
    sizes = [checks.square(block.shape) for block in D]
    counts = Tree(np.array(sizes, int)).counts
    if not D or not len(g.U) == len(g.V) == len(g.B) == len(counts) - 1:
        raise ValueError(
            f"D needs a leaf, and its {len(D)} leaves need {len(counts) - 1} levels in "
            f"each of U, V and B; got {len(g.U)}, {len(g.V)} and {len(g.B)}."
        )
    # Where the given rows of each node's U, and of its V, go in its padded block.
    places = [[np.arange(size) for size in sizes]] * 2
    levels = []
    for level, count in enumerate(counts[:-1]):
        U, V, B = (
            _matrices(getattr(g, x)[level], f"{x}[{level}]", count) for x in "UVB"
        )
        ranks = [max(u.shape[1], v.shape[1]) for u, v in zip(U, V, strict=True)]
        check_rank(max(ranks), options.max_rank, "Raise max_rank.")
        bases, columns = [], []
        for name, side, rows in zip("UV", (U, V), places, strict=True):
            padded = [
                np.zeros((1, len(D[i]), ranks[i]), side[i].dtype) for i in range(count)
            ]
            columns.append([np.arange(block.shape[1]) for block in side])
            for i in range(count):
                label = f"{name}[{level}][{i}]"
                _placed(side[i], label, rows[i], columns[-1][i], padded[i][0])
            bases.append(Blocks.gather(padded))
        levels.append((Blocks.gather(block[None] for block in D), bases[0], bases[1]))

        nodes = np.arange(count)
        offsets = Tree.offsets(nodes, np.take(ranks, Tree.siblings(nodes), mode="clip"))
        own = [[c + k for c, k in zip(side, offsets, strict=True)] for side in columns]
        pairs = [Tree.span(slice(i, i + 1), -1) for i in range(counts[level + 1])]
        D = [np.zeros((sum(ranks[p]),) * 2, np.result_type(*B[p])) for p in pairs]
        for i in range(count):
            if (j := Tree.siblings(i)) < count:
                _placed(
                    B[i], f"B[{level}][{i}]", own[0][i], own[1][j], D[Tree.ancestors(i)]
                )
        places = [[np.concatenate(side[p]) for p in pairs] for side in own]
    root = Blocks([np.zeros((1, len(D[0]), 0))])
    levels.append((Blocks([D[0][None]]), root, root))

    with progress_bar("from_generators", sum(counts)) as advance:
        A = orthonormal_sum([from_levels(levels, hermitian=False)], graded=True)
        advance(sum(counts))
    A = recognize_hermitian(
        with_error(A, 0.0, A.scale), options.tol / 2 * A.off_diagonal_scale
    )
    while len(A.D) > 1 and 2 * A.tree.largest_leaf <= leaf_size:
        A = merge_leaves(A)
    return Ordered(A, None if g.order is None else permutation(g.order, A.n))


def permutation(order: Any, n: int) -> Array:
    """Return a copy of an ordering of range(n)."""
    array = np.asarray(order)
    if array.dtype.kind not in "iu" or not np.array_equal(np.sort(array), np.arange(n)):
        raise ValueError(f"order must be a permutation of range({n}).")
    return array.astype(np.intp)
