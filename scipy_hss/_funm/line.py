"""Matrices c·H + s·I with Hermitian H, whose eigenvalues lie on a line."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import TINY, Array
from .._telescope import algebra, budget
from .._telescope.compress import compress_to
from .._telescope.ordered import Ordered
from .._telescope.products import adjoint_matmat, matmat, norm_estimate, probes
from .._telescope.result import Result
from .._telescope.scaling.negligible import (
    is_damped,
    own_error,
    resolution,
    slight_skew,
)
from .._telescope.telescope import Telescope
from .general.cuts import Cut
from .general.steps import shifted, times
from .pair import Pair
from .problem import Declined, Evaluate, Problem, Wanted
from .scalar import catalogue
from .scalar.catalogue import Function, Needs
from .scalar.removable import Repaired, repair

# A real matrix gives this share of tol to the sweep, and to making its result real.
_SHARE = 1 / 4
_NO_LINE = Declined("The matrix is no multiple of a Hermitian one, plus a shift.")
_NO_NOISE = Declined("The skew part is more than noise.")


@dataclass(frozen=True)
class _Along:
    """The function x ↦ inner(c x + s)."""

    inner: Callable[[Any], Any]
    c: complex
    s: complex

    def __call__(self, x: Array) -> Array:
        return self.inner(complex(self.c) * x + self.s)

    @property
    def f(self) -> _Along:
        """The same for the user's own formula; see `Function.formula`."""
        return replace(self, inner=getattr(self.inner, "f", self.inner))


def _sign(z: Array) -> Array:
    return np.sign(z.real)


@dataclass(frozen=True)
class Line:
    """The matrix c·H + s·I, with |c| = 1."""

    H: Telescope
    c: complex
    s: complex

    @classmethod
    def of(cls, A: Telescope) -> Line | Declined:
        """Recognize such a matrix.

        Without its mean eigenvalue, it is c² times its own adjoint.
        """
        unit, x = max(A.scale, TINY), probes(A.n, 1)
        mean = unit * complex(np.mean(A.diagonal() / unit))
        y = (matmat(A, x) - mean * x) / unit
        z = (adjoint_matmat(A, x) - mean.conjugate() * x) / unit
        square = complex(np.vdot(z, y)) or 1.0
        square, allowed = square / abs(square), slight_skew(A)
        if stacks.frobenius(y - square * z) > 4 * allowed / unit * stacks.frobenius(x):
            return _NO_LINE
        # An exact c leaves a real H real.
        exact = [c for c in (1.0, 1j) if abs(c**2 - square) <= budget.SKEW]
        c = exact[0] if exact else cmath.sqrt(square)
        # A median is exact for a constant damping, and no penalty's rounding moves it.
        turned = A.diagonal() / c
        s = 1j * c * float(np.median(turned.imag))
        if not exact and abs(s) <= budget.ROUNDING * np.median(np.abs(turned)):
            s = 0.0  # The rounding of c alone would move the line off zero.
        H = replace(times(shifted(A, -s), 1 / c), accuracy=A.accuracy)
        H = algebra.recognize_hermitian(H, allowed)
        return cls(algebra.real_if_exact(H), c, s) if H.hermitian else _NO_LINE

    def _require_off_cut(self, cut: Cut, name: str) -> None:
        part = np.imag if cut is Cut.NEGATIVE else np.real
        slope, offset, H = float(part(self.c)), float(part(self.s)), self.H
        pair, blur = Pair(Ordered(H)), resolution(H)
        if pair.is_graded:
            blur = max(budget.ROUNDING * pair.least_row, own_error(H))
        if slope:
            z = self.c * (x := -offset / slope) + self.s
            if abs(z - cut.nearest(z)) <= blur:
                cut.factors(H, x, name, cut.nearest(z))
        elif abs(offset) <= blur:
            # The line runs along the cut, though the eigenvalues may be past its end.
            side = self.c.real
            if cut is Cut.IMAGINARY or not pair.is_definite(side * blur, side):
                cut.refuse(name)

    def along(self, f: Function, tol: float) -> Function:
        """Return the function of H that gives f of the matrix."""
        inner = f.evaluate
        whole = isinstance(inner, catalogue.Power) and inner.p == round(inner.p.real)
        if f is catalogue.SIGN:
            self._require_off_cut(Cut.IMAGINARY, f.name)
            inner = _sign
        elif f.needs in (Needs.DEFINITE, Needs.SEMIDEFINITE) and not whole:
            self._require_off_cut(Cut.NEGATIVE, f.name)
        along = _Along(inner, self.c, self.s)
        if self.s and not f.known:
            # A formula that cancels at zero also does so on a line that passes it.
            found = repair(_Along(inner, self.c, 0.0), 0.0, self.H.scale or 1.0)
            if (
                isinstance(found, Repaired)
                and found.is_within(tol)
                and found.is_analytic()
            ):
                along = _Along(found, 1.0, self.s / self.c)
        return Function(
            f"{f.name}, on the line {self.c:.3g}·x + {self.s:.3g},",
            along,
            known=isinstance(inner, catalogue.Exponential),
            usual_degree=f.usual_degree,
        )


def _real_within_error(result: Result, problem: Problem) -> Result:
    """Return the real part of a function of a real matrix, if the rest is its error."""
    value, wanted = result.value, problem.wanted
    error = (result.own + budget.CHECK_FLOOR) * result.norm
    if wanted is not Wanted.MATRIX:
        terms = problem.A.n if wanted is Wanted.TRACE else 1
        real = stacks.largest(value.imag) < terms * error
        return result.with_value(value.real.copy()) if real else result
    if (F := value.core).dtype.kind == "f":
        return result
    if (imaginary := norm_estimate(algebra.real_part(times(F, -1j)))) > error:
        return result
    norm = max(norm_estimate(F), TINY)
    F = compress_to(algebra.real_part(F), _SHARE * problem.tol * norm, norm, F.n)
    more = (F.accuracy.total + imaginary) / norm
    return result.with_value(value.with_telescope(F), more)


def _without_skew(
    evaluate: Evaluate, problem: Problem, H: Telescope, **changes: Any
) -> list[Result]:
    """Evaluate on a Hermitian part, and count what that has lost as an error."""
    given = problem.A.accuracy
    # What is within the matrix's own error was never known.
    dropped = max(H.accuracy.perturbation - given.perturbation - given.uncertainty, 0.0)
    rounding = min(dropped, budget.SKEW * H.scale)
    cause = (
        f"A skew part of {dropped:.1e} was dropped, as the function needs a Hermitian "
        "matrix. If that is noise, use (A + A.H) / 2."
    )
    return [
        replace(
            x,
            error=x.error + x.amplified(dropped),
            excused=x.excused + x.amplified(rounding),
            cause=x.cause if x.misses else cause,
        )
        for x in evaluate(problem.on(replace(H, accuracy=given), **changes))
    ]


def drop_skew_part(
    evaluate: Evaluate, problem: Problem, *, only_if_harmless: bool
) -> list[Result] | Declined:
    """Take a matrix that is Hermitian up to its noise as exactly so."""
    if only_if_harmless and is_damped(problem.A.diagonal(), 0.0):
        return _NO_NOISE
    if not (H := algebra.without_slight_skew(problem.A)).hermitian:
        return _NO_NOISE
    results = _without_skew(evaluate, problem, H)
    return _NO_NOISE if only_if_harmless and any(x.misses for x in results) else results


def reduce(evaluate: Evaluate, problem: Problem) -> list[Result] | Declined:
    """Compute functions of c·H + s·I as functions of H."""
    if isinstance(line := Line.of(problem.A), Declined):
        return line
    if line.c == 1 and not line.s:
        return _NO_LINE
    real = problem.A.dtype.kind == "f"
    tol = _SHARE * problem.tol if real else problem.tol
    functions = [line.along(f, tol) for f in problem.functions]
    results = _without_skew(evaluate, problem, line.H, functions=functions, tol=tol)
    results = [replace(result, spectrum=None) for result in results]
    return [_real_within_error(x, problem) for x in results] if real else results
