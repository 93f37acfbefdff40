"""Threads, executors, progress bars, and the number of threads that BLAS uses."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

Workers: TypeAlias = int | Executor | None
T = TypeVar("T")

# An executor does not tell its size. This many open tasks keep a small cluster
# busy, and bound the memory that their inputs and results take.
_EXECUTOR_WINDOW = 64


class _BlasLimit:
    """Hold BLAS to one thread within the context.

    The setting belongs to the process, and only the thread that changed it may
    change it back. So one thread at a time owns the limit, and the calls that
    overlap with it leave BLAS alone. So do a team's own threads.
    """

    def __init__(self) -> None:
        self.ownership = threading.Lock()

    def __enter__(self) -> None:
        with ExitStack() as undo:
            if _state.cancelled is None and self.ownership.acquire(blocking=False):
                undo.callback(self.ownership.release)
                undo.enter_context(_blas().limit(limits=1))
            # Generators leave in any order, so the last to leave undoes it all.
            _state.undo = _state.undo or ExitStack()
            _state.undo.push(undo.pop_all())
            _state.depth += 1

    def __exit__(self, *exception: object) -> None:
        _state.depth -= 1
        if _state.depth == 0 and _state.undo is not None:
            _state.undo.close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


serial_blas = _BlasLimit()


@dataclass(frozen=True)
class _Team:
    """The workers of one public call."""

    threads: ThreadPoolExecutor | None
    size: int
    executor: Executor | None


class _ThreadState(threading.local):
    team: _Team | None = None
    cancelled: threading.Event | None = None
    depth = 0
    undo: ExitStack | None = None


_state = _ThreadState()
_ALONE = _Team(None, 1, None)


def _forget_threads() -> None:
    """Start a forked child afresh: it inherits its parent's team, but no thread."""
    _state.team = None
    serial_blas.ownership = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _thread_count(workers: Workers) -> int:
    if workers is None or isinstance(workers, Executor):
        return usable_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(
            "workers must be None, an int or a concurrent.futures.Executor; "
            f"got {workers!r}."
        )
    if workers == -1:
        return usable_cores()
    if workers < 1:
        raise ValueError(
            f"workers must be at least 1, or None for all cores; got {workers}."
        )
    return int(workers)


@contextmanager
def team(workers: Workers = None) -> Iterator[None]:
    """Make `workers` serve `thread_map` and `task_map` within the context.

    A nested context keeps the outer team, and so does code that already runs in
    one of its threads. No thread outlives the context.
    """
    size = _thread_count(workers)
    if _state.team is not None:
        yield
        return
    cancelled = threading.Event()

    def enlist() -> None:
        _state.team, _state.cancelled = _ALONE, cancelled

    threads = ThreadPoolExecutor(size, "scipy_hss", enlist) if size > 1 else None
    try:
        executor = workers if isinstance(workers, Executor) else None
        _state.team = _Team(threads, size, executor)
        yield
    finally:
        _state.team = None
        cancelled.set()
        if threads is not None:
            threads.shutdown(cancel_futures=True)


def team_size() -> int:
    """Count the threads that `thread_map` would use."""
    return (_state.team or _ALONE).size


def has_executor() -> bool:
    """Tell whether `task_map` would use the caller's own executor."""
    return (_state.team or _ALONE).executor is not None


def checkpoint() -> None:
    """End a worker thread's task if its caller has given up, as on Ctrl-C."""
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def _result(future: Future[T]) -> T:
    """Wait in short spells: a Ctrl-C that another thread got ends no long one."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=0.05)
    return future.result()


def _ordered_map(
    executor: Executor | None,
    window: int,
    function: Callable[[Any], T],
    items: Iterable,
) -> Iterator[T]:
    if executor is None:
        for item in items:
            checkpoint()
            yield function(item)
        return
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) > window:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def thread_map(function: Callable[[Any], T], items: Iterable) -> Iterator[T]:
    """Map lazily and in order on the team's threads, with BLAS on one thread."""
    current = _state.team or _ALONE
    with serial_blas:
        yield from _ordered_map(current.threads, 2 * current.size, function, items)


def task_map(function: Callable[[Any], T], items: Iterable) -> Iterator[T]:
    """Map a picklable function, on the caller's executor if there is one."""
    current = _state.team or _ALONE
    if current.executor is None:
        return thread_map(function, items)
    return _ordered_map(current.executor, _EXECUTOR_WINDOW, function, items)


@contextmanager
def progress_bar(show: bool, label: str, total: int) -> Iterator[Callable[[int], Any]]:
    """Yield a function that advances a bar of `total` tree nodes."""
    if not show:
        yield lambda done: None
        return
    from tqdm import tqdm  # Imported on use, to keep the package quick to load.

    with tqdm(total=total, desc=label, unit=" nodes") as bar:
        yield bar.update
