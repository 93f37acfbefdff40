"""The one chooser, which names the routes for a matrix, a function and what is wanted.

The manual's page on contributing has a diagram.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from .._construct.linear_map import Operator
from .._kernels.supernodal import rows_of
from .._runtime.errors import RankError
from .._telescope.algebra import not_hermitian
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from .._telescope.result import Result, deliver
from .._telescope.scaling.negligible import is_graded
from . import (
    by_diagonalization,
    by_elimination,
    by_inverse,
    by_poles,
    by_sweep,
    line,
    pair_poles,
    penalties,
    pencil,
)
from .approximation import Approximation
from .general import balancing, branches, contour, dense, exponential
from .pair import Pair
from .problem import Declined, Problem, Route, Wanted
from .scalar import catalogue

_GENERAL = (
    " Any matrix takes np.exp, expm1, sin, cos, sinh, cosh, sqrt, log, sign and "
    "reciprocal, if given as they are."
)


def choose(problem: Problem) -> Iterator[Route]:
    """Yield the routes that may serve. Each is tried if those before it decline."""
    f, alone = problem.functions[0], len(problem.functions) == 1
    is_inverse = alone and f is catalogue.RECIPROCAL and not problem.poles
    has_inverse = catalogue.RECIPROCAL in problem.functions and not (
        alone or problem.poles
    )
    pinv = f.evaluate if isinstance(f.evaluate, catalogue.Pseudoinverse) else None

    if alone and _is_power_of_inverse(problem):
        yield partial(by_elimination.power_of_inverse, evaluate)
    if problem.spread:
        yield from _on_a_cluster(problem, is_inverse, has_inverse)
    elif problem.A.waits or problem.wanted in (Wanted.PATTERN, Wanted.OPERATOR):
        yield from _without_a_tree(problem, is_inverse)
    elif is_inverse and problem.wanted is not Wanted.TRACE:
        if problem.M:
            yield by_elimination.inverse_times_mass
            yield partial(pencil.reduce, evaluate)
        else:
            yield by_elimination.inverse
    elif problem.M:
        if has_inverse:
            yield partial(by_elimination.inverse_apart, evaluate)
        if problem.suits_poles and problem.A.sparse is not None and not problem.poles:
            yield partial(pair_poles.run, only_if_accurate=True)
        yield partial(pencil.reduce, evaluate)

    elif not problem.A.hermitian:
        own = not all(each.takes_any_matrix for each in problem.functions)
        option = "poles=" if problem.poles else "spectrum=" if problem.spectrum else ""
        if not (option or pinv):
            yield partial(line.drop_skew_part, evaluate, only_if_harmless=True)
            yield partial(line.reduce, evaluate)
        if option or own or pinv:
            yield partial(line.drop_skew_part, evaluate, only_if_harmless=False)
            if option or pinv:
                raise not_hermitian(problem.A, option or f.name)
            raise not_hermitian(problem.A, "A function of your own", _GENERAL)
        if not alone:
            yield _one_by_one
        if is_graded(problem.A):
            yield partial(penalties.decouple, evaluate)
        yield partial(balancing.run, partial(_first, _when_balanced))
        yield from _when_balanced(problem)

    elif pinv and pinv.cut is None:
        yield partial(by_elimination.place_cut, evaluate)
    else:
        if has_inverse:
            yield partial(by_elimination.inverse_apart, evaluate)
        if pinv:
            yield by_elimination.deflate
        elif not problem.poles and problem.through_inverse:
            pair = problem.pair or Pair(problem.matrix)
            if pair.is_graded and not problem.pair:
                yield partial(penalties.decouple, evaluate)
            if pair.is_graded:
                yield partial(by_inverse.run, evaluate, pair)
        small = by_diagonalization.is_allowed(problem)
        if by_diagonalization.is_faster(problem):
            yield by_diagonalization.run
        fitted = Approximation(problem, may_be_rough=not small)
        # If all samples of f were zero, it may still be nonzero at an eigenvalue.
        if small and (fitted.is_blind or by_diagonalization.is_faster(problem, fitted)):
            yield by_diagonalization.run
        if problem.suits_poles:
            yield partial(by_poles.run, fitted, only_if_accurate=True)
        yield partial(_by_sweep_or_poles, fitted)
        if problem.wanted is not Wanted.MATRIX and fitted.allows_poles:
            yield partial(by_poles.run, fitted, only_if_accurate=False)
        if small:
            yield by_diagonalization.run


def _is_power_of_inverse(problem: Problem) -> bool:
    f = problem.functions[0].evaluate
    p = f.p if isinstance(f, catalogue.Power) else 0
    is_plain = not (problem.M or problem.poles or problem.A.waits)
    return p == round(p.real) < 0 and is_plain and problem.A.hermitian


def _by_sweep_or_poles(
    fitted: Approximation, problem: Problem
) -> list[Result] | Declined:
    """Sweep. Beside a very narrow peak, only the poles can vouch for their result."""
    found = by_sweep.run(fitted, problem)
    has_choice = not (problem.wanted is Wanted.MATRIX or problem.suits_poles)
    if has_choice and not isinstance(found, Declined) and any(x.misses for x in found):
        other = by_poles.run(fitted, problem, only_if_accurate=True)
        return found if isinstance(other, Declined) else other
    return found


def _on_a_cluster(
    problem: Problem, is_inverse: bool, has_inverse: bool
) -> Iterator[Route]:
    """Yield the routes that need no more than passes over the shards."""
    is_hermitian = problem.A.hermitian
    if is_inverse and (is_hermitian or not problem.spectrum):
        yield by_elimination.inverse
    elif not is_hermitian:
        raise ValueError(
            f"On a cluster, {'spectrum=' if is_inverse else problem.functions[0].name} "
            "needs a Hermitian matrix, but this one is not Hermitian. For a complex "
            "multiple of one, put the factor into the function, as in expm(-1j). For "
            "any other, work on A.compute()."
        )
    elif has_inverse:
        yield partial(by_elimination.inverse_apart, evaluate)
    yield by_sweep.run_unscaled


def _without_a_tree(problem: Problem, is_inverse: bool) -> Iterator[Route]:
    """Yield the routes for a matrix with no tree yet, or a result that needs none."""
    has_poles = (problem.A.hermitian or problem.M) and not problem.poles
    if is_inverse and not (problem.M or problem.spectrum) and problem.suits_poles:
        yield by_poles.inverse
    elif has_poles and problem.suits_poles and not pair_poles.loses_to_dense(problem):
        if not problem.M and is_graded(problem.A):
            yield partial(penalties.decouple, evaluate)
        yield partial(pair_poles.run, only_if_accurate=True)
    yield _on_a_tree
    if has_poles:
        yield partial(pair_poles.run, only_if_accurate=False)


def _on_a_tree(problem: Problem) -> list[Result] | Declined:
    M = problem.M and problem.M.arranged
    problem = replace(problem, matrix=problem.matrix.arranged, M=M, solver=None)
    if problem.wanted in (Wanted.DIAGONAL, Wanted.TRACE):
        return evaluate(problem)
    try:
        return evaluate(replace(problem, wanted=Wanted.MATRIX))
    except RankError as error:
        return Declined(str(error), RankError)


def _when_balanced(problem: Problem) -> Iterator[Route]:
    """Yield the routes for one function of a matrix without symmetry."""
    on_the_tree = partial(_first, _by_iterating)
    if is_small := problem.may_be_dense and dense.is_faster(problem):
        yield dense.run
    yield contour.run
    if problem.may_be_dense and not is_small:
        yield partial(dense.after, on_the_tree)
    yield on_the_tree


def _by_iterating(problem: Problem) -> Iterator[Route]:
    """Yield those of them that use arithmetic on the tree."""
    (f,) = problem.functions
    if f is catalogue.SIGN:
        yield branches.sign
    elif f.exponent is None:
        yield exponential.by_squaring
    elif abs(f.exponent.imag) > branches.MOST_IMAGINARY:
        yield partial(branches.through_log, evaluate)
    elif f is not catalogue.LOG and not (f.exponent and abs(f.exponent.real) < 1):
        yield partial(branches.whole_power, evaluate)
    else:
        yield branches.rotated_quadrature
        yield branches.quadrature
        yield partial(branches.through_root, evaluate)


def _one_by_one(problem: Problem) -> list[Result]:
    return [evaluate(replace(problem, functions=[f]))[0] for f in problem.functions]


def _as_wanted(result: Result, problem: Problem) -> Result:
    F, wanted = result.value, problem.wanted
    if wanted is Wanted.MATRIX or not isinstance(F, Ordered):
        return result
    if wanted is Wanted.OPERATOR:
        return result.with_value(Operator.of(F))
    if (pattern := problem.pattern) is not None:
        return result.with_value(F.pointwise(rows_of(pattern), pattern.indices))
    return result.with_value(
        F.diagonal() if wanted is Wanted.DIAGONAL else F.diagonal().sum()
    )


def _first(
    routes: Callable[[Problem], Iterator[Route]], problem: Problem
) -> list[Result]:
    for route in routes(problem):
        if not isinstance(outcome := route(problem), Declined):
            return outcome
        last = outcome
    raise last.kind(last.reason)


def evaluate(problem: Problem) -> list[Result]:
    """Return the results of the first route that does not decline."""
    return [_as_wanted(result, problem) for result in _first(choose, problem)]


def compute(problem: Problem) -> list[tuple[Any, Info]]:
    """Evaluate a public call, log its routes, and take its results through the exit."""
    results = evaluate(problem) if problem.functions else []
    for method in dict.fromkeys(result.method for result in results):
        worst = max((x for x in results if x.method == method), key=lambda x: x.own)
        logging.getLogger("scipy_hss").info(
            "f(A) by %s: n=%d, degree %d, estimated error %.1e",
            method,
            problem.matrix.core.n,
            worst.degree,
            worst.own,
        )
    return [deliver(result) for result in results]
