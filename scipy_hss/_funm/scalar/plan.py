"""The plan: all that a node needs to know of the functions."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.stacks import Array
from ..._kernels.weights import Support
from ..._telescope import budget
from ..._telescope.budget import NodeBudget
from .domain import Domain
from .family import Family
from .fit import Fit
from .panels import Panels
from .support import select_support


class UnsampledFeatureError(Exception):
    """A function disagrees with its samples, at the points in ``args[0]``."""


@dataclass(frozen=True)
class Plan:
    """Surrogates, their support points, and a node's share of the error.

    Attributes
    ----------
    samples : Panels or None
        Those of a user's functions, to be checked at every eigenvalue met.
    floors : ndarray
        The relative error that rounding causes in each f(A).
    at_cusp : bool
        Whether eigenvalues may crowd where a function's domain ends.
    """

    family: Family
    samples: Panels | None
    support: Support
    budget: NodeBudget
    floors: Array
    eigenvalue_error: float
    at_cusp: bool

    @property
    def degree(self) -> int:
        """The number of support points."""
        return len(self.support.points)

    @property
    def terms(self) -> int:
        """The number of weighted blocks that a node will form."""
        return len(self.support.owner)

    def evaluate(self, x: Array) -> Array:
        """Return the functions' values, unless they show that the plan is wrong."""
        values = self.family(x)
        flat = values.reshape(x.size, values.shape[-1])
        if not (finite := np.isfinite(flat)).all():
            raise UnsampledFeatureError(x.reshape(-1)[~finite.all(axis=1)])
        if self.samples and len(
            wrong := self.samples.disagreements(x.reshape(-1), flat)
        ):
            raise UnsampledFeatureError(wrong)
        return values


def make_plan(domain: Domain, fit: Fit, tol: float, members: Array) -> Plan:
    """Choose support points for some of the fitted functions, and share out `tol`."""
    if len(members) < len(fit.scales):
        fit = fit.of_members(members)
    black_box = not all(domain.functions[k].known for k in members)
    at_cusp = any(k in domain.cusps for k in members)
    samples, scales, error = fit.samples, fit.scales, domain.spectrum.rounding / 2
    floors = samples.change(error).max(axis=0) / scales + budget.VALUE_ROUNDING
    noise = (
        budget.VALUE_ROUNDING * (1 + np.max(samples.sensitivity() / scales))
        + fit.roughness
    )
    tol = budget.first_order_tol(tol, floors.max())
    support = select_support(
        fit.family, samples, scales, max(budget.SUPPORT_SHARE * tol, noise)
    )
    levels = domain.spectrum.matrix.depth
    floor = 0.0 if black_box else floors.min()
    share = NodeBudget.share(tol, levels, noise, floor)
    checked = samples if black_box else None
    return Plan(fit.family, checked, support, share, floors, error, at_cusp)
