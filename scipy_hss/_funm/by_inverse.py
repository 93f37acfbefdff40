"""Functions of a stiff Hermitian matrix, through its shifted inverses.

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
from typing import Any

import numpy as np
from scipy.special import erfc

from .._kernels.stacks import EPS, TINY, Array
from .._linalg.solver import Solver
from .._linalg.spectrum import Spectrum
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.result import Result
from .pair import Pair
from .problem import Declined, Evaluate, Problem, Wanted
from .scalar.breakpoints import breakpoints
from .scalar.catalogue import SIGN, Function, Needs
from .scalar.family import trial

# A window reaches this factor to either side of its σ, and then fades over this width
# in log x. Beyond the third number of widths, it is zero.
_REACH, _FADE, _FADE_END = 1e3, 0.6, 6.0
# The route must lower the floor by this factor to be worth its time.
_GAIN = 16.0
# f is sampled at this many points for each decade, from this share of the least row.
_PER_DECADE, _LOWEST_SAMPLE = 8, 1e-6
# The relative step that shows an oscillation between those samples.
_STEP = 1e-9
# Multiples of a σ amid the spectrum that are tried, until U is within the second factor
# of it. They avoid round numbers, which are often eigenvalues.
_MOVES, _CLEAR = (0.7319, -0.7319, 2.713, -2.713, 9.871, -9.871), 8.0
_NO_GAIN = Declined("Shifted inverses would not lower the floor.")


@dataclass(frozen=True)
class _Window:
    """The function u ↦ offset + f(x), faded out where |x| is past `ends`.

    `is_amid` says that there may be eigenvalues on both sides of the shift.
    """

    inner: Callable[[Any], Any]
    sign: float
    sigma: float
    top: float
    ends: tuple[float, float] = (0.0, np.inf)
    offset: float = 0.0
    is_amid: bool = False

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

    @property
    def f(self) -> "_Window":
        """The same for the user's own formula; see `Function.formula`."""
        return replace(self, inner=getattr(self.inner, "f", self.inner), offset=0.0)


def _low_end(pair: Pair, sign: float, top: float) -> float:
    """Bound sign · x from below within a factor of 2, or up to rounding around zero."""
    sizes = top * 0.5 ** np.arange(np.log2(top / pair.least_row) - np.log2(EPS))
    points = np.concatenate([sizes[sizes < pair.least_row], -sizes[::-1]])
    k = bisect_left(points, True, key=lambda x: pair.is_definite(sign * x, sign))
    return float(points[min(k, len(points) - 1)])


def _windows(
    f: Function, sign: float, low: float, row: float, top: float, tol: float
) -> list[_Window]:
    """Choose windows for sign · x in [low, top], or none if the norm does as well.

    A cost is the change in f for a unit of rounding. `row` is the least that any has.
    """
    if f is SIGN and low < 0:  # A multiplier's eigenvalue can be far below its row.
        row = min(row, -low)
    first = low if low > 0 else _LOWEST_SAMPLE * row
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
    x = x[(low <= x) & (x <= top)]
    values, nudged = (trial(f.evaluate, sign * x * k) for k in (1, 1 + _STEP))
    size = np.abs(values).max(where=np.isfinite(values), initial=0) or 1.0
    with np.errstate(all="ignore"):
        local = np.abs((nudged - values) / size / (_STEP * x)) * (np.abs(x) >= row)
        slopes = np.fmax(np.abs(np.diff(values / size)) / np.diff(x), local[1:])
    slopes, x = np.where(np.isfinite(slopes), slopes, 0), np.abs(x[1:])
    if f is SIGN:  # Its only feature is at zero, in a gap of unknown width.
        slopes = np.where(x <= row, 1 / row, 0)

    def cost(sigma: Any, start: float = 0.0) -> Any:
        return np.max(
            ((x + sigma) * (x / sigma + 1) + row) * slopes * (x >= start), axis=-1
        )

    least = np.max((4 * x + row) * slopes)
    allowed = max(tol / 4 / budget.ROUNDING, _GAIN * least)
    if least and top * slopes.max() <= allowed:
        return []
    # A shift beyond the low end costs this much, and one amid the spectrum more time.
    beyond = -2 * low * slopes.max()
    if not (is_amid := beyond > _GAIN * allowed):
        allowed = max(allowed, _GAIN * beyond)
        if least and top * slopes.max() <= allowed:
            return []
    sigmas = np.maximum(grid, -2 * low)
    costs = cost(sigmas[:, None])
    sigma = sigmas[costs <= 2 * costs.min()][-1] if least else max(row, -2 * low)
    if costs.min() <= allowed:
        return [_Window(f.evaluate, sign, float(sigma), top)]
    # The offset makes each window's tol relative to the whole function.
    offset = 2 * np.nanmax(np.abs(np.append(values[[0, -1]], TINY)))
    windows, start, sigma = [], 0.0, row if is_amid else max(row, -2 * low)
    while start < np.inf:
        is_amid = sigma < -2 * low
        is_last = _REACH * sigma > top or cost(sigma, start) <= allowed
        ends = start, np.inf if is_last and not is_amid else _REACH * sigma
        windows.append(_Window(f.evaluate, sign, sigma, top, ends, offset, is_amid))
        start, sigma = ends[1], _REACH**2 * sigma
    return windows


def _shifted_inverse(
    pair: Pair, window: _Window
) -> tuple[_Window, Result, float] | None:
    """Return the window with its final shift, the inverse there, and U's norm."""
    trials = []
    for move in _MOVES if window.is_amid else [1.0]:
        sign, sigma = window.sign * np.sign(move), window.sigma * abs(move)
        shifted = pair.shifted(-sign * sigma)
        if (solver := Solver(shifted.core, for_inverse=True)).is_singular:
            continue
        R = pair.resolvent(shifted, solver)
        size = sigma * max(1.0, window.is_amid * sigma * R.value.scale)
        trials.append((replace(window, sign=sign, sigma=sigma), R, size))
        if size <= _CLEAR * sigma:
            break
    return min(trials, key=lambda x: x[1].own * x[2], default=None)


def _in_window(
    evaluate: Evaluate, problem: Problem, pair: Pair, window: _Window, tol: float
) -> Result | Declined:
    if not (found := _shifted_inverse(pair, window)):
        return _NO_GAIN
    (f,), (window, R, size) = problem.functions, found
    U = algebra.scaled(algebra.scaled(R.value, window.sigma), -window.sigma)
    U = algebra.with_diagonal_added(U, np.full(U.n, window.sign * window.sigma))
    U = replace(U, accuracy=Accuracy.measured(R.own * size, size))
    if f is not SIGN or window.offset:
        needs = Needs.NOTHING if window.ends[0] else f.needs
        f = Function(
            f.name, window, f.known and not window.offset, needs, shown=window.argument
        )
    (result,) = evaluate(
        problem.on(U, functions=[f], tol=tol, spectrum=None, through_inverse=False)
    )
    floor = result.amplified(R.own * size)
    return replace(
        result,
        floor=result.floor + floor,
        excused=result.excused + floor,
        given=R.given,
        sensitivity=lambda *errors: result.amplified(R.amplified(*errors) * size),
    )


def _joined(problem: Problem, parts: list[Result], offset: float) -> Result:
    """Add up the windows, and take out their offsets."""
    norm, shift = (
        max(offset / 2, max(x.norm for x in parts) - offset),
        -offset * len(parts),
    )
    parts, lost = [x.amplified_by(x.norm / norm) for x in parts], 0.0
    value: Any
    if problem.wanted is Wanted.MATRIX:
        F, *others = algebra.on_coarsest_tree([x.value.core for x in parts])
        for term in others:
            F = algebra.add(F, term)
        F = replace(
            algebra.with_diagonal_added(F, np.full(F.n, shift)), accuracy=Accuracy()
        )
        F = compress_to(F, problem.tol / 4 * norm, norm, F.n)
        check_rank(F.rank, problem.max_rank, of="f(A)")
        value, lost = problem.matrix.with_telescope(F), F.accuracy.total / norm
    else:
        count = problem.A.n if problem.wanted is Wanted.TRACE else 1
        value = sum(x.value for x in parts) + count * shift
    total = replace(
        parts[0],
        error=sum(x.error for x in parts),
        floor=sum(x.floor for x in parts),
        excused=sum(x.excused for x in parts),
        sensitivity=lambda *errors: sum(x.amplified(*errors) for x in parts),
        norm=norm,
    )
    return total.with_value(value, lost)


def run(evaluate: Evaluate, pair: Pair, problem: Problem) -> list[Result] | Declined:
    """Take each function through shifted inverses, if that lowers any one's floor."""
    A, row = problem.A, pair.least_row
    diagonal, top = A.diagonal(), sum(A.level_norms)
    sign = float(np.sign(diagonal[np.abs(diagonal).argmax()])) or 1.0
    low, tol = _low_end(pair, sign, top), problem.tol
    plans = [_windows(f, sign, low, row, top, tol) for f in problem.functions]
    if not any(plans):
        return _NO_GAIN
    Spectrum(A, problem.spectrum, low_memory=True)  # This checks the caller's claim.
    spectrum = problem.spectrum or ((low, top) if sign > 0 else (-top, -low))
    results: list[Result] = []
    for f, windows in zip(problem.functions, plans, strict=True):
        one = replace(problem, functions=[f], through_inverse=False)
        share = tol / (4 * len(windows)) if len(windows) > 1 else tol
        parts = [_in_window(evaluate, one, pair, window, share) for window in windows]
        found = [x for x in parts if isinstance(x, Result)]
        if not parts or len(found) < len(parts):
            results += evaluate(one)
            continue
        result = (
            _joined(one, found, windows[0].offset) if windows[0].offset else found[0]
        )
        results.append(replace(result, tol=tol, spectrum=spectrum))
    return results
