"""From functions and options to results: plan the sweep, run it, and judge it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._errors import check_rank, warn_accuracy
from .._info import Info
from .._parallel import serial_blas
from .._telescope.climb import Level, climb
from .._telescope.factor import Factorization
from .._telescope.products import asymmetry, norm_estimate
from .._telescope.stacks import EPS, TINY, Array
from .._telescope.standard import standardize
from .._telescope.telescope import Telescope
from .domain import Domain
from .functions import Function
from .krylov import RationalKrylov
from .panels import MOST_PANELS, UnresolvedError
from .spectrum import Spectrum
from .support import select_support
from .sweep import MisledError, Sweep, Tolerances

# The shares of tol for the samples of f, and for the choice of support points.
_SAMPLING_SHARE = 0.03
_SUPPORT_SHARE = 0.03
# The nodes' misses assume the worst spectrum outside each node. Against dense answers,
# the error stayed below their root sum of squares, and was a fifth of it as a rule.
_MISS_TO_ERROR = 1.25
# Nodes cut a little below what they may miss by, so that few have to try again.
_CUT_SHARE = 0.85
# A computed eigenvalue is off by about this multiple of ‖A‖, and f's values are
# noisy by about this multiple of their own rounding.
_EIGENVALUE_ERROR = 4 * EPS
_NOISE = 16
# Sweeps that may be given up because they met a feature that the samples missed.
_ATTEMPTS = 8
# A floor this high leaves no digit to trust, though the promise allows it.
_NO_DIGITS = 0.1


@dataclass(frozen=True)
class Options:
    """The checked options of a matrix function."""

    tol: float
    spectrum: tuple[float, float] | None
    krylov: RationalKrylov | None
    max_rank: int
    progress: bool


class _Plan(NamedTuple):
    """A sweep, with each function's scale, relative floor, and kind of values."""

    sweep: Sweep
    scales: Array
    floors: Array
    is_complex: Array


def _first_order_tol(tol: float, floor: float) -> float:
    """Tighten `tol` where the error is not of first order in what the nodes drop.

    Dropping δ also moves eigenvalues, by up to δ²‖A‖. For a function of condition κ
    that costs δ²κ. Where the function is small δ is larger, and the cost can
    approach δ√κ, though it stays well short of that in practice.
    """
    root = np.sqrt(floor / _EIGENVALUE_ERROR)
    return float(min(tol, np.sqrt(tol + floor) / (4 * root), 200 * (tol + floor) / root))


def _plan(A: Telescope, domain: Domain, options: Options, keep: bool) -> _Plan:
    tol, count = options.tol, len(domain.functions)
    try:
        family, found = domain.resolve(_SAMPLING_SHARE * tol)
    except UnresolvedError:
        return _plan_without_samples(A, domain, options, keep)
    scales, blur = domain.scales(found), _EIGENVALUE_ERROR * A.scale
    floors = found.change(blur).max(axis=0) / scales + _NOISE * EPS + domain.misfits
    noise = _NOISE * (EPS + np.max(found.noise() / scales))
    tol = _first_order_tol(tol, floors.max())
    support = select_support(family, found, scales, max(_SUPPORT_SHARE * tol, noise))

    # The levels' errors are all but independent, so they add in squares.
    share = (1 - _SUPPORT_SHARE) * tol / (_MISS_TO_ERROR * np.sqrt(len(A.D) + 1))
    tolerances = Tolerances(max(_CUT_SHARE * share, noise), share + 4 * noise, noise, blur)
    samples = found if domain.black_box else None
    sweep = Sweep(
        family, support, tolerances, options.krylov, samples, options.max_rank, keep
    )
    return _Plan(
        sweep, scales, floors, found.values.imag.reshape(-1, count).any(axis=0)
    )


def _plan_without_samples(
    A: Telescope, domain: Domain, options: Options, keep: bool
) -> _Plan:
    """Plan for a function too wild to sample: exact, if `max_rank` admits that."""
    family = domain.family()
    low, high = family.interval
    if A.leaf_size << max(len(A.D) - 2, 0) > options.max_rank and not options.krylov:
        raise ValueError(
            f"{domain.functions[0].name} oscillates, jumps or is noisy in more than "
            f"{MOST_PANELS // 2} places on [{low:.6g}, {high:.6g}], so its ranks would pass "
            f"max_rank={options.max_rank}. Use a shorter time or a smoother function, "
            "or loosen tol."
        )
    x = np.linspace(low, high, MOST_PANELS)
    values = family(x)
    scales = np.maximum(np.nanmax(np.abs(values), axis=0), np.finfo(float).tiny)
    change = np.abs(family(x + _EIGENVALUE_ERROR * A.scale) - values)
    floors = np.nanmax(change, axis=0) / scales + _NOISE * EPS
    sweep = Sweep(
        family,
        None,
        Tolerances(0, np.inf, 0, 0),
        options.krylov,
        None,
        options.max_rank,
        keep,
    )
    return _Plan(sweep, scales, floors, values.imag.any(axis=0))


def require_hermitian(A: Telescope, name: str) -> None:
    """Refuse a matrix that is not Hermitian, and say by how much."""
    if not A.hermitian:
        skew = asymmetry(A)
        raise ValueError(
            f"{name} needs a Hermitian matrix, but this one is not Hermitian: ‖A − Aᴴ‖ is "
            f"about {skew:.3g}, or {skew / max(norm_estimate(A), TINY):.1e} times ‖A‖. If "
            "that is noise, use (A + A.H) / 2."
        )


def _run(
    A: Telescope, functions: Sequence[Function], options: Options, keep: bool
) -> tuple[list[Level], _Plan, list[Info]]:
    require_hermitian(A, "A matrix function")
    with serial_blas:
        spectrum = Spectrum(A, options.spectrum, lean=not keep)
        domain = Domain(
            functions, spectrum, options.krylov.poles if options.krylov else ()
        )
    label = "matrix function" if options.progress else None
    for _ in range(_ATTEMPTS):
        with serial_blas:
            plan = _plan(A, domain, options, keep)
        try:
            levels = climb(A, plan.sweep, weighted=True, lean=not keep, progress=label)
            break
        except MisledError as error:
            domain.add_cuts(missed := error.args[0])
    else:
        raise ValueError(
            f"f is not finite, or has features too narrow to resolve, near x = "
            f"{missed[0]:.6g}. Smooth the function there, or loosen tol."
        )

    sweep = plan.sweep
    peaks = np.array([np.broadcast_to(level.peak, 2) for level in levels])
    truncation, excess = _MISS_TO_ERROR * np.linalg.norm(peaks, axis=0)
    degree = len(sweep.support.points) if sweep.support else 0
    limit = _MISS_TO_ERROR * np.sqrt(len(A.D)) * sweep.tolerances.allowed
    amplified = min(truncation, limit) ** 2 * plan.floors / _EIGENVALUE_ERROR
    estimates = (
        truncation
        + amplified
        + plan.floors
        + (truncation > 0) * _SUPPORT_SHARE * options.tol
    )
    infos = [
        Info(
            error_estimate=float(estimate),
            spectrum=options.spectrum or spectrum.enclosure,
            degree=sweep.krylov.degree if sweep.krylov else degree,
        )
        for estimate in estimates
    ]
    # A spectrum of one point has no slope that rounding could act on.
    if not sweep.krylov and np.ptp(spectrum.enclosure) > 4 * spectrum.rounding:
        for function, info, floor in zip(functions, infos, plan.floors, strict=True):
            _judge(
                function.name, info.error_estimate, excess <= limit + floor, options.tol
            )
    return levels, plan, infos


def _judge(name: str, estimate: float, converged: bool, tol: float) -> None:
    """Warn of a result that misses the promise, or has no correct digit."""
    if not converged:
        warn_accuracy(
            f"{name} has an estimated relative error of {estimate:.1e}, above "
            f"tol={tol:g}. Loosen tol, or use a smoother function."
        )
    elif estimate > max(_NO_DIGITS, tol):
        warn_accuracy(
            f"{name} is so ill-conditioned for this matrix that rounding alone may "
            f"cause a relative error of {estimate:.1e}. Shift or scale the matrix."
        )


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: Options
) -> list[tuple[Telescope, Info]]:
    """Return every f(A), all on the same bases."""
    if not functions:
        return []
    levels, plan, infos = _run(A, functions, options, keep=True)
    W, *blocks = zip(*(level.kept() for level in levels), strict=True)
    del levels
    results = []
    for C, info, scale, is_complex in zip(
        blocks, infos, plan.scales, plan.is_complex, strict=True
    ):
        F = standardize(Telescope(C, W, W, hermitian=not is_complex))
        results.append((replace(F, error=info.error_estimate * float(scale)), info))
    return results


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
    _judge("inv", factors.floor, True, options.tol)
    info = Info(
        error_estimate=factors.floor, spectrum=options.spectrum or enclosure, degree=1
    )
    return result, info


def traces(
    A: Telescope, functions: Sequence[Function], options: Options
) -> list[np.number]:
    """Return the trace of every f(A), from the nodes' eigenvalues alone."""
    if not functions:
        return []
    levels, plan, _ = _run(A, functions, options, keep=False)
    totals = sum((level.total for level in levels), np.zeros(len(functions)))
    return [
        total if is_complex else total.real
        for total, is_complex in zip(totals, plan.is_complex, strict=True)
    ]
