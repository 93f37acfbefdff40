"""Functions as sums of shifted inverses, which need only the matrix's own rank.

For a pair or a stiff matrix, the functions are fitted in the variable u of a `Window`.
Partial fractions in u are again partial fractions in x, so U is never formed.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._construct.conversion import as_sparse
from .._kernels.stacks import EPS, TINY, Array
from .._linalg.solver import Solver
from .._linalg.source import Interval, Source, source_of
from .._linalg.spectrum import false_enclosure
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.telescope import Telescope, sparse_leaf
from . import pole_sums
from .approximation import MOST_POLES, Approximation
from .pair import Pair, Unreduced
from .pole_sums import PoleSum
from .problem import Declined, Problem, Wanted
from .scalar.fractions import Fractions, partial_fractions
from .windows import Plans, Window, with_errors_of

_TOO_MANY = Declined(
    f"The function needs more than {MOST_POLES} poles, and its whole matrix ranks past "
    "max_rank. Use a shorter time or a smoother function, or loosen tol."
)
_MISSES = Declined("The partial fractions miss tol.")


def cost(A: Telescope, degree: int) -> float:
    """Predict the time, in units where one eigendecomposition takes n³."""
    work = sum(np.sum(D.sizes(0) ** 3.0) for D in A.D) + tuning.POLE_NODE_WORK * A.nodes
    return float(tuning.POLE_COST * degree * work)


def _in_x(fractions: Fractions, window: Window | None) -> PoleSum:
    """Write fractions in t, which stands for x or for a window's u, in terms of x."""
    (a, b), unit = fractions.coefficients[:2], fractions.unit
    c, d = np.split(unit * fractions.coefficients[2:] / 2, 2)
    constant, slope, z = a - b * fractions.center, b / unit, fractions.shifts
    d = d * (z.imag != 0)[:, None]
    alpha, beta = c - 1j * d, c + 1j * d
    if window:  # u = p − p² / (x + p), and 1 / (u − z) = 1 / pk + 1 / k² (x − z / k).
        p = window.sign * window.sigma
        k = 1 - z[:, None] / p
        constant = (
            constant + slope * p + np.sum(alpha / k + beta / k.conj(), axis=0) / p
        )
        last, slope, z = -slope * p * p / 2, 0 * slope, np.append(z / k[:, 0], -p)
        alpha, beta = (
            np.vstack([alpha / k**2, last]),
            np.vstack([beta / k.conj() ** 2, last]),
        )
    return PoleSum(
        constant, slope, [x if x.imag else x.real for x in z.tolist()], alpha, beta
    )


def _evaluated(
    problem: Problem, pair: Pair, sums: PoleSum, allowed: Array, is_complex: Array
) -> tuple[list[Any], Array]:
    """Return what is wanted of the sums, and their errors. These are absolute."""
    is_real = ~is_complex
    if (
        problem.wanted in (Wanted.PATTERN, Wanted.OPERATOR)
        or not pair.A.hermitian
        or pair.M
        and problem.wanted is Wanted.DIAGONAL
    ):
        is_real = is_real & all(X.core.dtype.kind == "f" for X in (pair.A, pair.M) if X)
    values: list[Any]
    if problem.wanted is Wanted.OPERATOR:
        values, measured = pole_sums.operators(pair, sums, is_real)
    else:
        share = allowed / np.sqrt(max(len(sums.shifts), 1))
        each = np.min(share / np.maximum(sums.weights, TINY), axis=1)
        values, measured = pole_sums.entries(problem, pair, sums, each)
        values = [
            x.real.copy() if real else x
            for x, real in zip(values, is_real, strict=True)
        ]
    terms = sums.weights * np.where(sums.weights > 0, measured[:, None], 0)
    errors = np.hypot.reduce(terms, axis=0, initial=0)
    return values, errors + EPS * np.abs(sums.constant)


def run(
    fitted: Approximation,
    problem: Problem,
    *,
    only_if_accurate: bool,
    pair: Pair | None = None,
    window: Window | None = None,
) -> list[Result] | Declined:
    """Factor the matrix once for each pole, or pair of conjugate poles."""
    if not fitted.allows_poles:
        return fitted.failure or _TOO_MANY
    fit, floors, spectrum = fitted.fit, fitted.plan.floors, fitted.domain.spectrum
    allowed = budget.POLE_SHARE * (problem.tol + floors) + fit.roughness
    rounding = budget.POLE_ROUNDING * spectrum.rounding
    with serial_blas:
        unbridged = replace(fit.family, members=tuple(fitted.domain.members))
        fractions = partial_fractions(fit, unbridged, allowed, rounding, MOST_POLES)
    excused = budget.POLE_FLOORS * floors + fit.roughness
    if only_if_accurate and not np.all(fractions.errors <= problem.tol + excused):
        return _MISSES
    sums, pair = _in_x(fractions, window), pair or Pair(problem.matrix)
    values, measured = _evaluated(
        problem, pair, sums, allowed * fit.scales, fit.is_complex
    )
    errors = np.maximum(fractions.errors, measured / fit.scales)
    if only_if_accurate and not np.all(errors <= problem.tol + excused):
        return _MISSES
    return fitted.results(
        values, errors, errors - excused, method="poles", degree=sums.degree
    )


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
        return _MISSES
    R, source = solver.result("inv", None), _WindowSource(pair, window, spectrum)
    del solver
    outline = sparse_leaf(sigma * sp.eye_array(n, format="csr"), True)
    outline = replace(outline, accuracy=Accuracy.measured(R.own * sigma, sigma))
    functions = list(map(window.of, problem.functions))
    inner = replace(
        problem, matrix=Ordered(outline), functions=functions, spectrum=None
    )
    fitted = Approximation(inner, not problem.may_be_dense, source)
    found = run(
        fitted, inner, only_if_accurate=only_if_accurate, pair=pair, window=window
    )
    if isinstance(found, Declined):
        return found
    return [
        replace(with_errors_of(R, sigma, x), spectrum=problem.spectrum or spectrum)
        for x in found
    ]


def _pair_of(problem: Problem) -> tuple[Pair, float] | None:
    """Return the pair, if it suits, and how far it may amplify errors."""
    if not problem.M:
        return Pair(problem.matrix), 1.0
    pair, wanted = Unreduced(problem.matrix, problem.M), problem.wanted
    if (
        not pair.least_mass
        or wanted is not Wanted.OPERATOR
        and as_sparse(pair.M or pair.A) is None
    ):
        return None
    gains = {Wanted.OPERATOR: pair.condition, Wanted.DIAGONAL: pair.scaled_condition}
    return pair, gains.get(wanted, 1.0)


def _require_within(pair: Pair, claim: Interval, slack: float) -> None:
    for sign, end, side in zip((1.0, -1.0), claim, ("below", "above"), strict=True):
        if not pair.is_definite(
            end - sign * (slack + budget.ROUNDING * abs(end)), sign
        ):
            raise false_enclosure(claim, side, end)


def directly(problem: Problem, *, only_if_accurate: bool) -> list[Result] | Declined:
    """Take any Hermitian matrix or pair, stiff or not, without forming another."""
    if not (chosen := _pair_of(problem)):
        return Declined(
            "M must be positive definite, but is not, or is nearly singular."
        )
    (pair, gain), tol = chosen, problem.tol
    inner = replace(problem, tol=min(max(tol / gain, budget.FINEST_POLES), tol))
    plans, spectrum = (
        Plans.of(pair, inner) if pair.is_graded or pair.M else ([], (0.0, 0.0))
    )
    if not (pair.M or any(plans)):
        fitted = Approximation(problem, may_be_rough=not problem.may_be_dense)
        if only_if_accurate and fitted.is_blind and problem.may_be_dense:
            return _MISSES
        return run(fitted, problem, only_if_accurate=only_if_accurate)
    if problem.spectrum:
        _require_within(
            pair,
            problem.spectrum,
            budget.NULL_RADIUS * budget.ROUNDING * pair.least_row,
        )
    # With its pole beyond the spectrum, this window only spares the inverse of M.
    wide = Window(1.0, 2 * pair.top or 1.0, pair.top or 1.0)
    if any(len(windows) > 1 for windows in plans) and only_if_accurate:
        return Declined("No one shift serves the whole spectrum.")
    groups: dict[Window, list[int]] = {}
    for index, windows in enumerate(plans):
        groups.setdefault(windows[0] if len(windows) == 1 else wide, []).append(index)
    results: dict[int, Result] = {}
    for window, indices in groups.items():
        some = replace(inner, functions=[problem.functions[k] for k in indices])
        found = _in_window(some, pair, window, spectrum, only_if_accurate)
        if isinstance(found, Declined):
            return found
        for index, x in zip(indices, found, strict=True):
            # What the pair's units amplify beyond the tighter tol is part of the floor.
            excess, y = max(x.own - x.excused - x.tol, 0.0), x.amplified_by(gain)
            results[index] = replace(
                y, tol=tol, excused=y.own - tol - gain * excess if excess else y.own
            )
    if only_if_accurate and any(x.misses for x in results.values()):
        return _MISSES
    return [results[index] for index in sorted(results)]


def inverse(problem: Problem) -> list[Result] | Declined:
    """Take A⁻¹ as a single pole at zero. A need not be Hermitian."""
    matrix = problem.matrix
    solver = problem.solver or Solver(matrix.core)
    solver.require_nonsingular()
    result = replace(
        solver.result("inv", None), tol=problem.tol, method="poles", degree=1
    )
    zero, one = np.zeros(1), np.ones((1, 1))
    norm = solver.inverse_norm
    (value,), (error,) = _evaluated(
        problem,
        Pair(matrix),
        PoleSum(zero, zero, [0.0], one, 0 * one),
        np.array([problem.tol * norm]),
        np.zeros(1, bool),
    )
    result = replace(
        result,
        value=value,
        error=error / norm,
        norm=norm,
        excused=budget.POLE_FLOORS * result.floor,
    )
    return [result] if result.own <= result.tol + result.excused else _MISSES
