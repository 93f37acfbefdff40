"""Partial fractions that approximate several functions with the same poles.

AAA finds poles, but its residues can lose most of their digits. So they are fitted
anew, by least squares, and the sum itself is checked between the samples.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import Array
from ..._telescope import budget
from .family import Family
from .fit import Fit
from .panels import chebyshev_points

# Points on each panel to fit, and to check the fit; and the least number in all.
_FITTED, _CHECKED, _LEAST_POINTS = 12, 31, 240
# More points lie at these multiples of each pole's distance from the axis, or else a
# fraction could peak between the others.
_FITTED_AT_POLES, _CHECKED_AT_POLES = np.array([-1.3, -0.3, 0.7]), np.linspace(-2, 2, 9)
# AAA stops at these multiples of the tolerance, the second if the first will not do.
_AAA_SHARES = 1 / 2, 1 / 32
# Below this it would fit rounding.
_FINEST = 2e-14
# A pole whose angle with the axis is less than this is real, and far cheaper so.
_REAL = 1e-10
# Fractions cancel each other badly if their poles are far off for their number, as for
# a polynomial or a wave. Poles on an ellipse around the interval then take their place,
# these many times as far from it as from each other. Each attempt takes more of them.
_HEIGHTS, _LEAST_PAIRS, _MORE_PAIRS = (3.8, 4.4), 4, 1.3
# Poles this close, for their distance from the interval, are one multiple pole. Their
# fractions cancel too. Those on a ring around it, of these many pairs, cancel far less.
_MULTIPLE, _RING_PAIRS = 0.05, (2, 3, 4, 6, 10)
# A search for this many poles costs less than one shifted inverse.
_FEW_POLES = 12


class Fractions(NamedTuple):
    """Functions f(x) = a + b t + ∑ c Re 1/(t − z) + ∑ d Im 1/(t − z).

    The variable is t = x / unit − center. No pole z lies below the real axis.

    Attributes
    ----------
    coefficients : (2 + 2 len(poles), functions) ndarray
        a, b, every c and every d.
    errors : ndarray
        For each function, the misfit and the rounding, relative to its scale.
    """

    center: float
    unit: float
    poles: Array
    coefficients: Array
    errors: Array

    @property
    def shifts(self) -> Array:
        """The poles in terms of x."""
        return (self.poles + self.center) * self.unit


def _terms(t: Array, fractions: Array) -> Array:
    return np.column_stack([np.ones(len(t)), t, fractions.real, fractions.imag])


class _Problem:
    """The samples of a fit, on an interval of half-width 1 or less.

    Given the `unbridged` functions, it leaves out the gaps where the fit's differ.
    """

    def __init__(
        self, fit: Fit, rounding: float, unbridged: Family | None, infinity: float
    ) -> None:
        self.family, self.scales, self.unbridged = fit.family, fit.scales, unbridged
        cuts = fit.samples.graded_cuts()
        low, high = cuts[0], cuts[-1]
        self.unit = max((high - low) / 2, rounding)
        # Zero stays where it is if it is near, as that is where poles crowd.
        self.middle = (low + high) / 2 / self.unit
        self.center = self.middle if abs(self.middle) > 2 else 0.0
        self.middle -= self.center
        more = -(-_LEAST_POINTS // (_FITTED * (len(cuts) - 1)))
        x, y = (
            chebyshev_points(cuts, more * count)[0] for count in (_FITTED, _CHECKED)
        )
        t, between = (
            np.unique(np.append(points, cuts) / self.unit - self.center)
            for points in (x, y)
        )
        self.t, self.between = t[self.counts(t)], between[self.counts(between)]
        self.has_gaps = len(self.t) < len(t)
        self.rounding = rounding / self.unit
        self.infinity = infinity / self.unit - self.center

    def counts(self, t: Array) -> Array:
        if self.unbridged is None:
            return np.ones(len(t), bool)
        x = (t + self.center) * self.unit
        return np.all(self.family(x) == self.unbridged(x), axis=1)

    def values(self, t: Array) -> Array:
        return self.family((t + self.center) * self.unit) / self.scales

    def around(self, t: Array, poles: Array, steps: Array) -> Array:
        near = poles.real[:, None] + self.distances(poles)[:, None] * steps
        near = near[(t[0] < near) & (near < t[-1])]
        return np.append(t, near[self.counts(near)])

    def distances(self, poles: Array) -> Array:
        nearest = np.clip(poles.real, self.t[0], self.t[-1])
        for k in np.flatnonzero(~self.counts(nearest)):
            nearest[k] = self.t[np.abs(self.t - nearest[k]).argmin()]
        return np.abs(poles - nearest)

    def solve(self, poles: Array) -> Fractions:
        """Fit coefficients, and keep down those that would amplify rounding."""
        distances = np.tile(self.distances(poles), 2)
        noise = np.concatenate([[0, self.rounding], self.rounding / distances**2])
        sizes = np.concatenate([[1, 1], 1 / distances])
        noise += budget.POLE_VALUE_ROUNDING * sizes
        t = self.around(self.t, poles, _FITTED_AT_POLES)
        system = (
            np.vstack([_terms(t, 1 / (t[:, None] - poles)), np.diag(noise)]) / sizes
        )
        targets = np.pad(self.values(t), ((0, len(noise)), (0, 0)))
        Q, R = np.linalg.qr(system)
        solution = np.linalg.solve(R, Q.T @ targets) / sizes[:, None]
        t = self.around(self.between, poles, _CHECKED_AT_POLES)
        sums = _terms(t, 1 / (t[:, None] - poles)) @ solution
        errors = np.abs(sums - self.values(t)).max(axis=0)
        errors += np.linalg.norm(noise[:, None] * solution, axis=0)
        return Fractions(self.center, self.unit, poles, solution * self.scales, errors)

    def upper(self, poles: Array, is_real: bool) -> Array:
        """Return usable poles, each of which stands for its conjugate too."""
        poles = np.where(
            np.abs(poles.imag) < _REAL * self.distances(poles), poles.real, poles
        )
        poles = poles[poles.imag >= 0] if is_real else poles
        poles = poles.real + 1j * np.abs(poles.imag)
        distances = self.distances(poles)
        is_finite = np.abs(poles - self.infinity) > _MULTIPLE**3 * distances
        return poles[(distances > self.rounding) & is_finite]

    def rings(self, poles: Array, tol: float) -> Iterator[Array]:
        """Yield the poles with ever wider rings in place of the multiple ones."""
        reach = _MULTIPLE * self.distances(poles)
        close = np.abs(poles[:, None] - poles) < reach[:, None]
        multiple = (close.sum(axis=1) > 1) | (np.abs(poles - self.infinity) < reach)
        centers = np.unique(close[multiple] @ poles / close[multiple].sum(axis=1))
        distances = self.distances(centers)
        centers = np.where(
            np.abs(centers.imag) < _MULTIPLE**3 * distances, centers.real, centers
        )
        for count in _RING_PAIRS if 0 < len(centers) <= _FEW_POLES / 2 else ():
            half = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)
            radii = (tol / 16) ** (0.5 / count) * distances
            rings = centers[:, None] + np.outer(radii, np.append(half, half.conj()))
            yield np.append(poles[~multiple], rings)

    def poles_for(self, index: int, tol: float, most: int) -> Iterator[Array]:
        """Yield sets of poles for one function, the smallest first."""
        sets, terms = [], most
        from scipy.interpolate import AAA  # Slow to import, and seldom needed.

        for share, t in zip(_AAA_SHARES, (self.t, self.between), strict=True):
            values = self.values(t)[:, index]
            values = values if values.imag.any() else values.real
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "AAA failed")  # The sum is checked.
                rtol = max(share * tol / max(np.abs(values).max(), tol), _FINEST)
                found = AAA(t, values, rtol=rtol, max_terms=terms, clean_up=False)
                poles = found.poles()
            terms = min(len(poles) * 4 // 3 + 4, most)  # Any more would only fit noise.
            sets.append(self.upper(poles, values.dtype == float))
            yield sets[-1]
            for rings in self.rings(poles, tol):
                yield self.upper(rings, values.dtype == float)
        poles = sets[0]
        remoteness = np.abs(np.arccos(poles - self.middle).imag)
        pairs = _LEAST_PAIRS
        while pairs <= min(most, 3 * terms):
            for height in _HEIGHTS:
                angles = np.pi * (np.arange(pairs) + 0.5 - 1j * height) / pairs
                inside = remoteness < np.pi * height / pairs
                yield np.append(poles[inside], self.middle + np.cos(angles))
            pairs = int(np.ceil(_MORE_PAIRS * pairs))


def partial_fractions(
    fit: Fit,
    unbridged: Family,
    allowed: Array,
    rounding: float,
    most: int,
    infinity: float = np.inf,
) -> Fractions:
    """Approximate a fit's functions to relative errors `allowed`, or as well as may be.

    `rounding` is the error of the matrix in a shifted inverse. No one function gets
    more than `most` poles. None lies at `infinity`, after a change of variable.
    """
    # A rational function has few poles, but not once a bridge has faded out its peak.
    if (problem := _Problem(fit, rounding, unbridged, infinity)).has_gaps and len(
        problem.t
    ):
        found = _search(problem, allowed, min(most, _FEW_POLES))
        if np.all(found.errors <= allowed):
            return found
    return _search(_Problem(fit, rounding, None, infinity), allowed, most)


def _search(problem: _Problem, allowed: Array, most: int) -> Fractions:
    best, tried = problem.solve(np.zeros(0, complex)), np.zeros(len(allowed), bool)
    while (excess := np.where(tried, 0, best.errors / allowed)).max() > 1:
        index, known = int(excess.argmax()), best.poles
        tried[index] = True
        for poles in problem.poles_for(index, allowed[index], most):
            candidate = problem.solve(np.unique(np.append(known, poles)))
            if candidate.errors[index] < best.errors[index]:
                best = candidate
            if best.errors[index] <= allowed[index]:
                break
    return best
