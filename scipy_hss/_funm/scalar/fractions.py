"""Partial fractions that approximate several functions with the same poles.

AAA finds poles, but its residues can lose most of their digits. So they are fitted
anew, by least squares, and the sum itself is checked between the samples.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import AAA

from ..._kernels.stacks import Array
from .fit import Fit
from .panels import chebyshev_points

# Points on each panel to fit, and to check the fit.
_FITTED, _CHECKED = 12, 31
_LEAST_POINTS = 240
# AAA stops at these multiples of the tolerance, the second if the first will not do.
_AAA_SHARES = 1 / 2, 1 / 64
# Fractions with poles this many half-widths away cancel each other badly. They stand
# for a polynomial, as do so many pairs of poles on a circle of the second radius.
_FAR, _RING, _RING_SIZES = 30.0, 4.0, (0, 4, 8, 12)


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

    def combine(self, x: Array, resolvents: Array) -> Array:
        """Return the sums, given 1 / (x − shift) in a column for each of `shifts`."""
        return (
            _terms(x / self.unit - self.center, self.unit * resolvents)
            @ self.coefficients
        )

    @property
    def shifts(self) -> Array:
        """The poles in terms of x."""
        return (self.poles + self.center) * self.unit


def _terms(t: Array, fractions: Array) -> Array:
    return np.column_stack([np.ones(len(t)), t, fractions.real, fractions.imag])


class _Problem:
    """The samples of a fit, on an interval of half-width 1 or less."""

    def __init__(self, fit: Fit, rounding: float) -> None:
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
        x, y = np.unique(np.append(x, cuts)), np.append(y, cuts)
        self.t, self.between = x / self.unit - self.center, y / self.unit - self.center
        self.values, self.checks = (
            fit.family(x) / fit.scales,
            fit.family(y) / fit.scales,
        )
        self.scales, self.rounding = fit.scales, rounding / self.unit

    def distances(self, poles: Array) -> Array:
        return np.abs(poles - np.clip(poles.real, self.t[0], self.t[-1]))

    def solve(self, poles: Array) -> Fractions:
        """Fit coefficients, and keep down those that would amplify rounding."""
        distances = np.tile(self.distances(poles), 2)
        noise = np.concatenate([[0, self.rounding], self.rounding / distances**2])
        sizes = np.concatenate([[1, 1], 1 / distances])
        noise = np.maximum(noise, np.finfo(float).eps * sizes)
        system = (
            np.vstack([_terms(self.t, 1 / (self.t[:, None] - poles)), np.diag(noise)])
            / sizes
        )
        targets = np.pad(self.values, ((0, len(noise)), (0, 0)))
        Q, R = np.linalg.qr(system)
        solution = np.linalg.solve(R, Q.T @ targets) / sizes[:, None]
        sums = _terms(self.between, 1 / (self.between[:, None] - poles)) @ solution
        errors = np.abs(sums - self.checks).max(axis=0)
        errors += np.linalg.norm(noise[:, None] * solution, axis=0)
        return Fractions(self.center, self.unit, poles, solution * self.scales, errors)

    def poles_for(self, index: int, tol: float, most: int) -> Iterator[Array]:
        """Yield sets of poles for one function, the smallest first."""
        values = self.values[:, index]
        values = values if values.imag.any() else values.real
        for share in _AAA_SHARES:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)  # The sum is checked.
                rtol = max(share * tol / max(np.abs(values).max(), tol), 1e-14)
                found = AAA(self.t, values, rtol=rtol, max_terms=most, clean_up=False)
                poles = found.poles()
            poles = poles[poles.imag >= 0] if values.dtype == float else poles
            poles = poles.real + 1j * np.abs(poles.imag)
            distances = self.distances(poles)
            near = poles[(distances > self.rounding) & (distances < _FAR)]
            for size in _RING_SIZES:
                angles = np.pi * (np.arange(size) + 0.5) / max(size, 1)
                yield np.append(near, self.middle + _RING * np.exp(1j * angles))


def partial_fractions(
    fit: Fit, allowed: Array, rounding: float, most: int
) -> Fractions:
    """Approximate a fit's functions to relative errors `allowed`, or as well as may be.

    `rounding` is the error of the matrix in a shifted inverse. No one function gets
    more than `most` poles.
    """
    problem = _Problem(fit, rounding)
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
