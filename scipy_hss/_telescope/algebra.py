"""Sums and products of decompositions on one tree."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import EPS, Array
from . import budget
from .accuracy import Accuracy, of_factors
from .bases import joint_basis, orthonormal_sum, rebased
from .blocks import Blocks, blockwise
from .compress import compress
from .multiplication import multiply
from .products import asymmetry
from .scaling import negligible
from .telescope import Level, Telescope, from_levels

T = TypeVar("T")


def check_multiple(factor: complex, scale: float) -> None:
    """Refuse a multiple that overflows."""
    if not abs(factor) * scale < np.inf:
        raise ValueError(
            f"The product of {factor} and a matrix of norm {scale:.3g} is not finite."
        )


def scaled(A: Telescope, factor: complex) -> Telescope:
    """Return factor · A. The bases are shared with A."""
    check_multiple(factor, A.scale)
    real = not factor.imag
    hermitian = A.hermitian and (real or not A.scale)
    result = replace(
        A.times(factor), hermitian=hermitian, accuracy=A.accuracy * abs(factor)
    )
    return result if real or A.hermitian else recognize_hermitian(result)


def with_diagonal_added(A: Telescope, d: Array) -> Telescope:
    """Return A + diag(d). All but the leaves' diagonal blocks is shared with A."""
    hermitian = A.hermitian and not d.imag.any()
    result = replace(A.plus_diagonal(d), hermitian=hermitian, accuracy=A.accuracy)
    return result if A.hermitian or not d.imag.any() else recognize_hermitian(result)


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
    if not (A.tree.contains(B.tree) or B.tree.contains(A.tree)):
        return None
    A, B = on_coarsest_tree([A, B])
    return A, B


def on_coarsest_tree(terms: Sequence[Telescope]) -> list[Telescope]:
    """Do the same for any number, whose trees are known to be parts of one."""
    depth, merged = min(len(A.D) for A in terms), []
    for A in terms:
        while len(A.D) > depth:
            A = merge_leaves(A)
        merged.append(A)
    return merged


def _recompressed(A: Telescope, size: float) -> tuple[Telescope, float]:
    """Drop what is mere rounding in blocks of norm `size`. Also return the roundoff."""
    result, lost = compress(A, budget.RANK_FLOOR * size, A.n, "recompression")
    return result, lost + EPS * size


def finished(
    A: Telescope, inherited: Accuracy, roundoff: float, size: float
) -> Telescope:
    """Give a sum or product of operands of norm `size` its errors and its symmetry."""
    A = replace(A, accuracy=inherited.after_arithmetic(roundoff, size))
    slack = 2 * (inherited.roundoff + roundoff)
    return recognize_hermitian(A, negligible.skew_from_roundoff(A, slack))


def recognize_hermitian(A: Telescope, allowed: float = 0.0) -> Telescope:
    """Return A's Hermitian part if that is A up to rounding or `allowed`; else A."""
    if A.hermitian:
        return A
    if (skew := negligible.skew_to_drop(A, allowed)) == np.inf:
        return A
    mean = hermitian_part(A)
    return replace(mean, accuracy=mean.accuracy + Accuracy.measured(skew, A.scale))


def not_hermitian(A: Telescope, name: str, advice: str = "") -> ValueError:
    """Return the refusal of a matrix for what `name` stands for."""
    skew, size = asymmetry(A), A.off_diagonal_scale
    return ValueError(
        f"{name} needs a Hermitian matrix, but this one is not Hermitian: "
        f"‖A − Aᴴ‖ is about {skew:.3g}, beside {size:.3g} for A without its diagonal. "
        f"If that is noise, use (A + A.H) / 2.{advice}"
    )


def without_slight_skew(A: Telescope) -> Telescope:
    """Return a matrix that is Hermitian up to its noise as exactly so; else A."""
    return A if A.hermitian else recognize_hermitian(A, negligible.slight_skew(A))


def as_hermitian(A: Telescope, name: str) -> Telescope:
    """Do the same, but refuse any other matrix."""
    if not (H := without_slight_skew(A)).hermitian:
        raise not_hermitian(A, name)
    return H


def hermitian_part(A: Telescope) -> Telescope:
    """Return (A + Aᴴ) / 2."""
    if A.hermitian:
        return A
    if A.V is A.U:
        return A.with_hermitian_blocks()
    levels: list[tuple[Blocks, Blocks, Blocks]] = []
    maps: list = []
    for block, U, V in zip(A.D, A.U, A.V, strict=True):
        if maps:
            block, U, V = rebased((block, U, V), *maps)
        basis, maps = joint_basis(U, V)
        levels.append((block.hermitian_part(), basis, basis))
    mean, lost = _recompressed(from_levels(levels, True), A.off_diagonal_scale)
    return replace(mean, accuracy=A.accuracy + Accuracy.measured(lost, A.scale))


def real_if_exact(A: Telescope) -> Telescope:
    """Return a Hermitian matrix with real blocks, if no block has an imaginary part."""
    real = A.dtype.kind == "c" and all(part.is_real() for part in A.parts())
    return A.with_real_blocks() if real else A


def real_part(A: Telescope) -> Telescope:
    """Return the real part of every entry, at up to twice the rank."""

    def real_basis(U: Blocks) -> tuple[Blocks, Blocks]:
        Q, (first, second) = joint_basis(U.real(), U.times(-1j).real())
        return Q, first + second.times(1j)

    levels: list[Level] = []
    maps: tuple[Blocks, ...] = ()
    for D, U, V in A.levels:
        if maps:
            D, U, V = rebased((D, U, V), *maps)
        rows, left = real_basis(U)
        columns, right = (rows, left) if A.V is A.U else real_basis(V)
        maps = left, right
        levels.append((D.real(), rows, columns))
    return replace(from_levels(levels, A.hermitian), accuracy=A.accuracy)


def sum_size(A: Telescope, B: Telescope) -> float:
    """Return the larger norm, to which a sum's roundoff is relative."""
    if not A.scale + B.scale < np.inf:
        raise ValueError(
            f"The sum of matrices of norms {A.scale:.3g} and {B.scale:.3g} overflows. "
            "Scale them first."
        )
    return max(A.scale, B.scale)


def add(A: Telescope, B: Telescope) -> Telescope:
    """Return A + B, recompressed."""
    size = sum_size(A, B)
    # Diagonals add entry by entry, so that a penalty cannot swamp other entries.
    total, roundoff = _recompressed(
        orthonormal_sum([A, B], A.hermitian and B.hermitian, standard=True),
        max(A.off_diagonal_scale, B.off_diagonal_scale),
    )
    inherited = A.accuracy + B.accuracy + Accuracy(total=EPS * size)
    return finished(total, inherited, roundoff, size)


def product_size(A: Telescope, B: Telescope) -> float:
    """Return the product of the norms, to which a product's roundoff is relative."""
    if not A.scale * B.scale < np.inf:
        raise ValueError(
            f"The product of matrices of norms {A.scale:.3g} and {B.scale:.3g} "
            "overflows. Scale them first."
        )
    return A.scale * B.scale


def product(A: Telescope, B: Telescope) -> Telescope:
    """Return A B, recompressed."""
    size = product_size(A, B)
    result, lost = multiply(A, B, size, 0.0, A.n, "recompression")
    inherited = of_factors(A.accuracy, A.scale, B.accuracy, B.scale, result.scale)
    return finished(result, inherited, lost + EPS * max(size, result.scale), size)


def by_squaring(A: T, exponent: int, times: Callable[[T, T], T]) -> T:
    """Return a power of at least 1, with any kind of product."""
    if exponent == 1:
        return A
    root = by_squaring(A, exponent // 2, times)
    square = times(root, root)
    return times(square, A) if exponent % 2 else square


def low_rank_like(
    A: Telescope, u: Array, weight: complex, v: Array | None = None
) -> Telescope:
    """Return weight · u vᴴ on A's tree, for u and v (or else u) of shape (n, k)."""
    U = A.D[0].rows_of(u)
    V = U if v is None else A.D[0].rows_of(v)
    D, levels = blockwise(lambda U, V: weight * U @ stacks.adjoint(V), U, V), []
    for count in map(len, A.D[1:]):
        levels.append((D, U, V))
        # A parent's basis stacks those of its children, and its block links them.
        pairs = len(D) - count
        parents, eye = [(pairs, 2), (count - pairs, 1)], np.eye(u.shape[1])
        U = V = Blocks(np.kron(np.ones((k, size, 1)), eye) for k, size in parents)
        D = Blocks(np.kron(weight - weight * stacks.identity(*p), eye) for p in parents)
    root = U.each(lambda stack: stack[:, :, :0])
    hermitian = v is None and not weight.imag
    whole = from_levels([*levels, (D, root, root)], hermitian)
    return orthonormal_sum([whole], hermitian, standard=True)
