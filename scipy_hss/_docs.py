"""Descriptions of the options that many methods share."""

from __future__ import annotations

from collections.abc import Callable
from inspect import cleandoc
from typing import TypeVar

F = TypeVar("F", bound=Callable)

_WORKERS = """
    workers : int or concurrent.futures.Executor, optional
        The number of threads, or an executor that runs the subtrees. The result does
        not depend on it. For the default, see `set_workers`.
    progress : bool, optional
        Show a progress bar."""
_MAX_RANK = """
    max_rank : int, optional
        Raise ValueError rather than go past this off-diagonal rank."""
_TREE = f"""
    leaf_size : int, optional
        The size of the dense diagonal blocks. By default it is chosen for speed.\
{_MAX_RANK}"""
_TOL = """
    tol : float, optional
        The result H satisfies ``‖H − A‖₂ ≤ tol·‖A‖₂``. Input that is Hermitian to
        within `tol` is taken as Hermitian. If the entries carry rounding noise above
        the default, the compression stops there with an `AccuracyWarning`; a `tol`
        that you set is met, or refused."""
_SAMPLING = """
    rng : int or numpy.random.Generator, optional
        The source of the samples. By default every call gives the same result."""
_FUNCTION = """
    tol : float, optional
        The result F satisfies ``‖F − f(A)‖₂ ≤ tol·‖f(A)‖₂``, plus the floor that
        rounding sets for any method. Otherwise there is an `AccuracyWarning`.
    spectrum : (float, float), optional
        An interval known to hold the eigenvalues, to start from in place of an
        estimate. One that proves false raises ValueError.
    poles : array_like, optional
        Run the paper's Algorithm 4 with exactly these poles, closed under
        conjugation; ``np.inf`` is allowed. Judge the accuracy from `info`. See
        `scipy_hss.poles`."""

_SECTIONS = {
    "worker_options": _WORKERS,
    "tree_options": _TREE + _WORKERS,
    "compression_options": _TOL + _TREE + _WORKERS,
    "sampling_options": _TOL + _TREE + _SAMPLING + _WORKERS,
    "function_options": _FUNCTION + _WORKERS + _MAX_RANK,
}


def with_options(method: F) -> F:
    """Replace each ``%(name)s`` in a docstring by the shared description."""
    if method.__doc__:
        sections = {name: cleandoc(text) for name, text in _SECTIONS.items()}
        method.__doc__ = cleandoc(method.__doc__) % sections
    return method
