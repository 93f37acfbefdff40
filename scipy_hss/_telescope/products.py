"""Products with vectors, and what they tell of a matrix."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .._kernels import dispatch, stacks
from .._kernels.stacks import EPS, Array
from .._runtime import tuning
from .._runtime.workers import allowed_threads, team, thread_map
from .blocks import Blocks, chunks
from .telescope import Telescope

Apply: TypeAlias = Callable[[Array], Array]


def _sum_of_products(terms: list[tuple[Blocks, Array]], flip: bool = False) -> Array:
    """Return the sum of matrices @ x over one or two terms; `flip` transposes them."""
    first, x = terms[0]
    out = np.empty((first.total(int(flip)), x.shape[1]), x.dtype)
    work = first.nbytes * x.shape[1]
    if work < tuning.THREADED_BYTES:
        for index, (matrices, x) in enumerate(terms):
            stacks.level_product(matrices.stacks, x, out, flip, add=index > 0)
        return out

    def run(nodes: slice) -> None:
        for index, (matrices, x) in enumerate(terms):
            before = matrices[: nodes.start]
            read = before.total(1 - flip)
            written = before.total(int(flip))
            part = matrices[nodes]
            source = x[read : read + part.total(1 - flip)]
            target = out[written : written + part.total(int(flip))]
            stacks.level_product(part.stacks, source, target, flip, add=index > 0)

    # The parts do not depend on the workers, nor therefore does the choice of a kernel.
    share = -(-len(first) // min(2 * (work // tuning.THREADED_BYTES), 64))
    list(thread_map(run, (slice(i, i + share) for i in range(0, len(first), share))))
    return out


def multiply(matrices: Blocks, x: Array) -> Array:
    """Return matrices @ x, for x of shape (columns, k)."""
    x = np.ascontiguousarray(x, dtype=np.result_type(matrices.dtype, x.dtype))
    return _sum_of_products([(matrices, x)])


def matmat(A: Telescope, x: Array, transpose: bool = False) -> Array:
    """Return A @ x or Aᵀ @ x, for x of shape (n, k). A need not be standard."""
    x = np.ascontiguousarray(x, dtype=np.result_type(A.dtype, x.dtype))
    if x.size == 0:
        return x.copy()
    if A.sparse is not None:
        return (A.sparse.T if transpose else A.sparse) @ x
    # A few large blocks are BLAS's work.
    if dispatch.is_one_vector(x) and len(A.D) > 2:
        useful = A.nbytes // tuning.MATVEC_BYTES
        threads = min(useful, allowed_threads()) if useful > 1 else 1
        parts = [[level.stacks for level in part] for part in (A.D, A.U, A.V)]
        return dispatch.matvec(parts[0], parts[1], parts[2], transpose, threads, x)
    # Conjugating the vectors in place of the bases leaves the matrix uncopied.
    with team() if A.nbytes * x.shape[1] >= tuning.THREADED_BYTES else nullcontext():
        inputs = [x if transpose else x.conj()]
        for basis in (A.U if transpose else A.V)[:-1]:
            inputs.append(_sum_of_products([(basis, inputs[-1])], flip=True))
        y = x[:0]
        for D, U, V in zip(A.D[::-1], A.U[::-1], A.V[::-1], strict=True):
            if transpose:
                below = _sum_of_products([(V, y.conj())]).conj()
                y = _sum_of_products([(D, inputs.pop())], flip=True)
                y += below
            else:
                y = _sum_of_products([(D, inputs.pop().conj()), (U, y)])
    return y


def adjoint_matmat(A: Telescope, x: Array) -> Array:
    """Return Aᴴ @ x."""
    if A.hermitian:
        return matmat(A, x)
    return matmat(A, x.conj(), transpose=True).conj()


def probes(n: int, count: int) -> Array:
    """Return Gaussian columns, the same on every call."""
    return stacks.gaussian(n, count)


def ritz_range(apply: Apply, n: int, steps: int) -> tuple[float, float]:
    """Return Lanczos's extreme Ritz values, which lie within the spectrum's hull."""
    q = probes(n, 1)
    q, previous = q / stacks.frobenius(q), np.zeros_like(q)
    alpha: list[float] = []
    beta = [0.0]
    for _ in range(steps):
        w = apply(q) - beta[-1] * previous
        alpha.append(float(np.einsum("ij,ij->", q.conj(), w).real))
        w -= alpha[-1] * q
        beta.append(stacks.frobenius(w))
        if not np.isfinite(beta[-1]):
            return -np.inf, np.inf
        if beta[-1] <= 8 * EPS * max(abs(alpha[-1]), beta[-2], stacks.TINY):
            break
        q, previous = w / beta[-1], q
    unit = max(*map(abs, alpha), *beta, stacks.TINY)
    ritz = eigvalsh_tridiagonal(np.array(alpha) / unit, np.array(beta[1:-1]) / unit)
    return unit * float(ritz[0]), unit * float(ritz[-1])


def operator_norm(apply: Apply, apply_adjoint: Apply, n: int, steps: int = 4) -> float:
    """Estimate an operator's 2-norm from below, with 2·steps + 1 products."""
    x = probes(n, 1)
    unit = stacks.frobenius(apply(x)) / stacks.frobenius(x)
    if not stacks.TINY < unit < np.inf:
        return unit
    _, top = ritz_range(lambda x: apply_adjoint(apply(x) / unit) / unit, n, steps)
    return unit * float(np.sqrt(max(top, 1.0)))


def array_norm(a: Array) -> float:
    """Estimate the 2-norm of a square array from below."""
    if len(a) <= tuning.SMALL_SVD and np.isfinite(a).all():
        return float(np.linalg.norm(a, 2))
    return operator_norm(a.dot, lambda x: (x.conj().T @ a).conj().T, len(a))


def norm_estimate(A: Telescope, steps: int = 4) -> float:
    """Estimate ‖A‖₂ from below."""
    if len(A.D) == 1 and A.n <= tuning.SMALL_SVD:
        return array_norm(A.D[0].block(0))
    if A.hermitian:
        return max(map(abs, ritz_range(partial(matmat, A), A.n, 2 * steps)))
    return operator_norm(partial(matmat, A), partial(adjoint_matmat, A), A.n, steps)


def asymmetry(A: Telescope, steps: int = 3) -> float:
    """Estimate ‖A − Aᴴ‖₂ from below."""

    def skew(x: Array) -> Array:
        return matmat(A, x) - adjoint_matmat(A, x)

    return operator_norm(skew, lambda x: -skew(x), A.n, steps)


def frobenius_norm(A: Telescope) -> float:
    """Return the Frobenius norm, to which the levels contribute orthogonally."""
    if A.sparse is not None:
        return stacks.frobenius(A.sparse.data)
    norms = [stacks.frobenius(piece) for D in A.D for (piece,) in chunks(D)]
    return stacks.frobenius(np.array(norms))
