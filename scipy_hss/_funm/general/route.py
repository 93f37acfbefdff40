"""From a function to the method that computes it, and from its check to a warning."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..._runtime.errors import check_rank, warn_accuracy
from ..._telescope import budget
from ..._telescope.accuracy import Accuracy
from ..._telescope.info import Info
from ..._telescope.telescope import Telescope
from ..outcome import FunctionOptions, log_route, warn_if_inaccurate
from ..route import not_hermitian
from ..scalar import catalogue
from ..scalar.catalogue import Function
from ..subspace import ADVICE
from . import branches
from .exponential import SUMS, exponential, sum_of_exponentials
from .steps import Arithmetic, Estimated


def _method(A: Telescope, f: Function) -> Callable[[float, Arithmetic], Estimated]:
    if isinstance(f.evaluate, catalogue.Exponential):
        return partial(exponential, A, f.evaluate.t)
    if isinstance(f.evaluate, catalogue.Power):
        return partial(branches.power, A, f.evaluate.p, name=f.name)
    if f is catalogue.RECIPROCAL:
        return partial(branches.power, A, -1.0, name=f.name)
    if f is catalogue.LOG:
        return partial(branches.fraction, A, 0.0, name=f.name)
    if f is catalogue.SIGN:
        return partial(branches.sign, A, name=f.name)
    for ufunc in SUMS:
        if f.formula is ufunc:
            return partial(sum_of_exponentials, A, ufunc)
    raise not_hermitian(
        A,
        "A function of your own",
        " Any matrix takes np.exp, expm1, sin, cos, sinh, cosh, sqrt, log, sign and "
        "reciprocal, if given as they are.",
    )


def _finished(
    A: Telescope, F: Estimated, name: str, options: FunctionOptions
) -> tuple[Telescope, Info]:
    check_rank(F.matrix.rank, options.max_rank, ADVICE, "f(A)")
    own, given = float(F.error) + budget.ROUNDING, A.accuracy
    log_route(F.method, A.n, F.degree, own)
    if not own <= options.tol + F.floor:
        warn_accuracy(
            f"{name} has an estimated relative error of {own:.1e}, above "
            f"tol={options.tol:g}. It is ill-conditioned for this matrix, as happens "
            "far from normal, near a branch cut, or where the result has decayed. "
            "Loosen tol to accept that."
        )
    else:
        warn_if_inaccurate(
            name, own, options.tol, inherited=F.sensitivity * given.uncertainty
        )
    estimate = own + (given.total and float(F.sensitivity) * given.total)
    accuracy = Accuracy.of_result(own, estimate, F.norm)
    info = Info(error_estimate=estimate, degree=F.degree, method=F.method)
    return replace(F.matrix, accuracy=accuracy), info


def matrix_functions(
    A: Telescope, functions: Sequence[Function], options: FunctionOptions
) -> list[tuple[Telescope, Info]]:
    """Return every f(A), each on its own."""
    methods, ops = [_method(A, f) for f in functions], Arithmetic(options)
    return [
        _finished(A, method(options.tol, ops), f.name, options)
        for method, f in zip(methods, functions, strict=True)
    ]
