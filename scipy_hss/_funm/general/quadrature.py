"""Powers and the logarithm as sums of shifted inverses.

With R(t) = t (A + t)⁻¹ and −1 < Re p < 0,

    Aᵖ = −sin(πp) / π · ∫ tᵖ R(t) d(log t).

The trapezoidal rule converges geometrically, at a rate that the angle between the
eigenvalues and the cut sets. Far from the singular values, R is all but a polynomial in
t or in 1/t, and the rule's tails are geometric series. Their sums continue the formula
to 0 < Re p < 1, and its derivative at p = 0 is the logarithm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._construct.linear_map import Operator
from ..._kernels.stacks import TINY, Array, frobenius
from ..._linalg.elimination import Elimination
from ..._runtime import tuning
from ..._runtime.progress import progress_bar
from ..._runtime.workers import thread_map
from ..._telescope import budget
from ..._telescope.products import matmat, norm_estimate, operator_norm, probes
from ..._telescope.result import Result
from ..._telescope.scaling.negligible import rounding
from ..._telescope.telescope import Telescope
from ..problem import Declined
from .cuts import Cut
from .steps import Arithmetic, gain, measured, operator, shifted, times

# The tails begin this factor beyond the singular values. Each of their nodes then gains
# the second number in the logarithm of the error, and their count is at most the third.
_MARGIN, _TAIL_GAIN, _MOST_TAIL_NODES = 4.0, 2.8, 16
# The rule that checks another has this many times its digits.
_FINER = 4 / 3
# A smaller step serves only eigenvalues near the cut, for which iterating is cheaper.
_LEAST_STEP = 0.15
_PROBES, _CHECKED_NUMBERS = 4, 32


class _Rule(NamedTuple):
    """The sum constant · I + ∑ weight · (A + shift)⁻¹."""

    shifts: Array
    weights: Array
    constant: complex

    @classmethod
    def of(cls, p: complex, low: float, high: float, digits: float) -> _Rule:
        """Return the rule whose error is exp(−digits) for positive eigenvalues."""
        step, first = 2 * np.pi**2 / digits, low / _MARGIN
        count = math.ceil(math.log(_MARGIN * high / first) / step)
        t = first * np.exp(step * np.arange(count + 1))
        k = np.arange(1, min(math.ceil(digits / _TAIL_GAIN), _MOST_TAIL_NODES) + 1)
        nodes = (1 - np.cos(np.pi * k / len(k))) / 2
        # Weights that sum the powers of t, or of 1/t, as the whole tail would.
        left, right = (
            np.linalg.solve(nodes ** k[:, None], -step * end**p / np.expm1(rate * step))
            for end, rate in [(t[0], -p - k), (t[-1], p - k)]
        )
        shifts = np.concatenate([t[0] * nodes, t[1:-1], t[-1] / nodes[::-1]])
        weights = np.concatenate([left, step * t[1:-1] ** p, right[::-1]])
        # Next to p = ±1, the sine has no digit left unless its argument is reduced.
        whole = round(p.real)
        sine = (-1) ** whole * np.sin(np.pi * (p - whole))
        weights = (-sine / np.pi if p else -1.0) * weights * shifts
        # The constant is whatever makes the rule exact at the greatest singular value.
        value = high**p if p else math.log(high)
        return cls(shifts, weights, value - np.sum(weights / (high + shifts)))

    def misfit(self, p: complex, low: float, high: float) -> float:
        """Return the error on positive numbers, against the function itself."""
        x = np.geomspace(low, high, _CHECKED_NUMBERS)
        sums = self.constant + 1 / (x[:, None] + self.shifts) @ self.weights
        return float(np.abs(sums - (x**p if p else np.log(x))).max())

    def apply(
        self, A: Telescope, x: Array, name: str, adjoint: bool = False
    ) -> tuple[Array, Array]:
        """Return the sum or its adjoint times x, and the norm of every inverse.

        Refuse a matrix for which one of those does not exist.
        """

        def term(shift: float) -> tuple[Array, float]:
            factors, norm = Cut.NEGATIVE.factors(A, -shift, name)
            return factors.solve(x, adjoint), norm

        weights = np.append(self.weights, self.constant)
        weights = weights.conj() if adjoint else weights
        total, norms = weights[-1] * x, []
        for k, (y, norm) in enumerate(thread_map(term, self.shifts)):
            total = total + weights[k] * y
            norms.append(norm)
        return total, np.array(norms)

    def matrix(self, A: Telescope, error: float, ops: Arithmetic) -> Telescope:
        """Form the sum to within an absolute error, a few terms at a time."""
        width = max(tuning.SUMMED_RANK // max(A.rank, 1), 1)
        batches = np.array_split(
            np.arange(len(self.shifts)), -(-len(self.shifts) // width)
        )
        cut = budget.node_cut(error / math.sqrt(len(batches)), 0.0, A.nodes)
        total: list[Telescope] = []
        with progress_bar("shifted inverses", len(self.shifts) * A.nodes) as advance:
            for batch in batches:
                terms = [
                    times(Elimination(A, -self.shifts[k]).unfinished, self.weights[k])
                    for k in batch
                ]
                total = [ops.sum(total + terms, cut)]
                advance(len(batch) * A.nodes)
        return shifted(total[0], self.constant)


def _singular_range(A: Telescope, name: str) -> tuple[float, float]:
    solve = Cut.NEGATIVE.factors(A, 0.0, name)[0].solve
    return 1 / operator_norm(solve, lambda x: solve(x, True), A.n), norm_estimate(A)


def power_or_log(
    A: Telescope, p: complex, tol: float, ops: Arithmetic, name: str
) -> Result[Telescope] | Declined:
    """Return Aᵖ for |Re p| < 1, or log A for p = 0, unless the sum would be long."""
    low, high = _singular_range(A, name)
    x, digits = probes(A.n, _PROBES), 4 - math.log(min(max(tol, 1e-15), 1e-4))
    least = max(low**p.real, high**p.real) / 2 if p and not p.imag else 0.0
    least = least if p else max(math.log(high), -math.log(low), 0.0)
    while True:
        rule, finer = (_Rule.of(p, low, high, d) for d in (digits, _FINER * digits))
        (got, norms), (expected, _) = rule.apply(A, x, name), finer.apply(A, x, name)
        norm = max(frobenius(expected) / frobenius(x), least, TINY)
        sizes = np.abs(rule.weights) * norms
        slope, noise = float(sizes @ norms), budget.ROUNDING * float(sizes.sum())
        # The mean over Gaussian vectors is the Frobenius norm, which bounds the 2-norm.
        miss = frobenius(got - expected) / math.sqrt(_PROBES)
        allowed = tol / 8 * norm + slope * rounding(A) / 4 + noise * math.sqrt(A.n)
        if miss <= allowed:
            break
        reached = max(math.log(norm / miss) + 2, 0.5)
        digits *= max(1 + 1.2 * math.log(miss / allowed) / reached, _FINER)
        if not 2 * np.pi**2 / digits >= _LEAST_STEP:
            return Declined("Eigenvalues lie too close to the cut.")

    F = rule.matrix(A, tol / 4 * norm, ops)
    norm, wrong = max(norm_estimate(F), TINY), matmat(F, x) - expected
    error = budget.CHECK_MARGIN * frobenius(wrong) / math.sqrt(_PROBES) / norm
    if error > tol:  # Errors in all n directions, which the 2-norm does not add up.
        exact = Operator(
            A.n, lambda _: expected, lambda y: finer.apply(A, y, name, True)[0]
        )
        error = budget.CHECK_MARGIN * gain(operator(F) - exact, x)[0] / norm
    error += finer.misfit(p, low, high) / norm  # Both rules come from one formula.
    floor = budget.STEP_FLOOR * (4 + slope * high / norm)
    floor = min(floor, budget.MOST_FLOOR)
    return measured(
        F,
        norm,
        error,
        floor,
        slope / norm,
        method="quadrature",
        degree=len(rule.shifts),
    )
