"""What is known of the eigenvalues, sharpened only as far as a function needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._telescope import algebra
from .._telescope.products import ritz_range
from .._telescope.scaling import negligible
from .._telescope.telescope import Telescope
from .source import Interval, Source, shifted_factors, source_of

# With this many steps on the inverse, half the estimated distance to the nearest
# eigenvalue exceeds the true one with probability below 1e-10 √n (Kuczyński and
# Woźniakowski, 1992).
_GAP_STEPS = 28
# Up to this length, a few vectors take less room than a pass over the tree.
_SHORT_VECTORS = 2**17


@dataclass
class Edge:
    """A bracket around the least eigenvalue (sign 1) or the greatest (sign −1).

    No eigenvalue lies beyond `outer`, and at least one lies at or beyond `inner`.
    """

    sign: float
    outer: float
    inner: float
    is_definite: Callable[[float, float], bool]
    sharp: bool = False  # Whether `inner` is likely to be close.

    @property
    def width(self) -> float:
        """The length of the bracket."""
        return self.sign * (self.inner - self.outer)

    def holds(self, point: float) -> bool:
        """Tell whether `point` lies strictly within the bracket."""
        return self.sign * self.outer < self.sign * point < self.sign * self.inner

    def clears(self, point: float) -> bool:
        """Tell whether all eigenvalues lie on the inner side of `point`."""
        if not self.holds(point):
            return self.sign * point <= self.sign * self.outer
        if self.is_definite(point, self.sign):
            self.outer = point
            return True
        self.inner = point
        return False

    def tighten(self, suffices: Callable[[Array, Array], Array], finest: float) -> None:
        """Shrink the bracket until ``suffices(outer, inner)``, or to `finest`."""

        def done() -> bool:
            ends = np.array([[self.outer], [self.inner]])
            return self.width <= finest or bool(suffices(*ends)[0])

        def reach(start: float, direction: float) -> float:
            """Return the farthest point that makes a good bracket with `start`."""
            count = int(np.log2(self.width / finest)) + 1
            points = start + direction * self.width * 0.5 ** np.arange(1, count + 1)
            starts = np.full(count, start)
            ends = (starts, points) if direction == self.sign else (points, starts)
            return float(points[np.argmax(np.append(suffices(*ends)[:-1], True))])

        # Often one end is all but right, or the edge is near zero. Try those first.
        if self.sharp and not done():
            self.clears(reach(self.inner, -self.sign))
        if self.holds(zero := -self.sign * finest / 2) and not done():
            self.clears(zero)
        origin = self.outer
        if not done():
            self.clears(reach(self.outer, self.sign))
        while not done():
            self.bisect(origin, 0.0)

    def halve(self) -> None:
        """Halve the bracket."""
        self.clears(self.outer / 2 + self.inner / 2)

    def bisect(self, origin: float, least: float) -> None:
        """Halve the bracket, in the logarithm of its distance from `origin` if wide."""
        near, far = max(abs(self.outer - origin), least), abs(self.inner - origin)
        geometric = 0 < 4 * near < far
        middle = (abs(self.outer - origin) + far) / 2
        step = np.sqrt(near) * np.sqrt(far) if geometric else middle
        self.clears(origin + self.sign * float(step))


def _lie_beyond(eigenvalues: Array, point: float, sign: float) -> bool:
    return bool(np.all(sign * (eigenvalues - point) > 0))


def false_enclosure(enclosure: Interval | None, side: str, end: float) -> ValueError:
    """Return the refusal of the caller's `spectrum`."""
    return ValueError(
        f"spectrum={enclosure} does not enclose the eigenvalues: one lies {side} "
        f"{end}. Widen it, or leave it out to have it estimated."
    )


class Spectrum:
    """Brackets for both ends of a Hermitian matrix's spectrum, and its gaps.

    Parameters
    ----------
    A : Telescope
    enclosure : (float, float) or None
        The caller's claim, which is checked.
    low_memory : bool
        Allocate nothing of length n, at some cost in time.
    eigenvalues : ndarray, optional
        All of them, in order, if they are known.
    source : Source, optional
        It answers for a matrix that is never formed. Then `A` is any other of the
        same size, norm and errors, and `low_memory` is set.

    Attributes
    ----------
    resolution : float
        Eigenvalues closer than this to a point count as lying on it.
    null_radius : float
        How far a semidefinite matrix's eigenvalues may stray across zero.
    """

    def __init__(
        self,
        A: Telescope,
        enclosure: Interval | None,
        low_memory: bool,
        eigenvalues: Array | None = None,
        source: Source | None = None,
    ) -> None:
        self.matrix, self.low_memory, self.eigenvalues = A, low_memory, eigenvalues
        self.rounding = negligible.rounding(A)
        self.resolution = negligible.resolution(A)
        self.null_radius = negligible.null_radius(A)
        self._counts: dict[float, int] = {}

        self._source = source = source or source_of(A)
        is_definite: Callable[[float, float], bool] = source.is_definite
        if eigenvalues is None:
            outer, (inner, sharp) = source.enclosure(), source.inner_range(low_memory)
        else:
            outer = inner = float(eigenvalues[0]), float(eigenvalues[-1])
            is_definite, sharp = partial(_lie_beyond, eigenvalues), False
        self.edges = self.lower, self.upper = tuple(
            Edge(sign, bound - sign * self.rounding / 2, value, is_definite, sharp)
            for sign, bound, value in zip((1.0, -1.0), outer, inner, strict=True)
        )
        for edge, claim in zip(self.edges, enclosure or (), strict=False):
            if not edge.clears(claim - edge.sign * self.null_radius):
                side = "below" if edge is self.lower else "above"
                raise false_enclosure(enclosure, side, claim)

    @property
    def width(self) -> float:
        """The length of the enclosure."""
        return self.upper.outer - self.lower.outer

    @property
    def enclosure(self) -> Interval:
        """An interval that holds all eigenvalues."""
        return self.lower.outer, self.upper.outer

    @property
    def core(self) -> Interval:
        """An interval within the eigenvalues' convex hull."""
        ends = self.lower.inner, self.upper.inner
        return min(ends), max(ends)

    def distance(self, point: float) -> float:
        """Return a radius about `point` free of eigenvalues, or 0 if one lies on it.

        The radius is at least about half the greatest possible.
        """
        A = self.matrix
        outside = max(edge.sign * (edge.outer - point) for edge in self.edges)
        if outside > self.resolution:
            return outside
        if self.eigenvalues is not None:
            distance = float(np.abs(self.eigenvalues - point).min())
            return distance if distance > self.resolution else 0.0
        if self.low_memory:
            return self._gap_by_counting(point)
        if (factors := shifted_factors(A, point)).has_zero_pivot:
            return 0.0
        with np.errstate(all="ignore"):
            ritz = ritz_range(factors.solve, A.n, _GAP_STEPS)
        distance = 1 / max(map(abs, ritz))
        return distance / 2 if distance > self.resolution else 0.0

    def _gap_by_counting(self, point: float) -> float:
        free = self.resolution
        taken = max(abs(end - point) for end in self.enclosure)
        if not self.is_empty(point - free, point + free):
            return 0.0
        while taken > 2 * free:
            radius = float(np.sqrt(free) * np.sqrt(taken))
            if self.is_empty(point - radius, point + radius):
                free = radius
            else:
                taken = radius
        return free

    def count_below(self, point: float) -> int:
        """Count the eigenvalues below a point."""
        A, (low, high) = self.matrix, self.enclosure
        if self.eigenvalues is not None:
            return int(np.searchsorted(self.eigenvalues, point))
        if not low < point < high:
            return 0 if point <= low else A.n
        least = max((k for x, k in self._counts.items() if x <= point), default=0)
        most = min((k for x, k in self._counts.items() if x >= point), default=A.n)
        if least != most and point not in self._counts:
            low_memory = self.low_memory and A.n > _SHORT_VECTORS
            self._counts[point] = self._source.count_below(point, low_memory)
        return self._counts.get(point, least)

    def is_empty(self, start: float, stop: float) -> bool:
        """Tell whether no eigenvalue lies between two points."""
        inside = {count for x, count in self._counts.items() if start <= x <= stop}
        return len(inside) < 2 and self.count_below(start) == self.count_below(stop)

    def gap(self, start: float, stop: float) -> tuple[Edge, Edge]:
        """Bracket the nearest eigenvalues on both sides of an empty interval."""
        count, (low, high) = self.count_below((start + stop) / 2), self.enclosure

        def within(point: float, _: float) -> bool:
            return self.count_below(point) == count

        same = [start, stop, *(x for x, k in self._counts.items() if k == count)]
        below = max([low, *(x for x, k in self._counts.items() if k < count)])
        above = min([high, *(x for x, k in self._counts.items() if k > count)])
        first, last = min(same), max(same)
        return (
            Edge(-1.0, first, min(below, first), within),
            Edge(1.0, last, max(above, last), within),
        )


def spectral_norm(A: Telescope) -> float:
    """Return ‖A‖₂ to rounding, by bisection."""
    if A.scale < stacks.TINY:
        return A.scale
    if not A.hermitian:
        unit = algebra.scaled(A, 1 / A.scale)
        gram = algebra.product(unit.adjoint(), unit)
        return A.scale * float(np.sqrt(spectral_norm(algebra.hermitian_part(gram))))
    spectrum = Spectrum(A, None, low_memory=False)
    for edge in sorted(spectrum.edges, key=lambda edge: -abs(edge.inner)):
        reached = max(map(abs, spectrum.core))
        if not edge.clears(-edge.sign * (reached + spectrum.rounding)):
            edge.tighten(lambda outer, inner: outer == inner, spectrum.rounding)
    return max(map(abs, spectrum.core))
