"""Functions of a pair, as f(M⁻¹A) = F⁻ᴴ f(B) Fᴴ. See `pair` for the notation."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import eigh

from .._construct.linear_map import Operator
from .._kernels.stacks import TINY, Array
from .._linalg.inverse import error_measure
from .._linalg.solver import Solver
from .._runtime import tuning
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import norm_estimate
from .._telescope.result import Result
from .._telescope.scaling import rescaled
from .._telescope.telescope import from_array
from .pair import Pencil, product_of_three
from .problem import Evaluate, Problem, Wanted
from .scalar.catalogue import Function
from .scalar.family import trial

# From this condition on, the way back from f(B) may decide the error.
_UNEVEN = 1e3
# Between eigenvalues this close for their size, a derivative gives the slope.
_CLOSE = 1e-6
# Near an eigenvalue below this share of the least row, a solve is too rough to check.
_DEEPEST = 1e-6
# On so many sizes, f counts as flat until it has changed by this share.
_SAMPLES, _FLAT = 200, 0.01


def _back(pencil: Pencil, result: Result[Ordered], tol: float, max_rank: int) -> Result:
    """Return f(M⁻¹A), given f(B)."""
    X = result.value.telescope
    size = norm_estimate(X)
    if pencil.factors:
        F, G = pencil.factors
        X = product_of_three(G.adjoint(), X, F.adjoint(), False)
    X = replace(rescaled(X, pencil.d, 1 / pencil.d, False), accuracy=Accuracy())
    norm = max(norm_estimate(X), TINY)
    X = compress_to(X, tol / 4 * norm, norm, X.n)
    check_rank(X.rank, max_rank, of="f(A)")
    # B has only rounding errors, so what they do to f(B) is part of the floor.
    gain, lost = size * pencil.condition / norm, X.accuracy.total / norm
    own = gain * (result.estimate + budget.ROUNDING) + lost
    is_exact = not any(Y and Y.core.accuracy.uncertainty for Y in (pencil.A, pencil.M))
    return replace(
        result,
        value=pencil.reduced.with_telescope(algebra.recognize_hermitian(X)),
        tol=tol,
        error=gain * result.error + lost,
        floor=own - gain * result.error - lost,
        excused=own - (result.own - result.excused) * (tol / result.tol),
        given=Accuracy(noise=0.0 if is_exact else result.given.uncertainty),
        norm=norm,
    )


def _whole(evaluate: Evaluate, problem: Problem, pencil: Pencil) -> list[Result]:
    tol = problem.tol
    tighter = min(max(tol / (2 * pencil.condition), budget.CHECK_FLOOR), tol)
    results = evaluate(
        replace(_reduced(problem, pencil), wanted=Wanted.MATRIX, tol=tighter)
    )
    return [_back(pencil, result, tol, problem.max_rank) for result in results]


def _reduced(problem: Problem, pencil: Pencil) -> Problem:
    pair = pencil if pencil.factors else None
    return replace(problem, matrix=pencil.reduced, M=None, solver=None, pair=pair)


def _distance(F: Ordered, G: Ordered, norm: float) -> float:
    return budget.RERUN_MARGIN * Operator.of(F).distance(G) / norm


def _better(old: Result, again: Result, new: Result, condition: float) -> Result:
    """Measure a floor by a run that rounds otherwise, and see if `new` is ahead."""
    moved = _distance(old.value, again.value, old.norm)
    measured = replace(old, floor=min(old.floor, moved + old.floor / condition))
    is_ahead = new is not old and (new.floor < moved or measured.misses)
    return new if is_ahead else measured


class _Decomposition:
    """V f(Λ + X) V⁻¹ to first order in X, which is Vᴴ times the residual.

    LAPACK drops what is small in the norm, in every run alike. X puts that back.
    """

    def __init__(self, a: Array, m: Array) -> None:
        w, V = eigh(a, m, check_finite=False)
        back, X = V.conj().T @ m, V.conj().T @ (a @ V - m @ V * w)
        self.w, self._X = w + X.diagonal().real, X - np.diag(X.diagonal())
        self._V, self._back = V, 2 * back - back @ V @ back

    def of(self, f: Callable[[Array], Array]) -> Operator:
        w = self.w
        gaps, steps = w[:, None] - w, _CLOSE * np.abs(w) + TINY
        low, values, high = (trial(f, w + k * steps) for k in (-1, 0, 1))
        between, at = (values[:, None] - values) / gaps, (high - low) / (2 * steps)
        inner = np.diag(values) + np.where(np.abs(gaps) > steps, between, at) * self._X
        left, middle, right = map(Operator.of_array, (self._V, inner, self._back))
        return left @ middle @ right


def _lowest_error(pencil: Pencil, found: _Decomposition, f: Function) -> float:
    """Check the least eigenvalues that f tells apart, in a resolvent of that size."""
    least = max(np.abs(found.w).min(), _DEEPEST * pencil.least_row)
    sizes = np.geomspace(least, max(least, pencil.top), _SAMPLES)
    values = np.nan_to_num(trial(f.evaluate, np.sign(found.w.sum()) * sizes))
    z = 1j * sizes[np.argmax(abs(values - values[0]) > _FLAT * abs(values).max())]
    shifted = pencil.shifted(z)
    if (solver := Solver(shifted.core)).is_singular:
        return np.inf
    resolvent = found.of(lambda w: 1 / (w - z))
    return error_measure(shifted, solver, pencil.M)(resolvent.apply)


def _by_eigenvectors(
    problem: Problem, pencil: Pencil, results: list[Result]
) -> list[Result]:
    """Return V f(Λ) Vᴴ M wherever that proves more accurate, as beside a point mass."""
    assert pencil.M is not None
    a, m = pencil.A.to_dense(), pencil.M.to_dense()

    @cache
    def run(factor: float) -> _Decomposition:
        return _Decomposition(factor * a, factor * m)

    def better(f: Function, old: Result) -> Result:
        if not (least := _lowest_error(pencil, run(1.0), f)) < old.own:
            return old
        F = Ordered(from_array(run(1.0).of(f.evaluate).apply(np.eye(len(a)))))
        again = run(budget.DETUNING)
        moved = budget.RERUN_MARGIN * again.of(f.evaluate).distance(F) / old.norm
        floor = max(moved, least) + budget.ROUNDING
        apart = _distance(F, old.value, old.norm)
        if not (floor < old.own and apart < budget.RERUN_MARGIN * old.own):
            return old
        return replace(
            old,
            value=F,
            error=0.0,
            floor=floor,
            excused=floor,
            method="diagonalization",
            degree=len(a),
        )

    return list(map(better, problem.functions, results))


def reduce(evaluate: Evaluate, problem: Problem) -> list[Result]:
    """Compute functions of a pair from those of B."""
    assert problem.M is not None
    pencil = Pencil(problem.matrix, problem.M)
    # A similarity keeps the trace, and a diagonal one the diagonal too.
    if problem.wanted in (
        Wanted.TRACE,
        Wanted.TRACE if pencil.factors else Wanted.DIAGONAL,
    ):
        return evaluate(_reduced(problem, pencil))
    results, B = _whole(evaluate, problem, pencil), pencil.reduced.core
    enough = max(problem.tol, budget.FEW_DIGITS * (pencil.condition < _UNEVEN))
    if all(x.own <= enough for x in results):
        return results
    # The way back seldom amplifies errors as far as it could, so they are measured.
    has_even_top = B.scale < _UNEVEN * np.median(np.abs(B.diagonal()))
    is_worth_a_try = has_even_top or B.n <= tuning.SMALL_EIGH
    others = results
    if is_worth_a_try and problem.may_be_dense and not problem.poles:
        with np.errstate(all="ignore"):
            others = _by_eigenvectors(problem, pencil, results)
    if all(
        new.floor <= (budget.FEW_DIGITS if new is old else problem.tol)
        for old, new in zip(results, others, strict=True)
    ):
        return others
    A, M = (
        X.with_core(algebra.scaled(X.core, budget.DETUNING))
        for X in (problem.matrix, problem.M)
    )
    again = _whole(evaluate, problem, Pencil(A, M))
    return [
        _better(old, rerun, new, pencil.condition)
        for old, rerun, new in zip(results, again, others, strict=True)
    ]
