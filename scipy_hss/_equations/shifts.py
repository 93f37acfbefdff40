"""The shifts of the ADI iteration, which are found by running it on a random vector.

What remains of that vector consists of the eigenvectors that have been damped least. So
the Ritz values of its latest iterates are the next shifts (Benner, Kürschner and Saak,
2014). If it does not shrink, they lead to the eigenvalue that is to blame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .._construct.linear_map import Operator
from .._funm.general.steps import gain
from .._kernels.stacks import EPS, TINY, Array, adjoint, frobenius
from .._runtime.progress import progress_bar
from .._telescope import budget
from .._telescope.products import probes
from .._telescope.scaling import Magnitudes
from .adi import Side

# From this step on, the rate of progress predicts a failure, with this margin.
_FIRST_PREDICTION, _PATIENCE = 2000, 4
# This many iterates give the Ritz values, and this many of those become shifts.
_HISTORY, _BATCH = 32, 12
# A batch ends early once the shares have fallen by this factor.
_NEGLIGIBLE = 1e-3
# Below this slope, a real shift damps nearly as well, at a fraction of the cost.
_NEARLY_REAL = 0.3
# Rayleigh's iteration ends after this many steps.
_RAYLEIGH_STEPS = 8
# Past this condition number, an eigenvalue may be one of rounding alone.
_ILL = 1e8
# A vector shrinks by the mean of the transform's singular values, so it aims lower.
_AIM = 1 / 32


@dataclass
class Failure(Exception):
    """The iteration stalls. An `eigenvalue` of this side would show it unstable."""

    steps: int
    side: int
    eigenvalue: complex | None


class Plan(NamedTuple):
    """Shifts, and the share of X that they leave."""

    shifts: list[complex]
    contraction: float


class _Probe:
    """A vector `x` of unit length under one side's transforms, and its `log` size."""

    def __init__(self, side: Side, is_real: bool) -> None:
        self.side, self._is_real, rows = side, is_real, Magnitudes.of(side.A).rows
        self._size = side.outside(Operator(side.A.n, rows, rows)).apply
        self.restart(probes(side.A.n, 1) / side.A.n**0.5)
        self._history = [side.stiffness.apply(self.x)]
        sizes = frobenius(self._history[0]), frobenius(side.mass.apply(self.x))
        self._pole = budget.DETUNING * sizes[0] / max(sizes[1], TINY) or 1.0

    def restart(self, x: Array) -> None:
        size = max(frobenius(x), TINY)
        self.x, self.log = x / size, math.log(size)

    def advance(self, shifts: Sequence[complex]) -> None:
        """Apply one transform, or a conjugate pair."""
        x = self.x
        for p in shifts:
            y = self.side.solve(p, self.side.mass.apply(x))
            self._history.append(y)
            x = x - 2 * p.real * y
        if self._is_real and len(shifts) == 2:
            self._history[-2:] = self._history[-2].real, self._history[-2].imag
        x = x.real if self._is_real else x
        self._history = self._history[-_HISTORY:]
        if size := frobenius(x):
            self.x = x / size
        self.log += math.log(max(size, EPS)) if size < np.inf else np.nan

    def ritz(self) -> tuple[Array, Array, Array]:
        """Return Ritz values, their shares in x, and the vector with the largest.

        They are those of a shifted inverse, as a penalty would swamp A's own.
        """
        V, s = np.linalg.qr(np.hstack([self.x, *self._history]))[0], self._pole
        image = self.side.inverse(s)(self.side.mass.apply(V))
        inverses, Z = np.linalg.eig(
            np.nan_to_num(s * adjoint(V) @ image, False, 0, 0, 0)
        )
        values = s / np.where(abs(inverses) > EPS, inverses, EPS) - s
        values = np.where(abs(values) > EPS * s, values, EPS * s)
        shares = np.abs(np.linalg.pinv(Z)[:, 0])
        self._pole = budget.DETUNING * abs(values[k := shares.argmax()])
        return values, shares, V @ Z[:, [k]]

    def rounding(self, x: Array) -> float:
        """Return how far rounding moves the eigenvalue of a vector."""
        size = frobenius(self._size(np.abs(x)))
        return budget.ROUNDING * size / max(frobenius(self.side.mass.apply(x)), TINY)

    def instability(self, value: complex, x: Array) -> complex | None:
        """Refine a Ritz pair, and return its eigenvalue if that is not on the right."""
        side = self.side
        for _ in range(_RAYLEIGH_STEPS):
            inverse = side.inverse(self.rounding(x) - value)
            x = inverse(side.mass.apply(x))
            if not 0 < (size := frobenius(x)) < np.inf:
                return value if value.real <= 0 else None
            x = x / size
            a, e = side.stiffness.apply(x), side.mass.apply(x)
            value, level = complex(np.vdot(e, a) / np.vdot(e, e)), self.rounding(x)
            if frobenius(a - value * e) <= budget.SCATTER * level * frobenius(e):
                left = inverse(e, True)
                is_sure = abs(np.vdot(left, e)) * _ILL > frobenius(left) * frobenius(e)
                return value if value.real <= level and is_sure else None
        return None


def _best(values: Array, shares: Array, is_real: bool) -> list[list[complex]]:
    """Choose shifts, each where most is left of the vector."""
    values = np.maximum(abs(values.real), EPS * abs(values)) + 1j * values.imag
    chosen: list[list[complex]] = []
    enough = _NEGLIGIBLE * shares.max()
    while len(chosen) < _BATCH and shares.max() > enough:
        p = complex(values[shares.argmax()])
        if abs(p.imag) < _NEARLY_REAL * p.real:
            chosen.append([p.real + 0j])
        else:
            chosen.append([p, p.conjugate()] if is_real else [p])
        for p in chosen[-1]:
            shares = shares * np.abs((values - p) / (values + p.conjugate()))
    return chosen


def plan(sides: Sequence[Side], goal: float, most: int) -> Plan:
    """Find shifts that leave the share `goal` of X. A single side stands for both."""
    is_real = all(side.is_real for side in sides)
    vectors, power = [_Probe(side, is_real) for side in sides], 2 / len(sides)
    shifts: list[complex] = []
    aim, marked, mark = math.log(_AIM * goal), _FIRST_PREDICTION // 2, None
    with progress_bar("ADI shifts", 1) as advance, np.errstate(all="ignore"):
        for k, probe in cycle(enumerate(vectors)):
            values, shares, x = probe.ritz()
            top = complex(values[shares.argmax()])
            is_suspect = top.real <= probe.rounding(x)
            if is_suspect and (culprit := probe.instability(top, x)) is not None:
                raise Failure(len(shifts), k, culprit)
            for group in _best(values, shares, is_real):
                shifts += group
                for each in vectors:
                    each.advance(group)
                if (left := power * sum(each.log for each in vectors) - aim) <= 0:
                    break
            if left <= 0:
                gains = [gain(side.cayley(shifts)) for side in sides]
                found = math.prod((budget.CHECK_MARGIN * g) ** power for g, _ in gains)
                if found <= goal:
                    break
                for each, (_, z) in zip(vectors, gains, strict=True):
                    each.restart(each.side.cayley(shifts).apply(z[:, :1]))
                aim, mark = power * sum(x.log for x in vectors), None
                aim += math.log(goal / found / 4)
            is_slow = len(shifts) > most or np.isnan(left)
            if len(shifts) >= marked and left > 0:
                rate = np.inf if mark is None else (mark - left) / (marked / 2)
                is_slow |= left > _PATIENCE * most * rate
                marked, mark = 2 * marked, left
            if is_slow:
                raise Failure(len(shifts), k, probe.instability(top, x))
        advance(1)
    return Plan(shifts, found)
