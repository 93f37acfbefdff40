"""Bridges over the gaps of the spectrum in which a function jumps, peaks or is steep.

A block can have eigenvalues in a gap, so all three would cost accuracy there, though
f(A) does not depend on them.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import Array, constant_runs
from ..._linalg.spectrum import Edge, Gap, Spectrum
from .family import Family, Member, trial
from .panels import UnresolvedError
from .stand_ins import Bridged

# A function may be this much larger between eigenvalues than on them,
OVERSHOOT = 4.0
# of which the last stretch before an eigenvalue may take this factor, and a fade that.
_BRACKET_OVERSHOOT, _FADE_OVERSHOOT = 1.5, 2.0
# Each gap costs some factorizations.
MOST_GAPS = 64
# Around a jump, a gap below this share of the spectrum may well be wide on one side.
_NARROW = 1e-4
_POSITIONS = np.linspace(0, 1, 65)


def is_jump(f: Member, center: float, radius: float) -> bool:
    """Tell whether f's increments near a point fail to shrink with their distance."""
    ladders = center + radius * np.outer([4, 4000], [-2, -1, 1, 2])
    near, far = np.nan_to_num(np.abs(np.diff(trial(f, ladders)))).max(axis=1)
    return not near <= 0.6 * far


def _bridged(
    f: Member, start: float, stop: float, before: float, after: float
) -> Bridged:
    """Fade to f's value on the shorter side, where a fade to zero would be steep."""
    level = trial(f, np.array([start - before if before < after else stop + after]))[0]
    lopsided = max(before, after) > 4 * min(before, after) and np.isfinite(level)
    return Bridged(f, start, stop, before, after, level if lopsided else 0.0)


def over_break(
    f: Member, spectrum: Spectrum, start: float, stop: float
) -> Bridged | None:
    """Bridge a jump, a pole or a hole, unless an eigenvalue lies on it."""
    before = spectrum.distance(start)
    after = before - (stop - start)
    if after < before / 2:
        after = spectrum.distance(stop) if spectrum.is_empty(start, stop) else 0.0
    if not (before and after):
        return None
    if min(before, after) < _NARROW * spectrum.width:
        wide = spectrum.gap(start - before, stop + after).widened(
            start, stop, spectrum.rounding
        )
        before, after = start - wide.left.outer, wide.right.outer - stop
    return _bridged(f, start, stop, before, after)


def over_cliff(
    f: Member, spectrum: Spectrum, start: float, stop: float, slope: float
) -> Bridged | None:
    """Bridge an interval where f has this slope, if that makes it much gentler."""
    if not spectrum.is_empty(start, stop):
        return None
    gap = spectrum.gap(start, stop).widened(start, stop, spectrum.rounding)
    lengths = np.maximum(
        [start - gap.left.outer, gap.right.outer - stop], spectrum.rounding / 64
    )
    bridge = _bridged(f, start, stop, *lengths)
    x = np.array([[start], [stop]]) + np.outer(lengths * [-1, 1], _POSITIONS)
    slopes = np.abs(np.diff(trial(bridge, x))) * len(_POSITIONS) / lengths[:, None]
    return bridge if 8 * slopes.max() < slope else None


def _sizes(f: Member, edge: Edge) -> Array:
    return np.abs(f(edge.outer + (edge.inner - edge.outer) * _POSITIONS))


def reached(f: Member, edges: tuple[Edge, ...]) -> float:
    """Return a size that f reaches at an eigenvalue within one of these brackets."""
    return max(float(np.nan_to_num(_sizes(f, edge)).min()) for edge in edges)


class Peak(NamedTuple):
    """An interval where a function is large, in a gap."""

    start: float
    stop: float
    gap: Gap


def high_ground(x: Array, sizes: Array) -> list[tuple[float, float]]:
    """Return the intervals where samples are near their maximum, the widest first."""
    high = sizes >= sizes.max() / OVERSHOOT
    runs = [tuple(x[run][[0, -1]]) for run in constant_runs(high) if high[run.start]]
    return sorted(runs, key=lambda run: run[0] - run[1])


def without_peaks(
    family: Family, spectrum: Spectrum, peaks: list[Peak], x: Array, sizes: Array
) -> tuple[Member, float]:
    """Fade a family's one member to zero in some gaps. Also return its size outside.

    `sizes` are its magnitudes at the points `x`, which resolve it.
    """
    if len(peaks) > MOST_GAPS:
        raise UnresolvedError
    f, faded = family.member(0), family.members[0]
    sides = [(peak.gap.left, peak.start) for peak in peaks]
    sides += [(peak.gap.right, peak.stop) for peak in peaks]
    while True:
        outside = np.ones(len(x), bool)
        for _, _, gap in peaks:
            outside &= (x <= gap.left.inner) | (x >= gap.right.inner)
        inner = np.abs(f(np.array([edge.inner for edge, _ in sides])))
        size = max(sizes[outside].max(initial=0), inner.max())
        loose = [
            (edge, origin)
            for edge, origin in sides
            if edge.width > spectrum.rounding
            and (
                _sizes(f, edge).max() > _BRACKET_OVERSHOOT * size
                or edge.width > abs(edge.outer - origin)
            )
        ]
        if not loose:
            break
        for edge, origin in loose:
            edge.bisect(origin, spectrum.rounding)

    for start, stop, (left, right) in peaks:
        before, after = (
            _fade(f, edge, origin, size, spectrum.rounding)
            for edge, origin in ((left, start), (right, stop))
        )
        faded = Bridged(faded, left.outer + before, right.outer - after, before, after)
    return faded, size


def _fade(f: Member, edge: Edge, origin: float, size: float, least: float) -> float:
    """Return the longest fade from an edge into its gap that keeps f near `size`."""
    length = abs(edge.outer - origin)
    while length > least:
        zero = edge.outer - edge.sign * length
        faded = Bridged(f, zero, zero, length, length)(
            zero + edge.sign * length * _POSITIONS
        )
        if np.abs(faded).max() <= _FADE_OVERSHOOT * size:
            break
        length *= 0.7
    return max(length, least / 2)
