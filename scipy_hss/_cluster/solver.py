"""Solves, determinants and inverses on a cluster, which scales no rows."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._kernels.elimination import Eliminate
from .._kernels.stacks import EPS, TINY, Array, frobenius
from .._linalg.elimination import factors
from .._linalg.inverse import RESIDUAL_SLACK, WORTH_A_CHECK
from .._linalg.solver import REFINEMENTS, of_inverse, singular
from .._runtime.graphs import Pieces, computed, each
from .._telescope import budget
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.passes import Results
from .._telescope.result import Result
from .._telescope.scaling.negligible import own_error
from .._telescope.telescope import Telescope
from .passes import climb, orthonormalized
from .shards import Joint, Shard
from .spread import UNEVEN, Spread

T = TypeVar("T")

# An error that one vector shows may be this much larger.
_MARGIN = 8.0
# A call with no tol of its own warns from this error on, if scaling would avoid it.
_TOL = 1e-10


def _collect(hermitian: bool, levels: list[Results]) -> list[Telescope]:
    return [factors(levels, hermitian)]


def _probe(size: float, start: int, rows: int) -> Array:
    return size * np.random.default_rng(start).standard_normal((rows, 1))


def _norms(*blocks: Array) -> list[float]:
    return list(map(frobenius, blocks))


def _sizes(shard: Shard, joint: Joint, x: Array, y: Array, error: Array) -> list:
    weight = np.vdot(np.abs(y), shard.magnitudes(joint, np.abs(x)))
    return [*_norms(x, y, error), weight]


def _rounding(shard: Shard, joint: Joint, start: int, x: Array, b: Array) -> Array:
    """Return how much each row of a residual rounds, with a random sign."""
    size = shard.magnitudes(joint, np.abs(x)) + np.abs(b) + TINY / EPS
    return EPS / 2 * size * np.sign(_probe(1.0, start, len(x)))


def _difference(b: Array, y: Array) -> Array:
    return (b - y).astype(complex if np.iscomplexobj(y) else float, copy=False)


def _widened(x: Array) -> Array:
    return x.astype(np.result_type(x, np.longdouble))


def _peaks(residual: Array, rounding: Array, *blocks: Array) -> Array:
    return np.array([np.abs(x).max(axis=0) for x in (residual / rounding, *blocks)])


class SpreadSolver:
    """The factors of a matrix, which stay on the workers, and its condition.

    Attributes
    ----------
    floor : float
        As in `Solver`.
    """

    def __init__(self, A: Spread) -> None:
        self._matrix, scale = A, max(A.scale, TINY)
        rule = Eliminate(A.hermitian, scale, True)
        collect = partial(_collect, A.hermitian)
        levels, (X,) = climb(A, rule, collect, 1, label="factorization")
        self._factors = X
        self._log, self._turn, negative, self._zeros = np.sum(
            [x.total for x in levels], axis=0
        )

        # Two steps of inverse iteration give about the last singular vectors, x and y.
        b = each("probe", partial(_probe, scale), A.starts, A.sizes)
        x = X.product(b)
        y = X.adjoint().product(each("scale", partial(np.multiply, scale), x))
        step = X.product(self._residual(b, x))
        found, _ = computed(A.map("sizes", _sizes, A.joints, x, y, step))
        with np.errstate(all="ignore"):
            size, grown, error = np.hypot.reduce(np.array(found)[:, :-1])
            condition = grown / size
            # This is the condition for errors that go by the size of each entry.
            entrywise = sum(row[-1] for row in found) / scale / size**2
        if self._zeros or not 0 < condition < np.inf:
            size = condition = entrywise = np.inf
        self._norm, self.floor = condition / scale, budget.ROUNDING / 2 * condition
        self._is_lost = (
            2 * self.floor >= 1 or own_error(A.ordered().core) * self._norm >= 1
        )
        # This much of the floor would remain in the best scaling.
        self._excused = budget.SCALING_SLACK * budget.ROUNDING * entrywise
        if self._is_lost and A.evenness < 1:  # Then x and y are mere rounding.
            self._excused = 0.0
        elif A.hermitian and negative in (0, A.n) and A.evenness == 1:
            self._excused = np.inf  # No scaling helps an even definite matrix.
        self._directions = 1.0
        if self.floor > budget.FEW_DIGITS and not self._is_lost and A.evenness == 1:
            least = self.floor / (_MARGIN * A.n**0.5)
            self.floor = min(self.floor, max(_MARGIN * error / size, least))
            self._directions = max(size / condition, 1.0)

    def _residual(self, b: Pieces, x: Pieces, is_sharp: bool = False) -> Pieces:
        """Return it; in extended precision, if it `is_sharp` and that is possible."""
        if is_sharp and self._matrix.top.band:
            x = each("widen", _widened, x)
        return each("residual", _difference, b, self._matrix.product(x))

    def _require_nonsingular(self) -> None:
        """Refuse a singular matrix. One that is badly scaled only seems so."""
        if self._is_lost and not self._excused < budget.FEW_DIGITS:
            raise singular(self._norm, self._matrix.scale)

    def _result(self, name: str, value: T, floor: float) -> Result[T]:
        A, floor = self._matrix, 1.0 if self._is_lost else floor
        return Result(
            value=value,
            name=name,
            tol=_TOL,
            floor=floor,
            excused=min(floor, self._excused),
            cause=f"It may be singular, or else: {UNEVEN}" if self._is_lost else UNEVEN,
            given=A.accuracy,
            sensitivity=of_inverse(A.scale, self._norm),
        )

    def slogdet(self) -> Result[tuple[np.inexact, np.float64]]:
        """Return the determinant's sign and the logarithm of its magnitude."""
        A, sign = self._matrix, np.exp(1j * np.pi * (self._turn % 2))
        sign = np.sign(sign.real) if A.hermitian or A.dtype.kind == "f" else sign
        value = A.dtype.type(sign * (not self._zeros)), np.float64(self._log)
        if not A.scale:
            return Result(value=value)
        result = self._result("slogdet", value, self.floor)
        return result.amplified_by(self._directions)

    def _measured(self, X: Spread) -> Result:
        """Check an inverse, as uneven rows can make its factors grow."""
        b = each("probe", partial(_probe, X.n**-0.5), X.starts, X.sizes)
        residual = self._residual(b, x := X.product(b))
        sizes, _ = computed(each("size", _norms, x, residual, X.product(residual)))
        size, miss, error = map(float, np.hypot.reduce(sizes))
        result = self._result("inv", None, self.floor)
        if error > result.floor * size:
            result = replace(result, error=_MARGIN * error / size)
        # Functions of X inherit a residual that is far above that of LU.
        if self.floor <= WORTH_A_CHECK or miss <= RESIDUAL_SLACK * self.floor:
            return result
        doubt = (
            "inv is accurate in the norm, but its product with A may be "
            f"{(miss := _MARGIN * miss):.1e} from the identity. Use solve, or "
            "A.compute().inv()."
        )
        return replace(result, bound=miss, doubt=doubt * (miss > budget.FEW_DIGITS))

    def inverse(self, order: Array | None, tol: float) -> Result[Ordered]:
        """Return the inverse, with its rows in this order."""
        self._require_nonsingular()
        result = self._measured(X := orthonormalized(self._factors, "inverse"))
        norm = min(self._norm, 1 / TINY)
        X = replace(
            X, accuracy=Accuracy.of_result(2 * EPS, min(result.estimate, 1), norm)
        )
        result = replace(result, tol=tol, method="elimination", degree=1)
        return result.with_value(X.ordered(order))

    def solve(self, b: Pieces) -> Result[Pieces]:
        """Solve A x = b, and refine x. The last step tells its error."""
        self._require_nonsingular()
        A, solve = self._matrix, self._factors.product
        x, errors = solve(b), np.full(2, np.inf)
        for _ in range(REFINEMENTS):
            residual = self._residual(b, x, self.floor > _TOL)
            rounding = A.map("rounding", _rounding, A.joints, A.starts, x, b)
            x = each("refine", np.add, x, step := solve(residual))
            # A residual can vanish by luck, so its rounding is solved for too.
            peaks = each("peaks", _peaks, residual, rounding, step, solve(rounding), x)
            found, (x,) = computed(peaks, x, label="solve")
            by_rows, *changes, size = np.max(found, axis=0)
            if not np.isfinite(size).all():
                raise np.linalg.LinAlgError("The solution overflows. Scale b down.")
            change, blur = np.max(changes / np.maximum(size, TINY), axis=1, initial=0)
            # In the norm, large entries of x would hide what small rows have lost.
            # Only a band's residual is accurate enough to tell.
            tells = A.evenness < 1 and A.top.band is not None
            backward = EPS * np.max(by_rows, initial=0) * tells
            before, errors = errors, np.array([change, backward])
            if not np.any((errors > budget.CHECK_FLOOR) & (errors < before / 2)):
                break
        floor = min(_MARGIN * max(change, blur), self.floor)
        return replace(self._result("solve", x, floor), error=min(backward, 1.0))
