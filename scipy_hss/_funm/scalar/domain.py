"""Functions meet a spectrum: refuse what is undefined, and make its ends safe."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from ..._kernels.stacks import Array
from ..._linalg.spectrum import Edge, Spectrum, spectral_norm
from . import panels
from .breakpoints import breakpoints
from .catalogue import SIGN, Function, Needs
from .family import Family, Member, trial
from .gaps import is_jump
from .panels import finite_size
from .removable import Lost, repair
from .surrogates import Semidefinite, SmoothSign, rational_sign

# Between the spectrum's core and its enclosure f may be this much larger than within,
_OVERSHOOT = 2.0
# and must be this close to a polynomial, which rules out a singularity there.
_SMOOTHNESS = 1e-6
# Poles that miss the sign function by more than this were not made for it.
_USEFUL_FIT = 0.01
# Where rounding x changes f by more than this share, f may jump.
_STEEP = 1e-12
# Past that, f may be this much steeper at the enclosure than at the core.
_STEEPER = 16.0
JUMPS = "jumps or is not finite"
_LOST = "has a pole, or a formula that cancels and loses its digits,"


class Domain:
    """The first surrogates for some functions on the spectrum of one matrix.

    Attributes
    ----------
    members : list of callable
    black_box : bool
        Whether a function is the user's own, so that its samples can mislead.
    breakpoints : list of ndarray
        For each function, where it may do something sudden.
    cusps : dict
        For each member whose domain ends at an eigenvalue of zero, that edge's sign.
    misfits : ndarray
        How far each surrogate is from its function on the spectrum.
    guesses : ndarray
        How far it may be off where an eigenvalue was put on zero.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        spectrum: Spectrum,
        poles: Sequence[complex] = (),
    ) -> None:
        self.functions, self.spectrum, self.poles = functions, spectrum, poles
        self.misfits, self.guesses = np.zeros((2, len(functions)))
        self.black_box = not all(function.known for function in functions)
        self.cusps: dict[int, float] = {}
        low, high = np.add(
            spectrum.enclosure, [-spectrum.null_radius, spectrum.null_radius]
        )
        self.breakpoints = [
            np.zeros(0) if f.known else breakpoints(f.formula, low, high)
            for f in functions
        ]
        self.members = [self._surrogate(index) for index in range(len(functions))]

    def _surrogate(self, index: int) -> Member:
        function = self.functions[index]
        distance = self._require(function)
        if function is SIGN:
            return self._sign(index, distance)
        f, core = function.evaluate, np.linspace(*self.spectrum.core, 5)
        if np.isnan(trial(f, core)).all():
            # Trials hide exceptions. One that f raises everywhere must be seen.
            Family((f,), self.spectrum.enclosure)(core)
        if not function.known:
            f = self._with_limits(index, f)
        return self._with_zero_settled(index, f)

    def _require(self, function: Function) -> float:
        """Check what a function needs. Return the gap around zero, if that is one."""
        spectrum, lower = self.spectrum, self.spectrum.lower
        if function.needs is Needs.NONSINGULAR:
            if distance := spectrum.distance(0.0):
                return distance
            raise LinAlgError(
                f"{function.name} needs a nonsingular matrix, but this one is "
                f"singular: an eigenvalue is within {spectrum.resolution:.1e} of zero. "
                "Shift the matrix with add_diagonal."
            )
        strict = function.needs is Needs.DEFINITE
        if function.needs is Needs.NOTHING or lower.clears(spectrum.resolution):
            return 0.0
        if strict or not lower.clears(-spectrum.null_radius):
            kind = "definite" if strict else "semidefinite"
            raise LinAlgError(
                f"{function.name} needs a positive {kind} matrix, but this one is not "
                f"positive {kind}: an eigenvalue is at or below "
                f"{function.shown(lower.inner):.3g}, and rounding leaves it open by "
                f"{spectrum.resolution:.1e}. Shift the matrix with add_diagonal, or "
                "check its sign."
            )
        return 0.0

    def _with_limits(self, index: int, f: Member) -> Member:
        spectrum = self.spectrum
        low, high = spectrum.enclosure
        marks = self.breakpoints[index]
        marks = marks[np.abs(marks) > spectrum.null_radius]
        # A root that was interpolated may be off in its last digits.
        short = [float(f"{x:.13g}") for x in marks]
        nearby = marks + np.spacing(marks) * np.arange(-4, 5)[:, None]
        marks = np.vstack([short, nearby])
        undefined = np.isnan(trial(f, marks)) if marks.size else marks > 0
        (singular,) = np.nonzero(undefined.any(axis=0))
        rows = undefined.argmax(axis=0)[singular]
        centers = np.unique(marks[rows, singular]).tolist()
        for center in [0.0] * (low <= high - low and low - high <= high) + centers:
            found = repair(f, center, max(spectrum.width, spectrum.matrix.scale) or 1.0)
            if not found:
                continue
            radius = max(found.radius, spectrum.null_radius)
            near = center - radius, center + radius
            if isinstance(found, Lost):
                if not spectrum.is_empty(*near):
                    self.refuse(index, center, center, _LOST)
                continue
            f = found
            if found.error > found.harmless and not spectrum.is_empty(*near):
                self.misfits[index] += found.error
        return f

    def _with_zero_settled(self, index: int, f: Member) -> Member:
        """Put eigenvalues near zero on it, if f's domain ends there."""
        spectrum = self.spectrum
        near_zero = trial(f, np.array([-1, 1, 0]) * spectrum.null_radius)
        defined = np.isfinite(near_zero)
        if self.functions[index].needs is Needs.SEMIDEFINITE:
            defined = np.array([False, True, True])
        if defined[0] == defined[1]:
            return f
        edge = spectrum.lower if defined[1] else spectrum.upper
        if edge.clears(edge.sign * spectrum.resolution) or not edge.clears(
            -edge.sign * spectrum.null_radius
        ):
            return f
        if not defined[2]:
            self.refuse(index, 0.0, 0.0, fault(near_zero[2]))
        self.cusps[index] = edge.sign
        if np.isinf(near_zero).any():  # f is only steep, and zero is a mere guess.
            ends = trial(f, np.array([0, edge.sign * spectrum.rounding]))
            self.guesses[index] = abs(ends[1] - ends[0])
        return Semidefinite(f, edge.sign, spectrum.rounding)

    def _sign(self, index: int, distance: float) -> Member:
        """Smooth the sign function; with the caller's poles, if they can do it."""
        if self.poles:
            norm = spectral_norm(self.spectrum.matrix)
            fit, misfit = rational_sign(self.poles, 2 * distance, norm)
            if misfit <= _USEFUL_FIT:
                self.misfits[index] = misfit
                return fit
        return SmoothSign(distance)

    def refuse(self, index: int, start: float, stop: float, what: str) -> NoReturn:
        """Raise ValueError for a function that misbehaves at an eigenvalue."""
        shown = self.functions[index].shown
        start, stop = (
            0.0 if abs(x) <= self.spectrum.null_radius else shown(x)
            for x in (start, stop)
        )
        ends = sorted({f"{start:.6g}", f"{stop:.6g}"}, key=float)
        place = f"at x = {ends[0]}" if len(ends) == 1 else f"on [{ends[0]}, {ends[1]}]"
        raise ValueError(
            f"{self.functions[index].name} {what} {place}, where the matrix has an "
            "eigenvalue. Shift or scale the matrix, or change the function."
        )

    def enclosed(self, members: Sequence[Member]) -> Family:
        """Return surrogates on an enclosure that is as tight as they need."""
        spectrum = self.spectrum
        family = Family(tuple(members), nudge=spectrum.rounding * self.black_box)
        # Moving an edge can only raise the scale, so take the dominant edge first.
        with np.errstate(invalid="ignore"):
            heights = np.abs(family(np.array(spectrum.enclosure))).max(axis=1)
        for edge in spectrum.edges[:: 1 if not heights[0] < heights[1] else -1]:
            if edge.sign not in self.cusps.values():
                self._tighten(edge, family)
        low, high = (self._last_defined(edge, family) for edge in spectrum.edges)
        return Family(family.members, (min(low, high), max(low, high)), family.nudge)

    def _tighten(self, edge: Edge, family: Family) -> None:
        scale = finite_size(family(np.linspace(*self.spectrum.core, 33)))

        rounding = self.spectrum.rounding

        def suffices(outer: Array, inner: Array) -> Array:
            _, values = panels.sample(family, outer, inner)
            size = np.abs(values)
            if len(outer) == 1 and edge.width > self.spectrum.null_radius:
                for index in np.flatnonzero(~np.isfinite(size[0]).any(axis=0)).tolist():
                    self.refuse(index, outer[0], inner[0], fault(size[0, :, index]))
            bound = np.fmax(scale, size[:, -1])
            with np.errstate(all="ignore"):
                modest = size.max(axis=1) / bound <= _OVERSHOOT
                smooth = panels.tails(values) / bound <= _SMOOTHNESS
                # A slope that only the bracket has would pass for the floor.
                ends = np.array([outer, inner])
                steps = np.abs(family(ends + edge.sign * rounding) - family(ends))
                gentle = steps[0] <= np.fmax(_STEEP * bound, _STEEPER * steps[1])
            return (modest & smooth & gentle).all(axis=1)

        edge.tighten(suffices, rounding)

    def _steps(self) -> Array:
        """Return growing distances by which errors may have moved an eigenvalue."""
        rounding, most = self.spectrum.rounding, self.spectrum.null_radius
        return np.append(0, np.geomspace(rounding / 2, most, 8))

    def _last_defined(self, edge: Edge, family: Family) -> float:
        """Return the edge's bound, moved by rounding if f ends right there."""
        points = edge.outer + edge.sign * self._steps()
        values = Family(family.members)(points)
        defined = np.isfinite(values)
        if not defined.all(axis=1).any():
            index = int(np.argmin(defined[-1]))
            self.refuse(index, edge.outer, edge.inner, fault(values[:, index]))
        return float(points[np.argmax(defined.all(axis=1))])

    def at_eigenvalues(self, eigenvalues: Array) -> Array:
        """Return the values at all eigenvalues."""
        rounding, family = self.spectrum.rounding, Family(tuple(self.members))
        steps = np.outer(self._steps(), [-1, 1]).reshape(-1, 1)[1:]
        if np.isnan(around := family(eigenvalues + steps[:3])).any():
            around = family(eigenvalues + steps)
        # Rounding may have pushed an eigenvalue just out of the function's domain.
        defined = np.argmax(~np.isnan(around), axis=0)
        values = np.take_along_axis(around, defined[None], axis=0)[0]
        for k, index in np.argwhere(~np.isfinite(values)).tolist():
            self.refuse(index, eigenvalues[k], eigenvalues[k], fault(values[k, index]))
        change = np.fmax.reduce(np.abs(around[:3] - values), axis=0, initial=0)
        for index, k in enumerate(change.argmax(axis=0).tolist()):
            x = eigenvalues[k]
            steep = change[k, index] > _STEEP * np.abs(values[:, index]).max()
            if (
                steep
                and not self.functions[index].known
                and is_jump(self.members[index], x, rounding)
            ):
                self.refuse(index, x, x, JUMPS)
        return values

    def reaches_zero(self, distance: float) -> Array:
        """Tell which functions an error this large could make undefined."""
        strict = np.array([f.needs is Needs.DEFINITE for f in self.functions])
        return strict & bool(
            distance and strict.any() and not self.spectrum.lower.clears(distance)
        )


def fault(values: Array) -> str:
    """Say what is wrong with values that are not all finite."""
    return "overflows or is infinite" if np.isinf(values).any() else "is not finite"
