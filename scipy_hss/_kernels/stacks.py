"""Linear algebra on stacks: arrays of shape (count, rows, columns)."""

from functools import lru_cache

import numpy as np
import scipy.linalg

from .._runtime import tuning
from .._runtime.checks import Array as Array
from .._runtime.scratch import scratch

EPS = float(np.finfo(np.float64).eps)
# The least number that is safe to divide by.
TINY = 1e-290


def narrowest(z: complex) -> complex:
    """Return a number as a real one, if it is."""
    return z if z.imag else z.real


def adjoint(a: Array) -> Array:
    """Return the conjugate transposes, as a view if `a` is real."""
    return a.conj().swapaxes(-1, -2)


def hermitian_part(a: Array) -> Array:
    """Return (a + aᴴ) / 2."""
    half = 0.5 * a
    return half + adjoint(half)


@lru_cache(maxsize=256)
def _small_identity(count: int, rows: int, columns: int | None) -> Array:
    eye = np.eye(rows, columns)
    return np.broadcast_to(eye, (count, *eye.shape))


def identity(count: int, rows: int, columns: int | None = None) -> Array:
    """Return a read-only stack of identity matrices that takes the room of one."""
    make = _small_identity if rows <= 64 else _small_identity.__wrapped__
    return make(count, rows, columns)


def diagonals(a: Array) -> Array:
    """Return a view of the diagonals, of shape (count, rows)."""
    return np.einsum("...ii->...i", a)


def off_diagonal_sizes(a: Array) -> Array:
    """Return the magnitudes of the entries, with zeros on the diagonals."""
    size = np.abs(a)
    diagonals(size)[...] = 0
    return size


def add_diagonal(a: Array, d: Array | complex) -> Array:
    """Return a + diag(d) as a new stack."""
    out = np.array(a, dtype=np.result_type(a, d), order="C")
    diagonals(out)[...] += d
    return out


def block_diag(a: Array, b: Array) -> Array:
    """Return [[a, 0], [0, b]]."""
    count, rows, columns = a.shape
    shape = count, rows + b.shape[1], columns + b.shape[2]
    out = scratch(shape, np.result_type(a, b))
    out.fill(0)
    out[:, :rows, :columns] = a
    out[:, rows:, columns:] = b
    return out


def product(a: Array, b: Array) -> Array:
    """Return a @ b, for stacks of one length, as `scratch`."""
    shape = *a.shape[:2], b.shape[2]
    return np.matmul(a, b, out=scratch(shape, np.result_type(a, b)))


def side_by_side(*parts: Array) -> Array:
    """Return [a, b, ...]."""
    return np.concatenate(parts, axis=-1)


def svd(a: Array) -> tuple[Array, ...]:
    """Return the reduced U, the singular values and Vᴴ."""
    try:
        return tuple(np.linalg.svd(a, full_matrices=False))
    except np.linalg.LinAlgError:  # Divide and conquer can fail on graded blocks.
        parts = [scipy.linalg.svd(x, False, lapack_driver="gesvd") for x in a]
        return tuple(map(np.array, zip(*parts, strict=True)))


def spectral_sum(vectors: Array, values: Array) -> Array:
    """Return ∑ value · vector vectorᴴ."""
    if not np.iscomplexobj(values) or not values.imag.any():
        return (vectors * values.real[:, None]) @ adjoint(vectors)
    if np.iscomplexobj(vectors):
        return (vectors * values[:, None]) @ adjoint(vectors)
    scaled = np.multiply(values[:, :, None], vectors.swapaxes(1, 2), order="C")
    return (vectors @ scaled.view(float)).view(complex)


def squared_norms(a: Array) -> Array:
    """Sum the squared magnitudes along the last axis."""
    return np.einsum("...i,...i->...", a.conj(), a).real


def largest(a: Array) -> float:
    """Return the largest magnitude of an entry, or zero if there is none."""
    return float(np.abs(a).max(initial=0.0))


def frobenius(a: Array) -> float:
    """Return the 2-norm of all entries, without overflow or underflow."""
    with np.errstate(all="ignore"):
        flat = a.reshape(-1)
        norm = float(np.sqrt(squared_norms(flat)))
        if 1e-140 < norm < 1e140:
            return norm
        scale = max(largest(flat), TINY)
        return scale * float(np.sqrt(squared_norms(flat / scale)))


@lru_cache(maxsize=64)
def _small_gaussian(rows: int, columns: int) -> Array:
    return np.random.default_rng(rows).standard_normal((rows, columns))


def gaussian(rows: int, columns: int) -> Array:
    """Return a Gaussian matrix that depends on its shape alone. Do not change it."""
    cached = rows * columns <= 2**15
    return (_small_gaussian if cached else _small_gaussian.__wrapped__)(rows, columns)


def equal_rank_runs(
    needs: Array, overhead: float = tuning.STACK_OVERHEAD
) -> list[tuple[slice, int]]:
    """Group consecutive nodes, and give each group the highest rank it needs.

    Groups are the dyadic intervals of least total cost: a few spare directions
    are cheaper than another stack, but one node of high rank stays on its own.
    """

    def cost(ranks: Array) -> Array:
        return (ranks + 8.0) ** 2 * (0.5 + ranks / 150)

    count, top = len(needs), needs.max()
    if top == needs.min() or count * cost(top) - cost(needs).sum() <= overhead:
        return [(slice(0, count), int(top))]

    ranks, sizes = needs, np.ones(count)
    best = cost(needs) + overhead
    chosen = needs
    width = 1
    while len(ranks) > 1:
        pairs, width = np.arange(0, len(ranks), 2), 2 * width
        ranks, sizes = np.maximum.reduceat(ranks, pairs), np.add.reduceat(sizes, pairs)
        apart = np.add.reduceat(best, pairs)
        together = sizes * cost(ranks) + overhead
        best = np.minimum(apart, together)
        interval = np.arange(count) // width
        chosen = np.where((together <= apart)[interval], ranks[interval], chosen)
    return [(run, int(chosen[run.start])) for run in constant_runs(chosen)]


def chunk_length(entries: int, each: int) -> int:
    """Return how many nodes of `each` entries fit in `entries`, and at least one.

    It is a power of two, which keeps siblings together and fills the SIMD lanes.
    """
    return 1 << max((entries // max(each, 1)).bit_length() - 1, 0)


def constant_runs(*columns: Array) -> list[slice]:
    """Split a sequence wherever one of `columns` changes its value."""
    changes = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    cuts = [0, *(np.flatnonzero(changes) + 1).tolist(), len(columns[0])]
    return [slice(a, b) for a, b in zip(cuts, cuts[1:], strict=False)]


def level_product(
    level: list[Array], x: Array, out: Array, transpose: bool, add: bool
) -> None:
    """Put the block-diagonal matrix, or its transpose, times x in `out`; or `add` it.

    Both x and `out` are contiguous, of one type, and of shape (rows, k).
    """
    read = written = 0
    for stack in level:
        stack = stack.swapaxes(1, 2) if transpose else stack
        (count, rows, columns), width = stack.shape, x.shape[1]
        source = x[read : (read := read + count * columns)].reshape(
            count, columns, width
        )
        target = out[written : (written := written + count * rows)].reshape(
            count, rows, width
        )
        if stack.dtype != x.dtype:
            # Real blocks see complex columns as twice as many real ones.
            source, target = source.view(float), target.view(float)
        if add:
            target += np.matmul(stack, source)
        else:
            np.matmul(stack, source, out=target)


def multiply_pair(first: Array, second: Array, b: Array) -> Array:
    """Return [[first, 0], [0, second]] @ b."""
    _, rows, depth = first.shape
    shape = len(b), rows + second.shape[1], b.shape[2]
    out = np.empty(shape, np.result_type(first, second, b))
    np.matmul(first, b[:, :depth], out=out[:, :rows])
    np.matmul(second, b[:, depth:], out=out[:, rows:])
    return out
