"""The package's warning, and the refusals that several modules share."""

import sys
import warnings
from importlib import import_module
from types import FrameType
from typing import Any


class AccuracyWarning(RuntimeWarning):
    """A result may be less accurate than its ``tol`` asks.

    See Also
    --------
    Info : The estimated error of any result.

    Examples
    --------
    To make every such result an error:

    >>> import warnings
    >>> from scipy_hss import AccuracyWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AccuracyWarning)
    """


class RankError(ValueError):
    """The ranks pass ``max_rank``."""


def optional(module: str, user: str, package: str = "") -> Any:
    """Import what is slow to load, or may not be installed."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{user} needs {module}. Run: pip install {package or module}"
        ) from error


def caller() -> tuple[FrameType, int]:
    """Return the innermost frame outside the package, and its stack level."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("scipy_hss."):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn_accuracy(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the caller's own line."""
    warnings.warn(message, AccuracyWarning, stacklevel=caller()[1])


def check_rank(
    rank: int, max_rank: int, advice: str = "", of: str = "the matrix"
) -> None:
    """Refuse an off-diagonal rank past `max_rank`."""
    if rank > max_rank:
        advice = advice or "Loosen tol, or raise max_rank if time and memory allow."
        raise RankError(
            f"The off-diagonal blocks need rank {rank} or more, past max_rank="
            f"{max_rank}: {of} has no usable HSS structure. {advice}"
        )
