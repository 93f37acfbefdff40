"""The two ways to choose a node's subspace W: by weighted blocks, or by given poles."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels import stacks
from .._kernels.nodes import Nodes, Projection
from .._kernels.stacks import EPS, Array
from .._runtime import tuning
from .._runtime.errors import check_rank
from .._runtime.workers import checkpoint
from .._telescope import budget
from .scalar.plan import Plan

ADVICE = (
    "Loosen tol, use a shorter time or a smoother function, or raise max_rank if time "
    "and memory allow."
)


class Checked(NamedTuple):
    """A projection, f at its Ritz values, its residual, and that less its floor."""

    projection: Projection
    at_ritz: Array
    residual: float
    excess: float


def _floor(plan: Plan, nodes: Nodes, Z: Array, x: Array, values: Array) -> float:
    """Return what rounding the eigenvalues x does to the weighted blocks."""
    moved = x + plan.eigenvalue_error
    return nodes.change(Z, x, values, moved, plan.family(moved))


def _check(plan: Plan, projection: Projection, max_rank: int) -> Checked:
    nodes, ritz = projection.nodes, projection.ritz
    check_rank(ritz.shape[1], max_rank, ADVICE, "f(A)")
    at_ritz = plan.evaluate(ritz)
    residual = excess = projection.residual(at_ritz)
    if residual > plan.budget.allowed:
        excess -= _floor(plan, nodes, projection.embedding, ritz, at_ritz)
        excess -= _floor(plan, nodes, nodes.Z, nodes.eigenvalues, nodes.values)
    return Checked(projection, at_ritz, residual, max(excess, 0))


@dataclass(frozen=True)
class WeightedBlocks:
    """W holds what matters in the weighted blocks; more, where a node's check fails."""

    def cannot_shrink(self, plan: Plan, size: int, rank: int, max_rank: int) -> bool:
        """Predict that a node would keep all its directions, or all but a few."""
        degree = plan.degree
        likely = max(
            min(rank * degree // 4, tuning.SMALL_NODE),
            min(3 * degree // 4, tuning.LARGE_NODE),
        )
        return size <= min(max(rank + tuning.NOT_WORTH_REDUCING, likely), max_rank)

    def __call__(
        self, plan: Plan, nodes: Nodes, max_rank: int, cut: float = 0.0
    ) -> Iterator[Checked]:
        """Yield the projections of runs of the nodes."""
        if not cut:
            cut = plan.budget.cut
            # Rounding alone would fill the subspace of eigenvalues crowded at a cusp.
            if plan.at_cusp and nodes.eigenvalues.shape[1] > tuning.LARGE_NODE:
                floor = _floor(plan, nodes, nodes.Z, nodes.eigenvalues, nodes.values)
                cut = max(cut, budget.BELOW_FLOOR * floor)
        for projection in nodes.project(cut, max_rank):
            checkpoint()
            checked = _check(plan, projection, max_rank)
            if checked.excess <= plan.budget.allowed or cut <= plan.budget.noise:
                yield checked
            else:
                lower = max(cut / budget.RETRY, plan.budget.noise)
                yield from self(plan, projection.nodes, max_rank, lower)


@dataclass(frozen=True)
class GivenPoles:
    """W is the paper's: the span of q(D)⁻¹ p(D) Z, for p of lower degree than q.

    `poles` are the roots of q: real or infinite, or one of each conjugate pair.
    """

    poles: tuple[complex, ...]

    @property
    def degree(self) -> int:
        """The number of poles, with both members of each pair."""
        return sum(2 if pole.imag else 1 for pole in self.poles)

    def cannot_shrink(self, plan: Plan, size: int, rank: int, max_rank: int) -> bool:
        """Tell whether W would be the whole space."""
        return size <= self.degree * rank

    def __call__(self, plan: Plan, nodes: Nodes, max_rank: int) -> Iterator[Checked]:
        """Yield the projection of all nodes."""
        yield _check(
            plan, nodes.project_on(self._basis(nodes.eigenvalues, nodes.Z)), max_rank
        )

    def _basis(self, eigenvalues: Array, Z: Array) -> Array:
        """Return an orthonormal basis.

        Scalar functions are found first, and multiply Z; unlike block Arnoldi, that
        needs no deflation. Partial fractions serve for poles near the spectrum.
        Those of far or repeated poles are too alike, and are orthogonalized.
        """
        count, size, rank = Z.shape
        if not rank:
            return Z
        unit = max(stacks.largest(eigenvalues), stacks.TINY)
        chains = defaultdict(list)
        for pole in self.poles:
            scaled = np.inf if np.isinf(pole) else pole / unit
            chains[scaled if abs(scaled) < 2 else np.inf].append(scaled)
        x = eigenvalues[:, :, None] / unit
        functions = stacks.side_by_side(
            *(_arnoldi(x, chain) for chain in chains.values())
        )
        blocks = functions[:, :, :, None] * Z[:, :, None]
        return np.linalg.qr(blocks.reshape(count, size, -1)).Q


def _arnoldi(x: Array, poles: list[complex]) -> Array:
    """Return orthonormal columns that span the values at x of the p / q."""
    functions, last = x[:, :, :0], np.ones_like(x)
    for pole in poles:
        # For a far pole, last / (x − pole) would hardly differ from last.
        numerator = x * last if functions.shape[2] and abs(pole) > 1 else last
        new = [numerator]
        if not np.isinf(pole):
            quotient = numerator / np.where(x == pole, EPS, x - pole)
            new = [quotient.real, quotient.imag] if pole.imag else [quotient.real]
        functions = np.linalg.qr(stacks.side_by_side(functions, *new)).Q
        last = functions[:, :, -1:]
    return functions
