"""The first step of scaling and squaring: the exponential at a small norm."""

from collections.abc import Callable, Sequence
from math import comb, frexp, perm
from typing import Any, NamedTuple

import scipy.sparse as sp

from ..._construct.conversion import on_tree
from ..._construct.linear_map import Apply, Operator
from ..._kernels.stacks import EPS, Array, frobenius
from ..._runtime import tuning
from ..._telescope import budget
from ..._telescope.products import norm_estimate
from ..._telescope.telescope import Telescope
from .steps import Arithmetic, gain, inverse, operator, shifted, times

# Up to this norm, the approximant of degree (9, 9) is exact to rounding (Higham, 2005).
# Higher degrees save squarings, but lose as much to cancellation.
_LARGEST_NORM, _DEGREE = 2.09, 9
_COEFFICIENTS = [comb(_DEGREE, k) / perm(2 * _DEGREE, k) for k in range(_DEGREE + 1)]
# Taylor's series needs about 25 terms at that norm.
_MOST_TERMS = 60


class Start(NamedTuple):
    """exp(log) · matrix, which so many `squarings` take to the exponential.

    `residual` is its distance from the approximant. After `settling` squarings, that
    is within `misfit` of the truth. Both are absolute, without the factor exp(log).
    """

    matrix: Telescope
    log: complex
    squarings: int
    residual: float
    settling: int = 0
    misfit: float = 0.0


def _even_and_odd(
    X: Any,
    product: Callable[[Any, Any], Any],
    combination: Callable[[Sequence[float], list[Any]], Any],
) -> tuple[Any, Any]:
    """Return the numerator's parts. A combination's first weight is that of I."""
    powers = [product(X, X)]
    while len(powers) < _DEGREE // 2:
        powers.append(product(powers[-1], powers[0]))
    even, odd = (combination(_COEFFICIENTS[k::2], powers) for k in (0, 1))
    return even, product(X, odd)


def expm1(X: Telescope, ops: Arithmetic) -> Telescope:
    """Return 2 (even − odd)⁻¹ odd, where even + odd is the approximant's numerator."""

    def of_bands(weights: Sequence[float], terms: list[Any]) -> Any:
        return sum(
            w * x for w, x in zip(weights, [sp.eye_array(X.n), *terms], strict=True)
        )

    def on_the_tree(weights: Sequence[float], terms: list[Any]) -> Telescope:
        return shifted(ops.sum(list(map(times, terms, weights[1:]))), weights[0])

    if X.band_diagonals <= tuning.PADE_DIAGONALS:
        band = sp.csr_array(X.exact)
        even, odd = _even_and_odd(band, sp.csr_array.dot, of_bands)
        denominator, odd = (on_tree(x, X.tree).telescope for x in (even - odd, odd))
    else:
        even, odd = _even_and_odd(X, ops.product, on_the_tree)
        denominator = ops.sum([even, times(odd, -1.0)])
    reciprocal = inverse(times(denominator, 0.5))
    assert reciprocal is not None  # The denominator is about exp(−X/2).
    return ops.product(reciprocal, odd)


def by_series(X: Telescope) -> Operator:
    """Return the products with exp(X) − I, by Taylor's series."""

    def summed(apply: Apply) -> Apply:
        def series(x: Array) -> Array:
            total = x = apply(x)
            for k in range(2, _MOST_TERMS):
                total = total + (x := apply(x) / k)
                if frobenius(x) <= EPS / 4 * frobenius(total):
                    break
            return total

        return series

    op = operator(X)
    return Operator(X.n, summed(op.apply), summed(op.apply_adjoint))


def squarings(norm: float) -> int:
    """Count the halvings that take an estimated norm into the approximant's range."""
    return max(frexp(budget.ESTIMATE_MARGIN * norm / _LARGEST_NORM)[1], 0)


def center(B: Telescope) -> tuple[complex, int]:
    """Return μ and the `squarings` of B − μI. μ is 0 unless it lowers the norm."""
    d = B.diagonal()
    middle = complex(*(x.max() / 2 + x.min() / 2 for x in (d.real, d.imag)))
    norm, lower = norm_estimate(B), norm_estimate(shifted(B, -middle))
    return (middle, squarings(lower)) if lower < 0.9 * norm else (0.0, squarings(norm))


def start(B: Telescope, center: complex, count: int, ops: Arithmetic) -> Start:
    """Return the first step for exp(B)."""
    X = times(shifted(B, -center), 2.0**-count)
    F = expm1(X, ops)
    residual = gain(operator(F) - by_series(X))[0]
    return Start(shifted(F, 1.0), center * 2.0**-count, count, residual)
