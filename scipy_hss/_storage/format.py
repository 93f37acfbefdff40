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


def _inconsistent(what: str) -> NoReturn:
    raise ValueError(f"The file is inconsistent: {what}. Save the matrix again.")


def _field(arrays: Mapping[str, Array], name: str, kinds: str, *shapes: tuple) -> Array:
    """Return an entry of one of the given kinds and shapes; None is any length."""
    if name not in arrays:
        _inconsistent(f"the entry {name!r} is missing")
    array = arrays[name]
    fits = any(
        array.ndim == len(shape)
        and all(
            want in (None, got) for want, got in zip(shape, array.shape, strict=True)
        )
        for shape in shapes
    )
    if array.dtype.kind not in kinds or not fits:
        _inconsistent(f"{name!r} has shape {array.shape} and dtype {array.dtype}")
    if name not in ("errors", "spectrum", "method") and not np.isfinite(array).all():
        _inconsistent(f"{name!r} holds NaN or inf")
    widest = {"i": np.int64, "f": np.float64, "c": np.complex128}
    return array.astype(widest.get(array.dtype.kind, array.dtype), copy=False)


def _levels(
    flat: Array, name: str, shapes: list[tuple[Array, Array]]
) -> tuple[Blocks, ...]:
    sizes = [int(np.sum(rows * columns)) for rows, columns in shapes]
    if sum(sizes) != len(flat):
        _inconsistent(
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
                _inconsistent("a basis is not orthonormal")
    for children, parents in zip(A.U, A.D[1:], strict=False):
        for first, D in chunks(children.siblings()[0], parents):
            r = first.shape[2]
            if D[:, :r, :r].any() or D[:, r:, r:].any():
                _inconsistent(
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
        _inconsistent("the matrix is marked as Hermitian, but is not")
    if A.band is not None:
        x = probes(A.n, 1)
        if stacks.largest(A.band.tosparse() @ x - matmat(A, x)) > slack:
            _inconsistent("'band' is not the band of the matrix")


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
    n = int(_field(arrays, "shape", "i", (2,))[0])
    band = _field(arrays, "band", "fc", (0,), (None, n))
    upper = max(len(band) - 1, 0)
    if band.size:
        band = np.vstack([Band(band, 0).adjoint().entries[:-1], band])
    total, running, estimate = _field(arrays, "errors", "f", (3,))
    # Only an error that a single call measured is a perturbation.
    measured = not running and _field(arrays, "degree", "i", ()) != 1
    errors = total, total * measured, 0.0, min(estimate, 1.0) * measured, 0.0, estimate
    changes = {"band": band, "upper": upper, "errors": errors}
    changes |= {"keep_tree": False, "method": "", "scaling": np.zeros(0)}
    return {**arrays, **{name: np.asarray(value) for name, value in changes.items()}}


def _accuracy(arrays: Mapping[str, Array]) -> Accuracy:
    if not np.all((errors := _field(arrays, "errors", "f", (6,))) >= 0):
        _inconsistent("'errors' are negative or NaN")
    return Accuracy(*errors[:-1].tolist())


def _sparse(arrays: Mapping[str, Array]) -> Ordered:
    pointers, indices = (_field(arrays, x, "i", (None,)) for x in ("indptr", "indices"))
    data, n = _field(arrays, "data", "fc", indices.shape), len(pointers) - 1
    if n < 1 or _field(arrays, "shape", "i", (2,)).tolist() != [n, n]:
        _inconsistent("'indptr' does not fit 'shape'")
    is_ordered = (
        not pointers[0] and pointers[-1] == len(data) and np.diff(pointers).min() >= 0
    )
    if not (is_ordered and np.all((indices >= 0) & (indices < n))):
        _inconsistent("'indptr' or 'indices' point outside the matrix")
    if not (a := sp.csr_array((data, indices, pointers), (n, n))).has_canonical_format:
        _inconsistent("'indices' are out of order")
    A = waiting(a, int(_field(arrays, "max_rank", "i", ())))
    if (hermitian := bool(_field(arrays, "hermitian", "b", ()))) and not A.hermitian:
        _inconsistent("the matrix is marked as Hermitian, but is not")
    return Ordered(replace(A, hermitian=hermitian, accuracy=_accuracy(arrays)))


def _on_a_tree(arrays: Mapping[str, Array]) -> Ordered:
    sizes, ranks = (
        _field(arrays, name, "i", (None,)) for name in ("leaf_sizes", "ranks")
    )
    if max(sizes.max(initial=0), ranks.max(initial=0)) > np.size(arrays.get("D", 0)):
        _inconsistent("a leaf or a rank is larger than 'D' can hold")
    tree = Tree(sizes)
    n, counts = tree.n, tree.counts
    if (
        n < 1
        or sizes.min() < 1
        or _field(arrays, "shape", "i", (2,)).tolist() != [n, n]
    ):
        _inconsistent("'leaf_sizes' do not add up to 'shape'")
    if len(ranks) != sum(counts) or ranks.min() < 0 or ranks[-1]:
        _inconsistent("'ranks' do not fit the tree")
    shapes = []
    for level in np.split(ranks, np.cumsum(counts)[:-1]):
        if np.any(level > sizes):
            _inconsistent("a rank exceeds the size of its node")
        shapes.append((sizes, level))
        sizes = Tree.parent_sizes(level)

    D, U, V = (_field(arrays, name, "fc", (None,)) for name in "DUV")
    rows = _levels(U, "U", shapes)
    order = _field(arrays, "order", "i", (0,), (n,))
    if not np.array_equal(np.sort(order), np.arange(len(order))):
        _inconsistent("'order' is not a permutation")
    band = _field(arrays, "band", "fc", (0,), (None, n))
    upper = int(_field(arrays, "upper", "i", ()))
    if not 0 <= upper < max(len(band), 1):
        _inconsistent("'upper' does not fit 'band'")
    factors = _field(arrays, "scaling", "f", (0,), (2, n))
    if np.any(np.frexp(factors)[0] != 0.5):
        _inconsistent("'scaling' does not hold powers of two")
    A = Telescope(
        _levels(D, "D", [(size, size) for size, _ in shapes]),
        rows,
        _levels(V, "V", shapes) if len(V) else rows,
        bool(_field(arrays, "hermitian", "b", ())),
        _accuracy(arrays),
        Band(band, upper) if band.size else None,
    )
    _check_structure(A)
    A = _scattered_again(A)
    keep_tree = bool(_field(arrays, "keep_tree", "b", ()))
    scaling = Scaling(*factors) if factors.size else None
    return Ordered(A, order if len(order) else None, keep_tree, scaling)


def from_arrays(arrays: Mapping[str, Array]) -> tuple[Ordered, Info]:
    """Check the arrays, and return the matrix that they describe."""
    if str(arrays.get("format")) != NAME:
        raise ValueError(
            f"The file was not written by scipy_hss.save_npz: its 'format' entry is "
            f"missing or is not {NAME!r}."
        )
    version = int(_field(arrays, "version", "i", ()))
    if version > VERSION:
        raise ValueError(
            f"The file has format version {version}, which is newer than this release "
            f"of scipy_hss can read (version {VERSION}). Upgrade scipy_hss."
        )
    if version < 1:
        _inconsistent(f"there is no format version {version}")

    arrays = _from_version_1(arrays) if version == 1 else arrays
    matrix = _sparse(arrays) if "indptr" in arrays else _on_a_tree(arrays)
    degree = int(_field(arrays, "degree", "i", ()))
    info = Info(
        error_estimate=float(arrays["errors"][-1]),
        spectrum=tuple(_field(arrays, "spectrum", "f", (0,), (2,)).tolist()) or None,
        degree=None if degree < 0 else degree,
        method=str(_field(arrays, "method", "U", ())) or None,
    )
    return matrix, info
