"""The package's warning, and the refusals that several modules share."""

from __future__ import annotations

import os
import sys
import warnings
from types import FrameType


class AccuracyWarning(RuntimeWarning):
    """A result may be less accurate than its ``tol`` asks.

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


def warn_accuracy(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def check_rank(rank: int, max_rank: int, advice: str = "") -> None:
    """Refuse an off-diagonal rank past `max_rank`."""
    if rank > max_rank:
        advice = advice or "Loosen tol, or raise max_rank if time and memory allow."
        raise RankError(
            f"The off-diagonal blocks need rank {rank} or more, past max_rank="
            f"{max_rank}: the matrix has no usable HSS structure. {advice}"
        )


def check_memory(nbytes: float, what: str, advice: str) -> None:
    """Refuse an allocation that this machine's memory cannot hold."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # The platform does not tell.
        return
    if nbytes > memory > 0:
        raise ValueError(
            f"{what} would take {nbytes / 1e9:.3g} GB, and this machine has "
            f"{memory / 1e9:.3g} GB. {advice}"
        )
