"""One eigendecomposition, for a matrix so small that the tree would only cost time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._parallel import progress_bar
from .._telescope import stacks
from .._telescope.blocks import Blocks
from .._telescope.entries import to_dense
from .._telescope.stacks import EPS
from .._telescope.telescope import Telescope
from .domain import Domain
from .functions import Function
from .options import NOISE, Options, Outcome
from .panels import finite_size
from .spectrum import Spectrum

# The sweep is the faster route while rank · degree stays below this many columns at
# this size, times this power of the size. That is a fit to timings of banded matrices.
_COLUMNS, _SIZE, _POWER = 26, 256, 2.7
# No matrix larger than this is ever made dense.
LARGEST = 4000


def is_allowed(A: Telescope, options: Options) -> bool:
    """Tell whether the matrix is small, and any result within `max_rank`."""
    return A.n <= min(2 * options.max_rank, LARGEST) and not options.krylov


def is_faster(A: Telescope, degree: int) -> bool:
    """Predict whether the sweep would lose, for a function of this degree."""
    return len(A.D) == 1 or A.rank * degree > _COLUMNS * (A.n / _SIZE) ** _POWER


def evaluate(
    A: Telescope, functions: Sequence[Function], options: Options, keep: bool
) -> Outcome:
    """Return every f(A) as a single dense leaf, or only its trace."""
    with progress_bar(options.progress, options.label or "", 1) as advance:
        dense = to_dense(A, mirror=False)[None]
        w, Q = np.linalg.eigh(dense) if keep else (np.linalg.eigvalsh(dense), dense)
        advance(1)
    spectrum = Spectrum(A, options.spectrum, lean=True, eigenvalues=w[0])
    values, change = Domain(functions, spectrum).at_eigenvalues(w[0])
    # Eigenvectors mix too, which costs the slope between their eigenvalues.
    share = spectrum.rounding / np.maximum(np.diff(w[0]), spectrum.rounding)
    mixing = (np.abs(np.diff(values, axis=0)) * share[:, None]).max(axis=0, initial=0)
    scales = finite_size(values)
    return Outcome(
        bases=(Blocks([Q[:, :, :0].copy()]),),
        blocks=[(Blocks([stacks.spectral_sum(Q, f[None])]),) for f in values.T if keep],
        traces=values.sum(axis=0),
        scales=scales,
        is_complex=np.count_nonzero(values.imag, axis=0) > 0,
        estimates=np.maximum(change, mixing) / scales + NOISE * EPS,
        converged=np.ones(len(functions), bool),
        spectrum=spectrum,
        degree=A.n,
    )
