"""One eigendecomposition, for a matrix so small that the tree would only cost time."""

from collections.abc import Sequence

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._linalg.source import source_of
from .._linalg.spectrum import Spectrum
from .._runtime import tuning
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.blocks import Blocks
from .._telescope.entries import to_dense
from .._telescope.telescope import Telescope
from .outcome import FunctionOptions, Outcome, Wanted
from .scalar.catalogue import Function
from .scalar.domain import Domain
from .scalar.family import Family
from .scalar.panels import finite_size


def is_allowed(A: Telescope, options: FunctionOptions) -> bool:
    """Tell whether the matrix is small, and any result within `max_rank`."""
    return A.n <= min(2 * options.max_rank, tuning.LARGEST_DENSE) and not options.poles


def is_faster(A: Telescope, degree: int) -> bool:
    """Predict whether the sweep would lose, for a function of this degree."""
    growth = (A.n / tuning.CROSSOVER_SIZE) ** tuning.CROSSOVER_POWER
    return len(A.D) == 1 or A.rank * degree > tuning.CROSSOVER_COLUMNS * growth


def is_faster_for_traces(A: Telescope, count: int, options: FunctionOptions) -> bool:
    """Predict whether all eigenvalues beat a sweep for `count` user functions.

    Those of a narrow band take no more memory than the band itself.
    """
    if count < tuning.LONG_LIST or options.poles or options.keep_tree:
        return False
    sweep = tuning.WORK_PER_ROW * count * max(A.rank, 1)
    return source_of(A).eigenvalue_cost() < sweep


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
    A: Telescope,
    functions: Sequence[Function],
    options: FunctionOptions,
    wanted: Wanted,
) -> Outcome:
    """Return every f(A) as a single dense leaf, or only its diagonal or trace."""
    keep = wanted is not Wanted.TRACE
    with progress_bar("matrix function", 1) as advance:
        if keep:
            w, Q = np.linalg.eigh(to_dense(A, mirror=False)[None])
        else:
            w, Q = source_of(A).eigenvalues()[None], np.zeros((1, A.n, 0))
        advance(1)
    spectrum = Spectrum(A, options.spectrum, low_memory=True, eigenvalues=w[0])
    domain = Domain(functions, spectrum)
    values = domain.at_eigenvalues(w[0])
    scales = finite_size(values)

    def change(error: float, share: float) -> Array:
        return _change(
            Family(tuple(domain.members)), w[0], values, error + share * np.abs(w[0])
        )

    with np.errstate(over="ignore"):
        floors, misfits = (
            change(0.75 * spectrum.rounding, 0) / scales,
            domain.misfits / scales,
        )
    return Outcome(
        "diagonalization",
        domain,
        bases=(Blocks([Q[:, :, :0].copy()]),),
        blocks=[
            (Blocks([stacks.spectral_sum(Q, f[None])]),)
            for f in values.T
            if wanted is Wanted.MATRIX
        ],
        diagonals=list(values.T @ np.abs(Q[0].T) ** 2)
        if wanted is Wanted.DIAGONAL
        else (),
        traces=values.sum(axis=0),
        scales=scales,
        is_complex=np.count_nonzero(values.imag, axis=0) > 0,
        estimates=floors + misfits + budget.VALUE_ROUNDING,
        converged=budget.is_faithful(misfits, options.tol, floors),
        unseen=np.zeros(len(functions), bool),
        change=change,
        degree=A.n,
    )
