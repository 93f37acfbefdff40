"""The inverse, and the pseudo-inverse of a Hermitian matrix with a small null space."""

from copy import copy
from dataclasses import replace

import numpy as np

from .._cluster.solver import SpreadSolver
from .._construct import arithmetic
from .._kernels import stacks
from .._kernels.stacks import TINY, Array
from .._linalg import inverse as inverses
from .._linalg.elimination import Elimination
from .._linalg.solver import Solver, of_inverse
from .._linalg.source import source_of
from .._linalg.spectrum import Spectrum, spectral_norm
from .._runtime import tuning
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.products import matmat, probes
from .._telescope.result import Result, of_arithmetic
from .._telescope.scaling import inverse_norm
from .._telescope.scaling.negligible import resolution, rounding
from .._telescope.telescope import Telescope
from . import by_solves
from .pair import Pencil
from .problem import Declined, Evaluate, Problem
from .scalar.catalogue import RECIPROCAL, Pseudoinverse, power
from .scalar.domain import JUMPS
from .windows import with_errors_of

# The attempts to move a cut off the eigenvalues, and the steps of inverse iteration.
_MOST_MOVES, _MOST_STEPS = 16, 12
# A subspace has converged if a step turns it by less than the first angle, or stalls
# below the second.
_CONVERGED, _STALLED = 1e-14, 1e-4
# A cut that is advised is this multiple of the rounding. What it keeps then has three
# digits, even with close eigenvalues on both sides of it.
_SAFE_CUT = 1e6


def inverse(problem: Problem) -> list[Result]:
    """Return A⁻¹."""
    matrix, M, spectrum = problem.matrix, problem.M, problem.spectrum
    check_rank(matrix.core.rank, problem.max_rank, "Raise max_rank.")
    B = Pencil(matrix, M).reduced.core if M else problem.A
    if B.hermitian or spectrum:
        found = Spectrum(
            algebra.as_hermitian(B, "spectrum="), spectrum, low_memory=True
        )
        spectrum = spectrum or found.enclosure
    if A := problem.spread:
        result = (problem.solver or SpreadSolver(A)).inverse(matrix.order, problem.tol)
    else:
        result = inverses.inverse(matrix, problem.solver, problem.tol)
        result = by_solves.improved(problem, result)
    check_rank(result.value.core.rank, problem.max_rank, "Raise max_rank.")
    return [replace(result, spectrum=spectrum)]


def inverse_times_mass(problem: Problem) -> list[Result] | Declined:
    """Return A⁻¹M. That rounds beside ‖A⁻¹‖ ‖M‖, which uneven masses may inflate."""
    A, M = problem.matrix, problem.M
    assert M is not None
    solver = Solver(A.core, for_inverse=True)
    (result,) = inverse(replace(problem, solver=solver))
    X = arithmetic.product(result.value, M)
    check_rank(X.core.rank, problem.max_rank, "Raise max_rank.")
    error = inverses.error_measure(A, solver, M)(X.apply)
    # What excuses the inverse's loss to its units does not excuse the product's.
    if not error <= problem.tol + budget.SCATTER * result.floor:
        return Declined("The product with M loses too much.")
    error = max(error - result.floor, 0.0)  # The measurement includes the floor.
    return [replace(result, value=X, error=error, bound=of_arithmetic(X).bound)]


def power_of_inverse(evaluate: Evaluate, problem: Problem) -> list[Result] | Declined:
    """Return a whole power of a definite matrix's inverse, which has a lower floor."""
    (f,) = problem.functions
    if not source_of(problem.matrix.core).is_definite(0.0):
        return Declined("The matrix is not positive definite.")
    (R,) = inverse(problem)
    if f.exponent == -1:
        return [replace(R, name=f.name)]
    if R.misses:
        return Declined("The inverse is too rough.")
    X, whole = R.value.telescope, power(-(f.exponent or 0), f.name)
    functions = [replace(whole, shown=lambda y: 1 / max(y, TINY))]
    X = replace(X, accuracy=Accuracy.measured(R.own * X.scale, X.scale))
    rest = problem.on(X, functions=functions, spectrum=None, through_inverse=False)
    result = with_errors_of(R, X.scale, evaluate(rest)[0])
    return [replace(result, spectrum=R.spectrum)]


def inverse_apart(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Take the inverse out of a list: elimination is far faster than any sweep."""
    rest = [f for f in problem.functions if f is not RECIPROCAL]
    (inverted,) = evaluate(replace(problem, functions=[RECIPROCAL]))
    others = iter(evaluate(replace(problem, functions=rest)) if rest else [])
    return [
        inverted.with_value(copy(inverted.value)) if f is RECIPROCAL else next(others)
        for f in problem.functions
    ]


def _no_gap(A: Telescope, cut: float) -> ValueError:
    safe = max(2 * cut, _SAFE_CUT * resolution(A))
    rtol = 10.0 ** np.ceil(np.log10(safe / spectral_norm(A)))
    return ValueError(
        f"pinv cannot tell which eigenvalues to drop: some lie within rounding of its "
        f"cut, {cut:.1e}, and no gap is near. Pass a larger rtol, such as {rtol:.0e}."
    )


def place_cut(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Choose the size up to which eigenvalues count as zero, away from any of them."""
    A, (f,) = problem.A, problem.functions
    given = f.evaluate
    assert isinstance(given, Pseudoinverse)
    spectrum, margin = Spectrum(A, None, low_memory=True), 3 * resolution(A)
    cut = budget.PINV_CUT * max(rounding(A), A.accuracy.uncertainty / 2)
    if given.rtol is not None:
        cut = given.rtol and given.rtol * spectral_norm(A)
    # An eigenvalue within rounding of the cut may go either way, as in any method.
    cut = max(cut + (given.atol or 0.0), budget.PINV_CUT * resolution(A))
    for _ in range(_MOST_MOVES):
        if all(spectrum.is_empty(x - margin, x + margin) for x in (-cut, cut)):
            break
        cut += 2 * margin
    else:
        raise _no_gap(A, cut)
    f = replace(f, evaluate=replace(given, cut=cut))
    try:
        return evaluate(replace(problem, functions=[f]))
    except ValueError as error:  # A route may need a wider gap than the counts do.
        raise _no_gap(A, cut) if JUMPS in str(error) else error from None


def _outside(basis: Array, x: Array) -> float:
    return stacks.frobenius(x - basis @ (stacks.adjoint(basis) @ x))


def _null_space(A: Telescope, count: int, cut: float) -> Array | Declined:
    """Find the `count` eigenvectors within `cut` of zero, by inverse iteration."""
    factors = Elimination(A, -2 * cut, "pinv")
    basis, change = np.linalg.qr(probes(A.n, count)).Q, np.inf
    for _ in range(0 if factors.has_zero_pivot else _MOST_STEPS):
        old, basis = basis, np.linalg.qr(cut * factors.solve(basis)).Q
        before, change = change, _outside(basis, old)
        if change <= _CONVERGED or (before < _STALLED and change > before / 2):
            if _outside(basis, matmat(A, basis)) <= 4 * rounding(A) * np.sqrt(count):
                return basis
            break
    return Declined("No wide gap sets the null space apart.")


def deflate(problem: Problem) -> list[Result] | Declined:
    """Return the pseudo-inverse as (A + N (σ − Λ) Nᴴ)⁻¹ − N Nᴴ / σ.

    Λ holds the eigenvalues within the cut, which need not be zero, and N their vectors.
    """
    A, (f,) = problem.A, problem.functions
    assert isinstance(f.evaluate, Pseudoinverse) and f.evaluate.cut
    cut, spectrum = f.evaluate.cut, Spectrum(A, problem.spectrum, low_memory=True)
    count = spectrum.count_below(cut) - spectrum.count_below(-cut)
    if not count and not problem.poles:
        return [replace(x, name=f.name) for x in inverse(problem)]
    if count == A.n or count > tuning.SMALL_NULL_SPACE or problem.poles:
        return Declined("The null space is too large to take out.")
    basis = _null_space(A, count, cut)
    if isinstance(basis, Declined):
        return basis

    def plus(X: Telescope, u: Array, weight: float) -> Telescope:
        return algebra.add(X, algebra.low_rank_like(A, u, weight))

    sigma = max(A.scale, 2 * cut)
    dropped, rotation = np.linalg.eigh(stacks.adjoint(basis) @ matmat(A, basis))
    lifted = plus(A, basis @ rotation * np.sqrt(1 - dropped / sigma), sigma)
    factors = Elimination(lifted, label="pinv")
    norm = inverse_norm(factors.solve, A.n)
    X = plus(factors.inverse(overwrite=True), basis, -1 / sigma)
    check_rank(X.rank, problem.max_rank, "Raise max_rank.")
    floor = 2 * rounding(A) * norm
    result = Result(
        value=problem.matrix.with_telescope(X),
        name=f.name,
        tol=problem.tol,
        floor=floor,
        excused=floor,
        given=A.accuracy,
        sensitivity=of_inverse(A.scale, norm),
        method="elimination",
        degree=1,
        spectrum=problem.spectrum or spectrum.enclosure,
        norm=norm,
    )
    return [result]
