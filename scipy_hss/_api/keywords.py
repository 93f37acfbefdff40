"""The keywords that many methods share: their defaults, descriptions and checks."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._construct.options import CompressionOptions
from .._funm.subspace import GivenPoles
from .._runtime.checks import count, numbers, tolerance
from .._runtime.workers import Workers

T = TypeVar("T", bound=Callable)
Seed: TypeAlias = int | np.random.Generator | None

# Two poles are conjugate, or one is real, to this relative accuracy.
_CONJUGATE_DIGITS = 8


class DefaultTol(float):
    """A tolerance that the caller did not set, and that noisy input may override."""


# A function's default is looser, as it amplifies its input's error.
MATRIX_TOL, FUNCTION_TOL = DefaultTol(1e-12), 1e-10


class PatternKeywords(TypedDict, total=False):
    """The options that all matrix functions have, for their overloads."""

    tol: float
    spectrum: tuple[float, float] | None
    max_rank: int
    workers: Workers
    progress: bool


class FunctionKeywords(PatternKeywords, total=False):
    """The options that most have."""

    M: Any
    poles: ArrayLike | None


_FUNCTION_TOL = """float, optional
    The result F satisfies ``‖F − f(A)‖₂ ≤ tol·‖f(A)‖₂``, plus the floor that
    rounding sets for any method. Otherwise there is an `AccuracyWarning`."""
_EQUATION_TOL = """float, optional
    The error of the result in the 2-norm, relative to its own, plus the floor that
    rounding sets. Otherwise there is an `AccuracyWarning`."""

_PARAGRAPHS = {
    "paper": """.. [1] A. A. Casulli, D. Kressner and L. Robol, "Computing Functions of
   Symmetric Hierarchically Semiseparable Matrices", 2024,
   https://arxiv.org/abs/2402.17369""",
    "branch": """A Hermitian matrix takes one sweep through the tree [1]_, in O(n·k²)
for a result of rank k. That rank grows with the logarithm of the condition number.
For a matrix that is not Hermitian, this is the principal branch, from a sum of
30 to 100 shifted inverses, or from an iteration if eigenvalues are near the
cut. It takes some thirty times as long, and is checked on random vectors.""",
}

_KEYWORDS = {
    "M": """sparse matrix, array_like or HSSMatrix, optional
    A positive definite mass or overlap matrix. The call then acts on M⁻¹A, for
    Hermitian A, as `scipy.sparse.linalg.eigsh` does.""",
    "tol": """float, optional
    The result H satisfies ``‖H − A‖₂ ≤ tol·‖A‖₂``. Input that is Hermitian to
    within `tol` is taken as Hermitian. If the entries carry rounding errors above
    the default, the compression stops there with an `AccuracyWarning`; a `tol`
    that you set is met, or refused.""",
    "spectrum": """(float, float), optional
    An interval known to hold the eigenvalues, to start from in place of an
    estimate. One that proves false raises ValueError.""",
    "poles": """array_like, optional
    Run the paper's Algorithm 4 with exactly these poles, closed under
    conjugation; ``np.inf`` is allowed. Judge the accuracy from `info`. See
    `scipy_hss.poles`. Like `spectrum`, it needs a Hermitian matrix.""",
    "leaf_size": """int, optional
    The size of the dense diagonal blocks. By default it is chosen for speed.""",
    "max_rank": """int, optional
    Raise ValueError rather than go past this off-diagonal rank.""",
    "rng": """int or numpy.random.Generator, optional
    The source of any samples. By default every call gives the same result.""",
    "workers": """int or concurrent.futures.Executor, optional
    The number of threads, or an executor that runs the subtrees. The result does
    not depend on it. For the default, see `set_workers`.""",
    "progress": """bool, optional
    Show a progress bar.""",
}


def described(doc: str | None, function: Callable) -> str | None:
    """Put the descriptions of a function's keywords in place of ``%(keywords)s``."""
    parameters, texts = inspect.signature(function).parameters, dict(_KEYWORDS)
    if "tol" in parameters and parameters["tol"].default == FUNCTION_TOL:
        texts["tol"] = _FUNCTION_TOL if "spectrum" in parameters else _EQUATION_TOL
    keywords = "\n".join(
        f"{name} : {texts[name]}"
        for name, parameter in parameters.items()
        if name in texts
        and parameter.kind is parameter.KEYWORD_ONLY
        and f" {name} : " not in (doc or "")
    )
    return doc and inspect.cleandoc(doc) % {"keywords": keywords, **_PARAGRAPHS}


def public(thing: T) -> T:
    """Complete the docstrings of a function, or of a class of HSSMatrix's methods.

    They also get their public names, which messages and pickles then use.
    """
    members = vars(thing).values() if inspect.isclass(thing) else [thing]
    owner = "DaskHSSMatrix" if thing.__name__.startswith("Dask") else "HSSMatrix"
    prefix = f"{owner}." * inspect.isclass(thing)
    for member in members:
        if inspect.isfunction(function := getattr(member, "__func__", member)):
            function.__module__ = "scipy_hss"
            function.__qualname__ = prefix + function.__name__
            function.__doc__ = described(function.__doc__, function)
    return thing


def compression_options(
    tol: float, leaf_size: int | None, max_rank: int, rng: Seed = None
) -> CompressionOptions:
    """Check the keywords of a constructor."""
    return CompressionOptions(
        tolerance(tol),
        None if leaf_size is None else count(leaf_size, "leaf_size", 1),
        count(max_rank, "max_rank", 0),
        np.random.default_rng(0 if rng is None else rng),
        not isinstance(tol, DefaultTol),
    )


def interval(spectrum: Any) -> tuple[float, float]:
    """Check the keyword `spectrum`."""
    ends = numbers(spectrum, "spectrum")
    if ends.shape != (2,) or ends.imag.any() or not ends[0].real <= ends[1].real:
        raise ValueError(
            f"spectrum must be a real pair (a, b) with a <= b; got {spectrum!r}."
        )
    return float(ends[0].real), float(ends[1].real)


def given_poles(poles: Any) -> GivenPoles:
    """Check the keyword `poles`."""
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
