"""Piecewise Chebyshev interpolants, which show where a function bends or breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._kernels import barycentric, dispatch
from ..._kernels.stacks import EPS, TINY, Array
from .family import Family

# Degree 16 resolves a power or a logarithm to 1e-12 on a panel that spans a factor 2.
_DEGREE = 16
_ANGLES = np.pi * np.arange(_DEGREE, -1, -1) / _DEGREE
_NODES = (1 + np.cos(_ANGLES)) / 2
# Two more points just outside show a kink that falls on the end of a panel.
_OUTSIDE = np.array([-0.002, 1.002])
_WEIGHTS = (-1.0) ** np.arange(_DEGREE + 1) * np.r_[0.5, np.ones(_DEGREE - 1), 0.5]
_TO_OUTSIDE = barycentric.interpolator(_NODES, _WEIGHTS, _OUTSIDE)
# Maps values to the two highest Chebyshev coefficients.
_TO_TAIL = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_DEGREE + 1))))[-2:]
# A function that needs more panels than this has some two thousand oscillations, and
# so would have ranks that high too.
MOST_PANELS = 4096
# Interpolation may miss by this multiple of the last coefficients.
_TAIL_TO_ERROR = 30.0
# So many generations are sampled at once, if panels times functions are this few.
_GENERATIONS, _FEW_SAMPLES = 4, 8


class UnresolvedError(Exception):
    """The function needs more than `MOST_PANELS`."""


def sample(family: Family, starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return Chebyshev points (panels, 17) and the values (panels, 17, members)."""
    points = starts[:, None] + (stops - starts)[:, None] * _NODES
    points[:, -1] = stops
    return points, family(points)


def chebyshev_points(cuts: Array, count: int) -> tuple[Array, Array]:
    """Return Chebyshev points of the first kind on every panel, and their spacing."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    starts, stops = cuts[:-1, None], cuts[1:, None]
    half = (stops - starts) / 2
    points, spacing = starts + half * (1 - np.cos(angles)), half * np.sin(angles)
    return points.reshape(-1), spacing.reshape(-1) * np.pi / count


def tails(values: Array) -> Array:
    """Return the size of the highest Chebyshev coefficients, (panels, members)."""
    return np.abs(_TO_TAIL @ values).max(axis=1)


def finite_size(values: Array) -> Array:
    """Return each member's largest finite magnitude."""
    size = np.abs(values.reshape(-1, values.shape[-1]))
    return size.max(axis=0, where=np.isfinite(size), initial=np.finfo(float).tiny)


@dataclass(frozen=True)
class Panels:
    """A family's samples on consecutive panels.

    Attributes
    ----------
    points : (panels, 17) ndarray
    values : (panels, 17, members) ndarray
    allowed : (panels, members) ndarray
        The size of last coefficients that counted as resolved.
    broken : (panels, members) ndarray of bool
        Where a member is not finite, or unresolved on a panel too short to split.
    """

    points: Array
    values: Array
    allowed: Array
    broken: Array

    def disagreements(self, x: Array, values: Array) -> Array:
        """Return those of the points `x` at which `values` contradict the samples."""
        panel = np.searchsorted(self.points[1:, 0], x)
        starts, stops = self.points[:, 0], self.points[:, -1]
        places = np.empty((len(x), 2))
        with np.errstate(all="ignore"):
            position = (x - starts.take(panel)) / (stops - starts).take(panel)
            places[:, 0], places[:, 1] = panel, position.clip(0, 1)
            expected = dispatch.on_panels(_NODES, _WEIGHTS, self.values, places)
            fine = np.abs(expected - values) <= (_TAIL_TO_ERROR * self.allowed).take(
                panel, axis=0
            )
        return x[:0] if fine.all() else x[~(fine | self.broken[panel]).all(axis=1)]

    def of_member(self, index: int) -> Panels:
        """Return the samples of one function."""
        return self.of_members(np.array([index]))

    def of_members(self, indices: Array) -> Panels:
        """Return the samples of some functions."""
        parts = (
            part.take(indices, axis=-1)
            for part in (self.values, self.allowed, self.broken)
        )
        return Panels(self.points, *parts)

    def graded_cuts(self) -> Array:
        """Return the panels' ends, with more until neighbours are alike in length."""
        cuts = np.append(self.points[:, 0], self.points[-1, -1])
        while True:
            widths = np.diff(cuts)
            padded = np.concatenate([[np.inf], widths, [np.inf]])
            least = np.maximum(
                np.minimum(padded[:-2], padded[2:]), 64 * EPS * np.abs(cuts[1:])
            )
            if not (long := widths > 3 * least).any():
                return cuts
            cuts = np.union1d(cuts, (cuts[:-1] + widths / 2)[long])

    def change(self, step: Array | float) -> Array:
        """Return the most that members change when x moves by `step`, per panel."""
        rise = np.abs(np.diff(self.values, axis=1))
        run = np.maximum(np.diff(self.points, axis=1), TINY)
        with np.errstate(over="ignore"):
            share = np.minimum(step / run, _DEGREE)
        return (rise * share[:, :, None]).max(axis=1)

    def sensitivity(self) -> Array:
        """Return about the largest |x f'(x)|, by which a member amplifies rounding x.

        The short panels at a cusp do not count: f is steep there, but not noisy.
        """
        widths = self.points[:, -1] - self.points[:, 0]
        wide = widths >= 0.01 * widths.max()
        return self.change(EPS * np.abs(self.points[:, 1:]))[wide].max(axis=0) / EPS


def _halves(starts: Array, stops: Array) -> tuple[Array, Array]:
    ends = np.empty((len(starts), 3))
    ends[:, 0], ends[:, 1], ends[:, 2] = starts, starts + (stops - starts) / 2, stops
    return ends[:, :2].reshape(-1), ends[:, 1:].reshape(-1)


def _descendants(starts: Array, stops: Array, depth: int) -> Array:
    """Return the starts and stops of some panels, then of their halves, and so on."""
    generations = [(starts, stops)]
    while len(generations) < depth:
        generations.append(_halves(*generations[-1]))
    return np.concatenate(generations, axis=1)


def resolve(family: Family, cuts: Array, tol: float, finest: float) -> Panels:
    """Bisect the panels between `cuts` until each is resolved, or `finest` long.

    Resolved means to `tol` relative to the member's largest value, or to the noise
    that rounding the points causes.
    """
    starts, stops = cuts[:-1], cuts[1:]
    scale = np.zeros(len(family.members))
    done, count = [], 0
    while len(starts):
        if count + len(starts) > MOST_PANELS:
            raise UnresolvedError
        # A cusp takes dozens of bisections of a few panels. Those are done in bulk.
        first = len(starts)
        depth = _GENERATIONS if first * len(scale) <= _FEW_SAMPLES else 1
        starts, stops = _descendants(starts, stops, depth)
        points, values = sample(family, starts, stops)
        scale = np.maximum(scale, finite_size(values[:first]))
        widths = stops - starts
        spacing = EPS * np.maximum(np.abs(starts), np.abs(stops))
        short = widths <= finest + 1024 * spacing
        with np.errstate(all="ignore"):
            rise = np.abs(values - values[:, :1]).max(axis=1)
            noise = np.where(short, 0, 4 * spacing / widths)[:, None] * rise
            allowed = (tol + 4 * EPS) * scale + noise
            broken = ~(tails(values) <= allowed) | ~np.isfinite(allowed)
            beyond = starts[:, None] + widths[:, None] * _OUTSIDE
            within = (cuts[0] <= beyond) & (beyond <= cuts[-1])
            error = np.abs(_TO_OUTSIDE @ values - family(beyond))
            broken |= (
                within[:, :, None] & (error > _TAIL_TO_ERROR * allowed[:, None])
            ).any(axis=1)
        void = ~np.isfinite(values).any(axis=1)
        split = (broken & ~void).any(axis=1) & ~short
        reached = np.ones(len(starts), bool)
        for generation in range(depth - 1):
            parents = slice(
                first * (2**generation - 1), end := first * (2 ** (generation + 1) - 1)
            )
            reached[end : 2 * end + first] = (reached & split)[parents].repeat(2)
        stay, split = reached & ~split, reached & split
        done.append((points[stay], values[stay], allowed[stay], broken[stay]))
        count += len(done[-1][0])
        scale = np.maximum(scale, finite_size(values[reached]))
        split[: first * (2 ** (depth - 1) - 1)] = False
        starts, stops = _halves(starts[split], stops[split])
    columns = [np.concatenate(column) for column in zip(*done, strict=True)]
    order = np.argsort(columns[0][:, 0])
    return Panels(*(column[order] for column in columns))
