"""The functions of a Hermitian matrix, by the fastest of three routes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.stacks import TINY, Array, largest
from .._linalg.spectrum import Spectrum
from .._runtime.errors import RankError
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.algebra import recognize_hermitian
from .._telescope.info import Info
from .._telescope.passes import standardize
from .._telescope.products import asymmetry, norm_estimate
from .._telescope.scaling.negligible import slight_skew
from .._telescope.telescope import Telescope
from . import by_diagonalization, by_poles
from .by_sweep import SweepRoute
from .outcome import FunctionOptions, Outcome, Wanted, log_route
from .scalar.catalogue import Function
from .scalar.panels import MOST_PANELS, UnresolvedError


def not_hermitian(A: Telescope, name: str, advice: str = "") -> ValueError:
    """Return the refusal of a matrix for what `name` stands for."""
    skew = asymmetry(A)
    return ValueError(
        f"{name} needs a Hermitian matrix, but this one is not Hermitian: "
        f"‖A − Aᴴ‖ is about {skew:.3g}, or {skew / max(norm_estimate(A), TINY):.1e}"
        f" times ‖A‖. If that is noise, use (A + A.H) / 2.{advice}"
    )


def as_hermitian(A: Telescope, name: str) -> Telescope:
    """Return a matrix that is Hermitian in the norm, up to its noise, as exactly so."""
    if not A.hermitian and not (A := recognize_hermitian(A, slight_skew(A))).hermitian:
        raise not_hermitian(A, name)
    return A


def _sweep_or_poles(
    A: Telescope, sweep: SweepRoute, options: FunctionOptions, wanted: Wanted
) -> Outcome:
    """Take the likely faster of the routes through the tree, or the one that works."""
    degree = sweep.plan.degree
    possible = (
        not options.poles
        and A.rank <= options.max_rank
        and degree <= by_poles.MOST_POLES
    )
    poles = None
    if possible and wanted.suits_poles(A.rank):
        poles = by_poles.PoleRoute(A, sweep, options.tol)
        if poles.is_accurate:
            return poles.run()
    try:
        return sweep.run()
    except RankError as error:
        if not possible:
            raise
        if wanted is Wanted.MATRIX:
            raise RankError(
                f"{error} If the diagonal or the trace will do, funm_diagonal and "
                f"funm_trace need only the matrix's own rank of {A.rank}, as do "
                "inv, solve and slogdet."
            ) from None
    return (poles or by_poles.PoleRoute(A, sweep, options.tol)).run()


def _on_the_tree(
    A: Telescope,
    functions: Sequence[Function],
    options: FunctionOptions,
    wanted: Wanted,
) -> Outcome | None:
    """Evaluate, unless diagonalizing is allowed, and faster or the only way."""
    allowed = by_diagonalization.is_allowed(A, options)

    def loses(degree: int) -> bool:
        if not allowed or options.keep_tree:
            return False
        if wanted.suits_poles(A.rank):
            return not by_poles.is_faster_than_dense(A, degree)
        return by_diagonalization.is_faster(A, degree)

    users = sum(not f.known for f in functions)
    if loses(max(f.usual_degree for f in functions)) or (
        wanted is Wanted.TRACE
        and by_diagonalization.is_faster_for_traces(A, users, options)
    ):
        return None
    roughness = options.tol / 2 if allowed else budget.MOST_ROUGHNESS
    sweep = SweepRoute(A, functions, options, wanted, roughness)
    # Of a function that no sample saw, only the eigenvalues themselves can tell.
    if (allowed and sweep.fit.unseen.any()) or loses(sweep.plan.terms):
        return None
    return _sweep_or_poles(A, sweep, options, wanted)


def _evaluate(
    A: Telescope,
    functions: Sequence[Function],
    options: FunctionOptions,
    wanted: Wanted,
) -> Outcome:
    try:
        outcome = _on_the_tree(A, functions, options, wanted)
    except UnresolvedError:
        if not by_diagonalization.is_allowed(A, options):
            name = functions[0].name if len(functions) == 1 else "A function"
            raise ValueError(
                f"{name} oscillates over {MOST_PANELS // 2} times within the spectrum, "
                f"jumps too often, or is noisier than tol={options.tol:g}, so its "
                "ranks would pass max_rank. Use a shorter time or a smoother "
                "function, or loosen tol."
            ) from None
        outcome = None
    outcome = outcome or by_diagonalization.evaluate(A, functions, options, wanted)
    log_route(outcome.method, A.n, outcome.degree, outcome.estimates.max())
    outcome.warn(options)
    return outcome


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[tuple[Telescope, Info]]:
    """Return every f(A), all on the same bases."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, Wanted.MATRIX)
    W, results, spectrum = outcome.bases, [], outcome.domain.spectrum
    given = spectrum.matrix.accuracy
    inherited = outcome.inherited(given.perturbation, given.proportional(A.scale))
    for k, C in enumerate(outcome.blocks):
        own, scale = float(outcome.estimates[k]), float(outcome.scales[k])
        estimate = own + float(inherited[k])
        accuracy = Accuracy.of_result(own, estimate, scale)
        F = standardize(Telescope(C, W, W, not outcome.is_complex[k], accuracy))
        info = Info(
            error_estimate=estimate, degree=outcome.degree, method=outcome.method
        )
        info = replace(info, spectrum=options.spectrum or spectrum.enclosure)
        results.append((F, info))
    return results


def _typed(values: Iterable[Any], outcome: Outcome, terms: int) -> list[Any]:
    """Drop the imaginary parts that are zero, or within the error of so many terms."""
    errors = terms * (outcome.estimates + budget.CHECK_FLOOR) * outcome.scales
    return [
        x if is_complex and not largest(x.imag) < error else x.real
        for x, is_complex, error in zip(values, outcome.is_complex, errors, strict=True)
    ]


def diagonals(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions, real: bool
) -> list[Array]:
    """Return the diagonal of every f(A). `real` says that it may well be real."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, Wanted.DIAGONAL)
    return list(map(np.array, _typed(outcome.diagonals, outcome, real)))


def traces(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions, real: bool
) -> list[np.number]:
    """Return the trace of every f(A), likewise."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, Wanted.TRACE)
    return _typed(outcome.traces, outcome, real * A.n)


def enclosure(A: Telescope, options: FunctionOptions) -> tuple[float, float] | None:
    """Return a cheap enclosure of the eigenvalues, if real, or check the caller's."""
    if not (A.hermitian or options.spectrum):
        return None
    found = Spectrum(
        as_hermitian(A, "spectrum="), options.spectrum, low_memory=True
    ).enclosure
    return options.spectrum or found
