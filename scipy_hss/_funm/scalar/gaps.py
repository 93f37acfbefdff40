"""Bridges over the gaps of the spectrum in which a function jumps, peaks or is steep.

A block can have eigenvalues in a gap, so all three would cost accuracy there, though
f(A) does not depend on them. One remedy serves: bracket the eigenvalues on both sides,
and fade f out between them.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import Array
from ..._linalg.spectrum import Edge, Spectrum
from ..._telescope import budget
from .family import Family, Member, trial
from .panels import UnresolvedError
from .surrogates import CUT_OFF, Bridged

# A function may be this much larger between eigenvalues than on them,
OVERSHOOT = 4.0
# of which the last stretch before an eigenvalue may take this factor, and a fade that.
_BRACKET_OVERSHOOT, _FADE_OVERSHOOT = 1.5, 2.0
# Each gap costs some factorizations.
MOST_GAPS = 64
# If one fade is this many times shorter than the other, f keeps its value on that side.
_LOPSIDED = 4.0
# The shortest fade, as a share of the rounding in the eigenvalues.
_SHORTEST_FADE = 1 / 64
_POSITIONS = np.linspace(0, 1, 65)
_FADE_POSITIONS = np.append(1.01 * CUT_OFF, _POSITIONS[1:])


def is_jump(f: Member, center: float, radius: float) -> bool:
    """Tell whether f's increments near a point fail to shrink with their distance."""
    ladders = center + radius * np.outer([4, 4000], [-2, -1, 1, 2])
    near, far = np.nan_to_num(np.abs(np.diff(trial(f, ladders)))).max(axis=1)
    return not near <= 0.6 * far


def _sizes(f: Member, edge: Edge) -> Array:
    return np.abs(f(edge.outer + (edge.inner - edge.outer) * _POSITIONS))


def reached(f: Member, edges: tuple[Edge, ...]) -> float:
    """Return a size that f reaches at an eigenvalue within one of these brackets."""
    return max(float(np.nan_to_num(_sizes(f, edge)).min()) for edge in edges)


class _Side(NamedTuple):
    """One end of what a bridge must cover, and a bracket of the next eigenvalue."""

    origin: float
    edge: Edge

    def reach(self, rounding: float) -> float:
        """Return the length that is known to be free of eigenvalues."""
        return max(abs(self.edge.outer - self.origin), _SHORTEST_FADE * rounding)

    def is_loose(self, f: Member, size: float, rounding: float) -> bool:
        """Tell whether the gap may be twice as wide, or f too large in the bracket."""
        return self.edge.width > rounding and (
            self.edge.width > self.reach(rounding)
            or _sizes(f, self.edge).max() > _BRACKET_OVERSHOOT * size
        )

    def fade(self, f: Member, size: float, rounding: float) -> tuple[float, float]:
        """Return the start and length of the longest fade that keeps f near `size`."""
        sign, reach = self.edge.sign, self.reach(rounding)
        length = reach
        while True:
            start = self.origin + sign * (reach - length)
            faded = Bridged(f, start, start, length, length)
            sizes = np.abs(faded(start + sign * length * _FADE_POSITIONS))
            # Where the fade is cut off, a huge f would leave a jump.
            seamless = sizes[0] <= budget.VALUE_ROUNDING * size
            if length <= rounding or (
                seamless and sizes.max() <= _FADE_OVERSHOOT * size
            ):
                return start, length
            length *= 0.7


@dataclass(frozen=True)
class Bridges:
    """One function, with the gaps that it is bridged over.

    Attributes
    ----------
    f, bridged : callable
        The function without the bridges, and with them.
    gaps : dict
        The two sides of each gap, by the number of eigenvalues below it.
    size : float
        How large f is outside these gaps.
    """

    f: Member
    bridged: Member
    spectrum: Spectrum
    gaps: dict[int, tuple[_Side, _Side]] = field(default_factory=dict)
    size: float = np.inf

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The brackets of the eigenvalues next to the gaps."""
        return tuple(side.edge for gap in self.gaps.values() for side in gap)

    def over(
        self,
        intervals: list[tuple[float, float]],
        family: Family,
        x: Array,
        sizes: Array,
    ) -> Bridges:
        """Bridge further intervals, which lie between eigenvalues.

        f is evaluated on the terms of `family`. At the points `x` it has these `sizes`.
        """
        gaps, rounding = dict(self.gaps), self.spectrum.rounding
        for start, stop in intervals:
            if (count := self.spectrum.count_below(start)) in gaps:
                left, right = gaps[count]
                start, stop = min(start, left.origin), max(stop, right.origin)
            below, above = self.spectrum.gap(start, stop)
            gaps[count] = _Side(start, below), _Side(stop, above)
        if len(gaps) > MOST_GAPS:
            raise UnresolvedError

        f = replace(family, members=(self.f,)).member(0)
        sides = [side for gap in gaps.values() for side in gap]
        while True:
            outside = np.ones(len(x), bool)
            for left, right in gaps.values():
                outside &= (x <= left.edge.inner) | (x >= right.edge.inner)
            ends = np.abs(f(np.array([side.edge.inner for side in sides])))
            known = np.append(sizes[outside], ends)
            size = known.max(where=np.isfinite(known), initial=0)
            if not (loose := [s for s in sides if s.is_loose(f, size, rounding)]):
                break
            for origin, edge in loose:
                # Wide gaps are the most common, so the search comes in from afar.
                likely = (edge.inner - origin) / self.spectrum.width
                edge.bisect(origin, max(likely * (edge.inner - origin) / 8, rounding))

        bridged = self.f
        for gap in gaps.values():
            (start, before), (stop, after) = (s.fade(f, size, rounding) for s in gap)
            (level,) = f(np.array([start - before if before < after else stop + after]))
            lopsided = max(before, after) > _LOPSIDED * min(before, after)
            level = level if lopsided and np.isfinite(level) else 0.0
            bridged = Bridged(bridged, start, stop, before, after, level)
        return replace(self, bridged=bridged, gaps=gaps, size=size)

    def slope(self, count: int) -> float:
        """Return the greatest slope of the bridge over one gap."""
        slopes = []
        for side in self.gaps[count]:
            step = side.edge.sign * side.reach(self.spectrum.rounding)
            values = trial(self.bridged, side.origin + step * _POSITIONS)
            slopes.append(np.abs(np.diff(values)).max() / abs(step * _POSITIONS[1]))
        return float(np.max(slopes))
