"""The arithmetic of an iteration, and the measurement of its errors.

Unlike the public algebra, it keeps no running bound and looks for no symmetry.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._construct.linear_map import Operator
from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from ..._linalg.elimination import Elimination
from ..._runtime import tuning
from ..._runtime.limits import check_memory
from ..._telescope import algebra, budget
from ..._telescope.bases import orthonormal_sum
from ..._telescope.compress import compress
from ..._telescope.multiplication import multiply, unfolded
from ..._telescope.ordered import Ordered
from ..._telescope.passes import standardize
from ..._telescope.products import norm_estimate, probes
from ..._telescope.telescope import Telescope
from ..outcome import FunctionOptions
from ..subspace import ADVICE


class Estimated(NamedTuple):
    """A result and its 2-norm, to which the rest is relative.

    `error` was measured. `floor` is as much of it as rounding excuses. `sensitivity`
    is the change for each unit by which A changes.
    """

    matrix: Telescope
    norm: float
    error: float
    floor: float
    sensitivity: float
    method: str
    degree: int


def combined(
    terms: list[Estimated], total: Telescope, weight: float = 1.0
) -> Estimated:
    """Describe a result in which each of some terms counts with this weight."""
    norm = norm_estimate(total)
    shares = weight * np.array([term.norm for term in terms]) / max(norm, TINY)
    error, floor, sensitivity = shares @ [
        (x.error, x.floor, x.sensitivity) for x in terms
    ]
    degree = max(term.degree for term in terms)
    return Estimated(total, norm, error, floor, sensitivity, terms[0].method, degree)


def times(A: Telescope, factor: complex) -> Telescope:
    """Return factor · A, which stays real if it can."""
    return A.times(stacks.narrowest(factor))


def shifted(A: Telescope, shift: complex) -> Telescope:
    """Return A + shift · I, likewise."""
    return A.plus_diagonal(np.full(A.n, stacks.narrowest(shift))) if shift else A


def unfolded_product(*factors: Telescope) -> Telescope:
    """Multiply with no recompression, which suits factors of low rank.

    The result is not standard, and is fit only to be a factor or a term of a sum.
    """
    return reduce(unfolded, algebra.on_coarsest_tree(factors))


def inverse(A: Telescope) -> Telescope | None:
    """Return A⁻¹, unless a pivot is zero."""
    factors = Elimination(A)
    return None if factors.has_zero_pivot else factors.inverse(overwrite=True)


def operator(A: Telescope) -> Operator:
    """Return the products with A."""
    return Operator.of(Ordered(A))


def gain(op: Operator, x: Array | None = None) -> tuple[float, Array]:
    """Estimate the 2-norm from below by one step of the power method on each column.

    Also return the columns after that step.
    """

    def unit(y: Array) -> Array:
        return y / np.maximum(list(map(stacks.frobenius, y.T)), TINY)

    z = op.apply_adjoint(unit(op.apply(probes(op.n, 2) if x is None else x)))
    return max(map(stacks.frobenius, z.T)), unit(z)


def distance(A: Telescope, other: Operator, norm: float) -> float:
    """Estimate how far A is from an operator, relative to `norm`."""
    return budget.CHECK_MARGIN * (operator(A) - other).norm(2) / max(norm, TINY)


@dataclass(frozen=True)
class Arithmetic:
    """Sums and products that drop singular values up to a `cut`, or mere rounding."""

    options: FunctionOptions

    @property
    def max_rank(self) -> int:
        """The limit on the way, where ranks may be higher than in the result."""
        return max(self.options.max_rank, tuning.PASSING_RANK)

    def _settled(self, A: Telescope) -> Telescope:
        """Merge leaves that are too small for their ranks."""
        check_memory(tuning.STEP_MEMORY * A.nbytes, "The next step", ADVICE)
        while len(A.D) > 1 and not self.options.keep_tree:
            if A.U[0].total(1) <= tuning.FULL_LEAVES * A.n:
                break
            A = algebra.merge_leaves(A)
        return replace(A, hermitian=False)

    def product(
        self, A: Telescope, B: Telescope, size: float | None = None, cut: float = 0.0
    ) -> Telescope:
        """Return A B. `size` is the product of their 2-norms, if that is known."""
        size = algebra.product_size(A, B) if size is None else size
        first, second = algebra.on_coarsest_tree([A, B])
        result = multiply(first, second, size, cut, self.max_rank, None)[0]
        return self._settled(result)

    def sum(self, terms: Sequence[Telescope], cut: float = 0.0) -> Telescope:
        """Add terms, standard or not. A term that is alone is overwritten."""
        total = standardize(orthonormal_sum(algebra.on_coarsest_tree(terms)))
        return self.compressed(total, cut)

    def compressed(self, A: Telescope, cut: float = 0.0) -> Telescope:
        """Return A at lower ranks."""
        cut = max(cut, budget.RANK_FLOOR * A.off_diagonal_scale)
        return self._settled(compress(A, cut, self.max_rank)[0])

    def within(self, A: Telescope, tol: float) -> Telescope:
        """Compress A so that it moves by at most tol · ‖A‖₂."""
        norm = norm_estimate(A)
        return self.compressed(A, budget.node_cut(tol * norm, norm, A.nodes))
