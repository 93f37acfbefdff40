"""The paper's Algorithm 4, as a rule for one stack of nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._runtime.errors import check_rank
from .._telescope import stacks
from .._telescope.climb import Step
from .._telescope.stacks import Array, adjoint
from .krylov import RationalKrylov
from .scalar.family import Family
from .scalar.panels import Panels
from .scalar.support import Support
from .subspace import Weighted, dominant_subspace, worst_norm

# A node that could shed no more directions than this is passed up as it is.
_NOT_WORTH_REDUCING = 4
# So is a small node if the function's degree is too high for it to shrink, and a large
# one if the degree makes its blocks cost more than its parent's eigenvalues.
_SMALL_NODE, _LARGE_NODE = 40, 256
# A node that fails its check tries again with a cut this much lower.
_RETRY = 16.0
# A cut at this share of a node's floor adds nothing to its error.
_BELOW_FLOOR = 1 / 8
# The weighted blocks of the nodes in hand hold at most this many entries.
_BLOCK_ENTRIES = 2**18
_ADVICE = (
    "Loosen tol, use a shorter time or a smoother function, or raise max_rank if time "
    "and memory allow."
)


class MisledError(Exception):
    """A function disagrees with its samples, at the points in ``args[0]``."""


class Tolerances(NamedTuple):
    """Bounds for one node, relative to ‖f(A)‖.

    Directions that weigh less than `cut` are dropped. If the node then misses by
    more than `allowed` plus its own floor, the cut is lowered, but not below `noise`.
    The floor is the effect of moving its eigenvalues by `blur`. If they may crowd
    `at_cusp`, as a singular matrix's do for the square root, their rounding alone would
    fill the subspace, and so a large node's cut rises with the floor.
    """

    cut: float
    allowed: float
    noise: float
    blur: float
    at_cusp: bool


class _Projection(NamedTuple):
    """A run of nodes projected on W, which is rotated so that WᴴDW = diag(ritz)."""

    run: slice
    W: Array
    ritz: Array
    values: Array
    embedding: Array
    miss: float
    excess: float  # The part of the miss that is above the floor.


@dataclass(frozen=True)
class Sweep:
    """The rule for `climb`.

    Each step keeps W, then C = f(D) − W f(WᴴDW) Wᴴ for every function. Its total
    holds the traces of the C, and its peak is the worst node's miss, with and
    without its floor.

    Attributes
    ----------
    family : Family
    support : Support
    tolerances : Tolerances
    krylov : RationalKrylov or None
        The caller's poles, which then decide W.
    samples : Panels or None
        Samples of the functions, to be checked at every eigenvalue met.
    max_rank : int
    keep : bool
        False if only the traces are wanted.
    """

    family: Family
    support: Support
    tolerances: Tolerances
    krylov: RationalKrylov | None
    samples: Panels | None
    max_rank: int
    keep: bool

    def __call__(self, D: Array, Z: Array, _: Array, S: Array) -> Iterator[Step]:
        """Reduce a stack of nodes with blocks D, bases Z and couplings S."""
        count, size, rank = Z.shape
        if self._passes_up(size, rank):
            check_rank(size, self.max_rank, _ADVICE)
            zeros = [np.zeros(D.shape) for _ in self.family.members]
            kept = (stacks.identity(count, size), *zeros) if self.keep else ()
            yield Step(D, Z, kept)
            return
        terms = len(self.support.owner)
        step = 1 << (_BLOCK_ENTRIES // max(size * rank * terms, 1)).bit_length()
        for first in range(0, count, step):
            nodes = slice(first, first + step)
            yield from self._reduce(D[nodes], Z[nodes], S[nodes])

    def _passes_up(self, size: int, rank: int) -> bool:
        if not rank:
            return False
        if self.krylov:
            return size <= self.krylov.degree * rank
        degree = len(self.support.points)
        likely_rank = max(
            min(rank * degree // 4, _SMALL_NODE), min(3 * degree // 4, _LARGE_NODE)
        )
        return size <= min(max(rank + _NOT_WORTH_REDUCING, likely_rank), self.max_rank)

    def _reduce(self, D: Array, Z: Array, S: Array) -> Iterator[Step]:
        eigenvalues, Q = np.linalg.eigh(D)
        values = self._evaluate(eigenvalues, self.samples)
        Z = adjoint(Q) @ Z
        weighted = Weighted.build(self.support, eigenvalues, values, Z, S)
        if self.krylov:
            W = self.krylov.basis(eigenvalues, Z)
            found = [self._project(slice(0, len(D)), W, eigenvalues, Z, weighted)]
        else:
            cut = self.tolerances.cut
            if self.tolerances.at_cusp and D.shape[1] > _LARGE_NODE:
                cut = max(cut, _BELOW_FLOOR * self._floor(eigenvalues, Z, weighted))
            found = self._truncate(eigenvalues, Z, weighted, cut)

        for run, W, ritz, at_ritz, embedding, *misses in found:
            signed = np.concatenate([values[run], -at_ritz], axis=1)
            kept: tuple[Array, ...] = ()
            if self.keep:
                basis = Q[run] @ W
                both = stacks.side_by_side(Q[run], basis)
                kept = (
                    basis,
                    *(stacks.spectral_sum(both, f) for f in np.moveaxis(signed, 2, 0)),
                )
            reduced = ritz[:, :, None] * np.eye(ritz.shape[1])
            yield Step(
                reduced, embedding, kept, signed.sum(axis=(0, 1)), np.array(misses)
            )

    def _truncate(
        self, eigenvalues: Array, Z: Array, weighted: Weighted, cut: float
    ) -> list[_Projection]:
        found = []
        for run, W in dominant_subspace(weighted.blocks, cut, self.max_rank):
            part = eigenvalues[run], Z[run], weighted.select(run)
            projection = self._project(run, W, *part)
            if (
                projection.excess <= self.tolerances.allowed
                or cut <= self.tolerances.noise
            ):
                found.append(projection)
                continue
            for again in self._truncate(
                *part, max(cut / _RETRY, self.tolerances.noise)
            ):
                nodes = slice(run.start + again.run.start, run.start + again.run.stop)
                found.append(again._replace(run=nodes))
        return found

    def _project(
        self,
        run: slice,
        W: Array,
        eigenvalues: Array,
        Z: Array,
        weighted: Weighted,
    ) -> _Projection:
        check_rank(W.shape[2], self.max_rank, _ADVICE)
        if W.shape[2] == W.shape[1]:
            W, ritz = stacks.identity(*W.shape), eigenvalues
            return _Projection(run, W, ritz, self._evaluate(ritz), Z, 0.0, 0.0)
        ritz, rotation = np.linalg.eigh(adjoint(W) @ (eigenvalues[:, :, None] * W))
        W, values = W @ rotation, self._evaluate(ritz, self.samples)
        embedding = adjoint(W) @ Z
        miss = excess = weighted.miss(W, ritz, values, embedding)
        if miss > self.tolerances.allowed:
            floors = (
                self._floor(ritz, embedding, weighted),
                self._floor(eigenvalues, Z, weighted),
            )
            excess = max(miss - sum(floors), 0)
        return _Projection(run, W, ritz, values, embedding, miss, excess)

    def _floor(self, x: Array, Z: Array, weighted: Weighted) -> float:
        """Return what rounding the eigenvalues x does to the weighted blocks."""
        moved = x + self.tolerances.blur
        before, after = (weighted.at(y, self.family(y), Z) for y in (x, moved))
        return worst_norm(after - before)

    def _evaluate(self, x: Array, samples: Panels | None = None) -> Array:
        values = self.family(x)
        flat = values.reshape(x.size, values.shape[-1])
        wrong = x.reshape(-1)[~np.isfinite(flat).all(axis=1)]
        if samples and not len(wrong):
            wrong = samples.disagreements(x.reshape(-1), flat)
        if len(wrong):
            raise MisledError(wrong)
        return values
