"""The points at which a user's formula may do something sudden.

A window such as ``(x > a) & (x < b)``, or a peak such as ``exp(-((x - c) / w)**2)``,
can be narrower than any scan. But it sits where a comparison, a sum or a difference
within the formula changes its sign, and those are easy to watch.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._kernels.stacks import Array

_DIFFERENCES = {
    np.subtract, np.less, np.less_equal, np.greater, np.greater_equal,
    np.equal, np.maximum, np.minimum
}  # fmt: skip
# More sign changes than this are an oscillation, which hides from no scan.
_MOST = 128
_SUBDIVISION = np.linspace(0, 1, 65)


def _watch(f: Callable[[Any], Any], x: Array) -> list[Array]:
    """Return the values at `x` of all sums and differences that f forms."""
    seen = []

    class Watched(np.ndarray):
        def __array_ufunc__(
            self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any
        ) -> Any:
            def plain(a: Any) -> Any:
                return a.view(np.ndarray) if isinstance(a, Watched) else a

            inputs = tuple(map(plain, inputs))
            if "out" in kwargs:
                kwargs["out"] = tuple(map(plain, kwargs["out"]))
            if method == "__call__" and (ufunc is np.add or ufunc in _DIFFERENCES):
                join = np.add if ufunc is np.add else np.subtract
                value = join(*(np.asarray(a) * 1.0 for a in inputs))
                seen.extend([value.real, value.imag][: 1 + np.iscomplexobj(value)])
            result = getattr(ufunc, method)(*inputs, **kwargs)
            return result.view(Watched) if isinstance(result, np.ndarray) else result

    # What f makes of a subclass does not matter: its result is not used.
    with suppress(Exception), np.errstate(all="ignore"):
        f(x.copy().view(Watched))
    along = [
        np.moveaxis(v, v.shape.index(len(x)), 0) for v in seen if len(x) in v.shape
    ]
    return [v.reshape(len(x), -1) for v in along]


def _crossings(f: Callable[[Any], Any], x: Array) -> tuple[Array, Array]:
    """Return the intervals of `x` in which a sign changes, and about where."""
    places, roots = [np.zeros(0, int)], [np.zeros(0)]
    for values in _watch(f, x):
        k, j = np.nonzero(np.abs(np.diff(np.sign(values), axis=0)) > 0)
        if len(k) <= _MOST:
            with np.errstate(all="ignore"):
                share = np.nan_to_num(values[k, j] / (values[k, j] - values[k + 1, j]))
            places.append(k)
            roots.append(x[k] + share * (x[k + 1] - x[k]))
    return np.unique(np.concatenate(places))[:_MOST], np.unique(np.concatenate(roots))


def breakpoints(f: Callable[[Any], Any], low: float, high: float) -> Array:
    """Return the roots of f's intermediate results within an interval."""
    graded = (high - low) * 2.0 ** -np.arange(7.0, 53)
    x = np.concatenate(
        [np.linspace(low, high, 129), low + graded, high - graded, graded, -graded]
    )
    x = np.unique(np.clip(x, low, high))
    for _ in range(3):
        places, roots = _crossings(f, x)
        if not len(places):
            break
        x = np.unique(x[places, None] + np.diff(x)[places, None] * _SUBDIVISION)
    return roots[:_MOST]
