"""What the routes for a Hermitian matrix share: fitted functions, and their results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._kernels.stacks import TINY, Array
from .._linalg.source import Source
from .._linalg.spectrum import Spectrum
from .._runtime import tuning
from .._runtime.blas import serial_blas
from .._telescope import budget
from .._telescope.result import Result, Sensitivity
from .problem import Declined, Problem, Wanted
from .scalar.domain import Domain
from .scalar.fit import Fitter
from .scalar.groups import Costs, alike
from .scalar.panels import MOST_PANELS, UnresolvedError
from .scalar.plan import Plan, make_plan

# No function gets more poles than this: finding them would take minutes.
MOST_POLES = 300
# A trace forms no blocks.
_MEMBER_COSTS = {Wanted.DIAGONAL: tuning.DIAGONAL_COST, Wanted.TRACE: 0.0}


def describe(
    problem: Problem,
    domain: Domain,
    values: Sequence[Any],
    scales: Array,
    errors: Array,
    floors: Array,
    excess: Array,
    change: Callable[[float, float], Array],
    **fields: Any,
) -> list[Result]:
    """Return a result for each function, over which all arrays run.

    Parameters
    ----------
    scales : ndarray
        About ‖f(A)‖₂, to which the `errors` and the `floors` are relative.
    excess : ndarray
        The part of the errors that rounding does not explain.
    change : callable
        The most that f(A) changes if each eigenvalue x does by error + share·|x|.
    """
    A, spectrum = problem.A, domain.spectrum
    floors = floors + domain.guesses / scales
    # tol does not apply to given poles, and a one-point spectrum shows no slope of f.
    judged = not problem.poles and spectrum.width > 4 * spectrum.rounding

    @cache
    def sensitivity(perturbation: float, rest: float) -> Array:
        with np.errstate(over="ignore"):
            moved = change(perturbation, min(rest / max(A.scale, TINY), 1.0)) / scales
        return np.maximum(moved, domain.reaches_zero(perturbation))

    def of_member(k: int) -> Sensitivity:
        return lambda perturbation, rest: sensitivity(perturbation, rest)[k]

    return [
        Result(
            value=values[k],
            name=f.name,
            tol=problem.tol if judged else np.inf,
            error=errors[k],
            floor=floors[k],
            excused=errors[k] + floors[k] - excess[k],
            cause="Loosen tol, or make the function smoother or less noisy.",
            given=A.accuracy,
            sensitivity=of_member(k),
            norm=float(scales[k]),
            spectrum=problem.spectrum or spectrum.enclosure,
            **fields,
        )
        for k, f in enumerate(problem.functions)
    ]


class Approximation:
    """A problem's functions, sampled on its spectrum, with a plan for the tree.

    Attributes
    ----------
    domain : Domain
    fit : Fit
    plan : Plan
    failure : Declined or None
        Why the functions could not be resolved. Then there is no fit and no plan.
    """

    def __init__(
        self, problem: Problem, may_be_rough: bool, source: Source | None = None
    ) -> None:
        self._problem = problem
        self.failure: Declined | None = None
        A, poles = problem.A, problem.poles.poles if problem.poles else ()
        low_memory = bool(source or problem.spread) or (
            problem.wanted is Wanted.TRACE and not problem.suits_poles
        )
        with serial_blas:
            spectrum = Spectrum(A, problem.spectrum, low_memory, source=source)
            self.domain = Domain(problem.functions, spectrum, poles)
        roughness = budget.MOST_ROUGHNESS if may_be_rough else problem.tol / 2
        self._fitter = Fitter(self.domain, problem.tol, roughness)
        self.refit(np.zeros(0))

    def refit(self, missed: Array) -> None:
        """Fit and plan, with samples at some points where earlier ones proved wrong."""
        functions, tol = self._problem.functions, self._problem.tol
        self._fitter.add_cuts(missed)
        self._groups: list[tuple[Array, Plan]] = []
        try:
            with serial_blas:
                self.fit = self._fitter.fit()
                everyone = np.arange(len(functions))
                self.plan = make_plan(self.domain, self.fit, tol, everyone)
        except UnresolvedError:
            name = functions[0].name if len(functions) == 1 else "A function"
            self.failure = Declined(
                f"{name} oscillates over {MOST_PANELS // 2} times within the spectrum, "
                f"jumps too often, or is noisier than tol={tol:g}, so its ranks would "
                "pass max_rank. Use a shorter time or a smoother function, or loosen "
                "tol."
            )

    @property
    def groups(self) -> list[tuple[Array, Plan]]:
        """The indices of the functions that share a sweep, with the plan of each."""
        problem, fit = self._problem, self.fit
        if problem.poles:  # They alone decide the bases.
            return [(np.arange(len(fit.scales)), self.plan)]
        if not self._groups:
            member = _MEMBER_COSTS.get(problem.wanted, tuning.MATRIX_COST)
            costs = Costs(problem.A.rank, member, problem.wanted is Wanted.MATRIX)
            with serial_blas:
                groups = alike(self.plan, fit.scales, costs)
                plan_of = partial(make_plan, self.domain, fit, problem.tol)
                plans = map(plan_of, groups) if len(groups) > 1 else [self.plan]
                self._groups = list(zip(groups, plans, strict=True))
        return self._groups

    @property
    def is_blind(self) -> bool:
        """Whether the samples tell nothing of some function."""
        return bool(self.failure or self.fit.unseen.any())

    @property
    def allows_poles(self) -> bool:
        """Whether sums of shifted inverses are within reach."""
        problem = self._problem
        if self.failure or problem.poles or problem.spread:
            return False
        return problem.A.rank <= problem.max_rank and self.plan.degree <= MOST_POLES

    def results(
        self, values: Sequence[Any], errors: Array, excess: Array, **fields: Any
    ) -> list[Result]:
        """Describe results for the fitted functions, with the route's own errors."""
        fit, floors, points = self.fit, self.plan.floors, self.fit.samples.points
        misfits = self.domain.misfits / fit.scales + 2 * fit.roughness

        def change(error: float, share: float) -> Array:
            return fit.samples.change(error + share * np.abs(points[:, 1:])).max(axis=0)

        excess = np.maximum(excess, budget.unexplained(misfits, floors))
        parts = values, fit.scales, errors + misfits, floors, excess, change
        results = describe(self._problem, self.domain, *parts, **fields)
        low, high = self.domain.spectrum.enclosure
        for k in np.flatnonzero(fit.unseen)[:1]:
            which = results[k].name
            doubt = (
                f"{which} is zero at every point that was tried, on [{low:.6g}, "
                f"{high:.6g}] and beyond, so the result is zero. Write a very narrow "
                "window or peak with NumPy's operators, as in (x > a) & (x < b), which "
                "shows where it is."
            )
            results[k] = replace(results[k], doubt=doubt)
        return results

    def typed(self, values: Iterable[Any]) -> list[Any]:
        """Make the diagonals or traces of real functions real."""
        pairs = zip(values, self.fit.is_complex, strict=True)
        return [x if is_complex else x.real.copy() for x, is_complex in pairs]
