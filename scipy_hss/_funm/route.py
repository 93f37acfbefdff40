"""From functions and options to results, by the faster of two routes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._kernels.stacks import TINY
from .._linalg.spectrum import Spectrum
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.algebra import recognize_hermitian
from .._telescope.info import Info
from .._telescope.passes import standardize
from .._telescope.products import asymmetry, norm_estimate
from .._telescope.telescope import Telescope
from . import by_diagonalization
from .by_sweep import SweepRoute
from .outcome import FunctionOptions, Outcome
from .scalar.catalogue import Function
from .scalar.panels import MOST_PANELS, UnresolvedError


def as_hermitian(A: Telescope, name: str) -> Telescope:
    """Return a matrix that is Hermitian in the norm, up to its noise, as exactly so."""
    if not A.hermitian:
        A = recognize_hermitian(A, max(budget.SLIGHT_SKEW * A.scale, A.accuracy.noise))
    if not A.hermitian:
        skew = asymmetry(A)
        raise ValueError(
            f"{name} needs a Hermitian matrix, but this one is not Hermitian: "
            f"‖A − Aᴴ‖ is about {skew:.3g}, or {skew / max(norm_estimate(A), TINY):.1e}"
            " times ‖A‖. If that is noise, use (A + A.H) / 2."
        )
    return A


def _sweep_if_better(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions, keep: bool
) -> SweepRoute | None:
    """Plan a sweep, unless diagonalizing is allowed, and faster or the only way."""
    allowed = by_diagonalization.is_allowed(A, options)

    def loses(degree: int) -> bool:
        optional = allowed and not options.keep_tree
        return optional and by_diagonalization.is_faster(A, degree)

    users = sum(not f.known for f in functions)
    if loses(max(f.usual_degree for f in functions)) or (
        not keep and by_diagonalization.is_faster_for_traces(A, users, options)
    ):
        return None
    roughness = options.tol / 2 if allowed else budget.MOST_ROUGHNESS
    sweep = SweepRoute(A, functions, options, keep, roughness)
    # Of a function that no sample saw, only the eigenvalues themselves can tell.
    unseen = allowed and sweep.fit.unseen.any()
    return None if unseen or loses(sweep.plan.terms) else sweep


def _evaluate(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions, keep: bool
) -> Outcome:
    A = as_hermitian(A, "A matrix function")
    try:
        sweep = _sweep_if_better(A, functions, options, keep)
        outcome = sweep and sweep.run()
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
    outcome = outcome or by_diagonalization.evaluate(A, functions, options, keep)
    outcome.warn(options)
    return outcome


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[tuple[Telescope, Info]]:
    """Return every f(A), all on the same bases."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, keep=True)
    W, results, spectrum = outcome.bases, [], outcome.domain.spectrum
    given = spectrum.matrix.accuracy
    inherited = outcome.inherited(given.perturbation, given.proportional(A.scale))
    for k, C in enumerate(outcome.blocks):
        own, scale = float(outcome.estimates[k]), float(outcome.scales[k])
        estimate = own + float(inherited[k])
        accuracy = replace(
            Accuracy.measured(own * scale, scale), total=estimate * scale
        )
        F = standardize(Telescope(C, W, W, not outcome.is_complex[k], accuracy))
        info = Info(
            error_estimate=estimate, degree=outcome.degree, method=outcome.method
        )
        info = replace(info, spectrum=options.spectrum or spectrum.enclosure)
        results.append((F, info))
    return results


def traces(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[np.number]:
    """Return the trace of every f(A), from eigenvalues alone."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, keep=False)
    return [
        trace if is_complex else trace.real
        for trace, is_complex in zip(outcome.traces, outcome.is_complex, strict=True)
    ]


def enclosure(A: Telescope, options: FunctionOptions) -> tuple[float, float] | None:
    """Return a cheap enclosure of the eigenvalues, if real, or check the caller's."""
    if not (A.hermitian or options.spectrum):
        return None
    found = Spectrum(
        as_hermitian(A, "spectrum="), options.spectrum, low_memory=True
    ).enclosure
    return options.spectrum or found
