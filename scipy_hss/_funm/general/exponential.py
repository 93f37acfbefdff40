"""The exponential by scaling and squaring, and the functions that are sums of it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.stacks import EPS, TINY, Array
from ..._runtime import tuning
from ..._runtime.errors import RankError
from ..._runtime.progress import progress_bar
from ..._telescope import algebra, budget
from ..._telescope.products import norm_estimate, probes
from ..._telescope.result import Result
from ..._telescope.telescope import Telescope
from ..problem import Problem
from ..scalar.catalogue import SUMS_OF_EXPONENTIALS, Exponential
from ..subspace import ADVICE
from . import pade, stiff
from .steps import (
    Arithmetic,
    combined,
    distance,
    finished,
    gain,
    measured,
    operator,
    shifted,
    times,
)

# The logarithms of the least and the greatest norm that a result can have.
_UNDERFLOW, _OVERFLOW = -745.0, 705.0
# Each squaring doubles the rounding errors, so this many leave no correct digit.
_MOST_SQUARINGS = 52


class _Power(NamedTuple):
    """The matrix exp(log) · `matrix`, of which the second factor has this `norm`."""

    matrix: Telescope
    log: complex
    norm: float

    @property
    def log_norm(self) -> float:
        return self.log.real + math.log(max(self.norm, TINY))

    @property
    def log_bound(self) -> float:
        """An upper bound on `log_norm`, which is only an estimate from below."""
        return self.log.real + math.log(max(sum(self.matrix.level_norms), TINY))

    def normalized(self) -> _Power:
        factor = 2.0 ** -math.frexp(max(self.norm, TINY))[1]
        if 0.01 < factor < 100:
            return self
        log = self.log - math.log(factor)
        return _Power(times(self.matrix, factor), log, factor * self.norm)


def _propagated(log_norms: Array, residuals: Array) -> tuple[float, float]:
    """Return the final relative error that the residuals cause, and the worst hump.

    An error Δ at time h ends up as the sum of the 1/h terms E(τ) Δ E(1 − h − τ). The
    norms of E are known at the times of the squarings, and interpolated between.
    """
    knots = 2.0 ** np.arange(1 - len(log_norms), 1)
    x, y = np.append(0, knots), np.append(0, log_norms)
    before = np.minimum(x, 1 - knots[:, None])
    around = np.interp(before, x, y) + np.interp(1 - knots[:, None] - before, x, y)
    humps = np.exp(np.minimum(around.max(axis=1) + log_norms - y[-1], _OVERFLOW / 2))
    return float(np.sum(residuals * humps / knots)), float(humps.max())


def _refuse_growth(ranks: Sequence[int], left: int, n: int, max_rank: int) -> None:
    """Refuse in good time if the ranks keep doubling, as those of a wave do."""
    if len(ranks) > 2 and ranks[-1] > tuning.RISKY_RANK * max_rank:
        growth = (ranks[-1] / max(ranks[-3], 1)) ** 0.5
        final = min(ranks[-1] * min(growth, 2) ** left, n // 2)
        if growth > tuning.WAVE_GROWTH and final > max_rank:
            raise RankError(
                f"The ranks of the exponential have reached {ranks[-1]}, and grow by a "
                f"factor of {growth:.1f} with each of the {left} squarings that are "
                f"left: past max_rank={max_rank}. {ADVICE}"
            )


class _Run(NamedTuple):
    """An exponential, the bound that its residuals give, and its worst hump.

    `drift` is the part of the bound for squarings that were left out.
    """

    power: _Power
    bound: float = 0.0
    hump: float = 1.0
    squarings: int = 0
    drift: float = 0.0


def _difference(E: _Power, other: _Power) -> float:
    gap = other.log - E.log
    if not gap.real < _OVERFLOW / 2:
        return np.inf
    factor = cmath.exp(gap) if gap.imag else math.exp(gap.real)
    op = operator(other.matrix)
    return distance(E.matrix, factor * op, E.norm)


def _squared(
    E: _Power, x: Array, share: float, ops: Arithmetic
) -> tuple[_Power, float, Array]:
    """Return E², its relative residual, and the next vectors to measure on.

    The truncation gets the relative error `share`.
    """
    cut = budget.SQUARING_SHARE * share * E.norm**2
    square = ops.product(E.matrix, E.matrix, E.norm**2, cut)
    # The second vector keeps to the dominant modes, where errors matter most.
    x = np.column_stack([probes(square.n, 2)[:, 0], x[:, 1]])
    old, new = operator(E.matrix), operator(square)
    residual, (size, x) = gain(new - old @ old, x)[0], gain(new, x)
    return _Power(square, 2 * E.log, size).normalized(), residual / max(size, TINY), x


def _squarings(B: Telescope, goal: float, floor: float, ops: Arithmetic) -> _Run:
    """Return exp(B). The truncations share the error `goal`, as if there were no hump.

    `floor` is what rounding costs without a hump.
    """
    center, count = pade.center(B)
    start = stiff.start(B, goal, count, ops) or pade.start(B, center, count, ops)
    count, (size, x), drift = start.squarings, gain(operator(start.matrix)), 0.0
    E = _Power(start.matrix, start.log, size).normalized()
    first = start.residual / size + EPS * abs(start.log)  # The shift rounds too.
    log_norms, residuals, ranks = [E.log_norm], [first], [E.matrix.rank]
    start = start._replace(matrix=B)  # The first step may be freed.
    with progress_bar("squaring", count * B.nodes) as advance:
        for left in reversed(range(count)):
            if E.log_bound * 2.0 ** min(left + 1, 99) < _UNDERFLOW:
                return _Run(E._replace(log=-np.inf), squarings=len(ranks) - 1)
            if len(ranks) > _MOST_SQUARINGS:
                raise ValueError(
                    f"‖tA‖ is about {B.scale:.1e}, so rounding alone decides exp(tA). "
                    "Use a shorter time."
                )
            _refuse_growth(ranks, left + 1, B.n, ops.max_rank)
            old, (E, residual, x) = E, _squared(E, x, goal * 2.0**-left / count, ops)
            log_norms.append(E.log_norm)
            residuals.append(residual)
            ranks.append(E.matrix.rank)
            advance(B.nodes)
            # A chain that has come to rest would only double its errors from here on.
            steady = abs(E.log_norm - old.log_norm) < 0.01 and E.log_norm < _OVERFLOW
            if steady and 1 < left < _MOST_SQUARINGS:
                moves = _difference(E, old) * 2.0**left
                if moves <= min(
                    goal / 2 + floor * math.exp(E.log_norm), budget.MOST_FLOOR
                ):
                    drift = moves
                    log_norms += [E.log_norm] * left
                    residuals += [0.0] * left
                    break
            del old
    lost = start.log.real * 2**start.settling - log_norms[start.settling]
    residuals[start.settling] += start.misfit * math.exp(min(lost, _OVERFLOW / 2))
    bound, hump = _propagated(np.array(log_norms), np.array(residuals))
    return _Run(E, budget.CHECK_MARGIN * bound + drift, hump, len(ranks) - 1, drift)


def _by_cubing(B: Telescope, floor: float, ops: Arithmetic) -> _Power:
    """Return exp(B) from steps none of which `_squarings` takes."""
    E, log, norm = _squarings(times(B, 1 / 3), 0.0, floor / 3, ops).power
    cube = ops.product(ops.product(E, E, norm**2), E)
    return _Power(cube, 3 * log, 1.0)


def _exponential(
    A: Telescope, t: complex, tol: float, ops: Arithmetic, less_identity: bool = False
) -> Result[Telescope]:
    """Return exp(tA), or exp(tA) − I."""
    if not abs(t) * A.scale < 1 / TINY:
        raise ValueError(f"t={t} times a matrix of norm {A.scale:.3g} overflows.")
    B = times(A, t)
    norm = norm_estimate(B)
    if less_identity and not pade.squarings(norm):
        F = pade.expm1(B, ops)
        size = norm_estimate(F)
        error, slope = distance(F, pade.by_series(B), size), abs(t) / max(size, TINY)
        return measured(F, size, error, budget.STEP_FLOOR, slope, degree=0)

    floor = budget.STEP_FLOOR * max(norm, 4.0)
    run = _squarings(B, tol + EPS * norm, floor, ops)
    error = run.bound
    # The bound is far too high where a hump acts on few directions, as in a chain
    # that drifts. A second route shows what the errors really add up to.
    if error > tol + floor:
        other = _by_cubing(B, floor, ops)
        if (error := _difference(run.power, other)) > (tol + floor) / 2:
            run = _squarings(B, 0.0, floor, ops)
            error = _difference(run.power, other)
        # With errors in few directions, two routes can agree by chance.
        error = min(budget.CHECK_MARGIN * error + run.drift, max(run.bound, error))
        error = max(error, run.bound / A.n)
    E, hump, count = run.power, run.hump, run.squarings
    if E.log_norm > _OVERFLOW:
        raise ValueError(
            f"exp(t·A) with t={t} overflows: its norm is about 1e"
            f"{E.log_norm / math.log(10):.0f}. Shift the matrix with add_diagonal, or "
            "use a shorter time."
        )
    F = times(E.matrix, cmath.exp(E.log))
    excused = max(floor, min(floor * hump, budget.MOST_FLOOR)) + run.drift
    result = measured(
        F, math.exp(E.log_norm), error, excused, abs(t) * hump, degree=count
    )
    if E.log_norm > _UNDERFLOW:  # Squarings that were left out would have rounded too.
        result = replace(result, floor=result.floor + EPS * norm)
    return combined([result], shifted(F, -1.0)) if less_identity else result


def _sum_of_exponentials(
    A: Telescope, f: Any, tol: float, ops: Arithmetic
) -> Result[Telescope]:
    """Return a function such as cos. Terms that cancel are made again, more exactly."""
    pairs, less_identity = SUMS_OF_EXPONENTIALS[f]
    conjugates = A.dtype.kind == "f" and pairs[0][1].imag != 0

    def attempt(tol: float) -> Result[Telescope]:
        terms = [
            _exponential(A, t, tol, ops, less_identity)
            for _, t in pairs[: 1 if conjugates else None]
        ]
        parts = [times(x.value, w) for x, (w, _) in zip(terms, pairs, strict=False)]
        if conjugates:
            total = algebra.real_part(times(parts[0], 2.0))
        else:
            total = ops.sum(parts) if len(parts) > 1 else parts[0]
        return combined(terms, total, 1 / len(terms))

    result = attempt(tol / 4)
    if result.error > tol / 2 + result.excused:
        result = attempt(tol / 16 * tol / result.error)
    matrix = ops.within(result.value, tol / 4)
    lost = distance(matrix, operator(result.value), result.norm)
    return replace(result, value=matrix, error=result.error + lost)


def by_squaring(problem: Problem) -> list[Result]:
    """Compute an exponential, or a function that is a sum of two."""
    (f,), ops = problem.functions, Arithmetic.of(problem)
    if isinstance(f.evaluate, Exponential):
        result = _exponential(problem.A, f.evaluate.t, problem.tol, ops)
    else:
        result = _sum_of_exponentials(problem.A, f.formula, problem.tol, ops)
    return finished(problem, replace(result, method="squaring"))
