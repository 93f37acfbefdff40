"""Scalings that take the units out of a matrix's rows and columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import TINY, Array
from .._telescope.algebra import with_diagonal_added
from .._telescope.blocks import Blocks, blockwise
from .._telescope.products import matmat, multiply
from .._telescope.scaling import Scaling
from .._telescope.telescope import Telescope

Map: TypeAlias = Callable[[Array], Array]

# Rows and columns within this factor of each other lose nothing to their units.
_EVEN = 64.0
# Compressing in the norm may cost some entries this factor in accuracy, but no more.
_WORTH_KEEPING = 1024.0
# The iteration ends with all sums this close to 1, or after so many steps. A definite
# matrix needs a dozen; only one that is nearly reducible needs them all.
_CLOSE, _MOST_STEPS = 1.5, 40
# The product of two factors must not overflow.
_LARGEST_EXPONENT = 500
# Random signs that stand for the magnitudes outside the leaves.
_PROBES = 2


@dataclass(frozen=True)
class Magnitudes:
    """The products of |A|, and of its transpose, with nonnegative blocks (n, k)."""

    n: int
    rows: Map
    columns: Map | None  # None if |A| is symmetric.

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
        if A.exact is not None:
            return cls.of_matrix(A.exact, A.hermitian)
        columns = None if A.hermitian else partial(_magnitudes, A.adjoint())
        return cls(A.n, partial(_magnitudes, A), columns)

    @classmethod
    def of_blocks(cls, D: Blocks, symmetric: bool) -> Magnitudes:
        """Take a block-diagonal matrix, without its diagonal."""
        size = blockwise(stacks.off_diagonal_sizes, D)
        columns = None if symmetric else partial(multiply, size.H)
        return cls(D.total(0), partial(multiply, size), columns)

    def with_diagonal_added(self, d: Array) -> Magnitudes:
        """Return |A| + diag(d)."""

        def plus(product: Map) -> Map:
            return lambda x: product(x) + d[:, None] * x

        return Magnitudes(self.n, plus(self.rows), self.columns and plus(self.columns))

    def sums(self, r: Array, c: Array) -> tuple[Array, Array]:
        """Return the sums of the rows and of the columns of diag(r) |A| diag(c)."""
        rows = r * self.rows(c[:, None])[:, 0]
        return rows, c * self.columns(r[:, None])[:, 0] if self.columns else rows


def _magnitudes(A: Telescope, x: Array) -> Array:
    near = blockwise(lambda D, x: np.abs(D) @ x, A.D[0], A.D[0].rows_of(x)).tall()
    if not A.rank:
        return near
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
    limit = 2.0**_LARGEST_EXPONENT
    return np.clip(factors / np.where(sums > TINY, sums, 1) ** power, 1 / limit, limit)


def powers_of_two(rows: Array, columns: Array) -> Scaling:
    """Round positive factors."""
    limits = -_LARGEST_EXPONENT, _LARGEST_EXPONENT
    r, c = (np.exp2(np.clip(np.rint(np.log2(x)), *limits)) for x in (rows, columns))
    return Scaling(r, r if rows is columns else c)


def _balance(size: Magnitudes, even: float = _EVEN) -> tuple[Array, Array] | None:
    """Run Ruiz's iteration, unless the rows and the columns are even as they are."""
    one = np.ones(size.n)
    rows, columns = size.sums(one, one)
    if _spread(rows, columns) <= even or max(rows.max(), columns.max()) == np.inf:
        return None
    r = c = _divided(one, rows, 0.5)
    if size.columns:
        # The iteration splits units evenly between the sides, and is slow to undo that.
        starts = [
            (_divided(one, rows, share), _divided(one, columns, 1 - share))
            for share in (0.5, 1.0, 0.0)
        ]
        spreads = [_spread(*size.sums(*start)) for start in starts]
        r, c = starts[int(np.argmin(np.multiply(spreads, [0.5, 1, 1])))]
    return _iterate(size, r, c)


def _iterate(
    size: Magnitudes, r: Array, c: Array, caps: tuple[float, float] = (np.inf, np.inf)
) -> tuple[Array, Array]:
    for _ in range(_MOST_STEPS):
        rows, columns = size.sums(r, c)
        if _spread(rows, columns) <= _CLOSE**2:
            break
        r = np.minimum(_divided(r, rows, 0.5), caps[0])
        c = np.minimum(_divided(c, columns, 0.5), caps[1]) if size.columns else r
    return r, c


def with_lower_peaks(size: Magnitudes, scaling: Scaling, factor: float) -> Scaling:
    """Return another scaling with even sums, whose `largest` is less by `factor`.

    Where a matrix has blocks of zeros, as a bipartite one does, there are many.
    """
    caps = scaling.rows.max() / factor**0.5, scaling.columns.max() / factor**0.5
    r, c = np.minimum(scaling.rows, caps[0]), np.minimum(scaling.columns, caps[1])
    return powers_of_two(*_iterate(size, r, c, caps))


def equilibrate(size: Magnitudes) -> Scaling | None:
    """Return the scaling that gives all rows and columns alike sums, if needed."""
    factors = _balance(size)
    return factors and powers_of_two(*factors)


class Units(NamedTuple):
    """A scaling in which errors may be uniform, and the size of a usual row there."""

    scaling: Scaling | None
    ceiling: float

    def capped(self, diagonal: Array) -> Array:
        """Return a scaled diagonal without what would inflate the norm."""
        size = np.maximum(np.abs(diagonal), self.ceiling)
        return np.where(size > self.ceiling, diagonal / size * self.ceiling, diagonal)


def for_compression(
    apart: Magnitudes, diagonal: Array, even: float = _EVEN
) -> Units | None:
    """Return the units to compress a matrix in, unless the norm will do.

    `apart` is the matrix without its diagonal, which is never compressed. So a row
    that is large only there, as under a penalty, is not scaled down: that would let
    its other entries drown. Rows within the factor `even` need no scaling.
    """
    diagonal = np.abs(diagonal)
    if not (factors := _balance(apart.with_diagonal_added(diagonal), even)):
        return None
    r, c = factors
    bounds = [(x, x.max()) for x in factors]
    for _ in range(_MOST_STEPS):
        rows, columns = (np.maximum(x, 2 * TINY) for x in apart.sums(r, c))
        before = r, c
        r = np.clip(_divided(r, rows, 0.5), *bounds[0])
        c = np.clip(_divided(c, columns, 0.5), *bounds[1]) if apart.columns else r
        if (
            max(
                np.abs(np.log(x / y)).max() for x, y in zip((r, c), before, strict=True)
            )
            < 0.1
        ):
            break
    if _spread(r) * _spread(c) >= _WORTH_KEEPING:
        return Units(powers_of_two(r, c), 1.0)
    ceiling = 1 / float(r.min() * c.min())
    return Units(None, ceiling) if diagonal.max() > _WORTH_KEEPING * ceiling else None


def from_inverse(size: Magnitudes, solve: Map, start: Scaling | None) -> Scaling | None:
    """Return a scaling that suits the inverse too, or None if that overflows.

    Even sums leave a slow drift G⁻¹ A G open, which can make the condition as large
    as it likes. The Perron vector of |A⁻¹| |A| is the best scaling of the columns
    (Bauer, 1963), and this takes two steps towards it from `start`.
    """
    signs = stacks.gaussian(size.n, 4 * _PROBES)
    z = start.columns[:, None] if start else np.ones((size.n, 1))
    with np.errstate(all="ignore"):
        for _ in range(2):
            grown = np.abs(solve(size.rows(z) * signs)).mean(axis=1, keepdims=True)
            z = np.maximum(z, grown)
        r, c = 1 / size.rows(z)[:, 0], z[:, 0]
    if not (np.isfinite(r) & (r > 0) & np.isfinite(c)).all():
        return None
    middle = np.sqrt(c.max()) * np.sqrt(c.min())
    r, c = r * middle, c / middle
    if size.columns is None:
        r = c = np.sqrt(r) * np.sqrt(c)
    return powers_of_two(r, c)


def units_of(A: Telescope) -> Units | None:
    """Return `for_compression` of a decomposition whose entries are all accurate."""
    diagonal = A.diagonal()
    return for_compression(Magnitudes.of(with_diagonal_added(A, -diagonal)), diagonal)
