"""Kernel matrices: order the points, skeletonize, and check on fresh rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._parallel import progress_bar, serial_blas, thread_map
from .._telescope import stacks
from .._telescope.compress import NOISE
from .._telescope.products import matmat, norm_estimate
from .._telescope.stacks import TINY, Array
from .._telescope.standard import orthonormal_sum
from .._telescope.telescope import Telescope, level_counts
from .common import CHECK_FLOOR, Settings, meets, refuse_high_rank
from .geometry import PointTree, kd_order
from .skeleton import ADVICE, Skeletonizer

Entries = Callable[[Array, Array], Array]

DEFAULT_LEAF_SIZE = 64
# The check takes whole rows with this many entries in all, and at least this many.
_CHECK_ENTRIES, _LEAST_CHECK_ROWS = 2**20, 24
# The most entries asked for at a time, when whole rows are wanted.
_CALL_ENTRIES = 2**17
# Rows of a first look at the matrix, for its norm and its symmetry.
_FIRST_ROWS = 8
# Interpolation loses more than an SVD would, so it aims at this share of tol.
_FIT_SHARE = 0.7
_ATTEMPTS = 4
# After a failed check, columns within this distance of the worst entries are fitted.
_SUSPECT_RADIUS = 32


def kernel_entries(kernel: Callable[[Any, Any], Any], points: Array) -> Entries:
    """Return a function of row and column indices, whose results are checked."""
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
        return block.astype(complex if block.dtype.kind == "c" else float, copy=False)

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
    return lambda rows, columns: checked(points, rows, columns)


def _whole_rows(entries: Entries, rows: Array, n: int) -> Array:
    pieces = np.array_split(np.arange(n), -(-n * len(rows) // _CALL_ENTRIES))
    return np.hstack(list(thread_map(lambda columns: entries(rows, columns), pieces)))


def _spread(n: int, count: int, rng: np.random.Generator) -> Array:
    """Return one random index from each of `count` equal parts of range(n)."""
    ends = np.linspace(0, n, min(count, n) + 1).astype(int)
    return rng.integers(ends[:-1], ends[1:])


def _norm(rows: Array, n: int | None = None) -> float:
    """Return the 2-norm of some rows, or estimate that of all n rows from them.

    What the rows have in common adds up over all n rows. What each has on its own
    is shared only with the rows near it.
    """
    unit = max(stacks.largest(rows), TINY)
    gram = (rows / unit) @ stacks.adjoint(rows / unit)
    if n is None or n == len(rows):
        return unit * float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0)))
    share, own = n / len(rows), stacks.largest(gram.diagonal())
    np.fill_diagonal(gram, 0)
    common = max(np.linalg.eigvalsh(gram)[-1], 0)
    return unit * float(np.sqrt(share * common + min(share, DEFAULT_LEAF_SIZE) * own))


def _check(
    A: Telescope, entries: Entries, rng: np.random.Generator
) -> tuple[float, Array]:
    """Estimate the error from fresh rows. Also return where it is worst."""
    n = A.n
    rows = _spread(n, max(_CHECK_ENTRIES // n, _LEAST_CHECK_ROWS), rng)
    units = np.zeros((n, len(rows)))
    units[rows, np.arange(len(rows))] = 1
    error = _whole_rows(entries, rows, n) - matmat(A, units, transpose=True).T
    size = np.abs(error)
    worst = np.argsort(size.max(axis=1))[-4:]
    return _norm(error, n), np.concatenate([rows[worst], size[worst].argmax(axis=1)])


def from_entries(
    entries: Entries, coordinates: Array, settings: Settings, attempts: int = _ATTEMPTS
) -> tuple[Telescope, float]:
    """Compress a matrix whose points are in k-d order. Also return its norm.

    The result's `error` is the last check's estimate, which may exceed `tol`.
    """
    n, tol, rng = len(coordinates), settings.tol, settings.rng
    tree = PointTree(coordinates, settings.leaf_size or DEFAULT_LEAF_SIZE)

    def transposed(rows: Array, columns: Array) -> Array:
        return entries(columns, rows).T

    first = _spread(n, _FIRST_ROWS, rng)
    rows = _whole_rows(entries, first, n)
    around = np.unique(np.clip(first[len(first) // 2] + np.arange(-64, 64), 0, n - 1))
    norm = max(_norm(rows), _norm(entries(around, around)))
    skew = _norm(rows - _whole_rows(transposed, first, n).conj(), n) / 2
    hermitian = skew <= max(tol / 2, CHECK_FLOOR) * norm
    del rows
    if n > 2 * max(settings.max_rank, tree.leaf_size):
        refuse_high_rank(
            lambda size: entries(*tree.facing_points(size, rng)),
            max(_FIT_SHARE * tol / 8, 4 * NOISE) * norm,
            settings.max_rank,
            ADVICE,
        )

    suspects = np.zeros(0, int)
    nodes = sum(level_counts(-(-n // tree.leaf_size)))
    for attempt in range(attempts):
        error = _FIT_SHARE * tol * norm / 4**attempt
        seed = int(rng.integers(2**62))
        job = Skeletonizer(
            entries,
            tree,
            hermitian,
            error,
            norm,
            2**attempt,
            suspects,
            settings.max_rank,
            seed,
        )
        with progress_bar(settings.progress, "from_kernel", nodes) as advance:
            A = orthonormal_sum([job.build(advance)], hermitian)
        norm = max(norm_estimate(A, steps=2), TINY)
        estimate, worst = _check(A, entries, rng)
        if meets(estimate, norm, tol):
            break
        skew = _norm(entries(worst, worst) - entries(worst, worst).conj().T) / 2
        hermitian = hermitian and skew <= max(tol / 64, NOISE) * norm
        window = np.arange(-_SUSPECT_RADIUS, _SUSPECT_RADIUS + 1)
        suspects = np.union1d(suspects, np.clip(worst[:, None] + window, 0, n - 1))
    return replace(A, error=estimate), norm


def from_kernel(
    kernel: Callable[[Any, Any], Any], points: Array, settings: Settings
) -> tuple[Telescope, Array | None, float]:
    """Compress a kernel matrix. Also return the order of its rows, and its norm."""
    coordinates = points.reshape(len(points), -1)
    if coordinates.dtype.kind == "c":
        coordinates = np.hstack([coordinates.real, coordinates.imag])
    coordinates = coordinates.astype(float)
    order = kd_order(coordinates, settings.leaf_size or DEFAULT_LEAF_SIZE)
    with serial_blas:
        A, norm = from_entries(
            kernel_entries(kernel, points[order]), coordinates[order], settings
        )
    return A, None if np.all(order[1:] > order[:-1]) else order, norm
