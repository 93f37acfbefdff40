"""Functions as sums of shifted inverses, which need only the matrix's own rank."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.stacks import EPS, TINY, Array
from .._linalg.solver import Solver
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._telescope import budget
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from . import pole_sums
from .approximation import MOST_POLES, Approximation
from .pair import Pair
from .pole_sums import PoleSum
from .problem import Declined, Problem, Wanted
from .scalar.fractions import Fractions, partial_fractions
from .windows import Window

_TOO_MANY = Declined(
    f"The function needs more than {MOST_POLES} poles, and its whole matrix ranks past "
    "max_rank. Use a shorter time or a smoother function, or loosen tol."
)
MISSES = Declined("The partial fractions miss tol.")


def cost(A: Telescope, degree: int) -> float:
    """Predict the time, in units where one eigendecomposition takes n³."""
    if A.waits:
        return degree * (tuning.POLE_SEARCH_WORK + tuning.POLE_ROW_WORK * A.n)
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
            constant
            - window.offset
            + slope * p
            + np.sum(alpha / k + beta / k.conj(), axis=0) / p
        )
        last, slope, z = -slope * p * p / 2, 0 * slope, np.append(z / k[:, 0], -p)
        alpha = np.vstack([alpha / k**2, last])
        beta = np.vstack([beta / k.conj() ** 2, last])
    return PoleSum(
        constant, slope, [x if x.imag else x.real for x in z.tolist()], alpha, beta
    )


def _evaluated(
    problem: Problem, pair: Pair, sums: PoleSum, allowed: Array, is_complex: Array
) -> tuple[list[Any], Array]:
    """Return what is wanted of the sums, and their errors. These are absolute."""
    # A Hermitian matrix has a real diagonal, and one similar to it a real trace.
    real_parts = [Wanted.TRACE] if pair.M else [Wanted.TRACE, Wanted.DIAGONAL]
    is_real = ~is_complex & (
        pair.is_real or pair.A.hermitian and problem.wanted in real_parts
    )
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
    far = window.sign * window.sigma if window else np.inf
    with serial_blas:
        unbridged = replace(fit.family, members=tuple(fitted.domain.members))
        fractions = partial_fractions(
            fit, unbridged, allowed, rounding, MOST_POLES, far
        )
    excused = budget.POLE_FLOORS * floors + fit.roughness
    if only_if_accurate and not np.all(fractions.errors <= problem.tol + excused):
        return MISSES
    sums, pair = _in_x(fractions, window), pair or Pair(problem.matrix)
    values, measured = _evaluated(
        problem, pair, sums, allowed * fit.scales, fit.is_complex
    )
    errors = np.maximum(fractions.errors, measured / fit.scales)
    if only_if_accurate and not np.all(errors <= problem.tol + excused):
        return MISSES
    return fitted.results(
        values, errors, errors - excused, method="poles", degree=sums.degree
    )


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
    return [result] if result.own <= result.tol + result.excused else MISSES
