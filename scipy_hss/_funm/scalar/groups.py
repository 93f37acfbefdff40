"""Split a list into groups of alike functions, each of which shares one sweep.

A sweep's ranks follow the degree of all its functions together, which is the numerical
rank of their kernels f[x, μ] side by side. The support points of the whole list span
every one of those kernels. So a small Loewner matrix on these points gives the degree
of any part of the list, and nothing is sampled adaptively again.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.stacks import Array, gaussian
from ..._kernels.weights import real_parts
from ..._runtime import tuning
from .plan import Plan
from .support import spanning_rows

# Points x between two support points. They oversample a kernel of full rank twice.
_BETWEEN = np.array([0.25, 0.75])
# So few points may miscount a degree by this much.
_MISCOUNT = 1


class Costs(NamedTuple):
    """What decides whether functions gain from one sweep.

    Attributes
    ----------
    rank : int
        The matrix's own.
    member : float
        What the blocks of one more function add to a sweep, as a share of its time.
    keeps_ranks : bool
        Whether the results hold the shared bases.
    """

    rank: int
    member: float
    keeps_ranks: bool

    def time(self, degree: Array | int, count: int) -> Array:
        """Return a sweep's time for `count` functions, over that of degree zero."""
        sharing = tuning.SHARING_COST + tuning.LOW_RANK_SHARING_COST / self.rank
        factor = 1 + sharing * (count > 1) + self.member * (count - 1)
        sweep = 1 + np.square(degree / tuning.LEAF_DEGREE)
        return factor * sweep + tuning.EVALUATION_COST * (count - 1)


class _Kernels:
    """The functions' kernels f[x, μ], for the support points μ of the whole list."""

    def __init__(self, plan: Plan, scales: Array) -> None:
        mu, (low, high) = plan.support.points, plan.family.interval
        ends = np.concatenate([[low], mu, [high]])
        gaps = np.diff(ends)
        x = (ends[:-1, None] + gaps[:, None] * _BETWEEN).reshape(-1)
        distance = mu[:, None] - x
        distance[distance == 0] = np.inf
        widths = (gaps[:-1] + gaps[1:]) / 2, gaps.repeat(len(_BETWEEN)) / len(_BETWEEN)
        self._cauchy = np.sqrt(widths[0][:, None]) / distance * np.sqrt(widths[1])
        values = np.nan_to_num(
            plan.family(np.concatenate([mu, x])) / scales, posinf=0, neginf=0
        )
        parts = real_parts(values[:, :, None], plan.support.is_complex)
        self._at_mu, self._at_x = parts[: len(mu)], parts[len(mu) :]
        self._cut = plan.budget.cut

    def degree(self, members: Array) -> int:
        """Return about the number of support points that some functions need."""
        at_mu, at_x = (
            at[:, members].reshape(len(at), -1) for at in (self._at_mu, self._at_x)
        )
        # Every x takes a combination of its own, so together they see every function.
        mix = gaussian(*at_x.shape)
        rise = at_mu @ mix.T - (at_x * mix).sum(axis=1)
        return len(spanning_rows(rise * self._cauchy, self._cut)[0])

    def centers(self) -> Array:
        """Return where each function varies, as a mean index of the points x."""
        change = np.abs(np.diff(self._at_x, axis=0)).sum(axis=2) + self._cut
        return np.arange(len(change)) @ change / change.sum(axis=0)


def alike(plan: Plan, scales: Array, costs: Costs) -> list[Array]:
    """Return the indices of each group, for the plan of a whole list.

    A group is halved if that saves time, if its members would be faster one by one, or
    if one of them would carry far more than its own rank.
    """
    everyone = np.arange(len(scales))
    if len(everyone) == 1 or not plan.degree or not costs.rank:
        return [everyone]
    kernels = _Kernels(plan, scales)
    own = np.array([kernels.degree(member) for member in everyone[:, None]])
    alone, centers = costs.time(own, 1), kernels.centers()

    def degree_of(members: Array) -> int:
        return max(kernels.degree(members) if len(members) > 1 else 0, *own[members])

    def split(members: Array, degree: int) -> list[Array]:
        if len(members) == 1:
            return [members]
        # Functions differ in how much they need, or else in where they need it.
        least, most = own[members].min(), own[members].max()
        if unlike := most > tuning.ALIKE_DEGREES * least + _MISCOUNT:
            first = own[members] <= np.sqrt(least * most)
        else:
            first = centers[members].argsort().argsort() < len(members) // 2
        halves = [(half, degree_of(half)) for half in (members[first], members[~first])]
        apart = sum(costs.time(each, len(half)) for half, each in halves)
        pays = costs.time(degree, len(members)) <= min(apart, alone[members].sum())
        inflates = unlike or degree > tuning.SHARED_DEGREES * least + _MISCOUNT
        if pays and not (costs.keeps_ranks and inflates):
            return [members]
        return [group for half in halves for group in split(*half)]

    return split(everyone, degree_of(everyone))
