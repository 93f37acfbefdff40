"""Plan a sweep from the functions' samples, run it, and estimate its error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._parallel import serial_blas
from .._telescope.climb import Level, climb
from .._telescope.stacks import EPS, Array
from .._telescope.telescope import Telescope
from .domain import Domain
from .functions import Function
from .options import EIGENVALUE_ERROR, NOISE, Options, Outcome
from .spectrum import Spectrum
from .support import select_support
from .sweep import MisledError, Sweep, Tolerances

# The shares of tol for the samples of f, and for the choice of support points.
_SAMPLING_SHARE = 0.03
_SUPPORT_SHARE = 0.03
# The nodes' misses assume the worst spectrum outside each node. Against dense answers,
# the error stayed below their root sum of squares, and was a fifth of it as a rule.
_MISS_TO_ERROR = 1.25
# A node cuts below its share of tol, and tries again only if it misses by more than it.
_CUT_SHARE, _MISS_SHARE = 0.65, 1.25
# The part of the floor that a node may miss by unquestioned. Only our own functions
# get it: a user's may have a cusp, whose floor applies to an eigenvalue right on it.
_FLOOR_SHARE = 1 / 32
# Sweeps that may be given up because they met a feature that the samples missed.
_ATTEMPTS = 8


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
    root = np.sqrt(floor / EIGENVALUE_ERROR)
    return float(
        min(tol, np.sqrt(tol + floor) / (4 * root), 200 * (tol + floor) / root)
    )


class Planner:
    """The sweep for some functions of one matrix. Only `run` does the main work."""

    def __init__(
        self, A: Telescope, functions: Sequence[Function], options: Options, keep: bool
    ) -> None:
        self._matrix, self._options, self._keep = A, options, keep
        poles = options.krylov.poles if options.krylov else ()
        with serial_blas:
            spectrum = Spectrum(A, options.spectrum, lean=not keep)
            self._domain = Domain(functions, spectrum, poles)
            self._plan = self._make_plan()

    @property
    def terms(self) -> int:
        """The number of weighted blocks that a node will form."""
        return len(self._plan.sweep.support.owner)

    def _make_plan(self) -> _Plan:
        A, domain, options = self._matrix, self._domain, self._options
        family, found = domain.resolve(_SAMPLING_SHARE * options.tol)
        scales, blur = domain.scales(found), EIGENVALUE_ERROR * A.scale
        floors = found.change(blur).max(axis=0) / scales + NOISE * EPS + domain.misfits
        noise = NOISE * (EPS + np.max(found.noise() / scales))
        tol = _first_order_tol(options.tol, floors.max())
        support = select_support(
            family, found, scales, max(_SUPPORT_SHARE * tol, noise)
        )

        # The levels' errors are all but independent, so they add in squares.
        share = (1 - _SUPPORT_SHARE) * tol / (_MISS_TO_ERROR * np.sqrt(len(A.D) + 1))
        allowed = _MISS_SHARE * share + 4 * noise
        if not domain.black_box:
            allowed += _FLOOR_SHARE * floors.min()
        sweep = Sweep(
            family,
            support,
            Tolerances(max(_CUT_SHARE * share, noise), allowed, noise, blur),
            options.krylov,
            found if domain.black_box else None,
            options.max_rank,
            self._keep,
        )
        return _Plan(
            sweep, scales, floors, np.count_nonzero(found.values.imag, axis=(0, 1)) > 0
        )

    def run(self) -> Outcome:
        """Sweep; and plan anew if the sweep finds that the samples misled."""
        for _ in range(_ATTEMPTS):
            try:
                levels = climb(
                    self._matrix,
                    self._plan.sweep,
                    weighted=True,
                    lean=not self._keep,
                    progress=self._options.label,
                )
            except MisledError as error:
                self._domain.add_cuts(missed := error.args[0])
                with serial_blas:
                    self._plan = self._make_plan()
            else:
                return self._outcome(levels)
        raise ValueError(
            "f is not finite, or has features too narrow to resolve, near x = "
            f"{missed[0]:.6g}. Smooth the function there, or loosen tol."
        )

    def _outcome(self, levels: list[Level]) -> Outcome:
        sweep, scales, floors, is_complex = self._plan
        tol = self._options.tol
        peaks = np.array([np.broadcast_to(level.peak, 2) for level in levels])
        miss, excess = _MISS_TO_ERROR * np.linalg.norm(peaks, axis=0)
        limit = _MISS_TO_ERROR * np.sqrt(len(levels)) * sweep.tolerances.allowed
        second_order = min(miss, tol) ** 2 * floors / EIGENVALUE_ERROR
        kept = list(zip(*(level.kept() for level in levels), strict=True)) or [()]
        return Outcome(
            bases=kept[0],
            blocks=kept[1:],
            traces=sum((level.total for level in levels), np.zeros(len(scales))),
            scales=scales,
            is_complex=is_complex,
            estimates=miss + second_order + floors + (miss > 0) * _SUPPORT_SHARE * tol,
            converged=excess <= limit + floors,
            spectrum=self._domain.spectrum,
            degree=sweep.krylov.degree if sweep.krylov else len(sweep.support.points),
        )
