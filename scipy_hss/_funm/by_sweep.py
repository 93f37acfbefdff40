"""The route through the tree: fit, plan, sweep, and estimate the error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._kernels.stacks import Array
from .._linalg.spectrum import Spectrum
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._telescope import budget, diagonals
from .._telescope.entries import dense_node
from .._telescope.passes import Results, climb, couplings
from .._telescope.telescope import Telescope
from .outcome import FunctionOptions, Outcome, Wanted
from .scalar.catalogue import Function
from .scalar.domain import Domain
from .scalar.fit import Fitter
from .scalar.plan import UnsampledFeatureError, make_plan
from .subspace import WeightedBlocks
from .sweep import Sweep

# Sweeps that may be given up because they met a feature that the samples missed.
_ATTEMPTS = 8


class SweepRoute:
    """A planned sweep for some functions of one matrix. `run` does the main work."""

    def __init__(
        self,
        A: Telescope,
        functions: Sequence[Function],
        options: FunctionOptions,
        wanted: Wanted,
        most_roughness: float,
    ) -> None:
        self._matrix, self._options, self._wanted = A, options, wanted
        with serial_blas:
            frugal = wanted is Wanted.TRACE and not wanted.suits_poles(A.rank)
            spectrum = Spectrum(A, options.spectrum, low_memory=frugal)
            self.domain = Domain(
                functions, spectrum, options.poles.poles if options.poles else ()
            )
        self._fitter = Fitter(self.domain, options.tol, most_roughness)
        self._make_plan()

    def _make_plan(self) -> None:
        with serial_blas:
            self.fit = self._fitter.fit()
            self.plan = make_plan(self.domain, self.fit, self._options.tol)

    def _refuse_high_rank(self, sweep: Sweep) -> None:
        """Try one node well larger than `max_rank` first, if it is likely to fail.

        The sweep would come to such a node only after most of its work.
        """
        A, degree, limit = self._matrix, self.plan.degree, sweep.max_rank
        level = (3 * limit // 2 // A.D[0].largest_shape[0]).bit_length()
        if level >= len(A.D) - 2 or self._options.poles:
            return
        ranks = A.U[level].sizes(1)
        node, rank = int(ranks.argmax()), ranks.max()
        if rank * degree > limit and max(degree, 2 * rank) > tuning.RISKY_RANK * limit:
            D, U = dense_node(A, level, node)
            S = couplings(A.D[level:], A.U[level:])[0].block(node)
            list(replace(sweep, keep=False)(D[None], U[None], U[None], S[None]))

    def run(self) -> Outcome:
        """Sweep; and plan anew if the sweep finds what the samples missed."""
        options, keep = self._options, self._wanted is not Wanted.TRACE
        finish = diagonals.fold if self._wanted is Wanted.DIAGONAL else None
        for _ in range(_ATTEMPTS):
            sweep = Sweep(
                self.plan, options.poles or WeightedBlocks(), options.max_rank, keep
            )
            try:
                self._refuse_high_rank(sweep)
                A, label = self._matrix, "matrix function"
                levels = climb(
                    A,
                    sweep,
                    weighted=True,
                    low_memory=not keep,
                    terms=self.plan.terms,
                    finish=finish,
                    label=label,
                )
                return self._outcome(levels)
            except UnsampledFeatureError as error:
                self._fitter.add_cuts(missed := error.args[0])
                self._make_plan()
        raise ValueError(
            "f is not finite, or has features too narrow to resolve, near x = "
            f"{missed[0]:.6g}. Smooth the function there, or loosen tol."
        )

    def _outcome(self, levels: list[Results]) -> Outcome:
        A, plan, options = self._matrix, self.plan, self._options
        residuals = np.array([np.broadcast_to(level.peak, 2) for level in levels])
        remainder = plan.support.remainder * bool(A.rank)
        estimates, within = plan.budget.settle(
            residuals, remainder, options.tol, plan.floors
        )
        outcome = self.outcome(
            "sweep", estimates, within, (options.poles or plan).degree
        )
        if self._wanted is Wanted.TRACE:
            return outcome._replace(
                traces=sum((level.total for level in levels), np.zeros(len(estimates)))
            )
        bases, *blocks = zip(
            *(level.kept() for level in levels if level.runs), strict=True
        )
        if self._wanted is Wanted.DIAGONAL:
            return outcome._replace(
                diagonals=[diagonals.unfold(bases, C) for C in blocks]
            )
        return outcome._replace(bases=bases, blocks=blocks)

    def outcome(
        self, method: str, estimates: Array, within: Array, degree: int
    ) -> Outcome:
        """Describe results for the stand-ins, with their estimated errors."""
        fit, tol = self.fit, self._options.tol
        misfits = self.domain.misfits / fit.scales + 2 * fit.roughness
        return Outcome(
            method,
            self.domain,
            scales=fit.scales,
            is_complex=np.count_nonzero(fit.samples.values.imag, axis=(0, 1)) > 0,
            estimates=estimates + misfits,
            converged=within & budget.is_faithful(misfits, tol, self.plan.floors),
            unseen=fit.unseen,
            change=lambda error, share: fit.samples.change(
                error + share * np.abs(fit.samples.points[:, 1:])
            ).max(axis=0),
            degree=degree,
        )
