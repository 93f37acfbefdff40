"""Plan a sweep from the functions' samples, run it, and estimate its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._runtime.blas import serial_blas
from .._telescope.climb import Level, climb
from .._telescope.entries import dense_node
from .._telescope.stacks import EPS, Array
from .._telescope.standard import couplings
from .._telescope.telescope import Telescope
from .options import EIGENVALUE_ERROR, NOISE, Options, Outcome
from .scalar.catalogue import Function
from .scalar.domain import Domain
from .scalar.fit import Fit, Fitter
from .scalar.panels import UnresolvedError
from .scalar.support import select_support
from .spectrum import Spectrum
from .sweep import MisledError, Sweep, Tolerances

# The shares of tol for the samples of f, and for the choice of support points.
_SAMPLING_SHARE = 0.03
_SUPPORT_SHARE = 0.03
# The share that second-order terms may take; see `_first_order_tol`.
_SECOND_ORDER_SHARE = 0.3
# The nodes' misses assume the worst spectrum outside each node. Against dense answers,
# the error stayed below this multiple of their root sum of squares.
_MISS_TO_ERROR = 1.75
# Where the support points leave out all coupling, the error is up to this multiple of it.
_RESIDUAL_TO_ERROR = 8.0
# A node cuts below its share of tol, and tries again only if it misses by more than it.
_CUT_SHARE, _MISS_SHARE = 0.65, 1.25
# The part of the floor that a node may miss by unquestioned. Only our own functions
# get it: a user's may have a cusp, whose floor applies to an eigenvalue right on it.
_FLOOR_SHARE = 1 / 32
# Sweeps that may be given up because they met a feature that the samples missed.
_ATTEMPTS = 8
# A degree or a rank of this share of max_rank puts the result's ranks in doubt.
_RISKY = 1 / 8
# A function that cannot be resolved is tried again this much more roughly, down to the
# noise of single precision.
_ROUGHER, _MOST_ROUGHNESS = 4.0, 1e-6


class _Plan(NamedTuple):
    """A sweep, with the functions' samples and their relative floors."""

    sweep: Sweep
    fit: Fit
    floors: Array


def _first_order_tol(tol: float, floor: float) -> float:
    """Tighten `tol` where the error is not of first order in what the nodes drop.

    Dropping δ also moves eigenvalues, by up to δ²‖A‖. For a function of condition κ
    that costs δ²κ. Where the function is small δ is larger, and the cost can
    approach δ√κ, though it stays well short of that in practice. The factors leave a
    margin of several over the worst of some thousand dense comparisons.
    """
    root = np.sqrt(floor / EIGENVALUE_ERROR)
    quadratic, linear = np.sqrt(tol + floor) / 16, 100 * tol + 400 * floor
    return float(min(tol, quadratic / root, linear / root))


class Planner:
    """The sweep for some functions of one matrix. Only `run` does the main work.

    A function noisier than `tol` raises UnresolvedError if `strict`. Otherwise it gives
    an outcome that has not converged.
    """

    def __init__(
        self,
        A: Telescope,
        functions: Sequence[Function],
        options: Options,
        keep: bool,
        strict: bool,
    ) -> None:
        self._matrix, self._options, self._keep = A, options, keep
        self._roughness, self._strict = 0.0, strict
        self._most_roughness = options.tol / 2 if strict else _MOST_ROUGHNESS
        poles = options.krylov.poles if options.krylov else ()
        with serial_blas:
            spectrum = Spectrum(A, options.spectrum, lean=not keep)
            self._domain = Domain(functions, spectrum, poles)
            self._fitter = Fitter(self._domain, options.tol)
            self._plan = self._make_plan()

    @property
    def terms(self) -> int:
        """The number of weighted blocks that a node will form."""
        return len(self._plan.sweep.support.owner)

    def _resolve(self) -> Fit:
        """Sample the functions; less finely, if a user's is too noisy for `tol`."""
        tol = _SAMPLING_SHARE * self._options.tol
        while True:
            try:
                return self._fitter.fit(max(tol, self._roughness))
            except UnresolvedError:
                self._roughness = _ROUGHER * max(tol, self._roughness)
                if not self._domain.black_box or self._roughness > self._most_roughness:
                    raise

    def _make_plan(self) -> _Plan:
        A, domain, options = self._matrix, self._domain, self._options
        family, found, scales, unseen = fit = self._resolve()
        if self._strict and unseen.any():  # Only the eigenvalues themselves can tell.
            raise UnresolvedError
        blur = EIGENVALUE_ERROR * A.scale
        floors = found.change(blur).max(axis=0) / scales + NOISE * EPS
        noise = NOISE * (EPS + np.max(found.noise() / scales)) + self._roughness
        tol = _first_order_tol(options.tol, floors.max())
        support = select_support(
            family, found, scales, max(_SUPPORT_SHARE * tol, noise)
        )

        # The levels' errors are all but independent, so they add in squares.
        share = (1 - _SUPPORT_SHARE) * tol / (_MISS_TO_ERROR * np.sqrt(len(A.D) + 1))
        cut, allowed = max(_CUT_SHARE * share, noise), _MISS_SHARE * share + 4 * noise
        if not domain.black_box:
            allowed += _FLOOR_SHARE * floors.min()
        sweep = Sweep(
            family,
            support,
            Tolerances(cut, allowed, noise, blur, at_cusp=bool(domain.cusps)),
            options.krylov,
            found if domain.black_box else None,
            options.max_rank,
            self._keep,
        )
        return _Plan(sweep, fit, floors)

    def _refuse_high_rank(self) -> None:
        """Try one node well larger than `max_rank` first, if it is likely to fail.

        The sweep would come to such a node only after most of its work.
        """
        A, sweep = self._matrix, self._plan.sweep
        degree, limit = len(sweep.support.points), sweep.max_rank
        level = (3 * limit // 2 // A.leaf_size).bit_length()
        if level >= len(A.D) - 2 or sweep.krylov:
            return
        ranks = A.U[level].sizes(1)
        node, rank = int(ranks.argmax()), ranks.max()
        if rank * degree > limit and max(degree, 2 * rank) > _RISKY * limit:
            D, U = dense_node(A, level, node)
            S = couplings(A.D[level:], A.U[level:])[0].block(node)
            list(replace(sweep, keep=False)(D[None], U[None], U[None], S[None]))

    def run(self) -> Outcome:
        """Sweep; and plan anew if the sweep finds that the samples misled."""
        for _ in range(_ATTEMPTS):
            try:
                self._refuse_high_rank()
                levels = climb(
                    self._matrix,
                    self._plan.sweep,
                    weighted=True,
                    lean=not self._keep,
                    label="matrix function",
                )
            except MisledError as error:
                self._fitter.add_cuts(missed := error.args[0])
                with serial_blas:
                    self._plan = self._make_plan()
            else:
                return self._outcome(levels)
        raise ValueError(
            "f is not finite, or has features too narrow to resolve, near x = "
            f"{missed[0]:.6g}. Smooth the function there, or loosen tol."
        )

    def _outcome(self, levels: list[Level]) -> Outcome:
        sweep, (_, found, scales, never_seen), floors = self._plan
        A, domain = self._matrix, self._domain
        tol = self._options.tol
        peaks = np.array([np.broadcast_to(level.peak, 2) for level in levels])
        miss, excess = _MISS_TO_ERROR * np.linalg.norm(peaks, axis=0)
        limit = _MISS_TO_ERROR * np.sqrt(len(levels)) * sweep.tolerances.allowed
        # What the nodes' checks miss: the choice of points, and second-order terms.
        tightened = _first_order_tol(tol, floors.max()) < tol
        if tightened:  # The margin of that rule need not all be met.
            limit = max(limit, min(4 * limit, tol))
        unseen = tol * (_SECOND_ORDER_SHARE if tightened else _SUPPORT_SHARE)
        if not miss:
            unseen = min(
                unseen, _RESIDUAL_TO_ERROR * sweep.support.residual * bool(A.rank)
            )
        misfits = domain.misfits / scales + 2 * self._roughness
        estimates = miss + unseen + floors + misfits
        within = excess <= np.maximum(limit, tol - unseen) + floors
        accuracy = A.accuracy
        steps = accuracy.perturbation + accuracy.proportional(A.scale) * np.abs(
            found.points[:, 1:]
        )
        inherited, uncertain = (
            found.change(step).max(axis=0) / scales
            for step in (steps, accuracy.uncertainty)
        )
        kept = list(zip(*(level.kept() for level in levels), strict=True)) or [()]
        return Outcome(
            bases=kept[0],
            blocks=kept[1:],
            traces=sum((level.total for level in levels), np.zeros(len(scales))),
            scales=scales,
            is_complex=np.count_nonzero(found.values.imag, axis=(0, 1)) > 0,
            estimates=estimates,
            inherited=inherited,
            uncertain=np.maximum(uncertain, domain.reaches_zero(accuracy.uncertainty)),
            converged=within & (misfits <= tol + floors + 64 * NOISE * EPS),
            unseen=never_seen,
            spectrum=self._domain.spectrum,
            degree=sweep.krylov.degree if sweep.krylov else len(sweep.support.points),
        )
