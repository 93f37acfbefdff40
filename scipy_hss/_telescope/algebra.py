"""Sums and products of decompositions on one tree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from . import stacks
from .blocks import Blocks, blockwise
from .compress import NOISE, compress
from .products import asymmetry
from .stacks import EPS, Array
from .standard import joint_basis, orthonormal_sum, standardize
from .telescope import Telescope, from_levels, pair_sums

# A result is Hermitian if its skew part is below this multiple of its own norm, or
# within the rounding that went into it.
_SKEW = 64 * EPS


def scaled(A: Telescope, factor: complex) -> Telescope:
    """Return factor · A. The bases are shared with A."""
    real = not factor.imag
    if not abs(factor) * A.scale < np.inf:
        raise ValueError(
            f"The product of {factor} and a matrix of norm {A.scale:.3g} is not finite."
        )
    result = replace(
        A,
        D=tuple(D.each(lambda stack: factor * stack) for D in A.D),
        hermitian=A.hermitian and (real or not A.scale),
        error=abs(factor) * A.error,
        rounding=abs(factor) * A.rounding,
        band=factor * A.band if real and A.band is not None else None,
    )
    return result if real or A.hermitian else recognize_hermitian(result)


def with_diagonal_added(A: Telescope, d: Array) -> Telescope:
    """Return A + diag(d). All but the leaves' diagonal blocks is shared with A."""
    leaves = blockwise(
        lambda D, part: stacks.add_diagonal(D, part[:, :, 0]),
        A.D[0],
        A.D[0].rows_of(d[:, None]),
    )
    hermitian = A.hermitian and not d.imag.any()
    band = None
    if hermitian and A.band is not None:
        band = np.vstack([A.band[0] + d, A.band[1:]])
    result = replace(A, D=(leaves, *A.D[1:]), hermitian=hermitian, band=band)
    return result if A.hermitian else recognize_hermitian(result)


def merge_leaves(A: Telescope) -> Telescope:
    """Return the same matrix, with the leaves' parents as its leaves."""
    U = A.U[0].paired()
    V = U if A.V is A.U else A.V[0].paired()
    D = A.D[0].paired() + U @ A.D[1] @ V.H
    rows = (U @ A.U[1], *A.U[2:])
    columns = rows if A.V is A.U else (V @ A.V[1], *A.V[2:])
    return replace(A, D=(D, *A.D[2:]), U=rows, V=columns)


def on_common_tree(A: Telescope, B: Telescope) -> tuple[Telescope, Telescope] | None:
    """Return both on the coarser one's tree, if that is part of the other's."""
    height = abs(len(A.D) - len(B.D))
    fine, coarse = (A, B) if len(A.D) > len(B.D) else (B, A)
    sizes = fine.D[0].sizes(0)
    merged = np.add.reduceat(sizes, np.arange(0, len(sizes), 1 << height))
    if not np.array_equal(merged, coarse.D[0].sizes(0)):
        return None
    for _ in range(height):
        fine = merge_leaves(fine)
    return (fine, B) if len(A.D) > len(B.D) else (A, fine)


def _recompressed(A: Telescope, size: float) -> Telescope:
    """Drop what is mere rounding, in a result of operands of norm `size`."""
    cut = NOISE * max(size, A.scale)
    result = compress(A, cut, A.n)
    return replace(result, rounding=A.rounding + EPS * size + result.error - A.error)


def recognize_hermitian(A: Telescope, tol: float = 0.0) -> Telescope:
    """Return A's Hermitian part if that is A up to rounding or `tol`; otherwise A."""
    if A.hermitian:
        return A
    allowed = max(max(_SKEW, tol) * A.scale, 2 * A.rounding)
    leaf = A.D[0].block(0)
    # As a rule, one leaf settles it.
    if stacks.largest(leaf - stacks.adjoint(leaf)) > 2 * allowed:
        return A
    if (skew := asymmetry(A) / 2) > allowed:
        return A
    mean = hermitian_part(A)
    return replace(mean, error=mean.error + skew, rounding=mean.rounding + skew)


def hermitian_part(A: Telescope) -> Telescope:
    """Return (A + Aᴴ) / 2."""
    if A.V is A.U:
        D = tuple(level.each(stacks.hermitian_part) for level in A.D)
        return replace(A, D=D, hermitian=True)
    levels: list[tuple[Blocks, Blocks, Blocks]] = []
    maps: list = []
    for block, U, V in zip(A.D, A.U, A.V, strict=True):
        if maps:
            block, U, V = maps[0] @ block @ maps[1].H, maps[0] @ U, maps[1] @ V
        basis, maps = joint_basis(U, V)
        levels.append((block.each(stacks.hermitian_part), basis, basis))
    mean = replace(
        from_levels(levels, hermitian=True), error=A.error, rounding=A.rounding
    )
    return _recompressed(mean, A.scale)


def add(A: Telescope, B: Telescope) -> Telescope:
    """Return A + B, recompressed."""
    total = orthonormal_sum([A, B], A.hermitian and B.hermitian)
    total = replace(total, error=A.error + B.error, rounding=A.rounding + B.rounding)
    return recognize_hermitian(_recompressed(total, max(A.scale, B.scale)))


def inherited_errors(A: Telescope, B: Telescope) -> tuple[float, float]:
    """Return the `error` and `rounding` that A B inherits from its factors."""
    if not A.scale * B.scale < np.inf:
        raise ValueError(
            f"The product of matrices of norms {A.scale:.3g} and {B.scale:.3g} "
            "overflows. Scale them first."
        )
    return (
        A.error * B.scale + A.scale * B.error,
        A.rounding * B.scale + A.scale * B.rounding,
    )


def product(A: Telescope, B: Telescope) -> Telescope:
    """Return A B, recompressed.

    With A = D₁ + U₁ A' V₁ᴴ, B = D₂ + U₂ B' V₂ᴴ and G = V₁ᴴ U₂,

        A B = D₁ D₂ + [U₁, D₁ U₂] [[A' G B', A'], [B', 0]] [V₂, D₂ᴴ V₁]ᴴ,

    and the middle matrix unfolds in the same way on the next level. P and Q are the
    triangular factors of the two pairs of bases on the level below.
    """
    error, rounding = inherited_errors(A, B)
    levels: list[tuple[Blocks, Blocks, Blocks]] = []
    P: list = []
    Q: list = []
    for D1, U1, V1, D2, U2, V2 in zip(A.D, A.U, A.V, B.D, B.U, B.V, strict=True):
        if not levels:
            D, rows, columns = D1 @ D2, (U1, D1 @ U2), (V2, D2.H @ V1)
            G = (V1.H @ U2).paired()
        else:
            first, second = P[0] @ D1, D2 @ Q[0].H
            through = first @ G + P[1]
            D = through @ second + first @ Q[1].H
            rows = P[0] @ U1, through @ U2
            columns = Q[0] @ V2, ((G @ second).H + Q[1]) @ V1
            G = (V1.H @ G @ U2).paired()
        (U, P), (V, Q) = joint_basis(*rows), joint_basis(*columns)
        levels.append((D, U, V))
    result = replace(
        standardize(from_levels(levels, False)), error=error, rounding=rounding
    )
    return recognize_hermitian(_recompressed(result, A.scale * B.scale))


def constant_like(A: Telescope, constant: complex) -> Telescope:
    """Return the matrix on A's tree with `constant` in every entry."""
    levels: list[tuple[Blocks, Blocks, Blocks]] = []
    sizes = A.D[0].sizes(0)
    for level in A.D:
        value = 0.0 if levels else constant
        ranks = np.full(len(level), int(len(level) > 1))
        D = Blocks.from_flat(np.full(np.sum(sizes**2), value), sizes, sizes)
        if levels:
            D = D.each(lambda stack: stack + constant * (1 - np.eye(stack.shape[1])))
        U = Blocks.from_flat(np.ones(np.sum(sizes * ranks)), sizes, ranks)
        levels.append((D, U, U))
        sizes = pair_sums(ranks)
    hermitian = not constant.imag
    return orthonormal_sum([from_levels(levels, hermitian)], hermitian)
