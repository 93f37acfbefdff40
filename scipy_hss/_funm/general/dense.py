"""SciPy's dense routines, for a matrix that is small or whose ranks approach its size.

Each result is computed twice, with different rounding. If the two differ by too much,
or anything else is in doubt, the route declines and the tree has its say.
"""

from dataclasses import replace
from math import frexp

import numpy as np
import scipy.linalg as sl
from numpy.linalg import LinAlgError

from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from ..._linalg.solver import Solver
from ..._runtime import tuning
from ..._runtime.errors import RankError
from ..._runtime.progress import progress_bar
from ..._runtime.workers import checkpoint
from ..._telescope import budget
from ..._telescope.entries import to_dense
from ..._telescope.products import array_norm
from ..._telescope.result import Result
from ..._telescope.scaling.negligible import is_graded, resolution
from ..._telescope.telescope import from_array
from ..problem import Declined, Evaluate, Problem
from ..scalar.catalogue import LOG, SIGN, SUMS_OF_EXPONENTIALS, Exponential
from . import schur
from .branches import MOST_POWER
from .cuts import Cut
from .steps import finished, measured

# Below this norm, so many terms of Taylor's series give exp(X) − I without cancelling.
_SMALL_NORM, _TERMS = 1e-2, 7
# Past this, squaring takes too long.
_MOST_STIFFNESS = 1e40
# The floor that excuses an error is this multiple of the one to expect.
_WORST_CASE = 16.0
# An eigenvalue within this many resolutions of a cut is left to the tree's search.
_NEAR_CUT = 1e3
_IN_DOUBT = Declined("The dense routine is not accurate enough.")


def is_faster(problem: Problem) -> bool:
    """Predict that the tree would lose."""
    A, (f,) = problem.A, problem.functions
    is_short = abs(getattr(f.evaluate, "t", 1.0)) * A.scale < tuning.SHORT_TIME
    squares = f.exponent is None and f is not SIGN and is_short
    largest = tuning.SMALL_SQUARING if squares else tuning.SMALL_GENERAL
    small = A.n <= largest or 2 * A.rank > tuning.DENSE_RANK * A.n
    return small and not problem.matrix.keep_tree


def _expm1(x: Array) -> Array:
    """Return exp(X) − I. Squaring that, and not exp(X), rounds no slow rate away."""
    count = max(frexp(np.linalg.norm(x, 1) / _SMALL_NORM)[1], 0)
    F = (x := x * 0.5**count) / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        F = (x + x @ F) / k
    for _ in range(count):
        checkpoint()
        F = 2 * F + F @ F
    return F


def _exponential(
    x: Array, less_identity: bool, is_stiff: bool
) -> tuple[Array, float, float]:
    """Return exp(X) or exp(X) − I, its distance from another way, and the hump."""
    eye = np.eye(len(x))
    if less_identity and np.linalg.norm(x, 1) < _SMALL_NORM:
        return _expm1(x), 0.0, 1.0
    F, third = (_expm1(y) + eye if is_stiff else sl.expm(y) for y in (x, x / 3))
    distance = array_norm(F - third @ third @ third)
    hump = np.float64(array_norm(third)) ** 3
    return F - eye if less_identity else F, distance, hump


def _sum_of_exponentials(problem: Problem, a: Array) -> Result | Declined:
    (f,) = problem.functions
    if isinstance(f.evaluate, Exponential):
        pairs, less_identity = [(1.0 + 0j, f.evaluate.t)], False
    else:
        pairs, less_identity = SUMS_OF_EXPONENTIALS[f.formula]  # type: ignore[index]
    t = abs(pairs[0][1])
    conjugates = len(pairs) > 1 and pairs[0][1].imag and a.dtype == float
    floor = budget.STEP_FLOOR * max(t * problem.A.scale, 4.0)
    is_stiff = floor > problem.tol and is_graded(problem.A)
    if not floor < (_MOST_STIFFNESS if is_stiff else 1):
        return _IN_DOUBT
    F, error, gain = np.zeros_like(a), 0.0, 0.0
    for weight, time in pairs[: 1 if conjugates else None]:
        term, distance, size = _exponential(
            stacks.narrowest(time) * a, less_identity, is_stiff
        )
        weight = stacks.narrowest(2 * weight if conjugates else weight)
        F, gain = F + weight * term, gain + abs(weight) * size
        error += abs(weight) * distance
    F = F.real if conjugates else F
    norm = array_norm(F)
    hump = max(gain / max(norm, TINY), 1.0)
    excused = min(floor * hump, budget.MOST_FLOOR)
    if is_stiff:  # Only the addition of I rounds in the norm.
        floor = budget.ROUNDING / max(norm, TINY)
        if floor > max(problem.tol, budget.CHECK_FLOOR):
            return _IN_DOUBT
    else:  # Both ways lose a rate that is below the rounding of the largest.
        excused, floor = max(floor, excused), floor / _WORST_CASE
    result = _described(F, norm, error, max(floor, excused), t * hump)
    return result if isinstance(result, Declined) else replace(result, floor=floor)


def _described(
    F: Array, norm: float, error: float, excused: float, slope: float
) -> Result | Declined:
    if not (TINY**0.5 < norm < TINY**-0.5 and np.isfinite(F).all()):
        return _IN_DOUBT
    error = budget.RERUN_MARGIN * error / norm
    return measured(
        from_array(F), norm, error, excused, slope, method="dense", degree=len(F)
    )


def _principal_branch(problem: Problem, a: Array) -> Result | Declined:
    (f,), A = problem.functions, problem.A
    p, cut = f.exponent or 0.0, Cut.IMAGINARY if f is SIGN else Cut.NEGATIVE
    forms = [schur.Form.of(k * a, by_sign=f is SIGN) for k in (1.0, budget.DETUNING)]
    w = forms[0].eigenvalues().tolist()
    points = {0.0, cut.nearest(min(w, key=lambda z: abs(z - cut.nearest(z))))}
    # The norm of the resolvent on the cut, and the distance from zero that it acts at.
    peaks = [(R := cut.factors(A, z, f.name)[1], max(abs(z), 1 / R)) for z in points]
    if max(peaks)[0] * resolution(A) * _NEAR_CUT > 1 and not is_graded(A):
        return _IN_DOUBT
    if f is SIGN:
        F, G = (form.sign() for form in forms)
    elif p:
        F, G = (form.power(p) for form in forms)
        G = G / budget.DETUNING**p
    else:
        F, G = (form.log() for form in forms)
        G = G - np.log(budget.DETUNING) * np.eye(len(a))
    if a.dtype == float and not p.imag and F.dtype != float:
        return _IN_DOUBT
    norm, error = (array_norm(X) for X in (F, F - G))
    steepest = max(R * np.float64(x) ** p.real for R, x in peaks)
    slope = (1 + abs(p)) * (steepest / max(norm, TINY) + 1 / A.scale)
    excused = min(budget.STEP_FLOOR * (4 + slope * A.scale), budget.MOST_FLOOR)
    return _described(F, norm, error, excused, slope)


def _whole_power(problem: Problem, a: Array) -> Result | Declined:
    """Compute a power that has no cut. The tree words any refusal."""
    k, A = round((problem.functions[0].exponent or 0).real), problem.A
    solver = Solver(A) if k < 0 else None
    if abs(k) > MOST_POWER or solver and solver.is_singular:
        return _IN_DOUBT
    F, G = (
        np.linalg.matrix_power(c * a, k) / np.float64(c) ** k
        for c in (1.0, budget.DETUNING)
    )
    norm, error = (array_norm(X) for X in (F, F - G))
    floor = abs(k) * max(solver.floor if solver else 0.0, budget.STEP_FLOOR)
    return _described(
        F, norm, error, floor, floor / budget.ROUNDING / max(A.scale, TINY)
    )


def run(problem: Problem) -> list[Result] | Declined:
    """Compute any function that a matrix without symmetry takes."""
    (f,) = problem.functions
    if (p := f.exponent) is None:
        compute = _principal_branch if f is SIGN else _sum_of_exponentials
    else:
        is_whole = p == round(p.real) and f is not LOG
        compute = _whole_power if is_whole else _principal_branch
    with progress_bar("matrix function", 1) as advance, np.errstate(all="ignore"):
        result = compute(problem, to_dense(problem.A, mirror=False))
        advance(1)
    if isinstance(result, Declined):
        return result
    results = finished(problem, result)
    return _IN_DOUBT if results[0].misses else results


def after(on_the_tree: Evaluate, problem: Problem) -> list[Result] | Declined:
    """Try the tree while its ranks stay low, and go dense if it gives up or misses."""
    limit = (
        problem.max_rank
        if problem.matrix.keep_tree
        else int(tuning.DENSE_RANK * problem.A.n)
    )
    # The tree's floor goes by the norm. Schur's form often spares the small rows.
    is_stiff = is_graded(problem.A)
    try:
        first = on_the_tree(replace(problem, max_rank=limit, passing_rank=limit))
    except (RankError, LinAlgError) as refusal:
        if isinstance(refusal, LinAlgError) and not is_stiff:
            raise
        return run(problem)
    if not (first[0].misses or is_stiff and first[0].own > problem.tol):
        return first
    second = run(problem)
    return (
        first
        if isinstance(second, Declined)
        else min(first, second, key=lambda found: found[0].own)
    )
