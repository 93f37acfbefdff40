"""Limits at removable singularities, where a formula gives 0/0 or cancels to noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._kernels.stacks import EPS, TINY, Array
from ..._telescope.budget import FEW_DIGITS
from .family import Member, trial

# An even number of Chebyshev points of the first kind, none of them in the middle.
_NODES = chebyshev.chebpts1(14)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# At these multiples of a distance, what no low polynomial fits is noise. They are
# uneven, because rounding repeats itself along even ones.
_CLUSTER = 1 + 0.1 * np.sqrt(np.arange(16) / 15) * np.arange(16) / 15
_ROUGHNESS = np.linalg.qr(np.vander(20 * _CLUSTER - 21, 8), "complete").Q[:, 8:]
# A value may deviate by this multiple of the noise that was measured. Noise past the
# second multiple of f's size leaves no information in it.
_DEVIATION, _MEANINGLESS = 30.0, 1e-4
# Noise below the first multiple of f's size needs no repair, and a limit that is less
# certain than the second is none.
_HARMLESS, _LEAST_CERTAINTY = 1e-13, 1e-6
# f is probed on a ladder of distances from the center, each this many times shorter.
_RATIO = 4.0
# The first of its rungs lie so far out that f may have other features there. Those up
# to the second number show f's size, before cancellation sets in.
_FAR_RUNGS, _OUTER_RUNGS = 4, 16
# Noise on fewer rungs than this is a feature of f, such as a kink.
_NOISY_RUNGS = 4
# On a tiny spectrum f may be all noise. It is then fitted up to 2 to this power as far.
_DOUBLINGS = 24
# A polynomial serves up to this share of its interval off the real axis, where its
# error grows by less than the second factor.
_OFF_AXIS, _OFF_AXIS_LOSS = 1 / 16, 1e3
# Doubles are too sparse for a rung closer to the center than this share of its size.
_CLOSEST = 64 * EPS


@dataclass(frozen=True)
class Repaired:
    """f, with a polynomial in its place where it is NaN or differs by noise alone.

    Attributes
    ----------
    center : float
    ends : (float, float)
        The polynomial's interval, in distances from `center`.
    coefficients : ndarray
    distances, deviations : ndarray
        How far noise may take f, at increasing distances from `center`.
    error, harmless : float
        The uncertainty of the limit, and what is harmless in a value of f.
    """

    f: Member
    center: float
    ends: tuple[float, float]
    coefficients: Array
    distances: Array
    deviations: Array
    error: float
    harmless: float

    @property
    def radius(self) -> float:
        """How far from `center` the polynomial's `error` may be passed on."""
        return float(self.distances.max(where=self.deviations > self.error, initial=0))

    def is_within(self, tol: float) -> bool:
        """Tell whether the `error` is harmless, or within `tol` of the limit's size."""
        return self.error <= max(self.harmless, tol * abs(self.limit(np.zeros(1))[0]))

    def is_analytic(self) -> bool:
        """Tell whether the polynomial follows f off the real axis too."""
        low, high = self.ends
        offsets = np.add.outer(
            self.ends, np.array([1j, -1j]) * _OFF_AXIS * (high - low)
        )
        misses = np.abs(trial(self.f, self.center + offsets) - self.limit(offsets))
        return bool(misses.max() <= _OFF_AXIS_LOSS * max(self.error, self.harmless))

    def limit(self, offsets: Array) -> Array:
        """Evaluate the polynomial at these distances from `center`."""
        low, high = self.ends
        return chebyshev.chebval(
            (2 * offsets - low - high) / (high - low), self.coefficients
        )

    def __call__(self, x: Array) -> Array:
        """Evaluate at the points `x`, which may lie a little off the real axis."""
        offsets, (low, high) = x - self.center, self.ends
        is_near = np.abs(offsets.imag) <= _OFF_AXIS * (high - low)
        near = np.flatnonzero(is_near & (low <= offsets.real) & (offsets.real <= high))
        values = self.f(x)
        values = values.astype(np.result_type(values, self.coefficients))
        offsets, limit = offsets[near], self.limit(offsets[near])
        rung = np.maximum(np.searchsorted(self.distances, np.abs(offsets)) - 1, 0)
        deviations = self.deviations[rung]
        noisy = (np.abs(values[near] - limit) <= deviations) | (deviations == np.inf)
        values[near[noisy | (offsets == 0)]] = limit[noisy | (offsets == 0)]
        return values


class Lost(NamedTuple):
    """Within this `radius` f cancels, and shows no limit. It may have a pole."""

    radius: float


def _ladder(f: Member, center: float, offsets: Array) -> tuple[Array, Array]:
    """Return f at these distances from `center`, and its noise there."""
    values = trial(f, center + offsets[:, None] * _CLUSTER)
    with np.errstate(all="ignore"):
        noise = np.abs((values - values[:, :1]) @ _ROUGHNESS).max(axis=1)
    return values[:, 0], noise


def _polynomial(
    f: Member, center: float, sides: Array, reach: float, least: float, doublings: int
) -> tuple[tuple[float, float], Array, float, float] | None:
    """Fit f from where it is free of noise. Return ends, coefficients, error, size."""
    radii = reach * 2.0 ** np.arange(doublings, -44, -1)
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
    # Within the `least` radius it may also leave other terms of f.
    good = np.flatnonzero(tails <= _LEAST_CERTAINTY / 100)
    good = good[radii[good] > least]
    good = good[np.abs(coefficients[good, 1:]).max(axis=1) > 1e-4 * sizes[good]]
    if not len(good):
        return None
    # A fit from afar, where f is far larger than on the spectrum, is less accurate.
    usual = np.nan_to_num(sizes[radii == reach])
    errors = np.maximum(tails[good], 4 * EPS) * np.maximum(sizes[good], usual)
    k = good[np.argmin(errors)]
    return (low[k], high[k]), coefficients[k], 4 * tails[k] * sizes[k], sizes[k]


def _approach(values: Array, noise: Array) -> tuple[complex, float]:
    """Return a ladder's last value above the noise, and its distance to the limit."""
    with np.errstate(all="ignore"):
        steps = np.abs(values[4:] - values[:-4])
        drowned = np.maximum.accumulate(
            ~(noise[4:] <= steps / 4) & (np.arange(len(steps)) > 8)
        )
    k = int(np.argmax(drowned)) - 1 if drowned.any() else len(steps) - 1
    return values[k + 4], 2 * float(steps[k])


def _last_digits(values: Array, noise: Array) -> int:
    """Return the rung on which cancellation leaves f three digits, or else 0.

    Further in, such an f is often zero, which must not pass for its limit. So this
    is 0 too if f is cut off before, or tends to zero.
    """
    with np.errstate(all="ignore"):
        logs = np.log(noise / np.abs(values))
        gains = np.diff(logs)
    is_faint = (np.log(100 * _HARMLESS) < logs[1:]) & (logs[1:] < np.log(FEW_DIGITS))
    (rising,) = np.nonzero(is_faint & (gains > np.log(_RATIO) / 4) & np.isfinite(gains))
    if len(rising) < _NOISY_RUNGS - 1:
        return 0
    to_go = (np.log(FEW_DIGITS) - logs[rising + 1]) / np.median(gains[rising])
    k = max(round(np.median(rising + 1 + to_go)), _NOISY_RUNGS)
    if k >= len(values) or not np.any(logs[k - 2 : k + 2] > np.log(FEW_DIGITS / 100)):
        return 0
    return k if abs(values[k]) > 0.75 * abs(values[k - 2]) > 0 else 0


def _distances(center: float, reach: float, is_defined: bool) -> Array:
    """Return the rungs of the ladder, from `reach` down to what rounding allows."""
    finest = _CLOSEST * abs(center) or is_defined * EPS * reach
    rungs = np.log(reach / max(finest, TINY * max(reach, 1))) / np.log(_RATIO)
    return reach * _RATIO ** -np.arange(max(int(rungs), _OUTER_RUNGS))


def _is_defined(values: Array, noise: Array) -> bool:
    """Tell whether f reaches the center along a ladder, or cancels on the way there.

    Cancellation turns values to noise before it turns them to NaN. A hole does not.
    """
    (finite,) = np.nonzero(np.isfinite(values[:_OUTER_RUNGS]))
    if not len(finite) or (last := finite[-1]) < _FAR_RUNGS:
        return False
    is_hole = np.isnan(values[last + 1 : _OUTER_RUNGS]).sum() >= _NOISY_RUNGS
    return not (is_hole and noise[last] <= _MEANINGLESS * abs(values[last]))


def _deviations(noise: Array, size: float) -> Array:
    """Return how far cancellation may take f on each rung."""
    # Only noise that grows towards the center is cancellation.
    inner = np.append(noise[1:], np.inf)
    noise = np.where(noise <= inner * _RATIO, noise, 0)
    # It does so by a steady factor, also past rungs where a term has rounded away.
    (telling,) = np.nonzero((_HARMLESS * size < noise) & (noise <= _MEANINGLESS * size))
    if len(telling) > 1:
        growth = max(np.median(inner[telling] / noise[telling]), 1.0)
        for k in range(telling[0], len(noise) - 1):
            noise[k + 1] = max(noise[k + 1], min(growth * noise[k], size))
        if growth > _RATIO / 2:  # It goes on within the last rung.
            noise[-1] = np.inf
    noise = np.maximum.accumulate(noise)
    return np.where(noise > _MEANINGLESS * size, np.inf, _DEVIATION * noise)


def repair(f: Member, center: float, reach: float) -> Repaired | Lost | None:
    """Return f with its limit at `center`, if it needs that and has one.

    `reach` is about the width of the spectrum.
    """
    given = trial(f, np.array([center]))[0]
    if np.isinf(given):
        return None
    distances = _distances(center, reach, not np.isnan(given))
    ladders = [_ladder(f, center, side * distances) for side in (-1, 1)]
    sides = np.array([_is_defined(*ladder) for ladder in ladders])
    if not sides.any():
        return None
    values, noises = (np.array(part)[sides] for part in zip(*ladders, strict=True))
    noise = np.where(np.isnan(noises), np.inf, noises).max(axis=0)
    outer = np.abs(values[:, :_OUTER_RUNGS])
    # f may blow up on one side, where no eigenvalue is.
    sizes = outer.max(axis=1, where=np.isfinite(outer), initial=0)
    size = sizes.min(where=sizes > 0, initial=sizes.max())
    noisy = np.count_nonzero(noise[_FAR_RUNGS:] > _HARMLESS * size) >= _NOISY_RUNGS
    if not (noisy or np.isnan(given)):
        return None

    # An f that is zero on one whole side has a mask, and means the zeros that it gives.
    has_mask = not (np.abs(values) > 0).any(axis=1).all()
    lasts = () if has_mask else map(_last_digits, values, noises)
    last = min(filter(None, lasts), default=0)
    least = distances[last] if last else 0.0
    # Far beyond the spectrum f may be very slow, so it is asked there only if need be.
    fit = _polynomial(f, center, sides, reach, least, 0)
    if not fit or fit[2] > _HARMLESS * fit[3]:
        fit = _polynomial(f, center, sides, reach, least, _DOUBLINGS)
    if fit:
        ends, coefficients, error, size = fit
    elif np.isnan(given):
        rungs = np.s_[:, : last + 1 if last else None]
        limits, errors = zip(*map(_approach, values[rungs], noises[rungs]), strict=True)
        error = max(errors) + abs(limits[0] - limits[-1])
        ends, coefficients = (-reach * sides[0], reach * sides[1]), np.array(limits[:1])
        noise[: np.argmax(noise <= _LEAST_CERTAINTY * size)] = 0
        if center or not error <= _LEAST_CERTAINTY * size:
            return Lost(least) if last else None
    else:
        return None

    noise = np.where(distances <= max(-ends[0], ends[1]), noise, 0)
    ladder = distances[::-1], _deviations(noise, size)[::-1]
    repaired = Repaired(f, center, ends, coefficients, *ladder, error, _HARMLESS * size)
    # A value that the user gave must be the limit; any other is a jump.
    jump = abs(given - repaired.limit(np.zeros(1))[0]) > _LEAST_CERTAINTY * size
    return None if jump else repaired
