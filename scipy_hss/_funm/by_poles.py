"""Diagonals and traces as sums of shifted inverses, at the matrix's own rank."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._linalg.elimination import shifted_inverse_diagonal
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._runtime.limits import usable_memory
from .._runtime.progress import progress_bar
from .._runtime.workers import allowed_threads, has_executor, task_map
from .._telescope import budget
from .._telescope.telescope import Telescope
from .by_sweep import SweepRoute
from .outcome import Outcome
from .scalar.fractions import partial_fractions

# No function gets more poles than this: finding them would take minutes.
MOST_POLES = 300


def is_faster_than_dense(A: Telescope, degree: int) -> bool:
    """Predict that the shifted inverses would beat one eigendecomposition."""
    work = sum(np.sum(D.sizes(0) ** 3.0) for D in A.D) + tuning.POLE_NODE_WORK * A.nodes
    return bool(tuning.POLE_COST * degree * work < A.n**3)


class PoleRoute:
    """Partial fractions for the functions of a planned sweep. `run` does the work."""

    def __init__(self, A: Telescope, planned: SweepRoute, tol: float) -> None:
        self._matrix, self._planned = A, planned
        floors, rounding = planned.plan.floors, planned.domain.spectrum.rounding
        allowed = budget.POLE_SHARE * (tol + floors) + planned.fit.roughness
        with serial_blas:
            self._fractions = partial_fractions(
                planned.fit, allowed, budget.POLE_ROUNDING * rounding, MOST_POLES
            )
        self._limits = tol + budget.POLE_FLOORS * floors + planned.fit.roughness

    @property
    def is_accurate(self) -> bool:
        """Whether the sums are likely to keep the promise."""
        return bool(np.all(self._fractions.errors <= self._limits))

    def run(self) -> Outcome:
        """Factor the matrix once for each pole, or pair of conjugate poles."""
        A, fractions = self._matrix, self._fractions
        shifts = [z if z.imag else z.real for z in fractions.shifts.tolist()]
        # A single pole, or one whose factors fill the memory, shares out its subtrees.
        fits = tuning.POLE_MEMORY * A.nbytes * allowed_threads() < usable_memory()
        together = has_executor() or (fits and len(shifts) > 1)
        # A copy leaves behind what A has cached, which no task needs.
        run = partial(shifted_inverse_diagonal, replace(A))
        resolvents = np.empty((A.n, len(shifts)), complex)
        measured = np.empty(len(shifts))
        with progress_bar("shifted inverses", len(shifts)) as advance:
            for k, result in enumerate((task_map if together else map)(run, shifts)):
                resolvents[:, k], measured[k] = result
                advance(1)
        diagonals = fractions.combine(A.diagonal(), resolvents)
        degree = sum(2 if z.imag else 1 for z in shifts)
        inherited = fractions.amplified(measured) / self._planned.fit.scales
        errors = np.maximum(fractions.errors, inherited)
        outcome = self._planned.outcome("poles", errors, errors <= self._limits, degree)
        return outcome._replace(
            diagonals=list(diagonals.T), traces=diagonals.sum(axis=0)
        )
