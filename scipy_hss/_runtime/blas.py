"""The number of threads that BLAS uses."""

import os
import threading
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from . import tuning
from .limits import usable_cores


@cache
def _libraries() -> dict[Any, Any]:
    """Map each library to its `limit`.

    Only as a context does that give up control again. After a bare `set_num_threads`,
    threadpoolctl ignores the limits that other threads ask for.
    """
    blas = ThreadpoolController().select(user_api="blas")
    return {x: blas.select(filepath=x.filepath).limit for x in blas.lib_controllers}


def _is_per_thread(library: Any) -> bool:
    """Tell whether a limit holds only in the thread that sets it."""
    layer = getattr(library, "threading_layer", None)
    return library.internal_api == "mkl" or layer == "openmp"


class _Held(threading.local):
    depth = 0
    undo: ExitStack | None = None
    in_team = False  # A team's threads leave the process's setting to their caller.


class _SerialBlas:
    """Hold BLAS to one thread within the context.

    Where the setting belongs to the process, only the thread that changed it may
    change it back. So one thread at a time owns it, and the calls that overlap with
    that one leave it alone. Where the setting belongs to a thread, each sets its own.
    """

    def __init__(self) -> None:
        self.held = _Held()
        self.reset()

    def reset(self) -> None:
        """Give up ownership, as a forked child must: the owner is not among its own."""
        self._ownership = threading.Lock()
        self._callers_limit = 0

    def __enter__(self) -> None:
        held = self.held
        # Generators leave in any order, so the last to leave undoes it all.
        held.undo = held.undo or ExitStack()
        held.depth += 1
        owner = not held.in_team and self._ownership.acquire(blocking=False)
        if owner:
            held.undo.callback(self._ownership.release)
            self._callers_limit = _threads()
        for library, limit in _libraries().items():
            if (owner or _is_per_thread(library)) and library.num_threads > 1:
                held.undo.enter_context(limit(limits=1))

    def __exit__(self, *exception: object) -> None:
        self.held.depth -= 1
        if self.held.depth == 0 and self.held.undo is not None:
            self.held.undo.close()

    def callers_limit(self) -> int:
        """Return the threads that the caller allows BLAS, and so allows us."""
        return (self._ownership.locked() and self._callers_limit) or _threads()


def _threads() -> int:
    counts = [library.num_threads for library in _libraries()]
    # Apple's BLAS cannot be asked.
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    return max(min(counts or [int(setting) if setting.isdigit() else 2**16]), 1)


serial_blas = _SerialBlas()


def blas_for(size: int) -> AbstractContextManager:
    """Return the context for work on blocks of this size, one after the other.

    BLAS's threads gain nothing on small ones, and then spin while ours need the cores.
    """
    return nullcontext() if size >= tuning.THREADED_BLAS_SIZE else serial_blas


def default_threads() -> int:
    """Return the most threads that every limit on the process allows."""
    return min(usable_cores(), serial_blas.callers_limit())


def blas_within_quota() -> ExitStack:
    """Return a context that holds BLAS to a container's quota, which it ignores."""
    undo, cores = ExitStack(), usable_cores()
    for library, limit in _libraries().items():
        if library.num_threads > cores:
            undo.enter_context(limit(limits=cores))
    return undo
