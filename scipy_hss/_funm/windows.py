"""Changes of variable that keep a stiff Hermitian matrix's small eigenvalues accurate.

Penalties and graded meshes inflate ‖A‖, and the sweep's floor with it. But scaling
keeps (A + σ)⁻¹ accurate, and so U = σ − σ² (A + σ)⁻¹, of norm σ, with the eigenvalues
u = x / (1 + x/σ). Rounding in U moves x by about eps · (x + σ)² / σ. So one σ serves a
function that settles at infinity. Any other is split into windows, each with its own σ.
For a matrix whose large eigenvalues are negative, all of this is mirrored. If they have
both signs, the lower windows have their −σ amid the spectrum, in the best gap found.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc

from .._kernels.stacks import EPS, TINY, Array, frobenius
from .._linalg.solver import Solver
from .._telescope import budget
from .._telescope.products import probes
from .._telescope.result import Result
from .pair import Pair
from .problem import Problem
from .scalar.breakpoints import breakpoints
from .scalar.catalogue import SIGN, Function, Needs
from .scalar.family import trial
from .scalar.removable import Repaired, repair

# A window reaches this factor to either side of its σ, and then fades over this width
# in log x. Beyond the third number of widths, it is zero.
_REACH, _FADE, _FADE_END = 1e3, 0.6, 6.0
# About the degree that the fades give a function.
_FADED_DEGREE = 100
# The route must lower the floor by this factor to be worth its time.
GAIN = 16.0
# A shift amid the spectrum is seldom far from it, and then loses about this factor.
_AMID_GAIN = 1e4
# f is sampled at this many points for each decade, from this share of the least row.
_PER_DECADE, _LOWEST_SAMPLE = 8, 1e-6
# The relative step that shows an oscillation between those samples.
_STEP = 1e-9
# These many find the least eigenvalue within the factor `GAIN`.
_INVERSE_STEPS = 4


@dataclass(frozen=True)
class Window:
    """The function u ↦ offset + f(x), faded out where |x| is past `ends`.

    `is_amid` says that there may be eigenvalues on both sides of the shift.
    """

    sign: float
    sigma: float
    top: float
    ends: tuple[float, float] = (0.0, np.inf)
    offset: float = 0.0
    is_amid: bool = False
    inner: Callable[[Any], Any] = np.positive

    def argument(self, u: Any) -> Any:
        """Return x, which is at most `top` in size."""
        least = self.sigma / (self.sigma + self.top)
        rest = 1 - self.sign * u / self.sigma
        is_inside = (np.abs(rest) if self.is_amid else rest) > least
        return np.where(
            is_inside, u / np.where(is_inside, rest, 1), self.sign * self.top
        )

    def __call__(self, u: Array) -> Array:
        values = self.inner(x := self.argument(u))
        if not self.offset:
            return values
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(np.abs(x), TINY)) - np.log(self.ends)[:, None]
        logs = np.where(
            abs(logs) < _FADE_END * _FADE, logs / _FADE, np.sign(logs) * np.inf
        )
        weight = erfc(-logs[0]) / 2 - erfc(-logs[1]) / 2
        return self.offset + weight * np.where(weight > 0, values, 0)

    def of(self, f: Function) -> Function:
        """Return the function of U that gives this window's part of f."""
        if f is SIGN and not self.offset:
            return f
        inner = replace(self, inner=f.evaluate)
        whole = Function(f.name, inner, f.known, f.needs, shown=self.argument)
        if not self.offset:
            return whole
        needs = Needs.NOTHING if self.ends[0] else f.needs
        return replace(whole, known=False, needs=needs, usual_degree=_FADED_DEGREE)

    @property
    def f(self) -> "Window":
        """The same for the user's own formula; see `Function.formula`."""
        return replace(self, inner=getattr(self.inner, "f", self.inner), offset=0.0)


@dataclass(frozen=True)
class _WithLimit:
    """A repaired function, with the user's own formula; see `Function.formula`."""

    repaired: Repaired
    f: Callable[[Any], Any]

    def __call__(self, x: Array) -> Array:
        return self.repaired(x)


def _with_limit(f: Function, row: float, top: float, tol: float) -> Function:
    """Repair a formula that cancels at zero. A window may see nothing but its noise."""
    count = 0 if f.known else int(np.log(top / row) / np.log(_REACH**2)) + 2
    for reach in np.geomspace(top, row, count):
        found = repair(f.evaluate, 0.0, reach)
        if isinstance(found, Repaired) and found.is_within(tol / 16):
            return replace(f, evaluate=_WithLimit(found, f.formula))
    return f


def _low_end(pair: Pair, sign: float, top: float) -> float:
    """Bound sign · x from below within a factor of 2, or up to rounding around zero."""
    sizes = top * 0.5 ** np.arange(np.log2(top / pair.least_row) - np.log2(EPS))
    points = np.concatenate([sizes[sizes < pair.least_row], -sizes[::-1]])
    k = bisect_left(points, True, key=lambda x: pair.is_definite(sign * x, sign))
    return float(points[min(k, len(points) - 1)])


def _least_eigenvalue(pair: Pair, solve: Callable[[Array], Array]) -> float:
    """Estimate the least size of an eigenvalue, by inverse iteration."""
    x = probes(pair.A.core.n, 1)
    for _ in range(_INVERSE_STEPS):
        x = solve(pair.mass(x / frobenius(x)))
    return 1 / frobenius(x)


def _windows(
    f: Function, sign: float, low: float, gap: float, row: float, top: float, tol: float
) -> list[Window]:
    """Choose windows for sign · x in [low, top], or none if the norm does as well.

    A cost is the change in f for a unit of rounding. `row` is the least that any has.
    No eigenvalue is within `gap` of zero.
    """
    first = low if low > 0 else gap or _LOWEST_SAMPLE * row
    grid = np.geomspace(first, top, int(_PER_DECADE * np.log10(top / first)) + 2)
    marks = np.zeros(0) if f.known else sign * breakpoints(f.formula, -top, top)
    x = np.unique(
        np.concatenate(
            [
                grid,
                -grid,
                np.linspace(low, first, 9),
                np.outer(marks, [0.999, 1, 1.001]).ravel(),
            ]
        )
    )
    x = x[(low <= x) & (x <= top) & (np.abs(x) >= gap)]
    values, nudged = (trial(f.evaluate, sign * x * k) for k in (1, 1 + _STEP))
    size = np.abs(values).max(where=np.isfinite(values), initial=0) or 1.0
    with np.errstate(all="ignore"):
        local = np.abs((nudged - values) / size / (_STEP * x)) * (np.abs(x) >= row)
        slopes = np.fmax(np.abs(np.diff(values / size)) / np.diff(x), local[1:])
    slopes, x = np.where(np.isfinite(slopes), slopes, 0), np.abs(x[1:])

    def cost(sigma: Any, start: float = 0.0) -> Any:
        return np.max(
            ((x + sigma) * (x / sigma + 1) + row) * slopes * (x >= start), axis=-1
        )

    least = np.max((4 * x + row) * slopes)
    allowed = max(tol / 4 / budget.ROUNDING, GAIN * least)
    if least and top * slopes.max() <= allowed:
        return []
    # A shift beyond the low end costs this much, and one amid the spectrum more time.
    beyond = -2 * low * slopes.max()
    if not (is_amid := beyond > max(GAIN * allowed, _AMID_GAIN * least)):
        allowed = max(allowed, GAIN * beyond)
        if least and top * slopes.max() <= allowed:
            return []
    sigmas = np.maximum(grid, -2 * low)
    costs = cost(sigmas[:, None])
    sigma = sigmas[costs <= 2 * costs.min()][-1] if least else max(row, -2 * low)
    if costs.min() <= allowed:
        return [Window(sign, float(sigma), top)]
    # The offset makes each window's tol relative to the whole function.
    offset = 2 * np.nanmax(np.abs(np.append(values[[0, -1]], TINY)))
    windows, start, sigma = [], 0.0, row if is_amid else max(row, -2 * low)
    while start < np.inf:
        is_amid = sigma < -2 * low
        is_last = _REACH * sigma > top or cost(sigma, start) <= allowed
        ends = start, np.inf if is_last and not is_amid else _REACH * sigma
        windows.append(Window(sign, sigma, top, ends, offset, is_amid))
        start, sigma = ends[1], _REACH**2 * sigma
    return windows


def _is_empty(pair: Pair, window: Window) -> bool:
    """Tell whether an inner window has no eigenvalue, as below a penalty."""
    (start, stop), fade = window.ends, np.exp(_FADE * _FADE_END)
    return 0 < start < stop < np.inf and all(
        sum(pair.counts(high)) == pair.counts(low)[0]
        for low, high in np.sort(
            np.outer([1, -1], [start / fade, stop * fade])
        ).tolist()
    )


class Plans(NamedTuple):
    """The functions with their limits, their windows, and bounds on the spectrum."""

    functions: list[Function]
    windows: list[list[Window]]
    spectrum: tuple[float, float]

    @classmethod
    def of(cls, pair: Pair, problem: Problem) -> "Plans":
        """Plan for a problem's functions. Those without windows do well in the norm."""
        diagonal, top, row = pair.quotients, pair.top, pair.least_row
        sign = float(np.sign(diagonal[np.abs(diagonal).argmax()])) or 1.0
        low = _low_end(pair, sign, top)
        functions = [_with_limit(f, row, top, problem.tol) for f in problem.functions]
        gap = 0.0
        if (
            low < 0
            and not (solver := Solver((A := pair.shifted(0.0)).core)).is_singular
        ):
            # The least eigenvalue may lie far from the least row, to either side.
            least = _least_eigenvalue(pair, partial(A.solve, solver.apply_inverse))
            gap, row = min(least / GAIN, -low), least * solver.floor / budget.ROUNDING
        windows = [
            _windows(f, sign, low, gap, row, top, problem.tol) for f in functions
        ]
        return cls(
            functions,
            [[x for x in some if not _is_empty(pair, x)] for some in windows],
            (low, top) if sign > 0 else (-top, -low),
        )


def with_errors_of(R: Result, size: float, result: Result) -> Result:
    """Add to a function of U, of norm `size`, the errors of the inverse R in it."""
    floor = result.amplified(R.own * size)
    return replace(
        result,
        floor=result.floor + floor,
        excused=result.excused + floor,
        given=R.given,
        sensitivity=lambda *errors: result.amplified(R.amplified(*errors) * size),
    )


def joined(parts: list[Result], offset: float) -> Result:
    """Describe the sum of some windows without their offsets. The caller forms it."""
    norm = max(offset / 2, max(x.norm for x in parts) - offset)
    parts = [x.amplified_by(x.norm / norm) for x in parts]
    return replace(
        parts[0],
        error=sum(x.error for x in parts),
        floor=sum(x.floor for x in parts),
        excused=sum(x.excused for x in parts),
        sensitivity=lambda *errors: sum(x.amplified(*errors) for x in parts),
        norm=norm,
    )
