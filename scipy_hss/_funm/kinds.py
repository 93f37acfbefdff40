"""The three kinds of matrix: Hermitian, so up to a factor and a shift, and general."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._kernels.stacks import Array
from .._telescope import algebra
from .._telescope.info import Info
from .._telescope.telescope import Telescope
from . import route
from .general import route as general
from .line import SWEEP_SHARE, Line, real_within_error
from .outcome import FunctionOptions
from .scalar.catalogue import Function

_Problem = tuple[Telescope, Sequence[Function], FunctionOptions]


def _as_hermitian(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> tuple[_Problem | None, bool]:
    """Return the Hermitian problem with the same results, if there is one.

    Also tell whether it is a complex one for a real matrix.
    """
    H = algebra.recognize_hermitian(A, 0 if A.hermitian else algebra.slight_skew(A))
    if H.hermitian:
        return (H, functions, options), False
    if options.poles or options.spectrum:
        raise route.not_hermitian(A, "poles=" if options.poles else "spectrum=")
    if not (line := Line.of(A)):
        return None, False
    if real := A.dtype.kind == "f":
        options = replace(options, tol=SWEEP_SHARE * options.tol)
    return (line.H, list(map(line.along, functions)), options), real


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[tuple[Telescope, Info]]:
    """Return every f(A)."""
    problem, real = _as_hermitian(A, functions, options)
    if problem is None:
        return general.matrix_functions(A, functions, options)
    results = route.matrix_functions(*problem)
    if problem[1] is not functions:
        results = [(F, replace(info, spectrum=None)) for F, info in results]
    return [real_within_error(*x, options.tol) for x in results] if real else results


def diagonals(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[Array]:
    """Return the diagonal of every f(A)."""
    problem, real = _as_hermitian(A, functions, options)
    if problem is not None:
        return route.diagonals(*problem, real)
    return [
        general.matrix_functions(A, [f], options)[0][0].diagonal() for f in functions
    ]


def traces(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[np.number]:
    """Return the trace of every f(A)."""
    problem, real = _as_hermitian(A, functions, options)
    if problem is not None:
        return route.traces(*problem, real)
    return [d.sum() for d in diagonals(A, functions, options)]
