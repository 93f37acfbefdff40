"""The work on a stack of nodes, with one node in each SIMD lane.

Between two phases of nodes.py, the large matrices stay interleaved as *batches*: arrays
of shape (count / lanes, columns, rows, doubles in an entry).
"""

import math
from collections.abc import Iterator

import numpy as np

from .._runtime.scratch import scratch
from . import backend, nodes, stacks
from .stacks import Array
from .step import Step
from .weights import Support, real_parts


def _batches(like: Array, rows: int, columns: int) -> Array:
    """Return room for a matrix for each node of a stack."""
    lanes = backend.lanes.LANES
    shape = -(-len(like) // lanes), columns, rows | 1, lanes * like.itemsize // 8
    raw = scratch((math.prod(shape) + 8,))
    start = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[start : start - 8 + len(raw)].reshape(shape)[:, :, :rows]


def _interleaved(a: Array) -> Array:
    """Return a stack as batches."""
    lanes, (count, rows, columns) = backend.lanes.LANES, a.shape
    batches, a = _batches(a, rows, columns), np.ascontiguousarray(a)
    parts = a.view(float).reshape(count, rows, columns, a.itemsize // 8)
    filled = parts.take(np.arange(len(batches) * lanes), axis=0, mode="clip")
    filled = filled.reshape(len(batches), lanes, *parts.shape[1:])
    batches[...] = filled.transpose(0, 3, 2, 4, 1).reshape(batches.shape)
    return batches


def _points(support: Support, x: Array, values: Array) -> Array:
    return stacks.side_by_side(x[:, :, None], real_parts(values, support.is_complex))


class Diagonalized(nodes.Diagonalized):
    """Q is in batches."""

    def weigh(self, support: Support, values: Array, S: Array) -> "Nodes":
        Z, (_, size, rank) = self.Z, self.Z.shape
        mass, weighted = (
            _batches(Z, k, rank * len(support.owner)) for k in (rank, size)
        )
        points = _points(support, self.eigenvalues, values)
        S = S.astype(Z.dtype, copy=False)
        backend.lanes.weigh(support.table, points, Z, S, mass, weighted)
        return Nodes(support, *self, values, mass, weighted)


def diagonalize(D: Array, Z: Array, dtype: np.dtype) -> Diagonalized:
    """Diagonalize the blocks D of nodes with bases Z."""
    D, Z = D.astype(dtype, copy=False), Z.astype(dtype, copy=False)
    count, size, _ = Z.shape
    out = Diagonalized(
        scratch((count, size)), _batches(Z, size, size), scratch(Z.shape, dtype)
    )
    backend.lanes.diagonalize(D, Z, out.eigenvalues[:, :, None], out.Q, out.Z)
    return out


class Nodes(nodes.Nodes):
    """Q, the mass and the weighted blocks are in batches."""

    def project(self, cut: float, max_rank: int) -> Iterator["Projection"]:
        lanes, size = backend.lanes.LANES, self.Z.shape[1]
        W = _batches(self.Z, size, min(size, self.weighted.shape[1], max_rank + 1) + 1)
        ranks = backend.lanes.select_subspaces(self.Z, self.weighted, cut, W)
        for run, rank in stacks.equal_rank_runs(np.array(ranks)):
            part, rows = self, slice(run.start * lanes, run.stop * lanes)
            if run.stop - run.start < len(ranks):
                spans = rows, run, rows, rows, run, run
                part = Nodes(
                    self.support, *(x[k] for x, k in zip(self[1:], spans, strict=True))
                )
            yield part._rotated(W[run, :rank], ranks[run])

    def project_on(self, W: Array) -> "Projection":
        batches = _interleaved(W.astype(self.Z.dtype, copy=False))
        return self._rotated(batches, [W.shape[2]] * len(batches))

    def _rotated(self, W: Array, ranks: list[int]) -> "Projection":
        count, _, rank = self.Z.shape
        ritz = scratch((count, W.shape[1]))
        embedding = scratch((*ritz.shape, rank), self.Z.dtype)
        x = self.eigenvalues[:, :, None]
        backend.lanes.rayleigh_ritz(x, self.Z, ranks, W, ritz[:, :, None], embedding)
        return Projection(self, W, ritz, embedding)

    def change(
        self, Z: Array, x: Array, values: Array, moved: Array, at_moved: Array
    ) -> float:
        points = (
            _points(self.support, x, values),
            _points(self.support, moved, at_moved),
        )
        return backend.lanes.change(self.support.table, *points, Z, self.mass)


class Projection(nodes.Projection):
    """W is in batches."""

    def residual(self, at_ritz: Array) -> float:
        support, *_, mass, weighted = self.nodes
        if self.ritz.shape == self.nodes.eigenvalues.shape:
            return 0.0
        points = _points(support, self.ritz, at_ritz)
        return backend.lanes.residual(
            support.table, points, self.embedding, mass, weighted, self.W
        )

    def blocks(self, at_ritz: Array) -> tuple[Array, ...]:
        Z, (count, size, _) = self.nodes.Z, self.nodes.Z.shape
        signed = np.concatenate([self.nodes.values, -at_ritz], axis=1)
        # A complex function gives two Hermitian blocks: its real and imaginary parts'.
        values, twice = signed.real, np.arange(0)
        if signed.dtype == complex:
            twice = np.flatnonzero(signed.imag.any(axis=(0, 1)))
            values = stacks.side_by_side(values, signed.imag[:, :, twice])
        basis = np.empty((count, size, self.ritz.shape[1]), Z.dtype)
        blocks = [
            np.empty((count, size, size), Z.dtype) for _ in range(values.shape[2])
        ]
        backend.lanes.spectral_sums(Z, self.nodes.Q, self.W, values, basis, blocks)
        for member in twice[::-1]:
            blocks[member] = 1j * blocks.pop() + blocks[member]
        return basis, *blocks


def cholesky(D: Array, Z: Array, sign: float, keep: bool) -> tuple[Array, Array]:
    """Return the Schur complements and the factors C of cholesky.py."""
    dtype, (count, size, rank) = np.result_type(D, Z), Z.shape
    schur = np.empty((count, rank, rank), dtype)
    C = np.empty((count, size, size * keep), dtype)
    D, Z = (a.astype(dtype, copy=False) for a in (D, Z))
    if not backend.lanes.cholesky(D, Z, sign, schur, C):
        raise np.linalg.LinAlgError
    return schur, C


def eliminate(
    D: Array, U: Array, V: Array, hermitian: bool, keep: bool
) -> tuple[Step, bool, list[float]]:
    """Do as elimination.py, but delay no pivot.

    Also tell whether the pivots can be trusted, and return the largest entries of the
    pivot blocks' inverses, of the multipliers and of the Schur complements.
    """
    dtype, (count, _, r) = np.result_type(D, U, V), U.shape
    schur, shapes = np.empty((count, r, r), dtype), [D.shape, U.shape, U.shape]
    kept = [np.empty(shape, dtype) for shape in shapes[: keep * (3 - hermitian)]]
    D, U, V = (a.astype(dtype, copy=False) for a in (D, U, V))
    log, turn, negative, definite, *sizes = backend.lanes.eliminate(
        D, U, V, bool(hermitian), schur, kept
    )
    total = np.array([log, turn, negative, 0])
    trusted = bool(np.isfinite(log) and (definite or not hermitian))
    return Step(schur, stacks.identity(count, r), tuple(kept), total), trusted, sizes
