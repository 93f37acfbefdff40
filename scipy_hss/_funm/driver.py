"""From functions and options to results: choose the route, and judge its outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._info import Info
from .._runtime.errors import warn_accuracy
from .._telescope.accuracy import Accuracy
from .._telescope.algebra import recognize_hermitian
from .._telescope.products import asymmetry, norm_estimate
from .._telescope.stacks import TINY
from .._telescope.standard import standardize
from .._telescope.telescope import Telescope
from . import direct
from .options import Options, Outcome, judge
from .planning import Planner
from .scalar.catalogue import Function
from .scalar.panels import MOST_PANELS, UnresolvedError
from .spectrum import Spectrum

# A function is accurate in the norm, so a skew part this small in the norm is lost on it.
_SLIGHT_SKEW = 1e-12


def require_hermitian(A: Telescope, name: str) -> None:
    """Refuse a matrix that is not Hermitian, and say by how much."""
    if not A.hermitian:
        skew = asymmetry(A)
        raise ValueError(
            f"{name} needs a Hermitian matrix, but this one is not Hermitian: "
            f"‖A − Aᴴ‖ is about {skew:.3g}, or {skew / max(norm_estimate(A), TINY):.1e}"
            " times ‖A‖. If that is noise, use (A + A.H) / 2."
        )


def as_hermitian(A: Telescope, name: str) -> Telescope:
    """Return a matrix that is Hermitian in the norm, up to its noise, as exactly so."""
    if not A.hermitian:
        A = recognize_hermitian(A, max(_SLIGHT_SKEW * A.scale, A.accuracy.noise))
    require_hermitian(A, name)
    return A


def _by_best_route(
    A: Telescope, functions: Sequence[Function], options: Options, keep: bool
) -> Outcome:
    allowed = direct.is_allowed(A, options)
    optional = allowed and not options.keep_tree
    users = sum(not f.known for f in functions)
    if (optional and direct.is_faster(A, max(f.usual_degree for f in functions))) or (
        not keep and direct.is_faster_for_traces(A, users, options)
    ):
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
    outcome = _by_best_route(
        as_hermitian(A, "A matrix function"), functions, options, keep
    )
    spectrum = outcome.spectrum
    # A spectrum of one point has no slope that rounding could act on.
    if not options.krylov and np.ptp(spectrum.enclosure) > 4 * spectrum.rounding:
        for k, function in enumerate(functions):
            judge(
                function.name,
                outcome.estimates[k],
                options.tol,
                outcome.converged[k],
                outcome.uncertain[k],
            )
    if outcome.unseen.any():
        low, high = spectrum.enclosure
        which = (
            "f"
            if len(functions) == 1
            else f"Function {outcome.unseen.argmax()} of the list"
        )
        warn_accuracy(
            f"{which} is zero at every point that was tried, on [{low:.6g}, {high:.6g}] "
            "and beyond, so the result is zero. If it has a very narrow window or peak, "
            "write it with NumPy's operators, as in (x > a) & (x < b), which shows where."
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
        own, scale = float(outcome.estimates[k]), float(outcome.scales[k])
        estimate = own + float(outcome.inherited[k])
        accuracy = replace(
            Accuracy.measured(own * scale, scale), total=estimate * scale
        )
        F = standardize(Telescope(C, W, W, not outcome.is_complex[k], accuracy))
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


def enclosure(A: Telescope, options: Options) -> tuple[float, float] | None:
    """Return a cheap enclosure of the eigenvalues, if real, or check the caller's."""
    if not (A.hermitian or options.spectrum):
        return None
    found = Spectrum(
        as_hermitian(A, "spectrum="), options.spectrum, lean=True
    ).enclosure
    return options.spectrum or found
