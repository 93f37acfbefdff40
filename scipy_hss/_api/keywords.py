"""The keywords that many methods share: their defaults, descriptions and checks."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypedDict, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._construct.options import DEFAULT_MAX_RANK, CompressionOptions
from .._funm.outcome import FunctionOptions
from .._funm.subspace import GivenPoles
from .._runtime.checks import count, numbers, tolerance
from .._runtime.workers import Workers, team

F = TypeVar("F", bound=Callable)

# Two poles are conjugate, or one is real, to this relative accuracy.
_CONJUGATE_DIGITS = 8


class DefaultTol(float):
    """A tolerance that the caller did not set, and that noisy input may override."""


# A function's default is looser, as it amplifies its input's error.
MATRIX_TOL, FUNCTION_TOL = DefaultTol(1e-12), 1e-10


class WorkerKeywords(TypedDict, total=False):
    """Those of every long call."""

    workers: Workers
    progress: bool


class TreeKeywords(WorkerKeywords, total=False):
    """Those of every constructor."""

    leaf_size: int | None
    max_rank: int


class CompressionKeywords(TreeKeywords, total=False):
    """Those of a constructor that may approximate."""

    tol: float


class SamplingKeywords(CompressionKeywords, total=False):
    """Those of a constructor that draws samples."""

    rng: int | np.random.Generator | None


class PencilKeywords(WorkerKeywords, total=False):
    """Those of a call that takes a pair of matrices."""

    M: Any


class EquationKeywords(WorkerKeywords, total=False):
    """Those of a matrix equation."""

    tol: float
    max_rank: int


class FunctionKeywords(PencilKeywords, EquationKeywords, total=False):
    """Those of a matrix function."""

    spectrum: tuple[float, float] | None
    poles: ArrayLike | None


_FUNCTION_TOL = """float, optional
    The result F satisfies ``‖F − f(A)‖₂ ≤ tol·‖f(A)‖₂``, plus the floor that
    rounding sets for any method. Otherwise there is an `AccuracyWarning`."""
_EQUATION_TOL = """float, optional
    The error of the result in the 2-norm, relative to its own, plus the floor that
    rounding sets. Otherwise there is an `AccuracyWarning`."""

_PAPER = """.. [1] A. A. Casulli, D. Kressner and L. Robol, "Computing Functions of
   Symmetric Hierarchically Semiseparable Matrices", 2024,
   https://arxiv.org/abs/2402.17369"""

# Each keyword's default and description, in the order of the signatures.
_KEYWORDS: dict[str, tuple[Any, str]] = {
    "M": (None, """sparse matrix, array_like or HSSMatrix, optional
    A positive definite mass or overlap matrix. The call then acts on M⁻¹A, for
    Hermitian A, as `scipy.sparse.linalg.eigsh` does."""),
    "tol": (MATRIX_TOL, """float, optional
    The result H satisfies ``‖H − A‖₂ ≤ tol·‖A‖₂``. Input that is Hermitian to
    within `tol` is taken as Hermitian. If the entries carry rounding noise above
    the default, the compression stops there with an `AccuracyWarning`; a `tol`
    that you set is met, or refused."""),
    "spectrum": (None, """(float, float), optional
    An interval known to hold the eigenvalues, to start from in place of an
    estimate. One that proves false raises ValueError."""),
    "poles": (None, """array_like, optional
    Run the paper's Algorithm 4 with exactly these poles, closed under
    conjugation; ``np.inf`` is allowed. Judge the accuracy from `info`. See
    `scipy_hss.poles`. Like `spectrum`, it needs a Hermitian matrix."""),
    "leaf_size": (None, """int, optional
    The size of the dense diagonal blocks. By default it is chosen for speed."""),
    "max_rank": (DEFAULT_MAX_RANK, """int, optional
    Raise ValueError rather than go past this off-diagonal rank."""),
    "rng": (None, """int or numpy.random.Generator, optional
    The source of any samples. By default every call gives the same result."""),
    "workers": (None, """int or concurrent.futures.Executor, optional
    The number of threads, or an executor that runs the subtrees. The result does
    not depend on it. For the default, see `set_workers`."""),
    "progress": (False, """bool, optional
    Show a progress bar."""),
}  # fmt: skip


def _table(group: Any) -> dict[str, tuple[Any, str]]:
    table = {k: entry for k, entry in _KEYWORDS.items() if k in group.__annotations__}
    if text := {FunctionKeywords: _FUNCTION_TOL, EquationKeywords: _EQUATION_TOL}.get(
        group
    ):
        table["tol"] = FUNCTION_TOL, text
    return table


def described(doc: str | None, group: Any) -> str | None:
    """Put the descriptions of a group of keywords in place of ``%(keywords)s``."""
    text = "\n".join(f"{name} : {entry[1]}" for name, entry in _table(group).items())
    return doc and inspect.cleandoc(doc).replace("%(keywords)s", text).replace(
        "%(paper)s", _PAPER
    )


def method(group: Any = None, owner: str = "HSSMatrix.") -> Callable[[F], F]:
    """Make a function a method of HSSMatrix, whose ``**keywords`` are those of `group`.

    They show in its signature and its docstring, and arrive with their defaults. The
    method runs within the team of workers that they ask for.
    """

    def decorate(function: F) -> F:
        table, signature = _table(group) if group else {}, inspect.signature(function)
        defaults = {name: entry[0] for name, entry in table.items()}
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value)
            for name, value in defaults.items()
        ]
        names = {parameter.name for parameter in own + shared}
        function.__qualname__ = qualified = owner + function.__name__

        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - names:
                raise TypeError(
                    f"{qualified}() got an unexpected keyword argument {name!r}"
                )
            if not group:
                return function(*args, **keywords)
            keywords = defaults | keywords
            with team(keywords["workers"], keywords["progress"]):
                return function(*args, **keywords)

        wrapper: Any = call
        wrapper.__code__ = wrapper.__code__.replace(
            co_name=qualified, co_qualname=qualified
        )
        call.__module__ = "scipy_hss"
        call.__doc__ = described(function.__doc__, group) if group else function.__doc__
        wrapper.__signature__ = signature.replace(parameters=own + shared)
        return cast(F, call)

    return decorate


def function(group: Any) -> Callable[[F], F]:
    """Do the same for a function of the package."""
    return method(group, owner="")


def compression_options(keywords: Any) -> CompressionOptions:
    """Check the keywords of a constructor."""
    tol, rng = keywords.get("tol", MATRIX_TOL), keywords.get("rng")
    leaf_size = keywords["leaf_size"]
    return CompressionOptions(
        tolerance(tol),
        None if leaf_size is None else count(leaf_size, "leaf_size", 1),
        count(keywords["max_rank"], "max_rank", 0),
        np.random.default_rng(0 if rng is None else rng),
        not isinstance(tol, DefaultTol),
    )


def function_options(keywords: FunctionKeywords, keep_tree: bool) -> FunctionOptions:
    """Check the keywords of a matrix function."""
    spectrum, poles = keywords.get("spectrum"), keywords.get("poles")
    return FunctionOptions(
        tolerance(keywords["tol"]),
        None if spectrum is None else _interval(spectrum),
        None if poles is None else _poles(poles),
        count(keywords["max_rank"], "max_rank", 0),
        keep_tree,
    )


def _interval(spectrum: Any) -> tuple[float, float]:
    ends = numbers(spectrum, "spectrum")
    if ends.shape != (2,) or ends.imag.any() or not ends[0].real <= ends[1].real:
        raise ValueError(
            f"spectrum must be a real pair (a, b) with a <= b; got {spectrum!r}."
        )
    return float(ends[0].real), float(ends[1].real)


def _poles(poles: Any) -> GivenPoles:
    values = np.atleast_1d(numbers(poles, "poles")).astype(complex)
    infinite = np.isinf(values)
    if values.ndim != 1 or not len(values) or np.isnan(values[~infinite]).any():
        raise ValueError(
            f"poles must be a 1-D sequence of one or more numbers; got {poles!r}."
        )
    values = values[~infinite]
    is_real = np.abs(values.imag) <= 10.0**-_CONJUGATE_DIGITS * np.abs(values)
    values = np.where(is_real, values.real, values)
    mirrored = list(values[values.imag < 0].conj())
    for pole in values[values.imag > 0]:
        distances = np.abs(np.array(mirrored) - pole)
        if distances.min(initial=np.inf) > 10.0**-_CONJUGATE_DIGITS * abs(pole):
            mirrored = [pole]
            break
        del mirrored[int(np.argmin(distances))]
    if mirrored:
        raise ValueError(
            "poles must be closed under complex conjugation, but only one of "
            f"{mirrored[0]} and its conjugate is among them. Add the other."
        )
    return GivenPoles((*values[values.imag >= 0].tolist(), *[np.inf] * infinite.sum()))
