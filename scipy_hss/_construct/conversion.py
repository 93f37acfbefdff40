"""From one tree and order of the rows to another."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._kernels.stacks import TINY, Array
from .._runtime import tuning
from .._runtime.errors import RankError
from .._telescope import algebra, budget
from .._telescope.ordered import Ordered
from .._telescope.result import deliver
from .._telescope.sparsify import large_entries
from .._telescope.telescope import Telescope
from .._telescope.tree import Tree
from .linear_map import Operator
from .operator import from_operator
from .options import DEFAULT_MAX_RANK, Compressed, CompressionOptions, checked
from .sparse import from_sparse, on_the_plan_of
from .units import apart, in_own_units, reordered

# Rounding stays below this multiple of its estimate.
_JUNK = 64


def options_on(tree: Tree | None, max_rank: int) -> CompressionOptions:
    """Return the options for a matrix that is built again from another."""
    return CompressionOptions(
        budget.SAMPLED_TOL, tree, max_rank, np.random.default_rng(0), False
    )


def modest_rank(*operands: Ordered) -> int:
    """Return a rank that shows an ordering to be good enough for a result."""
    return 4 * sum(operand.core.rank for operand in operands) + 32


def sampled(
    op: Operator,
    tree: Tree | None,
    hermitian: bool | None,
    norm: float,
    max_rank: int,
    name: str,
) -> Telescope:
    """Build a matrix from its exact products, as accurately as sampling can."""
    options = options_on(tree, max_rank)
    built, _ = from_operator(op, options, hermitian, max(norm, TINY), noise=0.0)
    result = checked(name, Compressed.of(built, norm), 8 * budget.SAMPLED_TOL)
    return deliver(result)[0].core


def on_tree(a: sp.sparray, tree: Tree | None, max_rank: int | None = None) -> Ordered:
    """Decompose any sparse matrix exactly, in its own order."""
    csr = sp.csr_array(a, copy=True)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    options = options_on(tree, a.shape[0] if max_rank is None else max_rank)
    return from_sparse(csr, replace(options, tol=budget.SKEW), reorder=False)


def as_sparse(A: Ordered) -> sp.csr_array | None:
    """Return a matrix that is held as a sparse one, in the caller's order."""
    if A.core.exact is None or A.scaling:
        return None
    a = sp.csr_array(A.core.exact)
    position = A.inner_indices(np.arange(A.core.n))
    return a if A.order is None else a[position][:, position]


def moved(A: Ordered, tree: Tree, order: Array | None, max_rank: int) -> Ordered:
    """Return A on a tree and in an order: exactly if it is sparse, or by sampling."""
    if (a := as_sparse(A)) is not None:
        B = on_tree(a if order is None else a[order][:, order], tree, max_rank)
        inherited = A.core.accuracy * (B.scaling.largest if B.scaling else 1.0)
        core, scaling = B.core, B.scaling
    else:
        A, like = in_own_units(A), replace(A, order=order)
        (rest, d), inward = apart(A), Operator(tree.n, like.inward, like.outward)
        op = inward @ Operator.of(rest) @ inward.H
        name = "Arithmetic on different trees"
        core = sampled(op, tree, rest.hermitian, rest.core.scale, max_rank, name)
        core = algebra.with_diagonal_added(core, like.inward(d))
        scaling = reordered(A.scaling, lambda x: like.inward(A.outward(x)))
        inherited = rest.core.accuracy
    core = replace(core, accuracy=core.accuracy + inherited)
    return Ordered(core, order, scaling=scaling)


def _moved_to(A: Ordered, like: Ordered, max_rank: int) -> Ordered:
    if A.same_order(like) and A.core.tree.contains(like.core.tree):
        return replace(A, core=algebra.on_coarsest_tree([A.core, like.core])[0])
    B = moved(A, like.core.tree, like.order, max_rank)
    return replace(B, keep_tree=like.keep_tree)


def on_one_tree(
    matrices: Sequence[Ordered], max_rank: int = DEFAULT_MAX_RANK
) -> list[Ordered]:
    """Return all in the order and on the tree of whichever suits the others.

    Sparse ones give way first, as they move exactly, and then the finer trees. If no
    order gives a modest rank, the first may take up to `max_rank`.
    """
    ranked = sorted(matrices, key=lambda A: (A.core.exact is not None, len(A.core.D)))
    modest = modest_rank(*matrices)
    for like in ranked:
        with suppress(RankError):
            return [_moved_to(A, like, modest) for A in matrices]
    return [_moved_to(A, ranked[0], max(max_rank, modest)) for A in matrices]


def on_one_tree_or_dense(matrices: Sequence[Ordered], small: int) -> list[Ordered]:
    """Do the same; but as single leaves if they are this small, or of high rank."""
    n = matrices[0].core.n

    def suit_a_tree(terms: Sequence[Ordered]) -> bool:
        if n > tuning.LARGEST_DENSE or any(A.keep_tree for A in matrices):
            return True
        return n > small and max(A.core.rank for A in terms) < tuning.DENSE_RANK * n

    if suit_a_tree(matrices) and suit_a_tree(terms := on_one_tree(matrices)):
        return terms
    # The leaves keep their scalings, as only in those are their errors even.
    return [
        replace(
            A.with_telescope(A.core).as_leaf(), scaling=reordered(A.scaling, A.outward)
        )
        for A in matrices
    ]


def sparse_like(A: Ordered, b: sp.csr_array) -> Ordered:
    """Decompose a canonical sparse matrix, on A's tree and in its order if it fits."""
    if A.core.waits:
        options = options_on(None, 4 * DEFAULT_MAX_RANK)  # As `modest_rank` allows.
        return on_the_plan_of(A.core, b) or from_sparse(
            b, options, reorder=True, may_wait=True
        )
    tree = A.core.tree
    permuted = b if A.order is None else b[A.order][:, A.order].sorted_indices()
    with suppress(RankError):
        exact = from_sparse(permuted, options_on(tree, modest_rank(A)), reorder=False)
        return replace(A, core=exact.core, scaling=exact.scaling)
    return from_sparse(b, options_on(tree, DEFAULT_MAX_RANK), reorder=True)


def on_one_pattern(A: Ordered, B: Ordered) -> tuple[Ordered, Ordered]:
    """Return two matrices in a form that makes their linear combinations cheap."""
    if (
        A.core.sparse is None
        or (a := as_sparse(A)) is None
        or (b := as_sparse(B)) is None
    ):
        A, B = on_one_tree([A.arranged, B.arranged])
        return A, B
    options = options_on(None, A.core.n)
    like = from_sparse(abs(a) + abs(b), options, reorder=True, may_wait=True)

    def alike(old: Ordered, entries: sp.csr_array) -> Ordered:
        core = (new := sparse_like(like, entries.sorted_indices())).core
        gain = new.scaling.largest if new.scaling else 1.0
        return new.with_core(
            replace(core, accuracy=core.accuracy + old.core.accuracy * gain)
        )

    return alike(A, a), alike(B, b)


def nonzeros(A: Ordered) -> sp.csr_array | None:
    """Return where a matrix has entries, unless it was compressed, which blurs that."""
    core, error = A.core, A.core.accuracy.perturbation
    if core.exact is not None:
        places = core.exact.nonzero()
    elif core.selects_rows or error <= budget.CHECK_FLOOR * core.scale:
        # A hub's entries are mixed into bases, which leaves rounding in place of zeros.
        places = large_entries(core, 0.0 if core.selects_rows else _JUNK * error)[:2]
    else:
        return None
    where = tuple(map(A.outer_indices, places))
    return sp.csr_array((np.ones(len(places[0]), bool), where), (core.n, core.n))
