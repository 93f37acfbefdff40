"""One eigendecomposition, for a matrix so small that the tree would only cost time."""

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._linalg.source import source_of
from .._linalg.spectrum import Spectrum
from .._runtime import tuning
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.entries import to_dense
from .._telescope.result import Result
from .._telescope.telescope import from_array
from . import by_poles
from .approximation import Approximation, describe
from .problem import Problem, Wanted
from .scalar.domain import Domain
from .scalar.family import Family
from .scalar.panels import finite_size


def is_allowed(problem: Problem) -> bool:
    """Tell whether the matrix is small, and any result within `max_rank`."""
    return problem.may_be_dense and not problem.poles


def is_faster(problem: Problem, fitted: Approximation | None = None) -> bool:
    """Predict that the tree would lose, by a usual degree or the `fitted` one."""
    A, functions = problem.A, problem.functions
    if problem.poles or problem.matrix.keep_tree:
        return False
    # All eigenvalues of a narrow band take no more memory than the band itself.
    users = sum(not f.known for f in functions)
    if problem.wanted is Wanted.TRACE and users >= tuning.LONG_LIST:
        sweep = tuning.WORK_PER_ROW * users * max(A.rank, 1)
        if source_of(A).eigenvalue_cost() < sweep:
            return True
    if not is_allowed(problem):
        return False
    degree = fitted.plan.terms if fitted else max(f.usual_degree for f in functions)
    if problem.suits_poles:
        return by_poles.cost(A, degree) >= A.n**3
    if fitted:
        degree = max(plan.terms for _, plan in fitted.groups)
    growth = (A.n / tuning.CROSSOVER_SIZE) ** tuning.CROSSOVER_POWER
    return len(A.D) == 1 or A.rank * degree > tuning.CROSSOVER_COLUMNS * growth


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


def _value(problem: Problem, Q: Array, f: Array) -> object:
    """Return what is wanted of Q diag(f) Qᴴ. A matrix is a single dense leaf."""
    f = f if f.imag.any() else f.real
    if problem.wanted is Wanted.TRACE:
        return f.sum()
    if problem.wanted is Wanted.DIAGONAL:
        return problem.matrix.outward(np.abs(Q[0]) ** 2 @ f)
    F = stacks.spectral_sum(Q, f[None])[0]
    return problem.matrix.with_telescope(from_array(F, f.dtype == float))


def run(problem: Problem) -> list[Result]:
    """Apply the functions to all eigenvalues."""
    A = problem.A
    with progress_bar("matrix function", 1) as advance:
        if problem.wanted is Wanted.TRACE:
            w, Q = source_of(A).eigenvalues(), np.zeros((1, A.n, 0))
        else:
            (w,), Q = np.linalg.eigh(to_dense(A, mirror=False)[None])
        advance(1)
    spectrum = Spectrum(A, problem.spectrum, low_memory=True, eigenvalues=w)
    domain = Domain(problem.functions, spectrum)
    values = domain.at_eigenvalues(w)
    scales, family = finite_size(values), Family(tuple(domain.members))

    def change(error: float, share: float) -> Array:
        return _change(family, w, values, error + share * np.abs(w))

    with np.errstate(over="ignore"):
        floors = change(0.75 * spectrum.rounding, 0) / scales
        misfits = domain.misfits / scales
    return describe(
        problem,
        domain,
        [_value(problem, Q, f) for f in values.T],
        scales,
        misfits,
        floors + budget.VALUE_ROUNDING,
        budget.unexplained(misfits, floors),
        change,
        method="diagonalization",
        degree=A.n,
    )
