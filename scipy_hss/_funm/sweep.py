"""Algorithm 4 of Casulli, Kressner and Robol, as a rule for the pass up the tree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels import stacks
from .._kernels.dispatch import diagonalize
from .._kernels.stacks import Array
from .._kernels.step import Step, diagonal_blocks
from .._runtime import tuning
from .._runtime.errors import check_rank
from .scalar.plan import Plan
from .subspace import ADVICE, GivenPoles, WeightedBlocks


@dataclass(frozen=True)
class Sweep:
    """Each step keeps W and every function's C, unless only traces are wanted.

    Its total holds the traces of the C. Its peak is the worst node's residual, with and
    without its floor.
    """

    plan: Plan
    subspace: WeightedBlocks | GivenPoles
    max_rank: int
    keep: bool

    def reduce(self, D: Array, Z: Array, S: Array) -> Iterator[Step]:
        """Reduce nodes with blocks D, bases Z and couplings S.

        λ, Q = eigh(D)
        W = subspace(λ, QᴴZ, S)
        C = f(D) − W f(WᴴDW) Wᴴ
        hand (WᴴDW, WᴴZ) to the parent
        """
        plan, block = self.plan, diagonalize(D, Z, S)
        nodes = block.weigh(plan.support, plan.evaluate(block.eigenvalues), S)
        for W, at_ritz, *residuals in self.subspace(plan, nodes, self.max_rank):
            yield Step(
                reduced=diagonal_blocks(W.ritz),
                embedding=W.embedding,
                kept=W.blocks(at_ritz) if self.keep else (),
                total=W.nodes.values.sum(axis=(0, 1)) - at_ritz.sum(axis=(0, 1)),
                peak=np.array(residuals),
            )

    def __call__(self, D: Array, Z: Array, _: Array, S: Array) -> Iterator[Step]:
        """Reduce a few nodes at a time. One that cannot shrink has W = I and C = 0."""
        count, size, rank = Z.shape
        if rank and self.subspace.cannot_shrink(self.plan, size, rank, self.max_rank):
            check_rank(size, self.max_rank, ADVICE, "f(A)")
            zeros = [np.zeros(D.shape) for _ in self.plan.family.members if self.keep]
            yield Step(
                D, Z, (stacks.identity(count, size), *zeros) if self.keep else ()
            )
            return
        step = stacks.chunk_length(tuning.BLOCK_ENTRIES, size * rank * self.plan.terms)
        for nodes in (slice(first, first + step) for first in range(0, count, step)):
            yield from self.reduce(D[nodes], Z[nodes], S[nodes])
