"""The choice between ADI and the dense method."""

from contextlib import suppress
from dataclasses import replace

from numpy.linalg import LinAlgError

from .._construct.conversion import on_one_tree, on_one_tree_or_dense
from .._funm.pair import Pair
from .._runtime import tuning
from .._runtime.errors import RankError
from .._telescope.ordered import Ordered
from .._telescope.result import Result
from .._telescope.scaling.negligible import is_graded
from . import by_adi, by_schur_forms
from .equation import Equation


def solve(equation: Equation, tol: float, max_rank: int) -> Result:
    """Return the solution."""
    named = equation.matrices
    if "M" in named and not Pair(named["M"]).is_definite(0.0, 1.0):
        raise LinAlgError(
            "M must be positive definite, but is not. Remove any rows without mass."
        )
    matrices, n = list(named.values()), named["a"].core.n

    def of(terms: list[Ordered]) -> Equation:
        return replace(equation, matrices=dict(zip(named, terms, strict=True)))

    if n > min(2 * max_rank, tuning.LARGEST_DENSE):
        return by_adi.run(of(on_one_tree(matrices)), tol, max_rank, tuning.ADI_STEPS)
    is_stiff = any(is_graded(x.telescope) for name, x in named.items() if name != "q")
    # Schur's form loses the small rows of a stiff matrix, which solves keep.
    terms = on_one_tree_or_dense(matrices, 0 if is_stiff else tuning.SMALL_EQUATION)
    has_tree = len(terms[0].core.D) > 1
    is_wanted = is_stiff or any(matrix.keep_tree for matrix in matrices)
    rank = max_rank if is_wanted else int(tuning.DENSE_RANK * n)
    steps = max(int(tuning.DENSE_STEPS * n**2), is_wanted * tuning.FEW_STEPS)
    found: list[Result] = []

    def iterate() -> None:
        with suppress(RankError, LinAlgError):
            found.append(by_adi.run(of(terms), tol, rank, steps))

    if has_tree:
        iterate()
    try:
        if not found or found[0].misses or (is_stiff and found[0].own > tol):
            found.append(by_schur_forms.run(equation, tol, is_stiff))
    except LinAlgError:  # It may take a stiff matrix for an unstable one.
        if is_stiff and not has_tree:
            iterate()
        if not found:
            raise
    else:
        if not has_tree and found[0].misses:
            iterate()
    # Only the dense method knows the floor, which would be the same for ADI.
    return min(found, key=lambda x: (x.misses, x.error))
