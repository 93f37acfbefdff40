"""One eigendecomposition, for a matrix so small that the tree would only cost time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvals_banded

from .._runtime.progress import progress_bar
from .._telescope import stacks
from .._telescope.blocks import Blocks
from .._telescope.entries import to_dense
from .._telescope.stacks import EPS, Array
from .._telescope.telescope import Telescope
from .options import NOISE, Options, Outcome
from .scalar.catalogue import Function
from .scalar.domain import Domain
from .scalar.family import Family
from .scalar.panels import finite_size
from .spectrum import Spectrum

# The sweep is the faster route while rank · degree stays below this many columns at
# this size, times this power of the size. That is a fit to timings of banded matrices.
_COLUMNS, _SIZE, _POWER = 26, 256, 2.7
# No matrix larger than this is ever made dense.
LARGEST = 4000
# From this length on, a list of functions has ranks that planning need not confirm.
_LONG_LIST = 8
# In units where a dense eigvalsh takes n³: a sweep, for each row, function and rank; and
# the eigenvalues of a band, for each n² and diagonal.
_WORK_PER_ROW, _BAND_ROWS = 1e5, 150
# Beyond this size, that one call to LAPACK would keep a Ctrl-C waiting for minutes.
_LARGEST_BAND = 50_000


def is_allowed(A: Telescope, options: Options) -> bool:
    """Tell whether the matrix is small, and any result within `max_rank`."""
    return A.n <= min(2 * options.max_rank, LARGEST) and not options.krylov


def is_faster(A: Telescope, degree: int) -> bool:
    """Predict whether the sweep would lose, for a function of this degree."""
    return len(A.D) == 1 or A.rank * degree > _COLUMNS * (A.n / _SIZE) ** _POWER


def _suits_banded_eigenvalues(A: Telescope) -> bool:
    return (
        A.band is not None
        and _BAND_ROWS * len(A.band.lower_half) < A.n <= _LARGEST_BAND
    )


def is_faster_for_traces(A: Telescope, count: int, options: Options) -> bool:
    """Predict whether all eigenvalues cost less than a sweep for `count` user functions.

    Those of a narrow band take no more memory than the band itself.
    """
    if count < _LONG_LIST or options.krylov or options.keep_tree:
        return False
    sweep = _WORK_PER_ROW * count * max(A.rank, 1)
    if A.band and _suits_banded_eigenvalues(A):
        return _BAND_ROWS * len(A.band.lower_half) * A.n < sweep
    return is_allowed(A, options) and A.n**2 < sweep


def _change(family: Family, w: Array, values: Array, step: Array | float) -> Array:
    """Return the most that f(A) changes when A does by `step`."""
    if not np.any(step):
        return np.zeros(values.shape[1])
    moved = np.abs(family(np.stack([w + step, w - step])) - values)
    # Eigenvectors mix too, which costs the slope between their eigenvalues.
    step = np.broadcast_to(step, w.shape)[1:]
    share = step / np.maximum(np.diff(w), np.maximum(step, stacks.TINY))
    mixing = np.abs(np.diff(values, axis=0)) * share[:, None]
    return np.fmax.reduce(np.concatenate([*moved, mixing]), axis=0, initial=0)


def evaluate(
    A: Telescope, functions: Sequence[Function], options: Options, keep: bool
) -> Outcome:
    """Return every f(A) as a single dense leaf, or only its trace."""
    with progress_bar("matrix function", 1) as advance:
        if not keep and A.band and _suits_banded_eigenvalues(A):
            w, Q = (
                eigvals_banded(A.band.lower_half, lower=True)[None],
                np.zeros((1, A.n, 0)),
            )
        else:
            dense = to_dense(A, mirror=False)[None]
            w, Q = np.linalg.eigh(dense) if keep else (np.linalg.eigvalsh(dense), dense)
        advance(1)
    spectrum = Spectrum(A, options.spectrum, lean=True, eigenvalues=w[0])
    domain, accuracy = Domain(functions, spectrum), A.accuracy
    values = domain.at_eigenvalues(w[0])
    scales = finite_size(values)
    steps = (
        spectrum.rounding * 0.75,
        accuracy.perturbation + accuracy.proportional(A.scale) * np.abs(w[0]),
        accuracy.uncertainty,
    )
    with np.errstate(over="ignore"):
        floors, inherited, uncertain = (
            _change(Family(tuple(domain.members)), w[0], values, step) / scales
            for step in steps
        )
    misfits = domain.misfits / scales
    return Outcome(
        bases=(Blocks([Q[:, :, :0].copy()]),),
        blocks=[(Blocks([stacks.spectral_sum(Q, f[None])]),) for f in values.T if keep],
        traces=values.sum(axis=0),
        scales=scales,
        is_complex=np.count_nonzero(values.imag, axis=0) > 0,
        estimates=floors + misfits + NOISE * EPS,
        inherited=inherited,
        uncertain=np.maximum(uncertain, domain.reaches_zero(accuracy.uncertainty)),
        converged=misfits <= options.tol + floors + 64 * NOISE * EPS,
        unseen=np.zeros(len(functions), bool),
        spectrum=spectrum,
        degree=A.n,
    )
