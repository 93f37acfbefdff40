"""Sums of shifted inverses for any Hermitian matrix or pair, stiff or not.

The functions are fitted in the variable u of a `Window`. Partial fractions in u are
again partial fractions in x, so neither U nor a reduced matrix is ever formed.
"""

import operator
from dataclasses import replace
from functools import reduce

import scipy.sparse as sp

from .._construct.conversion import as_sparse
from .._kernels.stacks import Array
from .._linalg.solver import Solver
from .._linalg.source import Interval, Source, source_of
from .._linalg.spectrum import false_enclosure
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.telescope import sparse_leaf
from . import by_diagonalization, by_poles
from .approximation import Approximation
from .by_poles import MISSES
from .pair import Pair, Unreduced
from .problem import Declined, Problem, Wanted
from .windows import Plans, Window, joined, with_errors_of

_NO_MASS = Declined("M must be positive definite, but is not, or is nearly singular.")


class _WindowSource(Source):
    """Counts and bounds for a window's U, from shifts of the pair."""

    def __init__(self, pair: Pair, window: Window, spectrum: Interval) -> None:
        self._pair, self._window, self._spectrum = pair, window, spectrum

    def _u(self, low: float, high: float) -> Interval:
        p = self._window.sign * self._window.sigma
        return low / (1 + low / p), high / (1 + high / p)

    def enclosure(self) -> Interval:
        return self._u(*self._spectrum)

    def inner_range(self, low_memory: bool) -> tuple[Interval, bool]:
        quotients = self._pair.quotients
        return self._u(quotients.min(), quotients.max()), False

    def is_definite(self, shift: float, sign: float = 1.0) -> bool:
        return self._pair.is_definite(float(self._window.argument(shift)), sign)

    def count_below(self, shift: Array | float, low_memory: bool = False) -> int:
        shifted = self._pair.shifted(float(self._window.argument(shift)))
        return source_of(shifted.core).count_below(0.0)


def _in_window(
    problem: Problem,
    pair: Pair,
    window: Window,
    spectrum: Interval,
    only_if_accurate: bool,
) -> list[Result] | Declined:
    sigma, n = window.sigma, problem.A.n
    if (solver := Solver(pair.shifted(-window.sign * sigma).core)).is_singular:
        return MISSES
    R, source = solver.result("inv", None), _WindowSource(pair, window, spectrum)
    del solver
    outline = sparse_leaf(sigma * sp.eye_array(n, format="csr"), True)
    outline = replace(outline, accuracy=Accuracy.measured(R.own * sigma, sigma))
    functions = list(map(window.of, problem.functions))
    inner = replace(
        problem, matrix=Ordered(outline), functions=functions, spectrum=None
    )
    fitted = Approximation(inner, not problem.may_be_dense, source)
    found = by_poles.run(
        fitted, inner, only_if_accurate=only_if_accurate, pair=pair, window=window
    )
    if isinstance(found, Declined):
        return found
    return [
        replace(with_errors_of(R, sigma, x), spectrum=problem.spectrum or spectrum)
        for x in found
    ]


def _in_windows(
    problem: Problem,
    pair: Pair,
    windows: list[Window],
    spectrum: Interval,
    only_if_accurate: bool,
) -> list[Result] | Declined:
    if not windows[0].offset:
        return _in_window(problem, pair, windows[0], spectrum, only_if_accurate)
    share, parts = replace(problem, tol=problem.tol / (4 * len(windows))), []
    for window in windows:
        if isinstance(
            found := _in_window(share, pair, window, spectrum, only_if_accurate),
            Declined,
        ):
            return found
        parts.append(found)
    return [
        replace(
            joined(list(some), windows[0].offset),
            value=reduce(operator.add, (x.value for x in some)),
            tol=problem.tol,
            degree=sum(x.degree or 0 for x in some),
        )
        for some in zip(*parts, strict=True)
    ]


def _require_within(pair: Pair, claim: Interval) -> None:
    for sign, end, side in zip((1.0, -1.0), claim, ("below", "above"), strict=True):
        slack = budget.NULL_RADIUS * budget.ROUNDING * (pair.least_row + abs(end))
        if not pair.is_definite(end - sign * slack, sign):
            raise false_enclosure(claim, side, end)


def _amplified(result: Result, gain: float, tol: float) -> Result:
    """Count as floor what the pair's units add to a result that met its tighter tol."""
    excess, result = result.own - result.excused - result.tol, result.amplified_by(gain)
    return replace(
        result, tol=tol, excused=result.own - (excess > 0) * (tol + gain * excess)
    )


def _by_plans(
    problem: Problem, pair: Pair, plans: Plans, only_if_accurate: bool
) -> list[Result] | Declined:
    """Take functions together where they have the same windows."""
    if problem.spectrum:
        _require_within(pair, problem.spectrum)
    # With its pole beyond the spectrum, this window only spares the inverse of M.
    wide = Window(1.0, 2 * pair.top or 1.0, pair.top or 1.0)
    groups: dict[tuple[Window, ...], list[int]] = {}
    for index, windows in enumerate(plans.windows):
        # Counts tell nothing of U if its shift is amid the spectrum.
        if (is_amid := any(x.is_amid for x in windows)) and only_if_accurate:
            return MISSES
        groups.setdefault(
            (wide,) if is_amid or not windows else tuple(windows), []
        ).append(index)
    results: dict[int, Result] = {}
    for shared, indices in groups.items():
        some = replace(problem, functions=[plans.functions[k] for k in indices])
        found = _in_windows(some, pair, list(shared), plans.spectrum, only_if_accurate)
        if isinstance(found, Declined):
            return found
        results.update(zip(indices, found, strict=True))
    return [results[index] for index in sorted(results)]


def _of_a_pair(
    problem: Problem, M: Ordered, only_if_accurate: bool
) -> list[Result] | Declined:
    pair, wanted, tol = Unreduced(problem.matrix, M), problem.wanted, problem.tol
    if not pair.least_mass or (
        wanted is not Wanted.OPERATOR and as_sparse(pair.M or M) is None
    ):
        return _NO_MASS
    gains = {Wanted.OPERATOR: pair.condition, Wanted.DIAGONAL: pair.scaled_condition}
    gain = gains.get(wanted, 1.0)
    tighter = replace(problem, tol=min(max(tol / gain, budget.FINEST_POLES), tol))
    found = _by_plans(tighter, pair, Plans.of(pair, tighter), only_if_accurate)
    if isinstance(found, Declined):
        return found
    results = [_amplified(x, gain, tol) for x in found]
    return MISSES if only_if_accurate and any(x.misses for x in results) else results


def loses_to_dense(problem: Problem, fitted: Approximation | None = None) -> bool:
    """Predict that a small matrix is better diagonalized. An operator never is."""
    is_part = problem.wanted is not Wanted.OPERATOR
    return is_part and by_diagonalization.is_faster(problem, fitted)


def run(problem: Problem, *, only_if_accurate: bool) -> list[Result] | Declined:
    """Fit the functions in whichever variable suits them, and add up the inverses."""
    if problem.M:
        return _of_a_pair(problem, problem.M, only_if_accurate)
    pair = Pair(problem.matrix)
    if pair.is_graded and any((plans := Plans.of(pair, problem)).windows):
        return _by_plans(problem, pair, plans, only_if_accurate)
    fitted = Approximation(problem, may_be_rough=not problem.may_be_dense)
    if (
        only_if_accurate
        and problem.may_be_dense
        and (fitted.is_blind or loses_to_dense(problem, fitted))
    ):
        return MISSES
    return by_poles.run(fitted, problem, only_if_accurate=only_if_accurate)
