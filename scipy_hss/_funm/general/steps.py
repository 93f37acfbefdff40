"""The arithmetic of an iteration, and the measurement of its errors.

Unlike the public algebra, it keeps no running bound and looks for no symmetry.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..._construct.linear_map import Operator
from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from ..._linalg.elimination import Elimination
from ..._runtime import tuning
from ..._runtime.errors import check_rank
from ..._runtime.limits import check_memory
from ..._telescope import algebra, budget
from ..._telescope.bases import orthonormal_sum
from ..._telescope.compress import compress
from ..._telescope.multiplication import multiply, unfolded
from ..._telescope.ordered import Ordered
from ..._telescope.passes import standardize
from ..._telescope.products import norm_estimate, probes
from ..._telescope.result import Result, linear
from ..._telescope.telescope import Telescope
from ..problem import Problem
from ..subspace import ADVICE


def measured(
    F: Telescope, norm: float, error: float, excused: float, slope: float, **fields: Any
) -> Result[Telescope]:
    """Describe a matrix of this norm, which changes by `slope` for a unit in A."""
    return Result(
        value=F,
        norm=norm,
        error=error,
        floor=budget.ROUNDING,
        excused=excused,
        sensitivity=linear(slope),
        **fields,
    )


def combined(terms: list[Result], total: Telescope, weight: float = 1.0) -> Result:
    """Describe a result in which each of some terms counts with this weight."""
    norm = norm_estimate(total)
    shares = weight * np.array([term.norm for term in terms]) / max(norm, TINY)
    error, excused = shares @ [(x.error, x.excused) for x in terms]
    parts = [x.sensitivity for x in terms]
    return replace(
        terms[0],
        value=total,
        norm=norm,
        error=error,
        excused=excused,
        sensitivity=lambda *errors: shares @ [part(*errors) for part in parts],
        degree=max(term.degree or 0 for term in terms),
    )


def finished(problem: Problem, result: Result[Telescope]) -> list[Result]:
    """Return a route's only result."""
    check_rank(result.value.rank, problem.max_rank, ADVICE, "f(A)")
    cause = (
        "It is ill-conditioned for this matrix, as happens far from normal, near a "
        "branch cut, or where the result has decayed. Loosen tol to accept that."
    )
    name, given = problem.functions[0].name, problem.A.accuracy
    result = replace(result, name=name, tol=problem.tol, cause=cause, given=given)
    return [result.with_value(problem.matrix.with_telescope(result.value))]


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

    max_rank: int
    keep_tree: bool

    @classmethod
    def of(cls, problem: Problem) -> Arithmetic:
        """Allow for ranks on the way that are higher than those of the result."""
        return cls(
            max(problem.max_rank, problem.passing_rank), problem.matrix.keep_tree
        )

    def _settled(self, A: Telescope) -> Telescope:
        """Merge leaves that are too small for their ranks."""
        check_memory(tuning.STEP_MEMORY * A.nbytes, "The next step", ADVICE)
        while len(A.D) > 1 and not self.keep_tree:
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
