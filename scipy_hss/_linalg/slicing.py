"""Some eigenvalues of a Hermitian matrix, by slicing its spectrum.

Counts of eigenvalues cut the spectrum until each wanted slice holds few, or is too
narrow to tell them apart. A slice is done when it has as many orthonormal pairs as its
count, so none is missed or doubled.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._kernels.stacks import TINY
from .._runtime import tuning
from .._runtime.limits import check_memory
from .._runtime.progress import progress_bar
from .._telescope import algebra, budget
from .._telescope.entries import to_dense
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .eigenpairs import Pairs, in_cluster, in_interval, no_pairs, rayleigh_ritz
from .source import source_of
from .spectrum import Spectrum

# Slicing is refused if the number of eigenvalues times n exceeds this.
MOST_WORK = 2.5e8
# A slice is halved a little off its middle, where symmetric spectra have an eigenvalue.
_HALF = 0.4871
# Vectors of earlier slices are projected out if their eigenvalues are within this many
# resolutions. The others are close enough to orthogonal for the last step to mend.
_NEAR = 1e5
# The first cuts follow the eigenvalues of so many leaves, with a share to spare.
_SAMPLED_LEAVES, _HINT_MARGIN = 32, 0.02
# After this many cuts at guessed places, plain bisection takes over.
_MOST_GUESSES = 24
# The matrix is rescaled only if its norm is further from 1 than this power of two.
_MODEST_EXPONENT = 30


class _Slice(NamedTuple):
    """An interval with the counts below its ends, and the cuts since it last parted."""

    low: float
    high: float
    first: int
    stop: int
    trims: int = 0


def _hints(A: Telescope, wanted: range, resolution: float) -> list[float]:
    """Return points that are likely to enclose the wanted eigenvalues, widest last.

    The leaves' eigenvalues are distributed much as the matrix's own. Where they form a
    cluster, as a kernel's do at its noise, that saves most of the bisection.
    """
    nodes = np.unique(np.linspace(0, len(A.D[0]) - 1, _SAMPLED_LEAVES).astype(int))
    sample = np.hstack([np.linalg.eigvalsh(A.D[0][k : k + 1].block(0)) for k in nodes])
    shares = np.array([wanted.start, wanted.stop]) / A.n + [-_HINT_MARGIN, _HINT_MARGIN]
    low, high = np.quantile(sample, np.clip(shares, 0, 1))
    widths = resolution * _HALF * 32.0 ** np.arange(4)
    widths = widths[: 1 + np.count_nonzero(widths[1:] > high - low)]
    return [point for width in widths for point in (low - width, high + width)]


def _point(part: _Slice, wanted: range, guess: bool) -> float:
    """Choose where to cut. A `guess` takes the eigenvalues to be evenly spread."""
    low, high, first, stop, _ = part
    spare = max(wanted.start - first, 0), max(stop - wanted.stop, 0)
    share = _HALF
    if guess and max(spare) > tuning.SPARE_EIGENVALUES:
        share = (max(spare) - tuning.SPARE_EIGENVALUES / 3) / (stop - first)
        share = share if spare[0] >= spare[1] else 1 - share
    return low + float(np.clip(share, 1e-3, 1 - 1e-3)) * (high - low)


def _parts(spectrum: Spectrum, part: _Slice, point: float) -> list[_Slice]:
    low, high, first, stop, trims = part
    count = min(max(spectrum.count_below(point), first), stop)
    trims = trims + 1 if count in (first, stop) else 0
    return [
        _Slice(low, point, first, count, trims),
        _Slice(point, high, count, stop, trims),
    ]


def _slices(spectrum: Spectrum, wanted: range, vectors: bool) -> Iterator[Pairs]:
    """Yield the wanted pairs in order. Without `vectors`, clusters have none."""
    A, near = spectrum.matrix, no_pairs(spectrum.matrix)
    resolution = budget.EIGENVALUE_RESOLUTION * spectrum.rounding
    low, high = spectrum.enclosure
    todo, cuts = [_Slice(low - resolution, high + resolution, 0, A.n)], 0
    hints = _hints(A, wanted, resolution)
    while todo:
        low, high, first, stop, trims = part = todo.pop()
        mine = range(max(first, wanted.start), min(stop, wanted.stop))
        if not mine:
            continue
        near = near.select(near.values > low - _NEAR * resolution)
        if high - low <= resolution:
            if vectors:
                near = near.joined(
                    found := in_cluster(A, low, high, len(mine), near, first)
                )
                yield found
            else:
                yield Pairs(
                    np.full(len(mine), (low + high) / 2), np.zeros((0, len(mine)))
                )
            continue
        most = min(len(mine) + 2 * tuning.SPARE_EIGENVALUES, tuning.SLICE, A.n // 4)
        # Eigenvalues that lie on one side of a slice are far from its middle.
        ripe = stop - first <= most and trims % tuning.TRIMS == 0
        if ripe and (
            pairs := in_interval(A, low, high, stop - first, near, resolution)
        ):
            near = near.joined(pairs)
            yield pairs.select(slice(mine.start - first, mine.stop - first))
            continue
        cuts += 1
        guess = _point(part, wanted, cuts % 3 > 0 and cuts < _MOST_GUESSES)
        point = next((x for x in hints if low < x < high), guess)
        todo += _parts(spectrum, part, point)[::-1]


def _by_slicing(A: Telescope, wanted: range, vectors: bool) -> tuple[Pairs, float]:
    """Also return the largest residual of a vector, relative to the norm."""
    if len(wanted) * A.n > MOST_WORK:
        raise ValueError(
            f"{len(wanted)} eigenvalues of a matrix with {A.n} rows are too many for "
            f"one call, which takes up to {int(MOST_WORK // A.n)}. Ask for fewer with "
            "subset_by_index or subset_by_value. For their density, use funm_trace."
        )
    spectrum, parts = Spectrum(A, None, low_memory=False), []
    with progress_bar("eigenvalues", len(wanted), "values") as advance:
        for found in _slices(spectrum, wanted, vectors):
            parts.append(
                found if vectors else Pairs(found.values, found.vectors[:0].copy())
            )
            advance(len(found.values))
    pairs = Pairs.joined(*parts)
    if not vectors:
        return pairs.select(np.argsort(pairs.values)), 0.0
    pairs, residuals = rayleigh_ritz(A, pairs.vectors)
    return pairs, float(residuals.max()) / max(A.scale, TINY)


def _by_lapack(A: Telescope, wanted: range, vectors: bool) -> Pairs:
    if not vectors:
        return Pairs(source_of(A).some_eigenvalues(wanted), np.zeros((0, len(wanted))))
    pairs = Pairs(*eigh(to_dense(A), driver="evd", overwrite_a=True))
    return pairs.select(slice(wanted.start, wanted.stop))


def _suits_lapack(A: Telescope, count: int, vectors: bool, keep_tree: bool) -> bool:
    """Predict whether a routine for dense or banded matrices beats slicing."""
    source, many = source_of(A), count > tuning.MANY_EIGENVALUES * A.n
    if len(A.D) == 1 or A.n <= (tuning.LEAF_SIZE if keep_tree else tuning.SMALL_EIGH):
        return True
    if vectors:
        return many and A.n <= tuning.LARGEST_DENSE
    if source.is_tridiagonal and count * A.n <= MOST_WORK:
        return True
    return many and source.eigenvalue_cost() < np.inf


def eigenpairs(
    A: Telescope, wanted: range, vectors: bool, keep_tree: bool
) -> Result[Pairs]:
    """Return the eigenvalues of these indices, with their vectors if asked.

    The result's errors are relative to the norm of A.
    """
    if not wanted:
        return Result(value=no_pairs(A))
    if vectors:
        check_memory(
            tuning.EIGENVECTOR_COPIES * A.dtype.itemsize * A.n * len(wanted),
            f"{len(wanted)} eigenvectors of length {A.n}",
            "Ask for fewer with subset_by_index or subset_by_value, or use eigvalsh.",
        )
    # LAPACK's bisection squares the entries, and ARPACK's tolerance is partly absolute.
    exponent = np.frexp(max(A.scale, TINY))[1]
    unit = 2.0**exponent if abs(exponent) > _MODEST_EXPONENT else 1.0
    B = A if unit == 1 else algebra.scaled(A, 1 / unit)
    if _suits_lapack(B, len(wanted), vectors, keep_tree):
        pairs = _by_lapack(B, wanted, vectors)
        residual = 0.0
        floor = budget.ROUNDING / 2
    else:
        pairs, residual = _by_slicing(B, wanted, vectors)
        floor = budget.EIGENVALUE_RESOLUTION / 2 * budget.ROUNDING
    return Result(
        value=Pairs(unit * pairs.values, pairs.vectors.copy()),
        tol=budget.EIGENVECTOR_RESIDUAL * budget.ROUNDING,
        error=residual,
        floor=floor,
        cause="That is a residual in a tight cluster. A subset that holds all of the "
        "cluster does better.",
    )
