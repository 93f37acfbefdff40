"""Sample functions until they are resolved, and bridge the gaps that they need."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import Array, constant_runs
from ..._linalg.source import Interval
from ..._telescope import budget
from . import gaps, panels
from .domain import JUMPS, Domain, fault
from .family import Family
from .gaps import MOST_GAPS, OVERSHOOT, Bridges
from .panels import Panels, UnresolvedError, finite_size
from .scan import is_nonzero_nearby, scan

# Each round bridges one set of gaps, or follows up one set of missed features.
_ROUNDS = 64
# Of the points at which a scan contradicts the samples, this many start new panels.
_NEW_CUTS = 256
# A steep place is worth a bridge that is this many times gentler.
_GENTLER = 8.0


class Fit(NamedTuple):
    """Surrogates with samples that resolve them.

    Attributes
    ----------
    family : Family
    samples : Panels
    scales : ndarray
        For each function, a lower bound on ‖f(A)‖₂ that is within a small factor.
    unseen : ndarray of bool
        The functions that were zero wherever they were tried.
    roughness : float
        How finely the samples resolve a function that is too noisy for `tol`; else 0.
    """

    family: Family
    samples: Panels
    scales: Array
    unseen: Array
    roughness: float

    @property
    def is_complex(self) -> Array:
        """Which functions take values that are not real."""
        return np.count_nonzero(self.samples.values.imag, axis=(0, 1)) > 0

    def of_members(self, indices: Array) -> "Fit":
        """Return the fit of some functions, in real numbers if they are all real."""
        members = tuple(self.family.members[k] for k in indices)
        samples = self.samples.of_members(indices)
        if not samples.values.imag.any():
            samples = replace(samples, values=samples.values.real.copy())
        family = replace(self.family, members=members)
        parts = self.scales[indices], self.unseen[indices], self.roughness
        return Fit(family, samples, *parts)


class Fitter:
    """The search for a `Fit`, which keeps what it has learnt for a next one.

    A function that is noisier than `most_roughness` raises UnresolvedError.
    """

    def __init__(self, domain: Domain, tol: float, most_roughness: float) -> None:
        self._domain, self._spectrum, self._tol = domain, domain.spectrum, tol
        count = len(domain.members)
        self._bridges = [Bridges(f, f, domain.spectrum) for f in domain.members]
        self._steep_points: list[list[float]] = [[] for _ in range(count)]
        self._scales, self._seen = np.zeros(count), np.zeros(count, bool)
        self._cuts: list[float] = []
        self._roughness, self._most_roughness = 0.0, most_roughness

    def add_cuts(self, points: Array) -> None:
        """Sample at points where earlier samples proved wrong."""
        self._cuts += points[:: len(points) // _NEW_CUTS + 1].tolist()

    def fit(self) -> Fit:
        """Sample the functions; less finely, if a user's is too noisy."""
        tol = budget.SAMPLING_SHARE * self._tol
        while True:
            try:
                return self._resolve(max(tol, self._roughness))
            except UnresolvedError:
                self._roughness = budget.ROUGHER * max(tol, self._roughness)
                if not self._domain.black_box or self._roughness > self._most_roughness:
                    raise

    def _resolve(self, tol: float) -> Fit:
        domain = self._domain
        for _ in range(_ROUNDS):
            family = domain.enclosed([each.bridged for each in self._bridges])
            low, high = family.interval
            inside = np.unique([cut for cut in self._cuts if low < cut < high])
            cuts = np.concatenate([[low], inside, [high]])
            found = panels.resolve(family, cuts, tol, self._spectrum.rounding)
            self._seen |= np.any(found.values != 0, axis=(0, 1))
            steps = (
                self._bridge_breaks,
                self._scan,
                self._find_scales,
                self._bridge_steep_places,
            )
            if not any(step(family, found) for step in steps):
                unseen = self._unseen(family)
                return Fit(family, found, self._scales.copy(), unseen, self._roughness)
        raise UnresolvedError

    def _unseen(self, family: Family) -> Array:
        return np.array(
            [
                not (seen or f.known or is_nonzero_nearby(f.evaluate, *family.interval))
                for f, seen in zip(self._domain.functions, self._seen, strict=True)
            ]
        )

    def _extended(
        self, index: int, intervals: list[Interval], family: Family, found: Panels
    ) -> Bridges:
        sizes = np.abs(found.values[:, :, index]).reshape(-1)
        return self._bridges[index].over(
            intervals, family, found.points.reshape(-1), sizes
        )

    def _adopt(self, index: int, bridges: Bridges) -> None:
        self._bridges[index] = bridges
        self._cuts += [x for edge in bridges.edges for x in (edge.outer, edge.inner)]

    def _inner(self, intervals: list[Interval]) -> list[Interval]:
        """Of intervals free of eigenvalues, return those in gaps; shut out the rest."""
        spectrum, inner = self._spectrum, []
        for start, stop in intervals:
            if 0 < (count := spectrum.count_below(start)) < spectrum.matrix.n:
                inner.append((start, stop))
            else:
                edge = spectrum.upper if count else spectrum.lower
                edge.clears(start if count else stop)
                self._cuts += [start, stop]
        return inner

    def _breaks(self, index: int, family: Family, found: Panels) -> list[Interval]:
        """Return a function's jumps, poles and holes. Refuse one at an eigenvalue."""
        spectrum, broken = self._spectrum, found.broken[:, index]
        breaks: list[Interval] = []
        for run in constant_runs(broken):
            if not broken[run.start]:
                continue
            start, stop = found.points[run.start, 0], found.points[run.stop - 1, -1]
            center, radius = (start + stop) / 2, stop - start + spectrum.rounding
            values = family.member(index)(center + radius * np.linspace(-1, 1, 9))
            finite = np.isfinite(values).all()
            if finite and not gaps.is_jump(self._bridges[index].f, center, radius):
                continue  # A mere cusp, or the steep end of a bridge.
            if len(breaks) > MOST_GAPS:
                break
            if not spectrum.is_empty(
                start - spectrum.resolution, stop + spectrum.resolution
            ):
                what = JUMPS if finite else fault(values)
                self._domain.refuse(index, start, stop, what)
            breaks.append((start, stop))
        return breaks

    def _bridge_breaks(self, family: Family, found: Panels) -> bool:
        """Bridge every jump, pole and hole. Tell whether there was one."""
        changed = False
        for index, function in enumerate(self._domain.functions):
            breaks = [] if function.known else self._breaks(index, family, found)
            if inner := self._inner(breaks):
                self._adopt(index, self._extended(index, inner, family, found))
            changed |= bool(breaks)
        return changed

    def _scan(self, family: Family, found: Panels) -> bool:
        """Look between the samples. Tell whether they missed something."""
        if not self._domain.black_box:
            return False
        missed = scan(family, found, self._spectrum.matrix.n, self._domain.breakpoints)
        self.add_cuts(missed)
        return len(missed) > 0

    def _find_scales(self, family: Family, found: Panels) -> bool:
        """Find sizes that the functions reach. Tell whether that changed anything."""
        # Our own functions are largest at an end of the spectrum.
        (low, high), margin = self._spectrum.core, 2 * self._spectrum.rounding
        inside = (low - margin <= found.points) & (found.points <= high + margin)
        ends = Family(family.members)(np.array([low, high]))
        self._scales = finite_size(np.concatenate([found.values[inside], ends]))
        changed = False
        for index, function in enumerate(self._domain.functions):
            if not function.known:
                changed |= self._bridge_peaks(index, family, found)
        self._scales = np.maximum(self._scales, np.finfo(float).tiny)
        return changed

    def _bridge_peaks(self, index: int, family: Family, found: Panels) -> bool:
        """Set a function's scale. If it peaks in gaps alone, bridge those."""
        spectrum, old = self._spectrum, self._bridges[index]
        x = found.points.reshape(-1)
        sizes = np.nan_to_num(np.abs(found.values[:, :, index])).reshape(-1)
        least = sizes.max() / OVERSHOOT
        brackets = spectrum.edges + old.edges
        self._scales[index] = gaps.reached(family.member(index), brackets)
        if self._scales[index] >= least:
            return False
        high = sizes >= least
        peaks = [(x[r][0], x[r][-1]) for r in constant_runs(high) if high[r.start]]
        # The widest is the most likely to hold an eigenvalue, which ends the search.
        peaks = sorted(peaks, key=lambda peak: peak[0] - peak[1])[: MOST_GAPS + 1]
        if not all(spectrum.is_empty(*peak) for peak in peaks):
            self._scales[index] = least
            return False

        enclosure = spectrum.enclosure
        if inner := self._inner(peaks):
            new = self._extended(index, inner, family, found)
            if self._domain.poles:  # They were chosen for f as it is.
                self._scales[index] = new.size
                return False
            if len(new.gaps) > len(old.gaps) or new.size < old.size / 2:
                self._adopt(index, new)
                return True
        return spectrum.enclosure != enclosure

    def _bridge_steep_places(self, family: Family, found: Panels) -> bool:
        """Bridge the steepest places, if they lie in gaps. Tell whether one did."""
        domain, spectrum, changed = self._domain, self._spectrum, False
        changes = found.change(spectrum.rounding / 2)
        too_steep = changes.max(axis=0) > self._tol * self._scales
        for index in [] if domain.poles else np.flatnonzero(too_steep).tolist():
            change, tried = changes[:, index], self._steep_points[index]
            if (sign := domain.cusps.get(index)) and not tried:
                # Eigenvalues closer to zero than this have been put on it.
                start, stop = sorted(sign * spectrum.rounding * np.array([1, 2]))
            elif sign or not domain.functions[index].known:
                steep = change >= change.max() / 4
                run = next(r for r in constant_runs(steep) if r.stop > change.argmax())
                start, stop = found.points[run.start, 0], found.points[run.stop - 1, -1]
            else:
                continue
            if len(tried) >= MOST_GAPS or any(start <= x <= stop for x in tried):
                continue
            tried.append((start + stop) / 2)
            count = spectrum.count_below(start)
            settled = 0, spectrum.matrix.n, *self._bridges[index].gaps
            if count not in settled and spectrum.is_empty(start, stop):
                new = self._extended(index, [(start, stop)], family, found)
                if _GENTLER * new.slope(count) < 2 * change.max() / spectrum.rounding:
                    self._adopt(index, new)
                    changed = True
        return changed
