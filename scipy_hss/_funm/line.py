"""Matrices c·H + s·I with Hermitian H, whose eigenvalues lie on a line."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import TINY, Array
from .._linalg.spectrum import Spectrum
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.compress import compress_to
from .._telescope.info import Info
from .._telescope.products import adjoint_matmat, matmat, norm_estimate, probes
from .._telescope.scaling.negligible import slight_skew
from .._telescope.telescope import Telescope
from .general.cuts import Cut
from .general.steps import shifted, times
from .scalar import catalogue
from .scalar.catalogue import Function, Needs

# The shares of tol for the sweep, and for making its result real.
SWEEP_SHARE = _REAL_SHARE = 1 / 4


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
    def of(cls, A: Telescope) -> Line | None:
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
            return None
        # An exact c leaves a real H real.
        exact = [c for c in (1.0, 1j) if abs(c**2 - square) <= budget.SKEW]
        c = exact[0] if exact else cmath.sqrt(square)
        s = 1j * c * (mean / c).imag
        H = replace(times(shifted(A, -s), 1 / c), accuracy=A.accuracy)
        H = algebra.recognize_hermitian(H, allowed)
        return cls(algebra.real_if_exact(H), c, s) if H.hermitian else None

    def _require_off_cut(self, cut: Cut, name: str) -> None:
        part = np.imag if cut is Cut.NEGATIVE else np.real
        spectrum = Spectrum(self.H, None, low_memory=False)
        slope, offset = float(part(self.c)), float(part(self.s))
        if not slope:
            if abs(offset) <= spectrum.resolution:
                cut.refuse(name)
            return
        z = self.c * (x := -offset / slope) + self.s
        if abs(z - cut.nearest(z)) <= spectrum.resolution and not spectrum.distance(x):
            cut.refuse(name, cut.nearest(z))

    def along(self, f: Function) -> Function:
        """Return the function of H that gives f of the matrix."""
        inner = f.evaluate
        whole = isinstance(inner, catalogue.Power) and inner.p == round(inner.p.real)
        if f is catalogue.SIGN:
            self._require_off_cut(Cut.IMAGINARY, f.name)
            inner = _sign
        elif f.needs in (Needs.DEFINITE, Needs.SEMIDEFINITE) and not whole:
            self._require_off_cut(Cut.NEGATIVE, f.name)
        return Function(
            f"{f.name}, on the line {self.c:.3g}·x + {self.s:.3g},",
            _Along(inner, self.c, self.s),
            known=isinstance(inner, catalogue.Exponential),
            usual_degree=f.usual_degree,
        )


def real_within_error(F: Telescope, info: Info, tol: float) -> tuple[Telescope, Info]:
    """Return the real part of a function of a real matrix, if the rest is its error."""
    if F.dtype.kind == "f":
        return F, info
    norm = max(norm_estimate(F), TINY)
    imaginary = norm_estimate(algebra.real_part(times(F, -1j)))
    if imaginary > F.accuracy.perturbation + budget.CHECK_FLOOR * norm:
        return F, info
    F = replace(F, accuracy=F.accuracy + Accuracy.measured(imaginary, norm))
    real = compress_to(algebra.real_part(F), _REAL_SHARE * tol * norm, norm, F.n)
    more = (real.accuracy.total - F.accuracy.total + imaginary) / norm
    return real, replace(info, error_estimate=info.error_estimate + more)
