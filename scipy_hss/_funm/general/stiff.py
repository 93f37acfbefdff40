"""A long first step for a matrix with a small skew part, such as diffusion with drift.

A Padé approximant r of type (8, 12) is accurate near zero, and small far to the left. A
few squarings remove what it gets wrong in between. So the step is limited by the skew
part alone, and not by the norm. However far from normal X is, a function of it is at
most 1 + √2 times as large as on its numerical range (Crouzeix and Palencia, 2017).
"""

from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from math import comb, exp, log, perm

import numpy as np
from numpy.polynomial import Polynomial

from ..._construct.linear_map import Operator
from ..._kernels.stacks import Array
from ..._linalg.elimination import Elimination
from ..._linalg.source import shifted_factors
from ..._linalg.spectrum import Spectrum
from ..._runtime import tuning
from ..._telescope import algebra, budget
from ..._telescope.passes import standardize
from ..._telescope.products import asymmetry, operator_norm
from ..._telescope.telescope import Telescope
from .pade import Start
from .steps import Arithmetic, gain, operator, shifted, times, unfolded_product

_ZEROS, _POLES = 8, 12
# The squarings after which the approximant is accurate on the whole half-strip.
_SETTLING = 2
# Lanczos steps that find the skew part's norm even if only one row has it.
_NORM_STEPS = 10
_CROUZEIX = 1 + 2**0.5


def _factors() -> Iterator[tuple[float, complex, complex]]:
    """Yield (a, w, z) for r(x) = ∏ (a + w / (x − z) + w̄ / (x − z̄)).

    Each factor is 1 at zero. One sum of partial fractions would lose six digits.
    """

    def roots(m: int) -> list[complex]:
        terms = [comb(m, k) / perm(_ZEROS + _POLES, k) for k in range(m + 1)]
        found = Polynomial(terms).roots()
        return sorted(found[found.imag > 0], key=np.imag, reverse=True)

    for root, zero in zip_longest(roots(_POLES), roots(_ZEROS), fillvalue=np.inf):
        z = -root
        w = abs(z) ** 2 * (1 - z / zero) * (1 - z / np.conj(zero)) / (2j * z.imag)
        yield abs(z / zero) ** 2, w, z


def _misfit(width: float) -> float:
    """Bound the error after settling, on the half-strip Re x ≤ 0, |Im x| ≤ width."""
    x = np.append(
        1j * np.linspace(0, width, 20), 1j * width - np.geomspace(0.01, 1e3, 200)
    )
    r = np.prod(
        [a + w / (x - z) + np.conj(w / (x.conj() - z)) for a, w, z in _factors()], 0
    )
    return _CROUZEIX * float(np.abs(r**2**_SETTLING - np.exp(2**_SETTLING * x)).max())


def _approximant(
    X: Telescope, cut: float, ops: Arithmetic
) -> tuple[Telescope, Operator]:
    """Return r(X), and its products by solves with X."""

    def factor(a: float, w: complex, z: complex) -> Telescope:
        term = times(Elimination(X, z).unfinished, w)
        if X.dtype.kind == "f":
            return shifted(algebra.real_part(times(term, 2.0)), a)
        other = times(Elimination(X, z.conjugate()).unfinished, w.conjugate())
        return shifted(ops.sum([term, other]), a)

    def apply(x: Array, adjoint: bool = False) -> Array:
        for a, w, z in _factors():
            pairs = [(w, z), (w.conjugate(), z.conjugate())]
            terms = [
                (w.conjugate() if adjoint else w)
                * shifted_factors(X, z).solve(x, adjoint)
                for w, z in pairs[: 1 if X.dtype.kind == "f" else 2]
            ]
            x = a * x + (sum(terms) if len(terms) > 1 else 2 * terms[0].real)
        return x

    halves = [
        standardize(unfolded_product(*(factor(*x) for x in list(_factors())[k::2])))
        for k in (0, 1)
    ]
    E = ops.product(halves[0], halves[1], cut=cut)
    return E, Operator(X.n, apply, partial(apply, adjoint=True))


def _shortfall(X: Telescope) -> float:
    """Predict −log ‖exp(X)‖₂, for a numerical range that ends at zero.

    The resolvent at 1 is a mean of the exponential over about that time.
    """
    solve = shifted_factors(X, 1.0).solve
    return 2 / operator_norm(solve, lambda x: solve(x, True), X.n) - 1


def start(B: Telescope, goal: float, rival: int, ops: Arithmetic) -> Start | None:
    """Return a first step for exp(B), if it saves enough of `rival` squarings."""
    counts = range(_SETTLING, rival - tuning.STIFF_SAVING + 1)
    if not (counts and goal):
        return None
    width, spectrum = budget.ESTIMATE_MARGIN * asymmetry(B, _NORM_STEPS) / 2, None
    for count in counts:
        step, repeats = 2.0**-count, 2.0 ** (count - _SETTLING)
        if not (misfit := _misfit(width * step)) * repeats < goal / 8:
            continue
        spectrum = spectrum or Spectrum(algebra.hermitian_part(B), None, False)
        edge = spectrum.upper
        while edge.width > max(repeats / 2, spectrum.rounding):
            edge.halve()
        X = times(shifted(B, -edge.outer), step)
        shortfall = _shortfall(times(X, 2.0**_SETTLING))
        if shortfall <= log(goal / 8 / misfit / repeats):
            cut = budget.SQUARING_SHARE * goal * step / count * exp(1 - shortfall)
            shift, spectrum = edge.outer * step, None
            del edge  # It holds a copy of the matrix.
            E, exact = _approximant(X, cut, ops)
            residual = gain(operator(E) - exact)[0]
            return Start(E, shift, count, residual, _SETTLING, misfit)
    return None
