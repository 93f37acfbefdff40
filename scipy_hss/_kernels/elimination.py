"""Block elimination with delayed pivots: inverse, solves, determinant and inertia.

At each node, the directions P that are orthogonal to its basis Z touch nothing
outside the node, so they can be eliminated there. With C = P (PᴴDP)⁻¹ Pᴴ,

    A⁻¹ = C + (Z − C D Z) A'⁻¹ (Z − Cᴴ Dᴴ Z)ᴴ,

where A' holds the Schur complements. So the factorization is itself a telescopic
decomposition of the inverse. In an indefinite or non-Hermitian matrix PᴴDP can be
singular though A is not; the directions at fault join Z and wait for the parent.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from . import compiled, stacks
from .completion import Permutation, Unitary, by_indexing, by_reflections, by_selection
from .dispatch import diagonalize, fills_lanes
from .stacks import Array, adjoint
from .step import Step

# A pivot is delayed if eliminating it would add more than this multiple of ‖A‖.
GROWTH = 4.0
# A whole pivot block is inverted directly if its multipliers and its condition are
# within these bounds. Otherwise it is diagonalized, which is slower but always safe.
_MULTIPLIER = 16.0
_CONDITION = 1e6


def _is_symmetric(M: Array) -> bool:
    """Tell whether complex blocks equal their transposes.

    A complex shift of a real symmetric matrix gives those, until a pivot is delayed.
    """
    return M.dtype == complex and np.array_equal(M, M.mT)


def _phase(signs: Array) -> float:
    """Return the argument of a product of unit numbers, in multiples of π."""
    return float(np.sum(np.angle(signs) / np.pi))


def _turn(left: Array, right: Array) -> float:
    """Return the `_phase` of det(left) / det(right), for unitary stacks."""
    with np.errstate(all="ignore"):  # On ARM, a complex det can flag a false overflow.
        return _phase(np.linalg.det(left) * np.linalg.det(right).conj())


def _delays(growth: Array, r: int) -> tuple[Array, list[tuple[slice, int]]]:
    """Order the pivots, worst first. Also return runs of nodes, and what each keeps."""
    growth = np.nan_to_num(growth)
    order = np.argsort(-growth, axis=1, kind="stable")
    return order, stacks.equal_rank_runs(r + (growth > GROWTH).sum(axis=1))


@dataclass(frozen=True)
class Eliminate:
    """The rule for `climb`.

    Its total is (log |det|, arg det / π, negative pivots, zero pivots). The first two
    are meaningless unless the `determinant` is asked for.
    """

    hermitian: bool
    scale: float
    keep: bool
    determinant: bool = True

    def __call__(self, D: Array, U: Array, V: Array) -> Iterator[Step]:
        indexed = by_indexing(U, V)
        if not indexed and fills_lanes(*D.shape[:2]):
            step, trusted, sizes = compiled.eliminate(
                D, U, V, self.hermitian, self.keep
            )
            if trusted and self._is_safe(*sizes):
                yield step
                return
        counting = self.hermitian and not self.keep and fills_lanes(*D.shape[:2])
        left = indexed or (counting and by_selection(U)) or by_reflections(U)
        right = left if V is U else by_reflections(V)
        M = left.inward(D, right)
        if counting:
            yield from self._counted(M, U.shape[2])
            return
        with np.errstate(all="ignore"):
            steps = self._directly(M, left, right, U.shape[2])
            steps = steps or list(
                self._with_delays(M, left.matrix, right.matrix, U.shape[2])
            )
        if self.determinant and right is not left:
            turn = _turn(left.matrix, right.matrix)
            steps[0] = steps[0]._replace(
                total=steps[0].total + np.array([0, turn, 0, 0])
            )
        yield from steps

    def _is_safe(self, inverse: float, multiplier: float, schur: float) -> bool:
        """Judge an elimination by the largest entries of its three results."""
        modest = multiplier <= _MULTIPLIER and schur <= GROWTH**2 * self.scale
        return modest and inverse * self.scale <= _CONDITION

    def _directly(self, M: Array, left: Unitary, right: Unitary, r: int) -> list[Step]:
        """Eliminate all of P at once, or return nothing if that is not safe."""
        pivot = M[:, r:, r:]
        (count, size, _), total = pivot.shape, [0.0] * 4
        try:
            if self.hermitian:
                negative = size > 0 and pivot[0, 0, 0].real < 0
                factor = np.linalg.cholesky(-pivot if negative else pivot)
                log = 2 * np.log(stacks.diagonals(factor).real).sum()
                total = [log, *[negative * count * size] * 2, 0]
            elif self.determinant:
                signs, logs = np.linalg.slogdet(pivot)
                total = [logs.sum(), _phase(signs), 0, 0]
            rhs = stacks.side_by_side(M[:, r:, :r], stacks.identity(count, size))
            solution = np.linalg.solve(pivot, rhs)
            X = Y = solution[:, :, :r]
            if symmetric := not self.hermitian and _is_symmetric(M):
                Y = X.conj()
            elif not self.hermitian:
                Y = np.linalg.solve(adjoint(pivot), adjoint(M[:, :r, r:]))
        except LinAlgError:
            return []
        inverse = solution[:, :, r:]
        extent = stacks.largest(
            stacks.diagonals(inverse) if self.hermitian else inverse
        )
        multiplier = max(stacks.largest(X), stacks.largest(Y))
        schur = M[:, :r, :r] - M[:, :r, r:] @ X
        if not self._is_safe(extent, multiplier, stacks.largest(schur)):
            return []
        if symmetric:
            schur = (schur + schur.mT) / 2
        if self.hermitian and self.keep:
            inverse = stacks.hermitian_part(inverse)
        C = right.outward(inverse, left) if self.keep else M
        return [self._step(schur, C, X, Y, left, right, r, total)]

    def _counted(self, M: Array, r: int) -> Iterator[Step]:
        """Do as `_with_delays`, for Hermitian blocks whose pivots alone are wanted."""
        pivots, _, X = diagonalize(M[:, r:, r:], M[:, r:, :r], M)
        with np.errstate(all="ignore"):
            growth = stacks.squared_norms(X / self.scale) / np.abs(pivots / self.scale)
        order, runs = _delays(growth, r)
        pivots = np.take_along_axis(pivots, order, axis=1)
        X = np.take_along_axis(X, order[:, :, None], axis=1)
        for run, k in runs:
            theta, gone = pivots[run, k - r :], X[run, k - r :]
            ratios = gone / np.where(theta == 0, np.inf, theta)[:, :, None]
            schur = np.zeros((len(theta), k, k), M.dtype)
            schur[:, :r, :r] = stacks.hermitian_part(
                M[run, :r, :r] - adjoint(gone) @ ratios
            )
            schur[:, r:, :r] = X[run, : k - r]
            schur[:, :r, r:] = adjoint(X[run, : k - r])
            stacks.diagonals(schur)[:, r:] = pivots[run, : k - r]
            with np.errstate(divide="ignore"):
                log, negative = np.log(np.abs(theta)).sum(), np.sum(theta < 0)
            total = np.array([log, negative, negative, np.sum(theta == 0)])
            yield Step(schur, stacks.identity(len(theta), k, r), (), total)

    def _with_delays(
        self, M: Array, left: Array, right: Array, r: int
    ) -> Iterator[Step]:
        """Diagonalize the pivot block, and keep back the pivots that are too small."""
        if self.hermitian:
            pivots, P = np.linalg.eigh(M[:, r:, r:])
            Q = P
        else:
            P, pivots, Q = stacks.svd(M[:, r:, r:])
            Q = adjoint(Q)
        column = np.sqrt(stacks.squared_norms(adjoint(P) @ M[:, r:, :r] / self.scale))
        row = np.sqrt(stacks.squared_norms(adjoint(M[:, :r, r:] @ Q) / self.scale))
        # Adding the squares also delays a null vector that couples on one side only.
        order, runs = _delays((row**2 + column**2) / 2 / np.abs(pivots / self.scale), r)
        pivots = np.take_along_axis(pivots, order, axis=1)
        P = stacks.block_diag(stacks.identity(len(M), r), _columns(P, order))
        Q = P if self.hermitian else stacks.block_diag(P[:, :r, :r], _columns(Q, order))
        M, left = adjoint(P) @ M @ Q, left @ P
        right = left if self.hermitian else right @ Q

        for run, k in runs:
            theta, block = pivots[run, k - r :], M[run]
            reciprocal = np.where(theta == 0, 0.0, 1 / theta)[:, :, None]
            X = reciprocal * block[:, k:, :k]
            Y = X if self.hermitian else reciprocal * adjoint(block[:, :k, k:])
            schur = block[:, :k, :k] - block[:, :k, k:] @ X
            C = right[run, :, k:] @ (reciprocal * adjoint(left[run, :, k:]))
            negative = turn = float(np.count_nonzero(theta < 0))
            if not self.hermitian:
                turn = _turn(P[run], Q[run])
            total = [np.log(np.abs(theta)).sum(), turn, negative, np.sum(theta == 0)]
            yield self._step(
                schur, C, X, Y, Unitary(left[run]), Unitary(right[run]), r, total
            )

    def _step(
        self,
        schur: Array,
        C: Array,
        X: Array,
        Y: Array,
        left: Unitary,
        right: Unitary,
        rank: int,
        total: list,
    ) -> Step:
        count, k, _ = schur.shape
        kept: tuple[Array, ...] = ()
        if self.keep:
            U = right.reduced_basis(X)
            if not self.hermitian:
                kept = C, U, left.reduced_basis(Y)
            else:  # Indexing has kept C exactly Hermitian.
                kept = (
                    C if isinstance(left, Permutation) else stacks.hermitian_part(C),
                    U,
                )
        if self.hermitian:
            schur = stacks.hermitian_part(schur)
        embedding = stacks.identity(count, k, rank)
        return Step(schur, embedding, kept, np.array(total, dtype=float))


def _columns(a: Array, order: Array) -> Array:
    return np.take_along_axis(a, order[:, None, :], axis=2)
