"""Several functions, evaluated together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._kernels.stacks import Array

Member: TypeAlias = Callable[[Array], Array]


def trial(f: Member, x: Array) -> Array:
    """Return f at points that may lie far from the spectrum; NaN where it raises."""
    try:
        with np.errstate(all="ignore"):
            return f(x.reshape(-1)).reshape(x.shape)
    except Exception:
        if x.size == 1:
            return np.full(x.shape, np.nan)
        halves = np.array_split(x.reshape(-1), 2)
        return np.concatenate([trial(f, half) for half in halves]).reshape(x.shape)


@dataclass(frozen=True)
class Family:
    """Functions on an interval.

    Points that rounding has pushed outside the interval are moved onto it. A lone
    NaN is replaced by the value at a distance `nudge`. With no interval, all points
    are mere trials.
    """

    members: tuple[Member, ...]
    interval: tuple[float, float] = (-np.inf, np.inf)
    nudge: float = 0.0

    def __call__(self, x: Array) -> Array:
        """Return the values, with one more axis that runs over the members."""
        points = np.minimum(
            np.maximum(x.reshape(-1), self.interval[0]), self.interval[1]
        )
        if not len(points):
            return np.zeros((*x.shape, len(self.members)))
        columns, bounded = [], np.isfinite(self.interval[0])
        with np.errstate(all="ignore"):
            for member in self.members:
                values = member(points) if bounded else trial(member, points)
                if self.nudge and (lone := np.isnan(values)).any():
                    values = values.copy()
                    values[lone] = trial(member, points[lone] + self.nudge)
                columns.append(values)
        table = columns[0].copy() if len(columns) == 1 else np.stack(columns, axis=-1)
        return table.reshape(*x.shape, len(columns))

    def member(self, index: int) -> Member:
        """Return one of the functions, on the same terms."""
        alone = Family((self.members[index],), self.interval, self.nudge)
        return lambda x: alone(x)[..., 0]
