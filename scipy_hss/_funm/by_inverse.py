"""Functions of a stiff Hermitian matrix, from its inverse in each of the `windows`."""

from dataclasses import replace
from functools import reduce
from itertools import takewhile

import numpy as np

from .._linalg.solver import Solver
from .._linalg.spectrum import Spectrum
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.result import Result
from .pair import Pair
from .problem import Declined, Evaluate, Problem, Wanted
from .windows import GAIN, Plans, Window, joined, with_errors_of

# Multiples of a σ amid the spectrum that are tried, until U is within the second factor
# of it. They avoid round numbers, which are often eigenvalues.
_MOVES, _CLEAR = (0.7319, -0.7319, 2.713, -2.713, 9.871, -9.871), 8.0
_NO_GAIN = Declined("Shifted inverses would not lower the floor.")


def _shifted_inverse(pair: Pair, window: Window) -> tuple[Window, Result, float] | None:
    """Return the window with its final shift, the inverse there, and U's norm."""
    trials = []
    for move in _MOVES if window.is_amid else [1.0]:
        sign, sigma = window.sign * np.sign(move), window.sigma * abs(move)
        shifted = pair.shifted(-sign * sigma)
        if (solver := Solver(shifted.core, for_inverse=True)).is_singular:
            continue
        R = pair.resolvent(shifted, solver)
        size = sigma * max(1.0, window.is_amid * sigma * R.value.scale)
        trials.append((replace(window, sign=sign, sigma=sigma), R, size))
        if size <= _CLEAR * sigma:
            break
    return min(trials, key=lambda x: x[1].own * x[2], default=None)


def _in_window(
    evaluate: Evaluate, problem: Problem, pair: Pair, window: Window, tol: float
) -> Result | Declined:
    if not (found := _shifted_inverse(pair, window)):
        return _NO_GAIN
    (f,), (window, R, size) = problem.functions, found
    is_lowest = window.is_amid and not window.ends[0]
    if is_lowest and GAIN * R.own * size > budget.ROUNDING * window.top:
        return _NO_GAIN
    U = algebra.scaled(algebra.scaled(R.value, window.sigma), -window.sigma)
    U = algebra.with_diagonal_added(U, np.full(U.n, window.sign * window.sigma))
    U = replace(U, accuracy=Accuracy.measured(R.own * size, size))
    (result,) = evaluate(
        problem.on(
            U, functions=[window.of(f)], tol=tol, spectrum=None, through_inverse=False
        )
    )
    return with_errors_of(R, size, result)


def _joined(problem: Problem, parts: list[Result], offset: float) -> Result:
    """Add up the windows, and take out their offsets."""
    total, shift = joined(parts, offset), -offset * len(parts)
    if problem.wanted is not Wanted.MATRIX:
        count = problem.A.n if problem.wanted is Wanted.TRACE else 1
        return total.with_value(sum(x.value for x in parts) + count * shift)
    F = reduce(algebra.add, algebra.on_coarsest_tree([x.value.core for x in parts]))
    F = replace(
        algebra.with_diagonal_added(F, np.full(F.n, shift)), accuracy=Accuracy()
    )
    F = compress_to(F, problem.tol / 4 * total.norm, total.norm, F.n)
    check_rank(F.rank, problem.max_rank, of="f(A)")
    return total.with_value(
        problem.matrix.with_telescope(F), F.accuracy.total / total.norm
    )


def run(evaluate: Evaluate, pair: Pair, problem: Problem) -> list[Result] | Declined:
    """Take each function through shifted inverses, if that lowers any one's floor."""
    (functions, plans, spectrum), tol = Plans.of(pair, problem), problem.tol
    if not any(plans):
        return _NO_GAIN
    Spectrum(problem.A, problem.spectrum, low_memory=True)  # This checks the claim.
    spectrum = problem.spectrum or spectrum
    results: list[Result] = []
    for f, windows in zip(functions, plans, strict=True):
        one = replace(problem, functions=[f], through_inverse=False)
        share = tol / (4 * len(windows)) if len(windows) > 1 else tol
        parts = (_in_window(evaluate, one, pair, window, share) for window in windows)
        found: list = list(takewhile(lambda x: isinstance(x, Result), parts))
        if not found or len(found) < len(windows):
            results += evaluate(one)
            continue
        result = (
            _joined(one, found, windows[0].offset) if windows[0].offset else found[0]
        )
        results.append(replace(result, tol=tol, spectrum=spectrum))
    return results
