"""What every route to a matrix function takes, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, TypeAlias

import scipy.sparse as sp

from .._cluster.spread import Spread
from .._runtime import tuning
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .pair import Pair
from .scalar.catalogue import Function
from .subspace import GivenPoles


class Wanted(Enum):
    """How much of f(A) a call needs."""

    MATRIX = auto()
    DIAGONAL = auto()
    TRACE = auto()
    PATTERN = auto()  # The entries where A has some, in the order of a `pattern`.
    OPERATOR = auto()  # Its products with vectors, as an `Operator`.


@dataclass(frozen=True)
class Problem:
    """Functions of a matrix, or of M⁻¹ times it, with the caller's checked options.

    `solver` has the matrix's factors, if an earlier call has made them. `pair` is what
    the matrix was reduced from. An iteration's ranks may pass `max_rank` on the way, up
    to `passing_rank`. `through_inverse` is false once that route has been tried.
    `pattern` is symmetric, and has the places of the entries that are wanted.
    """

    matrix: Ordered
    functions: Sequence[Function]
    wanted: Wanted
    tol: float
    max_rank: int
    M: Ordered | None = None
    spectrum: tuple[float, float] | None = None
    poles: GivenPoles | None = None
    solver: Any = None
    pair: Pair | None = None
    passing_rank: int = tuning.PASSING_RANK
    through_inverse: bool = True
    pattern: sp.csr_array | None = None

    @property
    def A(self) -> Telescope:
        """The matrix in its inner order, without its scaling."""
        return self.matrix.telescope

    @property
    def spread(self) -> Spread | None:
        """The same, if it is on a cluster."""
        return A if isinstance(A := self.matrix.core, Spread) else None

    @property
    def may_be_dense(self) -> bool:
        """Whether the matrix is small, and any result within `max_rank`."""
        return self.matrix.core.n <= min(2 * self.max_rank, tuning.LARGEST_DENSE)

    @property
    def suits_poles(self) -> bool:
        """Whether shifted inverses are likely to beat the sweep."""
        has_high_rank = self.A.waits or self.A.rank >= tuning.POLE_RANK
        return self.wanted is not Wanted.MATRIX and has_high_rank

    def on(self, A: Telescope, **changes: Any) -> Problem:
        """Return the problem for another matrix in the same order."""
        matrix = self.matrix.with_telescope(A)
        return replace(self, matrix=matrix, solver=None, pair=None, **changes)


@dataclass(frozen=True)
class Declined:
    """A route gives up. If no other serves, the `reason` is the user's error."""

    reason: str
    kind: type[ValueError] = ValueError


# A route gives one result for each function. Its value is what is wanted, in the
# caller's order; or the whole of f(A), from which that can be read.
Route: TypeAlias = Callable[[Problem], list[Result] | Declined]
# What a route calls that reduces its problem to another.
Evaluate: TypeAlias = Callable[[Problem], list[Result]]
