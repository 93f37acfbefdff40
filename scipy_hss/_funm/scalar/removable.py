"""Limits at removable singularities, where a formula gives 0/0 or cancels to noise."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..._kernels.stacks import EPS, TINY, Array
from .family import Member, trial

# An even number of Chebyshev points of the first kind, none of them in the middle.
_NODES = chebyshev.chebpts1(14)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# At these multiples of a distance, what no low polynomial fits is noise. They are
# uneven, because rounding repeats itself along even ones.
_CLUSTER = 1 + 0.1 * np.sqrt(np.arange(16) / 15) * np.arange(16) / 15
_ROUGHNESS = np.linalg.qr(np.vander(20 * _CLUSTER - 21, 8), "complete").Q[:, 8:]
# Values may stray by this multiple of the noise measured. Past the second multiple of
# f's size, they mean nothing.
_STRAY, _MEANINGLESS = 30.0, 1e-4
# Noise below the first multiple of f's size needs no repair, and a limit that is less
# certain than the second is none.
_HARMLESS, _LEAST_CERTAINTY = 1e-13, 1e-6


@dataclass(frozen=True)
class Repaired:
    """f, with a polynomial in its place where it is NaN or differs by noise alone.

    Attributes
    ----------
    center : float
    ends : (float, float)
        The polynomial's interval, in distances from `center`.
    coefficients : ndarray
    distances, strays : ndarray
        How far noise may take f, at increasing distances from `center`.
    error, harmless : float
        The uncertainty of the limit, and what is harmless in a value of f.
    """

    f: Member
    center: float
    ends: tuple[float, float]
    coefficients: Array
    distances: Array
    strays: Array
    error: float
    harmless: float

    def limit(self, offsets: Array) -> Array:
        """Evaluate the polynomial at these distances from `center`."""
        low, high = self.ends
        return chebyshev.chebval(
            (2 * offsets - low - high) / (high - low), self.coefficients
        )

    def __call__(self, x: Array) -> Array:
        """Evaluate at the points `x`."""
        offsets = x - self.center
        near = np.flatnonzero((self.ends[0] <= offsets) & (offsets <= self.ends[1]))
        values = self.f(x)
        values = values.astype(np.result_type(values, self.coefficients))
        offsets, limit = offsets[near], self.limit(offsets[near])
        rung = np.maximum(np.searchsorted(self.distances, np.abs(offsets)) - 1, 0)
        strays = self.strays[rung]
        noisy = (np.abs(values[near] - limit) <= strays) | (strays == np.inf)
        values[near[noisy | (offsets == 0)]] = limit[noisy | (offsets == 0)]
        return values


def _ladder(f: Member, center: float, offsets: Array) -> tuple[Array, Array]:
    """Return f at these distances from `center`, and its noise there."""
    values = trial(f, center + offsets[:, None] * _CLUSTER)
    with np.errstate(all="ignore"):
        noise = np.abs((values - values[:, :1]) @ _ROUGHNESS).max(axis=1)
    return values[:, 0], noise


def _polynomial(
    f: Member, center: float, sides: Array, reach: float
) -> tuple[tuple[float, float], Array, float, float] | None:
    """Fit f from where it is free of noise. Return ends, coefficients, error, size."""
    radii = reach * 2.0 ** np.arange(24.0, -44, -1)
    low, high = -radii * sides[0], radii * sides[1]
    values = trial(
        f, center + (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES
    )
    with np.errstate(all="ignore"):
        coefficients, sizes = values @ _TO_COEFFICIENTS.T, np.abs(values).max(axis=1)
        tails = np.abs(coefficients[:, -3:]).sum(axis=1) / sizes
        # The fit must hold further in, too: from afar, much looks like a polynomial.
        limits = chebyshev.chebval(-(low + high) / (high - low), coefficients.T, False)
        tails = np.maximum(tails[:-1], np.abs(np.diff(limits)) / sizes[1:] / 16)
    # Close to the center, cancellation may leave a constant, which fits all too well.
    good = np.flatnonzero(tails <= _LEAST_CERTAINTY / 100)
    good = good[np.abs(coefficients[good, 1:]).max(axis=1) > 1e-4 * sizes[good]]
    if not len(good):
        return None
    k = good[np.argmin(np.maximum(tails[good], 4 * EPS))]
    return (low[k], high[k]), coefficients[k], 4 * tails[k] * sizes[k], sizes[k]


def _approach(values: Array, noise: Array) -> tuple[complex, float]:
    """Return a ladder's last value above the noise, and its distance to the limit."""
    with np.errstate(all="ignore"):
        steps = np.abs(values[4:] - values[:-4])
        drowned = np.maximum.accumulate(
            ~(noise[4:] <= steps / 4) & (np.arange(len(steps)) > 8)
        )
    k = int(np.argmax(drowned)) - 1 if drowned.any() else len(steps) - 1
    return values[k + 4], float(2 * steps[k])


def repair(f: Member, center: float, reach: float) -> Repaired | None:
    """Return f with its limit at `center`, if it needs that and has one.

    `reach` is about the width of the spectrum.
    """
    given = trial(f, np.array([center]))[0]
    if np.isinf(given):
        return None
    least = TINY * max(reach, 1)
    finest = max(
        64 * EPS * abs(center) or (0 if np.isnan(given) else EPS * reach), least
    )
    distances = reach * 4.0 ** -np.arange(
        max(int(np.log(reach / finest) / np.log(4)), 16)
    )
    ladders = [_ladder(f, center, side * distances) for side in (-1, 1)]
    sides = np.array([np.isfinite(values[4:16]).any() for values, _ in ladders])
    ladders = [ladder for ladder, side in zip(ladders, sides, strict=True) if side]
    if not ladders:
        return None
    noise = np.max(
        [np.nan_to_num(noise, nan=np.inf, posinf=np.inf) for _, noise in ladders],
        axis=0,
    )
    size = max(
        np.abs(v[:16]).max(where=np.isfinite(v[:16]), initial=0) for v, _ in ladders
    )
    if not np.isnan(given) and np.count_nonzero(noise[4:] > _HARMLESS * size) < 4:
        return None

    if fit := _polynomial(f, center, sides, reach):
        ends, coefficients, error, size = fit
    elif np.isnan(given) and not center:
        limits, errors = zip(*(_approach(*ladder) for ladder in ladders), strict=True)
        error = max(errors) + abs(limits[0] - limits[-1])
        ends, coefficients = (-reach * sides[0], reach * sides[1]), np.array(limits[:1])
        noise[: np.argmax(noise <= _LEAST_CERTAINTY * size)] = 0
        if not error <= _LEAST_CERTAINTY * size:
            return None
    else:
        return None

    # Only noise that grows towards the center is cancellation.
    noise = np.where(distances <= max(-ends[0], ends[1]), noise, 0)
    noise = np.where(noise <= np.append(noise[1:], np.inf) * 4, noise, 0)
    strays = np.maximum.accumulate(_STRAY * noise)
    strays[strays > _STRAY * _MEANINGLESS * size] = np.inf
    ladder = distances[::-1], strays[::-1]
    repaired = Repaired(f, center, ends, coefficients, *ladder, error, _HARMLESS * size)
    # A value that the user gave must be the limit; any other is a jump.
    jump = abs(given - repaired.limit(np.zeros(1))[0]) > _LEAST_CERTAINTY * size
    return None if jump else repaired
