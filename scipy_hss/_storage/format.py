"""The versioned arrays that files and pickles hold; see docs/sphinx/format.rst."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from .._construct.sparse import plan_of, waiting
from .._kernels import stacks
from .._kernels.completion import selected_rows
from .._kernels.stacks import Array
from .._telescope.accuracy import Accuracy
from .._telescope.band import Band
from .._telescope.blocks import Blocks, chunks
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from .._telescope.products import matmat, probes
from .._telescope.scaling import Scaling
from .._telescope.scattered import Scattered, is_worth_scattering
from .._telescope.telescope import Telescope
from .._telescope.tree import Tree

NAME, VERSION = "scipy_hss", 3
# A file is corrupt if orthonormality or symmetry is off by this, far above rounding.
_SLACK = 1e-10


def _tree_fields(matrix: Ordered) -> dict[str, Any]:
    A, scaling = matrix.core, matrix.scaling

    def flat(levels: tuple[Blocks, ...]) -> Array:
        return np.concatenate(
            [s.reshape(-1) for level in levels for s in level[:].stacks]
        )

    return {
        "leaf_sizes": A.D[0].sizes(0),
        "ranks": np.concatenate([U.sizes(1) for U in A.U]),
        "D": flat(A.D),
        "U": flat(A.U),
        # Empty arrays stand for what is absent, so that a lost entry is noticed.
        "V": np.zeros(0) if A.V is A.U else flat(A.V),
        "order": np.zeros(0, int) if matrix.order is None else matrix.order,
        "keep_tree": matrix.keep_tree,
        "scaling": np.stack([scaling.rows, scaling.columns])
        if scaling
        else np.zeros(0),
        "band": A.band.entries if A.band else np.zeros(0),
        "upper": A.band.upper if A.band else 0,
    }


def _sparse_fields(A: Telescope) -> dict[str, Any]:
    a, max_rank = sp.csr_array(A.sparse), plan_of(A).options.max_rank
    return {
        "indptr": a.indptr,
        "indices": a.indices,
        "data": a.data,
        "max_rank": min(max_rank, A.n),
    }


def to_arrays(matrix: Ordered, info: Info) -> dict[str, Array]:
    """Return the arrays that describe a matrix."""
    A = matrix.core
    fields = {
        "format": NAME,
        "version": VERSION,
        "shape": (A.n, A.n),
        "hermitian": A.hermitian,
        **(_sparse_fields(A) if A.waits else _tree_fields(matrix)),
        "errors": np.array([*astuple(A.accuracy), info.error_estimate], float),
        "spectrum": np.array(info.spectrum or (), float),
        "method": info.method or "",
        "degree": -1 if info.degree is None else info.degree,
    }
    return {name: np.asarray(value) for name, value in fields.items()}


def inconsistent(what: str) -> NoReturn:
    raise ValueError(f"The file is inconsistent: {what}. Save the matrix again.")


def field(arrays: Mapping[str, Array], name: str, kinds: str, *shapes: tuple) -> Array:
    """Return an entry of one of the given kinds and shapes; None is any length."""
    if name not in arrays:
        inconsistent(f"the entry {name!r} is missing")
    array = arrays[name]
    fits = any(
        array.ndim == len(shape)
        and all(
            want in (None, got) for want, got in zip(shape, array.shape, strict=True)
        )
        for shape in shapes
    )
    if array.dtype.kind not in kinds or not fits:
        inconsistent(f"{name!r} has shape {array.shape} and dtype {array.dtype}")
    if name not in ("errors", "spectrum", "method") and not np.isfinite(array).all():
        inconsistent(f"{name!r} holds NaN or inf")
    widest = {"i": np.int64, "f": np.float64, "c": np.complex128}
    return array.astype(widest.get(array.dtype.kind, array.dtype), copy=False)


def _levels(
    flat: Array, name: str, shapes: list[tuple[Array, Array]]
) -> tuple[Blocks, ...]:
    sizes = [int(np.sum(rows * columns)) for rows, columns in shapes]
    if sum(sizes) != len(flat):
        inconsistent(
            f"{name!r} has {len(flat)} entries, but the tree needs {sum(sizes)}"
        )
    parts = np.split(flat, np.cumsum(sizes)[:-1])
    return tuple(
        Blocks.from_flat(p, *shape) for p, shape in zip(parts, shapes, strict=True)
    )


def _check_structure(A: Telescope) -> None:
    """Check what the algorithms take for granted."""
    for bases in A.U + (() if A.V is A.U else A.V):
        for (U,) in chunks(bases):
            if not stacks.largest(stacks.adjoint(U) @ U - np.eye(U.shape[2])) <= _SLACK:
                inconsistent("a basis is not orthonormal")
    for children, parents in zip(A.U, A.D[1:], strict=False):
        for first, D in chunks(children.siblings()[0], parents):
            r = first.shape[2]
            if D[:, :r, :r].any() or D[:, r:, r:].any():
                inconsistent(
                    "a block of D above the leaves has a nonzero diagonal block"
                )
    slack = _SLACK * A.scale + A.accuracy.total
    if A.hermitian and (
        A.V is not A.U
        or any(
            stacks.largest(D - stacks.adjoint(D)) > slack
            for L in A.D
            for (D,) in chunks(L)
        )
    ):
        inconsistent("the matrix is marked as Hermitian, but is not")
    if A.band is not None:
        x = probes(A.n, 1)
        if stacks.largest(A.band.tosparse() @ x - matmat(A, x)) > slack:
            inconsistent("'band' is not the band of the matrix")


def _scattered_again(A: Telescope) -> Telescope:
    """Hold a sparse matrix as its constructor does."""
    bases = (stack for U in A.U for stack in U.stacks if stack.size)
    if A.band or A.V is not A.U or any(selected_rows(U) is None for U in bases):
        return A
    nonzeros = sum(np.count_nonzero(stack) for D in A.D for stack in D.stacks)
    if not is_worth_scattering(A.rank, int(nonzeros), np.sum(A.tree.leaf_sizes**2.0)):
        return A
    U = tuple(Scattered.of(level.each(np.real)) for level in A.U)
    return replace(A, D=tuple(map(Scattered.of, A.D)), U=U, V=U)


def _from_version_1(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Add what version 2 has more, and convert the band and the errors."""
    n = int(field(arrays, "shape", "i", (2,))[0])
    band = field(arrays, "band", "fc", (0,), (None, n))
    upper = max(len(band) - 1, 0)
    if band.size:
        band = np.vstack([Band(band, 0).adjoint().entries[:-1], band])
    total, running, estimate = field(arrays, "errors", "f", (3,))
    # Only an error that a single call measured is a perturbation.
    measured = not running and field(arrays, "degree", "i", ()) != 1
    errors = total, total * measured, 0.0, min(estimate, 1.0) * measured, 0.0, estimate
    changes = {"band": band, "upper": upper, "errors": errors}
    changes |= {"keep_tree": False, "method": "", "scaling": np.zeros(0)}
    return {**arrays, **{name: np.asarray(value) for name, value in changes.items()}}


def _accuracy(arrays: Mapping[str, Array]) -> Accuracy:
    if not np.all((errors := field(arrays, "errors", "f", (6,))) >= 0):
        inconsistent("'errors' are negative or NaN")
    return Accuracy(*errors[:-1].tolist())


def _sparse(arrays: Mapping[str, Array]) -> Ordered:
    pointers, indices = (field(arrays, x, "i", (None,)) for x in ("indptr", "indices"))
    data, n = field(arrays, "data", "fc", indices.shape), len(pointers) - 1
    if n < 1 or field(arrays, "shape", "i", (2,)).tolist() != [n, n]:
        inconsistent("'indptr' does not fit 'shape'")
    is_ordered = (
        not pointers[0] and pointers[-1] == len(data) and np.diff(pointers).min() >= 0
    )
    if not (is_ordered and np.all((indices >= 0) & (indices < n))):
        inconsistent("'indptr' or 'indices' point outside the matrix")
    if not (a := sp.csr_array((data, indices, pointers), (n, n))).has_canonical_format:
        inconsistent("'indices' are out of order")
    A = waiting(a, int(field(arrays, "max_rank", "i", ())))
    if (hermitian := bool(field(arrays, "hermitian", "b", ()))) and not A.hermitian:
        inconsistent("the matrix is marked as Hermitian, but is not")
    return Ordered(replace(A, hermitian=hermitian, accuracy=_accuracy(arrays)))


def _on_a_tree(arrays: Mapping[str, Array], least: int) -> Ordered:
    sizes, ranks = (
        field(arrays, name, "i", (None,)) for name in ("leaf_sizes", "ranks")
    )
    if max(sizes.max(initial=0), ranks.max(initial=0)) > np.size(arrays.get("D", 0)):
        inconsistent("a leaf or a rank is larger than 'D' can hold")
    tree = Tree(sizes)
    n, counts = tree.n, tree.counts
    if (
        not len(sizes)
        or sizes.min() < least
        or field(arrays, "shape", "i", (2,)).tolist() != [n, n]
    ):
        inconsistent("'leaf_sizes' do not add up to 'shape'")
    if len(ranks) != sum(counts) or ranks.min() < 0 or ranks[-1]:
        inconsistent("'ranks' do not fit the tree")
    shapes = []
    for level in np.split(ranks, np.cumsum(counts)[:-1]):
        if np.any(level > sizes):
            inconsistent("a rank exceeds the size of its node")
        shapes.append((sizes, level))
        sizes = Tree.parent_sizes(level)

    D, U, V = (field(arrays, name, "fc", (None,)) for name in "DUV")
    rows = _levels(U, "U", shapes)
    order = field(arrays, "order", "i", (0,), (n,))
    if not np.array_equal(np.sort(order), np.arange(len(order))):
        inconsistent("'order' is not a permutation")
    band = field(arrays, "band", "fc", (0,), (None, n))
    upper = int(field(arrays, "upper", "i", ()))
    if not 0 <= upper < max(len(band), 1):
        inconsistent("'upper' does not fit 'band'")
    factors = field(arrays, "scaling", "f", (0,), (2, n))
    if np.any(np.frexp(factors)[0] != 0.5):
        inconsistent("'scaling' does not hold powers of two")
    A = Telescope(
        _levels(D, "D", [(size, size) for size, _ in shapes]),
        rows,
        _levels(V, "V", shapes) if len(V) else rows,
        bool(field(arrays, "hermitian", "b", ())),
        _accuracy(arrays),
        Band(band, upper) if band.size else None,
    )
    _check_structure(A)
    A = _scattered_again(A)
    keep_tree = bool(field(arrays, "keep_tree", "b", ()))
    scaling = Scaling(*factors) if factors.size else None
    return Ordered(A, order if len(order) else None, keep_tree, scaling)


def version_of(arrays: Mapping[str, Array], name: str, newest: int, writer: str) -> int:
    """Return the version of a format that this release can read."""
    if str(arrays.get("format")) != name:
        raise ValueError(
            f"The file was not written by {writer}: its 'format' entry is missing or "
            f"is not {name!r}."
        )
    version = int(field(arrays, "version", "i", ()))
    if version > newest:
        raise ValueError(
            f"The file has format version {version}, which is newer than this release "
            f"of scipy_hss can read (version {newest}). Upgrade scipy_hss."
        )
    if version < 1:
        inconsistent(f"there is no format version {version}")
    return version


def from_arrays(arrays: Mapping[str, Array], least: int = 1) -> tuple[Ordered, Info]:
    """Check the arrays, and return their matrix, whose leaves have `least` rows."""
    version = version_of(arrays, NAME, VERSION, "scipy_hss.save_npz")
    arrays = _from_version_1(arrays) if version == 1 else arrays
    matrix = _sparse(arrays) if "indptr" in arrays else _on_a_tree(arrays, least)
    degree = int(field(arrays, "degree", "i", ()))
    info = Info(
        error_estimate=float(arrays["errors"][-1]),
        spectrum=tuple(field(arrays, "spectrum", "f", (0,), (2,)).tolist()) or None,
        degree=None if degree < 0 else degree,
        method=str(field(arrays, "method", "U", ())) or None,
    )
    return matrix, info
