"""The route through the tree: a sweep, whose residuals give the error."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.errors import RankError
from .._telescope import diagonals
from .._telescope.entries import dense_node
from .._telescope.passes import Results, climb, couplings, standardize
from .._telescope.result import Result
from .._telescope.telescope import Telescope
from .approximation import Approximation
from .problem import Declined, Problem, Wanted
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


def _climb(plan: Plan, problem: Problem) -> list[Results]:
    keep, subspace = (
        problem.wanted is not Wanted.TRACE,
        problem.poles or WeightedBlocks(),
    )
    sweep = Sweep(plan, subspace, problem.max_rank, keep)
    if not problem.poles:
        _try_a_large_node(problem.A, sweep)
    return climb(
        problem.A,
        sweep,
        weighted=True,
        low_memory=not keep,
        terms=plan.terms,
        finish=diagonals.fold if problem.wanted is Wanted.DIAGONAL else None,
        label="matrix function",
    )


def _values(problem: Problem, levels: list[Results], is_complex: Array) -> list:
    if problem.wanted is Wanted.TRACE:
        return list(sum((level.total for level in levels), np.zeros(len(is_complex))))
    W, *blocks = zip(*(level.kept() for level in levels if level.runs), strict=True)
    matrix = problem.matrix
    if problem.wanted is Wanted.DIAGONAL:
        return [matrix.outward(diagonals.unfold(W, C)) for C in blocks]
    return [
        matrix.with_telescope(standardize(Telescope(C, W, W, bool(is_real))))
        for C, is_real in zip(blocks, ~is_complex, strict=True)
    ]


def _sweep_groups(fitted: Approximation, problem: Problem) -> list[Result]:
    """Sweep once for each group, beginning with the likeliest to pass `max_rank`."""
    count, is_complex = len(problem.functions), fitted.fit.is_complex
    found: dict[int, Any] = {}
    (errors, excess), degrees = np.zeros((2, count)), np.zeros(count, int)
    for members, plan in sorted(fitted.groups, key=lambda group: -group[1].degree):
        levels = _climb(plan, problem)
        residuals = np.array([np.broadcast_to(level.peak, 2) for level in levels])
        remainder = plan.support.remainder * bool(problem.A.rank)
        errors[members], excess[members] = plan.budget.settle(
            residuals, remainder, problem.tol, plan.floors
        )
        degrees[members] = (problem.poles or plan).degree
        values = _values(problem, levels, is_complex[members])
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
