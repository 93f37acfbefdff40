"""From functions and options to results: choose the route, and judge its outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._errors import check_rank
from .._info import Info
from .._telescope.factor import Factorization
from .._telescope.products import asymmetry, norm_estimate
from .._telescope.stacks import TINY
from .._telescope.standard import standardize
from .._telescope.telescope import Telescope
from . import direct
from .functions import Function
from .options import Options, Outcome, judge
from .panels import MOST_PANELS, UnresolvedError
from .planning import Planner
from .spectrum import Spectrum


def require_hermitian(A: Telescope, name: str) -> None:
    """Refuse a matrix that is not Hermitian, and say by how much."""
    if not A.hermitian:
        skew = asymmetry(A)
        raise ValueError(
            f"{name} needs a Hermitian matrix, but this one is not Hermitian: "
            f"‖A − Aᴴ‖ is about {skew:.3g}, or {skew / max(norm_estimate(A), TINY):.1e}"
            " times ‖A‖. If that is noise, use (A + A.H) / 2."
        )


def _by_best_route(
    A: Telescope, functions: Sequence[Function], options: Options, keep: bool
) -> Outcome:
    allowed = direct.is_allowed(A, options)
    optional = allowed and not options.keep_tree
    if optional and direct.is_faster(A, max(f.usual_degree for f in functions)):
        return direct.evaluate(A, functions, options, keep)
    try:
        planner = Planner(A, functions, options, keep, strict=allowed)
        if not (optional and direct.is_faster(A, planner.terms)):
            return planner.run()
    except UnresolvedError:
        if not allowed:
            name = functions[0].name if len(functions) == 1 else "A function"
            raise ValueError(
                f"{name} oscillates over {MOST_PANELS // 2} times within the spectrum, "
                f"jumps too often, or is noisier than tol={options.tol:g}, so its "
                "ranks would pass max_rank. Use a shorter time or a smoother "
                "function, or loosen tol."
            ) from None
    return direct.evaluate(A, functions, options, keep)


def _evaluate(
    A: Telescope, functions: Sequence[Function], options: Options, keep: bool
) -> Outcome:
    require_hermitian(A, "A matrix function")
    outcome = _by_best_route(A, functions, options, keep)
    spectrum = outcome.spectrum
    # A spectrum of one point has no slope that rounding could act on.
    if not options.krylov and np.ptp(spectrum.enclosure) > 4 * spectrum.rounding:
        for k, function in enumerate(functions):
            judge(
                function.name, outcome.estimates[k], options.tol, outcome.converged[k]
            )
    return outcome


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: Options
) -> list[tuple[Telescope, Info]]:
    """Return every f(A), all on the same bases."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, keep=True)
    W, results = outcome.bases, []
    for k, C in enumerate(outcome.blocks):
        estimate = float(outcome.estimates[k])
        F = standardize(Telescope(C, W, W, hermitian=not outcome.is_complex[k]))
        F = replace(F, error=estimate * float(outcome.scales[k]))
        spectrum = options.spectrum or outcome.spectrum.enclosure
        results.append(
            (F, Info(error_estimate=estimate, spectrum=spectrum, degree=outcome.degree))
        )
    return results


def traces(
    A: Telescope, functions: Sequence[Function], options: Options
) -> list[np.number]:
    """Return the trace of every f(A), from eigenvalues alone."""
    if not functions:
        return []
    outcome = _evaluate(A, functions, options, keep=False)
    return [
        trace if is_complex else trace.real
        for trace, is_complex in zip(outcome.traces, outcome.is_complex, strict=True)
    ]


def inverse(
    A: Telescope, options: Options, factors: Factorization | None
) -> tuple[Telescope, Info]:
    """Return the inverse, from A's factorization if there already is one."""
    check_rank(A.rank, options.max_rank, "Raise max_rank.")
    enclosure = None
    if A.hermitian or options.spectrum:
        require_hermitian(A, "spectrum=")
        enclosure = Spectrum(A, options.spectrum, lean=True).enclosure
    ours = factors is None
    factors = factors or Factorization(A, progress="inv" if options.progress else None)
    result = factors.inverse(overwrite=ours)
    check_rank(result.rank, options.max_rank, "Raise max_rank.")
    judge("inv", factors.floor, options.tol)
    info = Info(
        error_estimate=factors.floor, spectrum=options.spectrum or enclosure, degree=1
    )
    return result, info
