"""The three kinds of matrix: Hermitian, so up to a factor and a shift, and general."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.stacks import Array
from .._telescope import algebra
from .._telescope.info import Info
from .._telescope.scaling.negligible import slight_skew
from .._telescope.telescope import Telescope
from . import route
from .general import route as general
from .line import SWEEP_SHARE, Line, real_within_error
from .outcome import FunctionOptions
from .scalar.catalogue import Function


class _Problem(NamedTuple):
    """A Hermitian matrix, and functions of it that give the results asked for."""

    matrix: Telescope
    functions: Sequence[Function]
    options: FunctionOptions
    is_moved: bool = False  # Whether its eigenvalues differ from those of A.
    real: bool = False  # Whether it is complex though A is real.


def _as_hermitian(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> _Problem | None:
    H = algebra.recognize_hermitian(A, 0 if A.hermitian else slight_skew(A))
    if H.hermitian:
        return _Problem(H, functions, options)
    if options.poles or options.spectrum:
        raise route.not_hermitian(A, "poles=" if options.poles else "spectrum=")
    if not (line := Line.of(A)):
        return None
    if real := A.dtype.kind == "f":
        options = replace(options, tol=SWEEP_SHARE * options.tol)
    return _Problem(line.H, list(map(line.along, functions)), options, True, real)


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[tuple[Telescope, Info]]:
    """Return every f(A)."""
    if not (p := _as_hermitian(A, functions, options)):
        return general.matrix_functions(A, functions, options)
    results = route.matrix_functions(p.matrix, p.functions, p.options)
    if p.is_moved:
        results = [(F, replace(info, spectrum=None)) for F, info in results]
    return [real_within_error(*x, options.tol) for x in results] if p.real else results


def diagonals(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[Array]:
    """Return the diagonal of every f(A)."""
    if p := _as_hermitian(A, functions, options):
        return route.diagonals(p.matrix, p.functions, p.options, p.real)
    return [
        general.matrix_functions(A, [f], options)[0][0].diagonal() for f in functions
    ]


def traces(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[np.number]:
    """Return the trace of every f(A)."""
    if p := _as_hermitian(A, functions, options):
        return route.traces(p.matrix, p.functions, p.options, p.real)
    return [d.sum() for d in diagonals(A, functions, options)]
