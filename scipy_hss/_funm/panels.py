"""Piecewise Chebyshev interpolants, which show where a function bends or breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._telescope.stacks import EPS, TINY, Array
from .functions import Family

# Degree 16 resolves a power or a logarithm to 1e-12 on a panel that spans a factor 2.
_DEGREE = 16
_ANGLES = np.pi * np.arange(_DEGREE, -1, -1) / _DEGREE
_NODES = (1 + np.cos(_ANGLES)) / 2
_WEIGHTS = (-1.0) ** np.arange(_DEGREE + 1) * np.r_[0.5, np.ones(_DEGREE - 1), 0.5]
# Maps values to the two highest Chebyshev coefficients.
_TO_TAIL = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_DEGREE + 1))))[-2:]
# A function that needs more panels than this has some two thousand oscillations, and
# so would have ranks that high too.
MOST_PANELS = 4096
# Interpolation may miss by this multiple of the last coefficients.
_TAIL_TO_ERROR = 30.0


class UnresolvedError(Exception):
    """The function needs more than `MOST_PANELS`."""


def sample(family: Family, starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return Chebyshev points (panels, 17) and the values (panels, 17, members)."""
    points = starts[:, None] + (stops - starts)[:, None] * _NODES
    points[:, -1] = stops
    return points, family(points)


def tails(values: Array) -> Array:
    """Return the size of the highest Chebyshev coefficients, (panels, members)."""
    return np.abs(_TO_TAIL @ values).max(axis=1)


def finite_size(values: Array) -> Array:
    """Return each member's largest finite magnitude."""
    size = np.abs(values.reshape(-1, values.shape[-1]))
    return size.max(axis=0, where=np.isfinite(size), initial=TINY)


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
        start, stop = self.points[panel, 0], self.points[panel, -1]
        with np.errstate(all="ignore"):
            position = np.clip((x - start) / (stop - start), 0, 1)
            weights = _WEIGHTS / (position[:, None] - _NODES + 1e-100)
            weights /= weights.sum(axis=1, keepdims=True)
            miss = np.abs(np.einsum("ij,ijk->ik", weights, self.values[panel]) - values)
        fine = (miss <= _TAIL_TO_ERROR * self.allowed[panel]) | self.broken[panel]
        return x[~fine.all(axis=1)]

    def change(self, step: Array | float) -> Array:
        """Return the most that each member changes when x moves by `step`."""
        rise = np.abs(np.diff(self.values, axis=1))
        run = np.maximum(np.diff(self.points, axis=1), TINY)
        with np.errstate(over="ignore"):
            share = np.minimum(step / run, _DEGREE)
        return (rise * share[:, :, None]).max(axis=(0, 1))


def resolve(family: Family, cuts: Array, tol: float, finest: float) -> Panels:
    """Bisect the panels between `cuts` until each is resolved, or `finest` long.

    Resolved means to `tol` relative to the member's largest value, or to the noise
    that rounding the points causes.
    """
    starts, stops = cuts[:-1], cuts[1:]
    scale = np.full(len(family.members), TINY)
    done, count = [], 0
    while len(starts):
        if count + len(starts) > MOST_PANELS:
            raise UnresolvedError
        points, values = sample(family, starts, stops)
        scale = np.maximum(scale, finite_size(values))
        widths = stops - starts
        spacing = EPS * np.maximum(np.abs(starts), np.abs(stops))
        short = widths <= finest + 1024 * spacing
        with np.errstate(all="ignore"):
            rise = np.abs(values - values[:, :1]).max(axis=1)
            noise = np.where(short, 0, 4 * spacing / widths)[:, None] * rise
            allowed = (tol + 4 * EPS) * scale + noise
            broken = ~(tails(values) <= allowed) | ~np.isfinite(allowed)
        void = ~np.isfinite(values).any(axis=1)
        split = (broken & ~void).any(axis=1) & ~short
        stay = ~split
        done.append((points[stay], values[stay], allowed[stay], broken[stay]))
        count += len(done[-1][0])
        starts, stops, middles = (
            starts[split],
            stops[split],
            points[split, _DEGREE // 2],
        )
        starts, stops = (
            np.concatenate([starts, middles]),
            np.concatenate([middles, stops]),
        )
    columns = [np.concatenate(column) for column in zip(*done, strict=True)]
    order = np.argsort(columns[0][:, 0])
    return Panels(*(column[order] for column in columns))
