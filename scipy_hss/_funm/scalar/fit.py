"""Sample functions until they are resolved, and bridge the gaps that they need."""

from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import Array, constant_runs
from ..._telescope import budget
from . import gaps, panels
from .domain import JUMPS, Domain, fault
from .family import Family, Member
from .gaps import MOST_GAPS, OVERSHOOT, Peak
from .panels import Panels, UnresolvedError, finite_size
from .scan import is_nonzero_nearby, scan

# Each round bridges one set of gaps, or follows up one set of missed features.
_ROUNDS = 64
# Of the points at which a scan contradicts the samples, this many start new panels.
_NEW_CUTS = 256


class Fit(NamedTuple):
    """Stand-ins with samples that resolve them.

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


class Fitter:
    """The search for a `Fit`, which keeps what it has learnt for a next one.

    A function that is noisier than `most_roughness` raises UnresolvedError.
    """

    def __init__(self, domain: Domain, tol: float, most_roughness: float) -> None:
        self._domain, self._spectrum, self._tol = domain, domain.spectrum, tol
        count = len(domain.members)
        self._bridged, self._members = list(domain.members), list(domain.members)
        self._peaks: list[list[Peak]] = [[] for _ in range(count)]
        self._cliffs: list[list[float]] = [[] for _ in range(count)]
        self._scales, self._seen = np.zeros(count), np.zeros(count, bool)
        self._cuts: list[float] = []
        self._bridges, self._roughness, self._most_roughness = 0, 0.0, most_roughness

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
            family = domain.enclosed(self._members)
            low, high = family.interval
            inside = np.unique([cut for cut in self._cuts if low < cut < high])
            cuts = np.concatenate([[low], inside, [high]])
            found = panels.resolve(family, cuts, tol, self._spectrum.rounding)
            self._seen |= np.any(found.values != 0, axis=(0, 1))
            steps = (
                self._bridge_breaks,
                self._scan,
                self._find_scales,
                self._smooth_cliffs,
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

    def _adopt(self, index: int, bridge: Member) -> None:
        self._bridges += 1
        if self._bridges > MOST_GAPS + 2 * len(self._members):
            raise UnresolvedError
        self._bridged[index] = self._members[index] = bridge
        self._peaks[index] = []

    def _bridge_breaks(self, family: Family, found: Panels) -> bool:
        """Bridge every jump, pole and hole. Tell whether there was one."""
        before, rounding = self._bridges, self._spectrum.rounding
        for index, broken in enumerate(found.broken.T):
            if self._domain.functions[index].known or not broken.any():
                continue
            f, bridged = family.member(index), -np.inf
            for run in constant_runs(broken):
                start, stop = found.points[run.start, 0], found.points[run.stop - 1, -1]
                if not broken[run.start] or stop < bridged:
                    continue
                center, radius = (start + stop) / 2, stop - start + rounding
                values = f(center + radius * np.linspace(-1, 1, 9))
                finite = np.isfinite(values).all()
                if finite and not gaps.is_jump(family.members[index], center, radius):
                    continue  # A mere cusp.
                bridge = gaps.over_break(
                    self._bridged[index], self._spectrum, start, stop
                )
                if bridge is None:
                    self._domain.refuse(
                        index, start, stop, JUMPS if finite else fault(values)
                    )
                self._adopt(index, bridge)
                bridged = stop + bridge.after / 100
        return self._bridges > before

    def _scan(self, family: Family, found: Panels) -> bool:
        """Look between the samples. Tell whether they missed something."""
        if not self._domain.black_box:
            return False
        missed = scan(family, found, self._spectrum.matrix.n, self._domain.landmarks)
        self.add_cuts(missed)
        return len(missed) > 0

    def _find_scales(self, family: Family, found: Panels) -> bool:
        """Find sizes that the functions reach. Tell whether that changed anything."""
        # Our own functions are largest at an end of the spectrum.
        (low, high), margin = self._spectrum.core, 2 * self._spectrum.rounding
        inside = (low - margin <= found.points) & (found.points <= high + margin)
        ends = Family(family.members)(np.array([low, high]))
        self._scales = finite_size(np.concatenate([found.values[inside], ends]))
        x, changed = found.points.reshape(-1), False
        for index, function in enumerate(self._domain.functions):
            if not function.known:
                sizes = np.nan_to_num(np.abs(found.values[:, :, index])).reshape(-1)
                changed |= self._find_scale(index, family, x, sizes)
        self._scales = np.maximum(self._scales, np.finfo(float).tiny)
        return changed

    def _find_scale(self, index: int, family: Family, x: Array, sizes: Array) -> bool:
        spectrum, peaks = self._spectrum, self._peaks[index]
        least = sizes.max() / OVERSHOOT
        brackets = spectrum.edges + tuple(edge for peak in peaks for edge in peak.gap)
        self._scales[index] = gaps.reached(family.member(index), brackets)
        if self._scales[index] >= least:
            return False
        heights = gaps.high_ground(x, sizes)[: MOST_GAPS + 1]
        if not all(spectrum.is_empty(*height) for height in heights):
            self._scales[index] = least
            return False

        known, enclosure = len(peaks), spectrum.enclosure
        for start, stop in heights:
            count = spectrum.count_below(start)
            if count in (0, spectrum.matrix.n):
                edge = spectrum.upper if count else spectrum.lower
                edge.clears(start if count else stop)
                self._cuts += [start, stop]
            elif count not in [spectrum.count_below(peak.start) for peak in peaks]:
                peaks.append(Peak(start, stop, spectrum.gap(start, stop)))
        if len(peaks) == known:
            return spectrum.enclosure != enclosure
        alone = Family((self._bridged[index],), family.interval, family.nudge)
        faded, self._scales[index] = gaps.without_peaks(
            alone, spectrum, peaks, x, sizes
        )
        if self._domain.poles:  # They were chosen for f as it is.
            return False
        self._members[index] = faded
        for edge in (edge for peak in peaks for edge in peak.gap):
            self._cuts += [edge.outer, edge.inner]
        return True

    def _smooth_cliffs(self, family: Family, found: Panels) -> bool:
        """Bridge the steepest places, if they lie in gaps. Tell whether one did."""
        domain, spectrum, before = self._domain, self._spectrum, self._bridges
        changes = found.change(spectrum.rounding / 2)
        for index in np.flatnonzero(
            changes.max(axis=0) > self._tol * self._scales
        ).tolist():
            if (
                domain.poles
                or self._peaks[index]
                or (domain.functions[index].known and index not in domain.cusps)
            ):
                continue
            change, tried = changes[:, index], self._cliffs[index]
            steep = change >= change.max() / 4
            run = next(r for r in constant_runs(steep) if r.stop > change.argmax())
            start, stop = found.points[run.start, 0], found.points[run.stop - 1, -1]
            if sign := domain.cusps.get(index):
                # Eigenvalues closer to zero than this have been put on it.
                near = sign * spectrum.rounding
                start, stop = sorted([near, 2 * near]) if not tried else (start, stop)
            if (
                any(start <= point <= stop for point in tried)
                or len(tried) >= MOST_GAPS
            ):
                continue
            tried.append((start + stop) / 2)
            slope = 2 * change.max() / spectrum.rounding
            if bridge := gaps.over_cliff(
                self._bridged[index], spectrum, start, stop, slope
            ):
                self._adopt(index, bridge)
        return self._bridges > before
