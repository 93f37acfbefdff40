"""Fit functions to a spectrum: refuse what is undefined, and make the rest safe."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from .._telescope.stacks import Array, constant_runs
from . import panels
from .functions import (
    SIGN,
    Bridged,
    Family,
    Function,
    Needs,
    Semidefinite,
    SmoothSign,
    rational_sign,
)
from .panels import Panels, UnresolvedError, finite_size
from .spectrum import Edge, Spectrum, spectral_norm

# Accuracy is relative to the largest value of f in the spectrum's core. Between the
# core and the enclosure f may be this much larger, which costs little rank,
_OVERSHOOT = 2.0
# and must be this close to a polynomial, which rules out a singularity there.
_SMOOTHNESS = 1e-6
# Each round bridges one set of jumps, or follows up one set of missed peaks.
_ROUNDS = 64
# Poles that miss the sign function by more than this were not made for it.
_USEFUL_FIT = 0.01
# Each jump costs a factorization.
_MOST_JUMPS = 64
# The search for narrow peaks takes 4 points per eigenvalue, within these bounds.
_SCAN_SIZES = 2**11, 2**17
_SCAN_CHUNK = 2**12
# Where rounding x changes f by more than this share, f may jump.
_STEEP = 1e-12
_JUMPS = "jumps or is not finite"


class Domain:
    """Functions on the spectrum of one matrix.

    Attributes
    ----------
    black_box : bool
        Whether a function is the user's own, so that its samples can mislead.
    settled : set of float
        The signs of the edges that lie on zero, where a function's domain ends.
    misfits : ndarray
        How far each stand-in is from its function on the spectrum.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        spectrum: Spectrum,
        poles: Sequence[complex] = (),
    ) -> None:
        self.functions, self.spectrum, self._poles = functions, spectrum, poles
        self.misfits = np.zeros(len(functions))
        self.black_box = not all(function.known for function in functions)
        self.settled: set[float] = set()
        self._members = [self._stand_in(member) for member in range(len(functions))]
        self._cuts: list[float] = []
        self._bridges = 0

    def _stand_in(self, member: int) -> Callable[[Array], Array]:
        """Check what a function needs, and move it off the trouble at zero."""
        function, spectrum = self.functions[member], self.spectrum
        lower = spectrum.lower
        if function.needs is Needs.NONSINGULAR:
            if not (gap := spectrum.gap(0.0)):
                raise LinAlgError(
                    f"{function.name} needs a nonsingular matrix, but this one is "
                    f"singular: an eigenvalue is within {spectrum.resolution:.1e} of "
                    "zero. Shift the matrix with add_diagonal."
                )
            if function is SIGN:
                return self._sign(member, gap)
        elif function.needs is not Needs.NOTHING:
            strict = function.needs is Needs.DEFINITE
            if not lower.clears(spectrum.resolution) and (
                strict or not lower.clears(-spectrum.dip)
            ):
                kind = "definite" if strict else "semidefinite"
                raise LinAlgError(
                    f"{function.name} needs a positive {kind} matrix, but this one is "
                    f"not positive {kind}: an eigenvalue is at or below "
                    f"{lower.inner:.3g}, against a norm of about "
                    f"{spectrum.matrix.scale:.3g}. Shift the matrix with add_diagonal, "
                    "or check its sign."
                )

        trial = Family((function.evaluate,))
        core = np.linspace(*spectrum.core, 5)
        if np.isnan(trial(core)).all():
            # Trials hide exceptions. One that f raises everywhere must be seen.
            Family(trial.members, spectrum.enclosure)(core)
        near_zero = trial(np.array([-1, 1, 0]) * spectrum.dip)
        defined = np.isfinite(near_zero[:, 0])
        if function.needs is Needs.SEMIDEFINITE:
            defined = np.array([False, True, True])
        if defined[0] != defined[1]:
            edge = lower if defined[1] else spectrum.upper
            if not edge.clears(edge.sign * spectrum.resolution) and edge.clears(
                -edge.sign * spectrum.dip
            ):
                if not defined[2]:
                    self._refuse(member, 0.0, 0.0, _fault(near_zero[2]))
                self.settled.add(edge.sign)
                return Semidefinite(function.evaluate, edge.sign, spectrum.rounding)
        return function.evaluate

    def _sign(self, member: int, gap: float) -> Callable[[Array], Array]:
        """Smooth the sign function; with the caller's poles, if they can do it."""
        if not self._poles:
            return SmoothSign(gap)
        fit, misfit = rational_sign(
            self._poles, 2 * gap, spectral_norm(self.spectrum.matrix)
        )
        if misfit > _USEFUL_FIT:
            return SmoothSign(gap)
        self.misfits[member] = misfit
        return fit

    def _refuse(self, member: int, start: float, stop: float, fault: str) -> NoReturn:
        start, stop = (0.0 if abs(x) <= self.spectrum.dip else x for x in (start, stop))
        ends = sorted({f"{start:.6g}", f"{stop:.6g}"}, key=float)
        place = f"at x = {ends[0]}" if len(ends) == 1 else f"on [{ends[0]}, {ends[1]}]"
        raise ValueError(
            f"{self.functions[member].name} {fault} {place}, where the matrix has an "
            "eigenvalue. Shift or scale the matrix, or change the function."
        )

    def family(self) -> Family:
        """Return the stand-ins, on an enclosure that is as tight as they need."""
        spectrum = self.spectrum
        family = Family(tuple(self._members), nudge=spectrum.rounding * self.black_box)
        # Moving an edge can only raise the scale, so take the dominant edge first.
        with np.errstate(invalid="ignore"):
            heights = np.abs(family(np.array(spectrum.enclosure))).max(axis=1)
        for edge in spectrum.edges[:: 1 if not heights[0] < heights[1] else -1]:
            if edge.sign not in self.settled:
                self._tighten(edge, family)
        low, high = (self._last_defined(edge, family) for edge in spectrum.edges)
        return Family(family.members, (min(low, high), max(low, high)), family.nudge)

    def _tighten(self, edge: Edge, family: Family) -> None:
        scale = finite_size(family(np.linspace(*self.spectrum.core, 33)))

        def suffices(outer: Array, inner: Array) -> Array:
            _, values = panels.sample(family, outer, inner)
            size = np.abs(values)
            if len(outer) == 1 and edge.width > 4 * self.spectrum.rounding:
                for member in np.flatnonzero(
                    ~np.isfinite(size[0]).any(axis=0)
                ).tolist():
                    self._refuse(member, outer[0], inner[0], _fault(size[0, :, member]))
            bound = np.fmax(scale, size[:, -1])
            with np.errstate(all="ignore"):
                modest = size.max(axis=1) / bound <= _OVERSHOOT
                smooth = panels.tails(values) / bound <= _SMOOTHNESS
            return (modest & smooth).all(axis=1)

        edge.tighten(suffices, self.spectrum.rounding)

    def _last_defined(self, edge: Edge, family: Family) -> float:
        """Return the edge's bound, moved by rounding if f ends right there."""
        steps = np.array([0, 1, 2, 4, 8]) * self.spectrum.rounding
        points = edge.outer + edge.sign * steps
        values = Family(family.members)(points)
        defined = np.isfinite(values)
        if not defined.all(axis=1).any():
            member = int(np.argmin(defined[-1]))
            self._refuse(member, edge.outer, edge.inner, _fault(values[:, member]))
        return float(points[np.argmax(defined.all(axis=1))])

    def at_eigenvalues(self, eigenvalues: Array) -> tuple[Array, Array]:
        """Return the values at all eigenvalues, and how far rounding can move them."""
        rounding = self.spectrum.rounding
        family = Family(tuple(self._members))
        around = family(
            eigenvalues + rounding * np.array([[0], [0.5], [-0.5], [2], [-2]])
        )
        # Rounding may have pushed an eigenvalue just out of the function's domain.
        defined = np.argmax(~np.isnan(around), axis=0)
        values = np.take_along_axis(around, defined[None], axis=0)[0]
        for k, member in np.argwhere(~np.isfinite(values)).tolist():
            self._refuse(
                member, eigenvalues[k], eigenvalues[k], _fault(values[k, member])
            )
        change = np.fmax.reduce(np.abs(around[:3] - values), axis=0, initial=0)
        for member, k in enumerate(change.argmax(axis=0)):
            x, steep = (
                eigenvalues[k],
                change[k, member] > _STEEP * np.abs(values[:, member]).max(),
            )
            if (
                steep
                and not self.functions[member].known
                and _jumps(family, member, x, rounding)
            ):
                self._refuse(member, x, x, _JUMPS)
        return values, change.max(axis=0)

    def add_cuts(self, points: Array) -> None:
        """Sample at points where earlier samples proved wrong."""
        self._cuts += points[:: len(points) // 256 + 1].tolist()

    def resolve(self, tol: float) -> tuple[Family, Panels]:
        """Return the stand-ins, with samples that resolve them to `tol`."""
        for _ in range(_ROUNDS):
            family = self.family()
            low, high = family.interval
            inside = np.unique([cut for cut in self._cuts if low < cut < high])
            cuts = np.concatenate([[low], inside, [high]])
            found = panels.resolve(family, cuts, tol, self.spectrum.rounding)
            if not self.black_box or not (
                self._bridge(family, found)
                or self._scan(family, found)
                or self._locate_peaks(found)
            ):
                return family, found
        raise UnresolvedError

    def _bridge(self, family: Family, found: Panels) -> bool:
        """Bridge every jump, pole and hole. Tell whether there was one."""
        before = self._bridges
        for member, broken in enumerate(found.broken.T):
            bridged = -np.inf
            for run in constant_runs(broken):
                start, stop = found.points[run.start, 0], found.points[run.stop - 1, -1]
                if (
                    not broken[run.start]
                    or self.functions[member].known
                    or stop < bridged
                ):
                    continue
                if fault := _break(family, member, start, stop, self.spectrum.rounding):
                    bridge = self._bridge_one(member, start, stop, fault)
                    self._members[member], bridged = bridge, stop + bridge.after / 100
        return self._bridges > before

    def _bridge_one(
        self, member: int, start: float, stop: float, fault: str
    ) -> Bridged:
        spectrum = self.spectrum
        self._bridges += 1
        if self._bridges > _MOST_JUMPS:
            raise UnresolvedError
        before = spectrum.gap(start)
        after = before - (stop - start)
        if after < before / 2:
            after = spectrum.gap(stop) if spectrum.is_empty(start, stop) else 0.0
        if not (before and after):
            self._refuse(member, start, stop, fault)
        return Bridged(self._members[member], start, stop, before, after)

    def _scan(self, family: Family, found: Panels) -> bool:
        """Look between the samples. Tell whether they missed something."""
        low, high = family.interval
        count = int(np.clip(4 * self.spectrum.matrix.n, *_SCAN_SIZES))
        graded = (high - low) * 2.0 ** -np.arange(0.125, 52, 0.125)
        marks = [np.arange(-16.0, 17.0), low + graded, high - graded, graded, -graded]
        x = np.concatenate([np.linspace(low, high, count), *marks])
        x = x[(low <= x) & (x <= high)]
        pieces = np.array_split(x, len(x) // _SCAN_CHUNK + 1)
        missed = np.concatenate([found.disagreements(p, family(p)) for p in pieces])
        self.add_cuts(missed)
        return len(missed) > 0

    def _locate_peaks(self, found: Panels) -> bool:
        """Find out whether peaks outside the core are within the spectrum's hull."""
        size = np.abs(found.values).reshape(found.points.size, -1)
        peaks = found.points.reshape(-1)[size.argmax(axis=0)]
        moved = False
        for peak in peaks[size.max(axis=0) > 2 * _OVERSHOOT * self.scales(found)]:
            for edge in self.spectrum.edges:
                middle = (peak + edge.inner) / 2
                if edge.holds(middle) and edge.width > self.spectrum.rounding:
                    if not edge.clears(middle):
                        edge.clears(peak)
                    self._cuts.append(peak)
                    moved = True
        return moved

    def scales(self, found: Panels) -> Array:
        """Return each member's largest magnitude on the core: at most ‖f(A)‖₂.

        It is more only if f peaks inside a gap.
        """
        low, high = self.spectrum.core
        blur = 2 * self.spectrum.rounding
        inside = (low - blur <= found.points) & (found.points <= high + blur)
        ends = Family(tuple(self._members))(np.array([low, high]))
        return finite_size(np.concatenate([found.values[inside], ends]))


def _fault(values: Array) -> str:
    return "overflows or is infinite" if np.isinf(values).any() else "is not finite"


def _break(
    family: Family, member: int, start: float, stop: float, rounding: float
) -> str:
    """Name what is wrong with f on an interval; nothing, if it is a mere cusp."""
    center, radius = (start + stop) / 2, stop - start + rounding
    values = family(center + radius * np.linspace(-1, 1, 9))[:, member]
    if not np.isfinite(values).all():
        return _fault(values)
    return _JUMPS if _jumps(family, member, center, radius) else ""


def _jumps(family: Family, member: int, center: float, radius: float) -> bool:
    """Tell whether f's increments near a point fail to shrink with their distance."""
    ladders = center + radius * np.outer([4, 4000], [-2, -1, 1, 2])
    steps = np.abs(np.diff(Family(family.members)(ladders)[:, :, member]))
    near, far = np.nan_to_num(steps).max(axis=1)
    return not near <= 0.6 * far
