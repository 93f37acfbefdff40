"""Sums and products of matrices that may differ in their trees and their orders."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ._construct.common import DEFAULT_MAX_RANK, Settings, judge
from ._construct.operator import Apply, Operator, from_operator
from ._construct.sparse import from_sparse
from ._errors import RankError
from ._ordered import Ordered
from ._telescope import algebra
from ._telescope.stacks import TINY
from ._telescope.telescope import Telescope

# Sampling cannot quite reach the accuracy of the formulas on a common tree.
_SAMPLED_TOL = 2e-13


def _settings(leaf_size: int | None, max_rank: int) -> Settings:
    return Settings(_SAMPLED_TOL, leaf_size, max_rank, np.random.default_rng(0))


def _modest_rank(*operands: Ordered) -> int:
    """Return a rank that shows an ordering to be good enough for a result."""
    return 4 * sum(operand.telescope.rank for operand in operands) + 32


def _common_tree(A: Ordered, B: Ordered) -> tuple[Telescope, Telescope] | None:
    return algebra.on_common_tree(A.telescope, B.telescope) if A.same_order(B) else None


def _resampled(
    A: Ordered,
    B: Ordered,
    apply: Apply,
    apply_adjoint: Apply,
    norm: float,
    errors: tuple[float, float],
) -> Ordered:
    """Build a result from its products, in whichever operand's order suits it."""

    def attempt(like: Ordered, max_rank: int) -> Ordered:
        op = Operator(
            like.telescope.n,
            lambda x: like.inward(apply(like.outward(x))),
            lambda x: like.inward(apply_adjoint(like.outward(x))),
        )
        settings = _settings(None, max_rank)
        result, _ = from_operator(op, settings, hermitian=None, norm=max(norm, TINY))
        judge("Arithmetic on different trees", result.error, norm, 8 * _SAMPLED_TOL)
        result = replace(
            result, error=errors[0] + result.error, rounding=errors[1] + result.error
        )
        return like.holding(algebra.recognize_hermitian(result))

    for like in [] if A.same_order(B) else [A, B]:
        with suppress(RankError):
            return attempt(like, _modest_rank(A, B))
    return attempt(A, max(DEFAULT_MAX_RANK, _modest_rank(A, B)))


def add(A: Ordered, B: Ordered) -> Ordered:
    """Return A + B."""
    a, b = A.telescope, B.telescope
    if pair := _common_tree(A, B):
        return A.holding(algebra.add(*pair))
    return _resampled(
        A,
        B,
        lambda x: A.apply(x) + B.apply(x),
        lambda x: A.apply_adjoint(x) + B.apply_adjoint(x),
        a.scale + b.scale,
        (a.error + b.error, a.rounding + b.rounding),
    )


def product(A: Ordered, B: Ordered) -> Ordered:
    """Return A B."""
    if pair := _common_tree(A, B):
        return A.holding(algebra.product(*pair))
    return _resampled(
        A,
        B,
        lambda x: A.apply(B.apply(x)),
        lambda x: B.apply_adjoint(A.apply_adjoint(x)),
        A.telescope.scale * B.telescope.scale,
        algebra.inherited_errors(A.telescope, B.telescope),
    )


def power(A: Ordered, exponent: int) -> Ordered:
    """Return a power of A, by repeated squaring. The exponent is at least 0."""
    if exponent == 0:
        return sparse_like(A, sp.eye_array(A.telescope.n, format="csr"))
    if exponent == 1:
        return A
    root = power(A, exponent // 2)
    square = product(root, root)
    return product(square, A) if exponent % 2 else square


def sparse_like(A: Ordered, b: sp.csr_array) -> Ordered:
    """Decompose a canonical sparse matrix, on A's tree and in its order if it fits."""
    leaf_size = A.telescope.leaf_size
    permuted = b if A.order is None else b[A.order][:, A.order].sorted_indices()
    with suppress(RankError):
        settings = _settings(leaf_size, _modest_rank(A))
        return A.holding(from_sparse(permuted, settings, reorder=False)[0])
    return Ordered(
        *from_sparse(b, _settings(leaf_size, DEFAULT_MAX_RANK), reorder=True)
    )


def plus_constant(A: Ordered, constant: complex) -> Ordered:
    """Return A with `constant` added to every entry: a term of rank one."""
    if not constant:
        return A
    return A.holding(
        algebra.add(A.telescope, algebra.constant_like(A.telescope, constant))
    )
