"""The route through the tree: a sweep, whose residuals give the error."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._cluster import passes as on_shards
from .._cluster.spread import UNEVEN
from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.errors import RankError
from .._telescope import budget, diagonals
from .._telescope.entries import dense_node
from .._telescope.passes import Results, climb, couplings, standardize
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .approximation import Approximation
from .problem import Declined, Problem, Wanted
from .scalar.family import trial
from .scalar.plan import Plan, UnsampledFeatureError
from .subspace import WeightedBlocks
from .sweep import Sweep

# Sweeps that may be given up because they met a feature that the samples missed.
_ATTEMPTS = 8


def _try_a_large_node(A: Telescope, sweep: Sweep) -> None:
    """Reduce one node well larger than `max_rank` first, if it is likely to fail.

    The sweep would come to such a node only after most of its work.
    """
    degree, limit = sweep.plan.degree, sweep.max_rank
    level = (3 * limit // 2 // A.D[0].largest_shape[0]).bit_length()
    if level >= len(A.D) - 2:
        return
    ranks = A.U[level].sizes(1)
    node, rank = int(ranks.argmax()), ranks.max()
    if rank * degree > limit and max(degree, 2 * rank) > tuning.RISKY_RANK * limit:
        D, U = dense_node(A, level, node)
        S = couplings(A.D[level:], A.U[level:])[0].block(node)
        list(replace(sweep, keep=False)(D[None], U[None], U[None], S[None]))


def _matrices(is_complex: Array, levels: list[Results]) -> list[Telescope]:
    W, *blocks = zip(*(level.kept() for level in levels if level.runs), strict=True)
    return [Telescope(C, W, W, not x) for C, x in zip(blocks, is_complex, strict=True)]


def _sweep(
    plan: Plan, problem: Problem, is_complex: Array
) -> tuple[list[Results], list]:
    """Return the levels' results, and what is wanted of each function."""
    matrix, keep = problem.matrix, problem.wanted is not Wanted.TRACE
    sweep = Sweep(plan, problem.poles or WeightedBlocks(), problem.max_rank, keep)
    is_folded = problem.wanted is Wanted.DIAGONAL
    collect = partial(_matrices, is_complex)
    options: dict[str, Any] = {
        "weighted": True,
        "low_memory": not keep,
        "terms": plan.terms,
        "finish": diagonals.fold if is_folded else None,
        "label": "matrix function",
    }
    found: list[Any]
    if A := problem.spread:
        count = keep * len(is_complex)
        levels, found = on_shards.climb(
            A, sweep, collect if keep else None, count, **options
        )
        found = [replace(F, top=standardize(F.top)) for F in found]
        found = list(map(on_shards.unfolded, found)) if is_folded else found
    else:
        if not problem.poles:
            _try_a_large_node(problem.A, sweep)
        levels = climb(problem.A, sweep, **options)
        found = [
            diagonals.unfold(F.U, F.D) if is_folded else standardize(F)
            for F in (collect(levels) if keep else [])
        ]
    if not keep:
        return levels, list(sum((x.total for x in levels), np.zeros(len(is_complex))))
    return levels, list(
        map(matrix.outward if is_folded else matrix.with_telescope, found)
    )


def _sweep_groups(fitted: Approximation, problem: Problem) -> list[Result]:
    """Sweep once for each group, beginning with the likeliest to pass `max_rank`."""
    count, is_complex = len(problem.functions), fitted.fit.is_complex
    found: dict[int, Any] = {}
    (errors, excess), degrees = np.zeros((2, count)), np.zeros(count, int)
    for members, plan in sorted(fitted.groups, key=lambda group: -group[1].degree):
        levels, values = _sweep(plan, problem, is_complex[members])
        residuals = np.array([np.broadcast_to(level.peak, 2) for level in levels])
        remainder = plan.support.remainder * bool(problem.A.rank)
        errors[members], excess[members] = plan.budget.settle(
            residuals, remainder, problem.tol, plan.floors
        )
        degrees[members] = (problem.poles or plan).degree
        found.update(zip(members, values, strict=True))
    values = [found[k] for k in range(count)]
    if problem.wanted in (Wanted.DIAGONAL, Wanted.TRACE):
        values = fitted.typed(values)
    results = fitted.results(values, errors, excess, method="sweep")
    return [replace(x, degree=int(k)) for x, k in zip(results, degrees, strict=True)]


def run(fitted: Approximation, problem: Problem) -> list[Result] | Declined:
    """Sweep; and fit anew if the sweep finds what the samples missed."""
    for _ in range(_ATTEMPTS):
        if fitted.failure:
            return fitted.failure
        try:
            return _sweep_groups(fitted, problem)
        except UnsampledFeatureError as error:
            fitted.refit(missed := error.args[0])
        except RankError as error:
            advice = (
                " funm_operator applies f(A) to vectors, and funm_diagonal, "
                "funm_pattern and funm_trace give parts of it. They need only the "
                f"matrix's own rank of {problem.A.rank}, as do inv, solve and slogdet."
            )
            return Declined(str(error) + advice * fitted.allows_poles, RankError)
    fitted.failure = Declined(
        "f is not finite, or has features too narrow to resolve, near x = "
        f"{missed[0]:.6g}. Smooth the function there, or loosen tol."
    )
    return fitted.failure


def run_unscaled(problem: Problem) -> list[Result] | Declined:
    """Sweep on a cluster. It owns the part of the floor that scaling would avoid."""
    A = problem.spread
    assert A is not None
    if A.evenness == 1:
        return run(Approximation(problem, may_be_rough=True), problem)
    try:
        found = run(fitted := Approximation(problem, may_be_rough=True), problem)
    except ValueError as error:
        error.args = (f"{UNEVEN} As it stands: {error}",)
        raise
    if isinstance(found, Declined):
        return replace(found, reason=f"{UNEVEN} As it stands: {found.reason}")
    share, domain = budget.SCALING_SLACK * A.evenness, fitted.domain
    # Small rows that drown in the rounding are not seen by f's samples either.
    is_blind = budget.FEW_DIGITS * A.evenness < budget.ROUNDING
    for k, (f, x) in enumerate(zip(problem.functions, found, strict=True)):
        # Eigenvalues that were put on zero may be those of the small rows.
        places = (
            domain.cusps.get(k, 0.0) * domain.spectrum.rounding * np.array([1, share])
        )
        lost = abs(np.diff(trial(f.evaluate, places))[0]) if k in domain.cusps else 0.0
        found[k] = replace(
            x,
            error=x.error + (share < 1) * lost / x.norm,
            excused=min(x.excused, share * x.floor),
            cause=UNEVEN,
            doubt=f"{f.name} may be wrong. {UNEVEN}"
            if is_blind and not f.known
            else x.doubt,
        )
    return found
