"""exp(X) − I for a matrix of small norm."""

from collections.abc import Callable, Sequence
from math import comb, perm
from typing import Any

import scipy.sparse as sp

from ..._construct.arithmetic import on_tree
from ..._construct.linear_map import Apply, Operator
from ..._kernels.stacks import EPS, Array, frobenius
from ..._runtime import tuning
from ..._telescope.telescope import Telescope
from .steps import Arithmetic, inverse, operator, shifted, times

# Up to this norm, the approximant of degree (9, 9) is exact to rounding (Higham, 2005).
# Higher degrees save squarings, but lose as much to cancellation.
LARGEST_NORM, _DEGREE = 2.09, 9
_COEFFICIENTS = [comb(_DEGREE, k) / perm(2 * _DEGREE, k) for k in range(_DEGREE + 1)]
# Taylor's series needs about 25 terms at that norm.
_MOST_TERMS = 60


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

    if X.band and len(X.band.entries) <= tuning.PADE_DIAGONALS:
        band = X.band.tosparse().tocsr()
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
