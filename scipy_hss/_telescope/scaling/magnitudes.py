"""The sizes of a matrix's rows and columns, and the scalings that even them out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import stacks
from ..._kernels.stacks import TINY, Array
from ..blocks import Blocks, blockwise
from ..products import Apply, matmat, multiply
from ..telescope import Telescope
from .diagonal import LARGEST_EXPONENT, Scaling

# Rows and columns within this factor of each other can be factored as they are.
_EVEN = 64.0
# Working in the norm may cost the small entries this factor in accuracy, but no more.
_UNEVEN = 1024.0
# Ruiz's iteration ends with all sums this close to 1, or after so many steps. A
# definite matrix needs a dozen; only one that is nearly reducible needs them all.
_CLOSE, _MOST_STEPS = 1.5, 40
# Osborne's ends when each row's sum is within this factor of its column's.
_BALANCED = 1.25
# The number of random vectors that estimate the magnitudes outside the leaves.
_PROBES = 2


class Units(NamedTuple):
    """A scaling in which errors may be uniform, and the size of a usual row there."""

    scaling: Scaling | None
    ceiling: float

    def capped(self, diagonal: Array) -> Array:
        """Return a scaled diagonal without what would inflate the norm."""
        size = np.maximum(np.abs(diagonal), self.ceiling)
        return np.where(size > self.ceiling, diagonal / size * self.ceiling, diagonal)

    def normalized(self, n: int) -> Scaling:
        """Return the scaling in which a usual row has about the size 1."""
        even = np.full(n, self.ceiling**-0.5)
        return self.scaling or Scaling.nearest(even, even)

    def penalties(self, diagonal: Array) -> Array:
        """Tell which entries of the unscaled diagonal dwarf the rest of their rows."""
        scaling = self.normalized(len(diagonal))
        return np.abs(diagonal * scaling.rows * scaling.columns) > _UNEVEN


@dataclass(frozen=True)
class Magnitudes:
    """The products of |A|, and of its transpose, with nonnegative blocks (n, k)."""

    n: int
    rows: Apply
    columns: Apply | None  # None if |A| is symmetric.

    @classmethod
    def of_matrix(cls, a: Any, symmetric: bool) -> Magnitudes:
        """Take a dense or sparse matrix."""
        size = abs(a)
        return cls(a.shape[0], size.dot, None if symmetric else size.T.dot)

    @classmethod
    def of(cls, A: Telescope) -> Magnitudes:
        """Take a decomposition.

        Outside its leaves the terms of a product are added with random signs, which
        gives about their 2-norm in place of their sum.
        """

        def product(A: Telescope) -> Apply:
            return partial(_magnitudes, A) if A.exact is None else abs(A.exact).dot

        return cls(A.n, product(A), None if A.hermitian else product(A.adjoint()))

    @classmethod
    def without_diagonal(cls, A: Telescope) -> Magnitudes:
        """Take a decomposition, without its diagonal."""
        return cls.of(replace(A.plus_diagonal(-A.diagonal()), hermitian=A.hermitian))

    @classmethod
    def of_blocks(cls, D: Blocks, symmetric: bool) -> Magnitudes:
        """Take a block-diagonal matrix, without its diagonal."""
        size = blockwise(stacks.off_diagonal_sizes, D)
        columns = None if symmetric else partial(multiply, size.H)
        return cls(D.total(0), partial(multiply, size), columns)

    def with_diagonal_added(self, d: Array) -> Magnitudes:
        """Return |A| + diag(d)."""

        def plus(product: Apply) -> Apply:
            return lambda x: product(x) + d[:, None] * x

        return Magnitudes(self.n, plus(self.rows), self.columns and plus(self.columns))

    def sums(self, r: Array, c: Array) -> tuple[Array, Array]:
        """Return the sums of the rows and of the columns of diag(r) |A| diag(c)."""
        rows = r * self.rows(c[:, None])[:, 0]
        return rows, c * self.columns(r[:, None])[:, 0] if self.columns else rows

    def _ruiz(
        self, r: Array, c: Array, caps: tuple[float, float] = (np.inf, np.inf)
    ) -> tuple[Array, Array]:
        """Even out the sums by Ruiz's iteration, with factors up to `caps`."""
        for _ in range(_MOST_STEPS):
            rows, columns = self.sums(r, c)
            if _spread(rows, columns) <= _CLOSE**2:
                break
            r = np.minimum(_divided(r, rows, 0.5), caps[0])
            c = np.minimum(_divided(c, columns, 0.5), caps[1]) if self.columns else r
        return r, c

    def similarity(
        self, r: Array, c: Array, least: float = TINY, steps: int = _MOST_STEPS
    ) -> Array:
        """Return d for which the factors r / d and c · d give a row its column's sum.

        This is Osborne's iteration, on all rows at once. No sum is below `least`.
        """
        d = np.ones(self.n)
        for _ in range(steps):
            rows, columns = np.log(np.add(self.sums(r / d, c * d), least))
            if stacks.largest(rows - columns) < np.log(_BALANCED):
                break
            d = _divided(d, np.exp((columns - rows) / 4), 1.0)
        return d

    def _balance(self, even: float) -> tuple[Array, Array] | None:
        """Return factors for even sums, unless those are within the factor `even`."""
        one = np.ones(self.n)
        rows, columns = self.sums(one, one)
        if _spread(rows, columns) <= even or max(rows.max(), columns.max()) == np.inf:
            return None
        if not self.columns:
            return self._ruiz(r := _divided(one, rows, 0.5), r)
        # The iteration splits units evenly between the sides, and is slow to undo that.
        # So one side gets them all at the start, if that halves the spread.
        starts = [
            (_divided(one, rows, share), _divided(one, columns, 1 - share))
            for share in (0.5, 1.0, 0.0)
        ]
        spreads = [_spread(*self.sums(*start)) for start in starts]
        return self._ruiz(*starts[int(np.argmin(np.multiply(spreads, [0.5, 1, 1])))])

    def equilibrated(self) -> Scaling | None:
        """Return the scaling that gives all rows and columns alike sums, if needed."""
        factors = self._balance(_EVEN)
        return factors and Scaling.nearest(*factors)

    def with_lower_peaks(self, scaling: Scaling, factor: float) -> Scaling:
        """Return another scaling with even sums, whose `largest` is less by `factor`.

        Where a matrix has blocks of zeros, as a bipartite one does, there are many.
        """
        caps = scaling.rows.max() / factor**0.5, scaling.columns.max() / factor**0.5
        r, c = np.minimum(scaling.rows, caps[0]), np.minimum(scaling.columns, caps[1])
        return Scaling.nearest(*self._ruiz(r, c, caps))

    def towards_optimal(self, solve: Apply, start: Scaling | None) -> Scaling | None:
        """Return a scaling that suits the inverse too, or None if that overflows.

        Even sums leave a slow drift G⁻¹ A G open, which can make the condition as large
        as it likes. The Perron vector of |A⁻¹| |A| is the best scaling of the columns
        (Bauer, 1963), and this takes two steps towards it from `start`.
        """
        signs = stacks.gaussian(self.n, 4 * _PROBES)
        z = start.columns[:, None] if start else np.ones((self.n, 1))
        with np.errstate(all="ignore"):
            for _ in range(2):
                grown = np.abs(solve(self.rows(z) * signs)).mean(axis=1, keepdims=True)
                z = np.maximum(z, grown)
            r, c = 1 / self.rows(z)[:, 0], z[:, 0]
        if not (np.isfinite(r) & (r > 0) & np.isfinite(c)).all():
            return None
        middle = np.sqrt(c.max()) * np.sqrt(c.min())
        r, c = r * middle, c / middle
        if self.columns is None:
            r = c = np.sqrt(r) * np.sqrt(c)
        return Scaling.nearest(r, c)

    def _fuller(
        self, factors: tuple[Array, Array], diagonal: Array, apart: Array
    ) -> tuple[Array, Array]:
        """Return these factors for an array, or others that leave its entries larger.

        Beside a block of zeros, even sums allow another block to all but vanish, and
        they make a triangular matrix drift towards its diagonal. So a unit diagonal is
        tried too, alone and as the start for even sums, and so are even peaks.
        """
        one = np.ones(self.n)
        r = c = np.where(diagonal > TINY, diagonal, np.inf) ** -0.5
        d = self.similarity(r, c)  # It leaves the diagonal alone.
        r, c = r / d, c * d
        sums = self.rows(c[:, None]), (self.columns or self.rows)(r[:, None])
        r, c = np.where(r > 0, [r, c], _divided(one, np.hstack(sums).T, 1.0))
        c = c if self.columns else r
        counts = [np.count_nonzero(apart, axis) + (diagonal > 0) for axis in (1, 0)]

        def even_peaks(a: Array) -> tuple[Array, Array]:
            r = _divided(one, np.maximum(a.max(axis=1), diagonal), 1.0)
            peaks = np.maximum((r[:, None] * a).max(axis=0), r * diagonal)
            return r, _divided(one, peaks, 1.0)

        def normalized(r: Array, c: Array) -> tuple[Array, Array]:
            size = self.sums(r, c)[0].mean() ** 0.5
            return r / size, c / size

        found = [factors, self._ruiz(r, c), (r, c)]
        if self.columns:
            found += [even_peaks(apart), even_peaks(apart.T)[::-1]]
        return max(starmap(normalized, found), key=lambda x: np.vdot(counts, np.log(x)))

    def units(
        self, diagonal: Array, even: float = _EVEN, apart: Array | None = None
    ) -> Units | None:
        """Return the units to compress a matrix in, unless the norm will do.

        These magnitudes are without the `diagonal`, which is never compressed. So a row
        that is large only there, as under a penalty, is not scaled down: its other
        entries would be lost. Rows within the factor `even` need no scaling. `apart`
        holds these magnitudes, if they are an array's.
        """
        diagonal, one, hidden = np.abs(diagonal), np.ones(self.n), None
        whole = self.with_diagonal_added(diagonal)
        if not (factors := whole._balance(even)):
            # Even sums may hide the small diagonal of a saddle point, which counts.
            sums = self.rows(one[:, None])[:, 0]
            small = np.count_nonzero(_UNEVEN * diagonal < sums)
            if 2 * small > self.n and diagonal.any():
                hidden = Units(None, float((sums + diagonal).max()))
        if apart is not None and (factors or hidden) and diagonal.any():
            with np.errstate(all="ignore"):
                fuller = whole._fuller(factors or (one, one), diagonal, apart)
            factors = fuller if factors or are_uneven(*fuller) else None
        if not factors:
            return hidden
        # Raise the factors that only the diagonal has made small.
        (r, c), bounds = factors, [(x, x.max()) for x in factors]
        for _ in range(_MOST_STEPS):
            rows, columns = (np.maximum(x, 2 * TINY) for x in self.sums(r, c))
            before = np.array([r, c])
            r = np.clip(_divided(r, rows, 0.5), *bounds[0])
            c = np.clip(_divided(c, columns, 0.5), *bounds[1]) if self.columns else r
            if stacks.largest(np.log([r, c] / before)) < 0.1:
                break
        if are_uneven(r, c):
            return Units(Scaling.nearest(r, c), 1.0)
        ceiling = 1 / float(r.min() * c.min())
        return Units(None, ceiling) if diagonal.max() > _UNEVEN * ceiling else None


def _magnitudes(A: Telescope, x: Array) -> Array:
    near = blockwise(lambda D, x: np.abs(D) @ x, A.D[0], A.D[0].rows_of(x)).tall()
    if not A.rank:
        return near
    if A.selects_rows:  # Then the sums are exact. Ruiz's iteration can stray on others.
        above = Telescope(tuple(D.each(np.abs) for D in A.D[1:]), A.U[1:], A.V[1:])
        return near + multiply(A.U[0], matmat(above, multiply(A.V[0].H, x))).real
    signed = (x[:, :, None] * stacks.gaussian(A.n, _PROBES)[:, None]).reshape(A.n, -1)
    above = Telescope(A.D[1:], A.U[1:], A.V[1:])
    far = multiply(A.U[0], matmat(above, multiply(A.V[0].H, signed)))
    return near + np.abs(far).reshape(A.n, -1, _PROBES).mean(axis=2)


def _least_positive(x: Array) -> float:
    least = x.min()  # Far faster than with a mask, which is seldom needed.
    return float(least if least > TINY else x.min(where=x > TINY, initial=np.inf))


def _spread(*sums: Array) -> float:
    """Return the largest ratio within any of these. Empty rows do not count."""
    return max(float(x.max()) / _least_positive(x) for x in sums)


def _divided(factors: Array, sums: Array, power: float) -> Array:
    limit = 2.0**LARGEST_EXPONENT
    return np.clip(factors / np.where(sums > TINY, sums, 1) ** power, 1 / limit, limit)


def are_uneven(*factors: Array) -> bool:
    """Tell whether scaling by these factors together is worth keeping apart."""
    return math.prod(map(_spread, factors)) >= _UNEVEN


def units_of(A: Telescope) -> Units | None:
    """Return the `Magnitudes.units` of a decomposition whose entries are accurate."""
    return Magnitudes.without_diagonal(A).units(A.diagonal())
