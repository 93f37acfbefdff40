"""Black-box compression from products alone, after Levitt and Martinsson (2024).

With Y = AΩ for a Gaussian Ω, the combinations of columns in which a node's rows of Ω
vanish sample its off-diagonal block row. The other combinations give its diagonal
block outside the bases. Then Y and Ω are projected to the next level.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._kernels import dispatch, stacks
from .._kernels.stacks import TINY, Array, adjoint
from .._runtime import tuning
from .._runtime.limits import check_memory
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.blocks import Blocks, blockwise, blockwise_runs
from .._telescope.budget import node_cut
from .._telescope.compress import compress_to, dominant_bases
from .._telescope.ordered import Ordered
from .._telescope.passes import standardize
from .._telescope.products import multiply, operator_norm
from .._telescope.telescope import Telescope, from_levels
from .dense import compress_dense
from .linear_map import Operator
from .noise import TILE_SIZES, Noise, above_noise, find_noise
from .options import CompressionOptions, meets, refuse_high_rank, with_error

# Samples beyond a node's size and rank, which make its rank trustworthy.
_OVERSAMPLING = 10
# What a level drops or rounds is noise to the next one, amplified by this factor.
_NOISE_GROWTH = 1.3
# Before the samples grow past this many, make sure that the ranks are not hopeless.
_MANY_SAMPLES = 256
_BATCH = 64
# Checks that may fail, each followed by half as many samples again.
_ATTEMPTS = 3
# The singular values of a node's noisy samples reach this multiple of a row's noise.
_SAMPLE_NOISE = 3.0
# A unit vector that combines three samples, to test that products are linear.
_MIXTURE = np.array([[0.48], [0.6], [-0.64]])
_MOST_NONLINEARITY = 0.05
_ADVICE = (
    "Order the unknowns so that neighbours are close, loosen tol if the products are "
    "inexact, or raise max_rank if time and memory allow."
)


class NotLinear(ValueError):
    """The products are not those of a matrix, or not of a Hermitian one."""


class _Stalled(Exception):
    """The ranks need more samples than were allowed."""


class _Samples:
    """Ω, AΩ and, unless A is Hermitian, AᴴΩ. They only ever grow."""

    def __init__(self, op: Operator, rng: np.random.Generator) -> None:
        self.op, self.rng = op, rng
        self.omega = self.direct = np.zeros((op.n, 0))
        self.adjoint: Array | None = None

    def grow(self, count: int) -> None:
        check_memory(64 * self.op.n * count, f"{count} products", _ADVICE)
        new = self.rng.standard_normal((self.op.n, count - self.omega.shape[1]))
        self.omega = np.hstack([self.omega, new])
        self.direct = np.hstack([self.direct, self.op.apply(new)])
        if self.adjoint is not None:
            self.adjoint = np.hstack([self.adjoint, self.op.apply_adjoint(new)])

    def asymmetry(self) -> float:
        """Estimate ‖A − Aᴴ‖ / ‖A‖ in the Frobenius norm, with no further products."""
        inner = self.omega.T @ (self.direct / max(stacks.largest(self.direct), TINY))
        skew = inner - inner.conj().T
        np.fill_diagonal(inner, 0)
        return stacks.frobenius(skew) / max(stacks.frobenius(inner), TINY)


def _split(Y: Array, omega: Array) -> Iterator[tuple[Array, Array]]:
    """Yield a triangular sample of the block row, and Y Ω⁺."""
    _, size, count = omega.shape
    R = dispatch.triangular_factor(adjoint(np.concatenate([omega, Y], axis=1)))
    fit = np.linalg.solve(R[:, :size, :size], R[:, :size, size:])
    yield adjoint(R[:, size:, size:]) / np.sqrt(count - size), adjoint(fit)


def _diagonal_block(direct: Array, twin: Array, U: Array, V: Array) -> Array:
    """Return the diagonal block, less its part within both bases."""
    twin = twin - V @ (adjoint(V) @ twin)
    return direct + U @ (adjoint(twin @ U) - adjoint(U) @ direct)


def _peel(
    samples: _Samples,
    options: CompressionOptions,
    error: float,
    norm: float,
    least: float,
) -> Telescope | int:
    """Return a decomposition that is not standard, or how many samples it needs."""
    hermitian = samples.adjoint is None
    count = samples.omega.shape[1]
    tree = options.tree(samples.op.n, tuning.OPERATOR_LEAF_SIZE)
    sizes, counts = tree.leaf_sizes, tree.counts
    Y = samples.direct
    Z = samples.direct if samples.adjoint is None else samples.adjoint
    dtype = np.result_type(Y, Z)
    Y, Z = Y.astype(dtype, copy=False), Z.astype(dtype, copy=False)
    omega = psi = samples.omega.astype(dtype, copy=False)
    cut = max(node_cut(error / 2, norm, sum(counts)), least)
    levels = []
    with progress_bar(f"{count} products", sum(counts)) as advance:
        for nodes in counts:
            if count < sizes.max() + _OVERSAMPLING:
                return int(sizes.max()) + 2 * _OVERSAMPLING
            shape = Blocks.from_flat(np.zeros(0), sizes, 0 * sizes)
            rows, direct = blockwise_runs(
                _split, shape.rows_of(Y), shape.rows_of(omega)
            )
            columns, twin = rows, direct
            if not hermitian:
                columns, twin = blockwise_runs(
                    _split, shape.rows_of(Z), shape.rows_of(psi)
                )
            if nodes == 1:
                U = V = shape
            else:
                U, V, _ = dominant_bases(rows, columns, cut, options.max_rank, _ADVICE)
            needed = int(np.max(sizes + U.sizes(1) * 3 // 2)) + _OVERSAMPLING
            if count < needed:
                return needed
            D = blockwise(_diagonal_block, direct, twin, U, V)
            D = D.each(stacks.hermitian_part) if hermitian else D
            levels.append((D, U, V))
            Y, omega = multiply(U.H, Y - multiply(D, omega)), multiply(V.H, omega)
            if not hermitian:
                Z, psi = multiply(V.H, Z - multiply(D.H, psi)), multiply(U.H, psi)
            sizes, cut = U.paired().sizes(1), _NOISE_GROWTH * cut
            advance(nodes)
    return from_levels(levels, hermitian)


def _refuse_high_rank(op: Operator, options: CompressionOptions, cut: float) -> None:
    """Sample the block between two parts of the tree, in bounded memory."""
    n, rng = op.n, options.rng
    split = options.tree(n, tuning.OPERATOR_LEAF_SIZE).even_split()
    # Adding rows up in random groups keeps their rank, in far less memory.
    groups = min(2 * options.max_rank + 8, split)
    places = rng.permutation(split) % groups, np.arange(split)
    fold = sp.csr_array((rng.choice([-1.0, 1.0], split), places))
    kept: list[Array] = []

    def block(size: int) -> Array:
        size = min(size, n - split, groups)
        while len(kept) * _BATCH < size:
            x = np.zeros((n, _BATCH))
            x[split:] = rng.standard_normal((n - split, _BATCH))
            kept.append(fold @ op.apply(x)[:split])
        return np.hstack(kept)[:size, :size] / np.sqrt(size)

    refuse_high_rank(block, cut, options.max_rank, _ADVICE)


def _product_noise(samples: _Samples) -> float:
    """Return the noise in a row of a product, which shows in its not being linear."""
    omega, direct = samples.omega[:, :3], samples.direct[:, :3]
    defect = samples.op.apply(omega @ _MIXTURE) - direct @ _MIXTURE
    parts = np.array_split(defect, -(-len(defect) // 256))
    return max(stacks.frobenius(part) / np.sqrt(2 * len(part)) for part in parts)


def _entry_noise(op: Operator, negligible: float) -> Noise:
    def entries(rows: Array, columns: Array) -> Array:
        units = np.zeros((op.n, len(rows)))
        units[rows, np.arange(len(rows))] = 1
        return op.apply(units)[columns].T

    return find_noise(entries, op.n, negligible, TILE_SIZES[:1], places=3)


class _Peeling:
    """The compression of an operator, from samples that serve every attempt."""

    def __init__(
        self,
        samples: _Samples,
        options: CompressionOptions,
        hermitian: bool | None,
        norm: float,
    ) -> None:
        self._samples, self._options, self._norm = samples, options, norm
        self._given, self._hermitian = samples.op, hermitian

    def _operator(self, noise: float) -> Operator:
        """Decide whether the operator is Hermitian, and sample its adjoint if not."""
        op, samples, tol = self._given, self._samples, self._options.tol
        skew, size = samples.asymmetry(), stacks.frobenius(samples.direct)
        noise *= np.sqrt(samples.direct.size) / max(size, TINY)
        # Sums over n terms round by more than the products themselves.
        symmetric = skew <= max(2 * tol, 8 * budget.CHECK_FLOOR, _SAMPLE_NOISE * noise)
        if self._hermitian and not symmetric and skew > np.sqrt(tol):
            raise NotLinear(
                f"hermitian=True, but ‖A − Aᴴ‖ is about {skew:.1e} times ‖A‖. Leave "
                "out hermitian, and give the operator an rmatvec."
            )
        if self._hermitian or (self._hermitian is None and symmetric):
            samples.adjoint = None
            return replace(op, apply_adjoint=op.apply)
        if samples.adjoint is None and samples.omega.shape[1] < op.n:
            samples.adjoint = op.apply_adjoint(samples.omega)
        return op

    def build(self, noise: float, limit: float = np.inf) -> tuple[Telescope, float]:
        """Return the matrix and its norm. Raise `_Stalled` past `limit` samples."""
        op, samples, options = self._operator(noise), self._samples, self._options
        n, tol, count, norm = op.n, options.tol, samples.omega.shape[1], self._norm
        if count < n:
            norm = norm or max(
                operator_norm(op.apply, op.apply_adjoint, n, steps=2), TINY
            )
        least = max(2 * budget.RANK_FLOOR * norm, _SAMPLE_NOISE * noise)
        failures, cleared = 0, False
        while count < n:
            if count > limit:
                raise _Stalled
            if count > _MANY_SAMPLES and not cleared:
                _refuse_high_rank(
                    op, options, max(tol * norm / 16, least) + noise * np.sqrt(n)
                )
                cleared = True
            if count > samples.omega.shape[1]:
                samples.grow(count)
            outcome = _peel(
                samples, options, tol * norm / 4 ** (1 + failures), norm, least
            )
            if isinstance(outcome, int):
                count = max(outcome, count + count // 3)
                continue
            A = compress_to(
                standardize(outcome), tol * norm / 2, norm, options.max_rank
            )
            estimate = op.distance(Ordered(A))
            failures += 1
            hopeless = failures > (1 if 2 * noise > tol * norm else _ATTEMPTS)
            if meets(estimate, norm, tol) or hopeless:
                return with_error(A, estimate, norm), norm
            count += count // 2

        # With as many samples as columns, the columns are the better samples.
        check_memory(32 * n * n, f"{n} products", _ADVICE)
        dense = op.apply(np.eye(n))
        dense = stacks.hermitian_part(dense) if self._hermitian else dense
        A, norm = compress_dense(dense, options, norm)
        error = max(A.accuracy.total, op.distance(Ordered(A)))
        return replace(
            A, accuracy=A.accuracy + Accuracy.measured(error - A.accuracy.total, norm)
        ), norm


def from_operator(
    op: Operator,
    options: CompressionOptions,
    hermitian: bool | None,
    norm: float = 0.0,
    noise: float | None = None,
) -> tuple[Telescope, float]:
    """Compress an operator. Also return its norm.

    The result's error is the last check's estimate, which may exceed `tol`. A positive
    `norm` is what `tol` is relative to, in place of the operator's own. `noise` is the
    level to stop at, if it is known.
    """
    samples = _Samples(op, options.rng)
    count = (
        options.tree(op.n, tuning.OPERATOR_LEAF_SIZE).largest_leaf + 2 * _OVERSAMPLING
    )
    samples.grow(min(count, max(op.n, 4)))
    peeling = _Peeling(samples, options, hermitian, norm)
    if noise is not None:
        return peeling.build(noise)

    size = stacks.frobenius(samples.direct) / np.sqrt(samples.direct.size)
    negligible = max(options.tol / op.n, 16 * budget.RANK_FLOOR) * size
    found = Noise(_product_noise(samples), op.n)
    if found.level > _MOST_NONLINEARITY * size:
        raise NotLinear(
            f"The operator is not linear: A(x + y) differs from A x + A y by "
            f"{found.level / size:.1e} of their size. It must be a matrix's product."
        )
    if found.level <= negligible:
        # Noise in the entries takes many products to find, so ranks must hint at it.
        with suppress(_Stalled):
            return peeling.build(0.0, limit=_MANY_SAMPLES)
        found = _entry_noise(op, negligible)
    x = samples.direct[:, :1] / max(stacks.frobenius(samples.direct[:, :1]), TINY)
    size = max(size, stacks.frobenius(op.apply(x)))
    return above_noise(peeling.build, found, op.n, size, options)
