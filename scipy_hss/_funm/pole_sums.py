"""Sums of shifted inverses: as entries, or as products with vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._construct.conversion import as_sparse
from .._construct.linear_map import Operator
from .._kernels.stacks import Array, frobenius
from .._kernels.supernodal import rows_of
from .._linalg.selected import inverse_entries, solution_errors
from .._linalg.solver import Solver
from .._linalg.source import source_of
from .._runtime import tuning
from .._runtime.limits import check_memory, usable_memory
from .._runtime.progress import progress_bar
from .._runtime.workers import allowed_threads, has_executor, task_map, team, thread_map
from .pair import Pair
from .problem import Problem, Wanted


class PoleSum(NamedTuple):
    """Functions c + s·A + ∑ (α Z + β Zᴴ) M, with Z = (A − zM)⁻¹ for each of `shifts`.

    All other fields have a last axis for the functions. With an M, s is zero. Where A
    is not Hermitian, so is β.
    """

    constant: Array
    slope: Array
    shifts: list[complex]
    alpha: Array
    beta: Array

    @property
    def degree(self) -> int:
        """The number of poles, with their conjugates."""
        return sum(2 if z.imag else 1 for z in self.shifts)

    @property
    def weights(self) -> Array:
        """What an error in each Z does to the sums."""
        return np.hypot(np.abs(self.alpha), np.abs(self.beta)) * np.sqrt(2)


def _factor_bytes(pair: Pair, shifts: list[complex]) -> float:
    """Return the memory that all these shifts' factors take together."""
    kinds = {bool(z.imag): z for z in shifts}
    sizes = {
        k: source_of(pair.shifted(z).core).factor_bytes() for k, z in kinds.items()
    }
    return sum(sizes[bool(z.imag)] for z in shifts)


def _each_pole(
    task: Callable[[int], Any], pair: Pair, shifts: list[complex], mapping: Callable
) -> Any:
    """Yield the results for all shifts; side by side, if there is room for that."""
    each = _factor_bytes(pair, shifts[:1])  # This also finds the order that all share.
    fits = tuning.POLE_MEMORY * each * allowed_threads() < usable_memory()
    # A single pole, or one whose factors fill the memory, shares out its subtrees.
    together = has_executor() or (fits and len(shifts) > 1)
    with progress_bar("shifted inverses", len(shifts), "poles") as advance:
        for result in (mapping if together else map)(task, range(len(shifts))):
            yield result
            advance(1)


@dataclass(frozen=True)
class _Reader:
    """Takes what is wanted from a matrix's entries on a symmetric pattern."""

    wanted: Wanted
    pattern: sp.csr_array
    mass: sp.csr_array | None

    @classmethod
    def of(cls, problem: Problem, pair: Pair) -> "_Reader":
        mass = as_sparse(pair.M) if pair.M else None
        known = problem.pattern if mass is None else mass
        eye = sp.eye_array(problem.A.n, format="csr")
        return cls(problem.wanted, eye if known is None else known, mass)

    @property
    def places(self) -> tuple[Array, Array]:
        return rows_of(self.pattern), self.pattern.indices

    def __call__(self, values: Array) -> Array:
        """Return it for the matrix Z that has these values, and for Zᴴ."""
        parts = self.pattern.indices, self.pattern.indptr
        Z = sp.csr_array((values, *parts), self.pattern.shape)
        both = Z, Z.conj().T.tocsr()
        if self.wanted is Wanted.PATTERN:
            return np.array([X.data for X in both])
        mass = self.mass
        found = [
            X.diagonal() if mass is None else (X * mass.conj()).sum(axis=1)
            for X in both
        ]
        return np.sum(found, axis=1) if self.wanted is Wanted.TRACE else np.array(found)


def _entries_at(
    pair: Pair, shifts: list[complex], read: _Reader, allowed: Array, k: int
) -> tuple[Array, float]:
    values, error = inverse_entries(
        pair.shifted(shifts[k]), *read.places, allowed[k], pair.mass
    )
    return read(values), error


def entries(
    problem: Problem, pair: Pair, sums: PoleSum, allowed: Array
) -> tuple[list[Any], Array]:
    """Return what is wanted of each function, and each Z M's error.

    Factors that pivot take over from those that err by more than is `allowed`.
    """
    read = _Reader.of(problem, pair)
    rows, columns = read.places
    plain = _Reader(read.wanted, read.pattern, None)
    total = np.multiply.outer(sums.constant + 0j, plain(1.0 * (rows == columns))[0])
    if sums.slope.any():
        own = (
            pair.A.pointwise(rows, columns)
            if problem.pattern is not None
            else pair.A.diagonal()
        )
        total += np.multiply.outer(sums.slope, plain(own)[0])
    task, errors = partial(_entries_at, pair, sums.shifts, read, allowed), []
    found = _each_pole(task, pair, sums.shifts, partial(task_map, is_large=True))
    for k, (both, error) in enumerate(found):
        total += np.column_stack([sums.alpha[k], sums.beta[k]]) @ both
        errors.append(error)
    return list(total), np.array(errors)


def _factored(pair: Pair, shift: complex) -> tuple[Callable[..., Array], float]:
    """Return a function that applies Z or Zᴴ, and the error of a row of Z M."""
    matrix = pair.shifted(shift)
    solver = Solver(matrix.core)
    solver.require_nonsingular()
    # The shifted matrix itself need not be kept.
    solve = partial(matrix.with_core(pair.A.core).solve_either, solver.apply_inverse)
    error = frobenius(solution_errors(matrix, solve, pair.mass))
    return solve, error / matrix.core.n**0.5


def _product(
    pair: Pair,
    sums: PoleSum,
    solves: list,
    index: int,
    is_real: bool,
    adjoint: bool,
    x: Array,
) -> Array:
    """Return one function's product with x. It `is_real` if its matrix is."""
    c, s, alpha, beta = (v[..., index] for v in (*sums[:2], *sums[3:]))
    if adjoint:
        c, s, alpha, beta = c.conj(), s.conj(), beta.conj(), alpha.conj()
    b = x if adjoint else pair.mass(x)
    is_conjugate = pair.is_real and np.isrealobj(b)

    def term(k: int) -> Array:
        if not (alpha[k] and beta[k]):
            return (alpha[k] + beta[k]) * solves[k](b, not alpha[k])
        y = solves[k](b)
        if not sums.shifts[k].imag:
            return (alpha[k] + beta[k]) * y
        mirrored = y.conj() if is_conjugate else solves[k](b, True)
        return alpha[k] * y + beta[k] * mirrored

    with team():  # LAPACK's band solvers must not be given an empty block.
        terms = thread_map(term, range(len(solves) if x.size else 0))
        y = sum(terms, np.zeros(x.shape, complex))
    y = (pair.mass(y) if adjoint else y) + c * x + (s * pair.A.apply(x) if s else 0)
    return y.real.copy() if is_real and np.isrealobj(x) else y


def operators(
    pair: Pair, sums: PoleSum, is_real: Array
) -> tuple[list[Operator], Array]:
    """Return each function as an operator, and each Z M's error."""
    check_memory(
        _factor_bytes(pair, sums.shifts),
        f"The factors for {len(sums.shifts)} poles",
        "Loosen tol, which takes fewer.",
    )
    found = list(
        _each_pole(
            lambda k: _factored(pair, sums.shifts[k]), pair, sums.shifts, thread_map
        )
    )
    solves, errors = [x[0] for x in found], np.array([x[1] for x in found])
    products = (partial(_product, pair, sums, solves, *x) for x in enumerate(is_real))
    n = pair.A.core.n
    return [Operator(n, partial(f, False), partial(f, True)) for f in products], errors
