"""Kernel matrices: order the points, skeletonize, and check on fresh rows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import TINY, Array
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._runtime.checks import numbers
from .._runtime.errors import RankError
from .._runtime.progress import progress_bar
from .._runtime.workers import thread_map
from .._telescope import budget
from .._telescope.algebra import with_diagonal_added
from .._telescope.bases import orthonormal_sum
from .._telescope.budget import node_cut
from .._telescope.entries import whole_rows
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from .._telescope.scaling import Magnitudes, Scaling
from .._telescope.telescope import Telescope
from .geometry import PointTree, kd_order
from .metric import in_kernel_units, rare_labels
from .noise import TILE_SIZES, Entries, Noise, above_noise, find_noise
from .options import (
    Compressed,
    CompressionOptions,
    is_amplified_noise,
    meets,
    refuse_high_rank,
    with_error,
)
from .skeleton import ADVICE, Skeletonizer

# The check takes whole rows with this many entries in all, and at least this many.
_CHECK_ENTRIES, _LEAST_CHECK_ROWS = 2**20, 24
# The most entries asked for at a time, when whole rows are wanted.
_CALL_ENTRIES = 2**17
# Rows of a first look at the matrix, for its norm and its symmetry.
_FIRST_ROWS = 8
_ATTEMPTS = 4
# A few rows overestimate the skew part of noise by up to this multiple of its level.
_NOISY_SKEW = 16.0
# After a failed check, columns within this distance of the worst entries are fitted.
_SUSPECT_RADIUS = 32


def kernel_entries(
    kernel: Callable[[Any, Any], Any], points: Array
) -> tuple[Entries, Array | None]:
    """Return a function of row and column indices, whose results are checked.

    Also return the diagonal, if the kernel tells it apart. That of scikit-learn holds
    terms, such as white noise, that no block does.
    """
    if not callable(kernel):
        raise TypeError(
            f"kernel must be a callable of two arrays of points; got {kernel!r}."
        )

    def checked(x: Array, rows: Array, columns: Array) -> Array:
        if not len(rows) or not len(columns):
            return np.zeros((len(rows), len(columns)))
        block = np.asarray(kernel(x[rows], x[columns]))
        if block.shape != (len(rows), len(columns)) or block.dtype.kind not in "biufc":
            raise ValueError(
                f"kernel(x, y) must return a numeric block of shape (len(x), len(y)) = "
                f"{(len(rows), len(columns))}; got shape {block.shape} and dtype "
                f"{block.dtype}. For 1-D points, write x[:, None] - y[None, :]."
            )
        if not np.isfinite(block).all():
            i, j = np.argwhere(~np.isfinite(block))[0]
            raise ValueError(
                f"The kernel is {block[i, j]} for the points {x[rows[i]]} and "
                f"{x[columns[j]]}; it must be finite, also where they coincide."
            )
        return numbers(block, "The kernel's block")

    if points.ndim == 1:
        trial = np.arange(2) % len(points), np.arange(3) % len(points)
        try:
            checked(points, *trial)
        except (ValueError, IndexError) as error:
            # Kernels such as scikit-learn's want a column, even in one dimension.
            points = points[:, None]
            try:
                checked(points, *trial)
            except (ValueError, IndexError):
                raise error from None
    diagonal = None
    if callable(getattr(kernel, "diag", None)):
        diagonal = np.asarray(kernel.diag(points.reshape(len(points), -1)))  # type: ignore[attr-defined]
        if diagonal.shape != (len(points),) or not np.isfinite(diagonal).all():
            raise ValueError(
                f"kernel.diag(points) must return {len(points)} finite numbers; got "
                f"shape {diagonal.shape}. To ignore it, pass lambda x, y: kernel(x, y)."
            )
    return partial(checked, points), diagonal


def _pieces(rows: Array, n: int) -> list[Array]:
    return np.array_split(np.arange(n), -(-n * len(rows) // _CALL_ENTRIES))


def _exact_rows(entries: Entries, rows: Array, n: int) -> Array:
    return np.hstack(list(thread_map(partial(entries, rows), _pieces(rows, n))))


def _spread(n: int, count: int, rng: np.random.Generator) -> Array:
    """Return one random index from each of `count` equal parts of range(n)."""
    ends = np.linspace(0, n, min(count, n) + 1).astype(int)
    return rng.integers(ends[:-1], ends[1:])


def _gram(rows: Array, largest: float) -> tuple[Array, float]:
    """Return the Gram matrix of rows divided by a unit, and that unit."""
    unit = max(largest, TINY)
    rows = rows * (1 / unit)
    return rows @ stacks.adjoint(rows), unit


def _norm(rows: Array, n: int | None = None) -> float:
    """Return the 2-norm of some rows, or estimate that of all n rows from them."""
    return _norm_by_gram(*_gram(rows, stacks.largest(rows)), n)


def _norm_by_gram(gram: Array, unit: float, n: int | None) -> float:
    """Do as `_norm`, for rows with this `_gram`, which is overwritten.

    What the rows have in common adds up over all n rows. What each has on its own
    is shared only with the rows near it.
    """
    if n is None or n == len(gram):
        return unit * float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0)))
    share, own = n / len(gram), stacks.largest(gram.diagonal())
    np.fill_diagonal(gram, 0)
    common = max(np.linalg.eigvalsh(gram)[-1], 0)
    return unit * float(np.sqrt(share * common + min(share, tuning.LEAF_SIZE) * own))


def _check(
    A: Telescope, entries: Entries, rng: np.random.Generator
) -> tuple[float, Array]:
    """Estimate the error from fresh rows. Also return the worst entries' indices."""
    n = A.n
    rows = _spread(n, max(_CHECK_ENTRIES // n, _LEAST_CHECK_ROWS), rng)
    ours = whole_rows(A, rows)

    def compare(columns: Array) -> tuple[Array, Array, Array, float]:
        error = entries(rows, columns) - ours[:, columns[0] : columns[-1] + 1]
        size = np.abs(error)
        places = size.argmax(axis=1)
        peaks = size[np.arange(len(rows)), places]
        return peaks, columns[places], *_gram(error, peaks.max())

    gram, unit = np.zeros((len(rows), len(rows))), TINY
    peaks, places = np.zeros(len(rows)), np.zeros(len(rows), int)
    for tops, where, part, own in thread_map(compare, _pieces(rows, n)):
        peaks, places = np.maximum(peaks, tops), np.where(tops > peaks, where, places)
        old, unit = unit, max(unit, own)
        gram = gram * (old / unit) ** 2 + part * (own / unit) ** 2
    worst = np.argsort(peaks)[-4:]
    return _norm_by_gram(gram, unit, n), np.stack([rows[worst], places[worst]])


class Sampler:
    """The compression of a matrix whose points are in k-d order, after a first look."""

    def __init__(
        self, entries: Entries, coordinates: Array, options: CompressionOptions
    ) -> None:
        self._entries, self._options, n = entries, options, len(coordinates)
        self._tree = PointTree(coordinates, options.tree(n, tuning.LEAF_SIZE))
        first = _spread(n, _FIRST_ROWS, options.rng)
        rows = _exact_rows(entries, first, n)
        columns = _exact_rows(lambda i, j: entries(j, i).T, first, n)
        around = np.unique(
            np.clip(first[len(first) // 2] + np.arange(-64, 64), 0, n - 1)
        )
        self._least_norm = max(_norm(rows), _norm(entries(around, around)))
        self._skew = _norm(rows - columns.conj(), n) / 2
        self.norm = max(self._least_norm, _norm(rows, n) / 4)

    def noise(self) -> Noise:
        """Measure the noise in the entries."""
        points, norm = self._tree.coordinates, self._least_norm
        cut = node_cut(
            budget.FIT_SHARE * self._options.tol * norm, norm, self._tree.nodes
        )
        # Repeated points repeat their noise, which would hide it.
        distinct = np.flatnonzero(np.diff(points, axis=0, prepend=np.inf).any(axis=1))
        # In many dimensions the terms of one degree make a plateau of their own.
        sizes = TILE_SIZES if points.shape[1] <= 4 else TILE_SIZES[-1:]
        level, reach = find_noise(
            lambda i, j: self._entries(distinct[i], distinct[j]),
            len(distinct),
            cut / budget.NOISE_CUT / np.sqrt(len(points)),  # Skeletons amplify it.
            sizes,
        )
        repeats = len(points) / len(distinct)
        return Noise(level * np.sqrt(repeats), int(reach * repeats))

    def build(self, noise: float, attempts: int = _ATTEMPTS) -> tuple[Telescope, float]:
        """Return the matrix and its norm. Its error may exceed `tol`."""
        entries, tree, options = self._entries, self._tree, self._options
        n, tol, rng, norm = tree.n, options.tol, options.rng, self._least_norm
        allowed_skew = max(max(tol / 2, budget.CHECK_FLOOR) * norm, _NOISY_SKEW * noise)
        hermitian = bool(self._skew <= allowed_skew)
        if n > 2 * max(options.max_rank, tree.largest_leaf):
            refuse_high_rank(
                lambda size: entries(*tree.facing_points(size, rng)),
                max(budget.FIT_SHARE * tol / 8, 4 * budget.RANK_FLOOR) * norm
                + noise * np.sqrt(n),
                options.max_rank,
                ADVICE,
            )

        suspects, radii, estimate = rare_labels(tree.coordinates), np.zeros(0), np.inf
        for attempt in range(attempts):
            error = budget.FIT_SHARE * tol * norm / 4**attempt
            seed = int(rng.integers(2**62))
            known = 2**attempt, suspects, radii, options.max_rank, seed
            job = Skeletonizer(entries, tree, hermitian, error, norm, noise, *known)
            with progress_bar("from_kernel", self._tree.nodes) as advance:
                A = orthonormal_sum([job.build(advance)], hermitian, standard=True)
            norm = max(norm_estimate(A, steps=2), TINY)
            estimate, pairs = _check(A, entries, rng)
            if meets(estimate, norm, tol) or is_amplified_noise(estimate, noise, n):
                break
            worst = pairs.reshape(-1)
            skew = _norm(entries(worst, worst) - entries(worst, worst).conj().T) / 2
            if skew > max(max(tol / 64, budget.RANK_FLOOR) * norm, noise):
                hermitian = False
            window = np.arange(-_SUSPECT_RADIUS, _SUSPECT_RADIUS + 1)
            suspects = np.union1d(suspects, np.clip(worst[:, None] + window, 0, n - 1))
            radii = np.union1d(radii, tree.distances(*pairs))
        return with_error(A, estimate, norm), norm


def _compress(
    entries: Entries, coordinates: Array, options: CompressionOptions
) -> tuple[Telescope, float]:
    sampler = Sampler(entries, coordinates, options)
    return above_noise(
        sampler.build, sampler.noise(), len(coordinates), sampler.norm, options
    )


def _in_own_units(
    entries: Entries,
    coordinates: Array,
    plain: Compressed,
    added: Array,
    options: CompressionOptions,
) -> Compressed | None:
    """Compress anew if the rows are uneven, so that the small ones keep their digits.

    The leaves of the `plain` result are exact, and tell. `added` goes on the diagonal.
    """
    A = plain.matrix.core
    own = A.diagonal()
    apart = Magnitudes.of_blocks(A.D[0], A.hermitian)
    units = apart.units(np.abs(own) + np.abs(added))
    if units is None or not (units.scaling or stacks.largest(own) > units.ceiling):
        return None
    one = np.ones(A.n)
    scaling = units.scaling or Scaling(one, one)
    r, c = scaling.rows, scaling.columns
    capped = units.capped(own * r * c)

    def scaled(i: Array, j: Array) -> Array:
        return np.where(
            i[:, None] == j, capped[i, None], entries(i, j) * r[i, None] * c[j]
        )

    growth = scaling.inverse().largest
    tol = max(
        options.tol * min(plain.norm / growth / units.ceiling, 1.0), budget.CHECK_FLOOR
    )
    sampler = Sampler(scaled, coordinates, replace(options, tol=tol))
    if (noise := sampler.noise()).level == np.inf:
        return None
    B, _ = sampler.build(noise.level)
    B = replace(B, accuracy=B.accuracy.with_noise(noise.norm, sampler.norm))
    matrix = Ordered(
        with_diagonal_added(B, own * r * c - capped), scaling=units.scaling
    )
    error, _ = _check(matrix.telescope, entries, options.rng)
    if not (
        meets(error, plain.norm, options.tol)
        or error <= 8 * plain.error * bool(A.accuracy.noise)
    ):
        return None
    return Compressed(matrix, error, plain.norm)


def from_kernel(
    kernel: Callable[[Any, Any], Any],
    points: Array,
    noise: Array,
    options: CompressionOptions,
) -> Compressed:
    """Compress a kernel matrix, with `noise` added to its diagonal."""
    coordinates = points.reshape(len(points), -1)
    if coordinates.dtype.kind == "c":
        coordinates = np.hstack([coordinates.real, coordinates.imag])
    coordinates = coordinates.astype(float)
    if coordinates.shape[1] > 1:
        chosen = _spread(len(points), _FIRST_ROWS, np.random.default_rng(0))
        with serial_blas:
            rows = _exact_rows(kernel_entries(kernel, points)[0], chosen, len(points))
        coordinates = in_kernel_units(coordinates, chosen, rows)
    order = kd_order(coordinates, options.tree(len(points), tuning.LEAF_SIZE))
    coordinates, added = coordinates[order], noise[order]
    with serial_blas:
        entries, diagonal = kernel_entries(kernel, points[order])
        result = Compressed.of(*_compress(entries, coordinates, options))
        if diagonal is not None:
            added = added + (diagonal - result.matrix.core.diagonal())
        with suppress(RankError):
            result = (
                _in_own_units(entries, coordinates, result, added, options) or result
            )
    matrix = result.matrix
    if added.any():
        matrix = matrix.with_core(
            with_diagonal_added(matrix.core, matrix.scaled_diagonal(added))
        )
    in_order = np.all(order[1:] > order[:-1])
    return result._replace(matrix=replace(matrix, order=None if in_order else order))
