"""The threads or the executor that serve a public call."""

import os
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

from .blas import blas_within_quota, default_threads, serial_blas
from .limits import usable_cores

Workers: TypeAlias = int | Executor | None
T = TypeVar("T")

# An executor does not tell its size. This many open tasks keep a small cluster
# busy, and bound the memory that their inputs and results take.
_EXECUTOR_WINDOW = 64


@dataclass(frozen=True)
class _Team:
    """The workers of one public call."""

    threads: ThreadPoolExecutor | None = None
    size: int = 1
    executor: Executor | None = None
    progress: bool = False


class _ThreadState(threading.local):
    team: _Team | None = None
    cancelled: threading.Event | None = None


_state = _ThreadState()
_ALONE = _Team()
_dask_settings = threading.RLock()
_default: ContextVar[Workers] = ContextVar("scipy_hss.workers", default=None)


def _forget_threads() -> None:
    """Start a forked child afresh: it inherits its parent's team, but no thread."""
    _state.team = None
    _default.set(None)
    serial_blas.reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)


def _thread_count(workers: Workers) -> int:
    if workers is None or isinstance(workers, Executor):
        return default_threads()
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(
            "workers must be None, an int or a concurrent.futures.Executor; "
            f"got {workers!r}."
        )
    cores = usable_cores()
    if workers < -cores or workers == 0:
        raise ValueError(
            f"workers must be at least 1, or count back from the {cores} cores as in "
            f"scipy.fft, where -1 means all; got {workers}."
        )
    return int(workers) if workers > 0 else cores + 1 + int(workers)


@contextmanager
def set_workers(workers: Workers) -> Iterator[None]:
    """Set the default of ``workers=`` in a context, like `scipy.fft.set_workers`.

    It also governs what takes no options, such as ``A @ B``, ``A + B`` and
    ``A[i, j]``. It holds in the calling thread alone.

    Parameters
    ----------
    workers : int, concurrent.futures.Executor or None
        A number of threads, or an executor that runs the subtrees. -1 means all
        cores, and None as many as the limits on the process allow.

    See Also
    --------
    show_config : The number of threads that calls use by default.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix, set_workers
    >>> A = HSSMatrix(sp.eye_array(1000) + sp.eye_array(1000, k=1))
    >>> with set_workers(1):
    ...     print((A @ A)[0, :4])
    [1. 2. 1. 0.]
    """
    _thread_count(workers)
    token = _default.set(workers)
    try:
        yield
    finally:
        _default.reset(token)


@contextmanager
def team(workers: Workers = None, progress: bool = False) -> Iterator[None]:
    """Make `workers` serve `thread_map` and `task_map` within the context.

    A nested context keeps the outer team, and so does code that already runs in
    one of its threads. No thread outlives the context.
    """
    if _state.team is not None:
        yield
        return
    workers = _default.get() if workers is None else workers
    size, cancelled = _thread_count(workers), threading.Event()

    def enlist() -> None:
        _state.team, _state.cancelled = _ALONE, cancelled
        serial_blas.held.in_team = True
        serial_blas.__enter__()  # It ends with the thread.

    threads = ThreadPoolExecutor(size, "scipy_hss", enlist) if size > 1 else None
    try:
        executor = workers if isinstance(workers, Executor) else None
        _state.team = _Team(threads, size, executor, bool(progress))
        with blas_within_quota():
            yield
    finally:
        _state.team = None
        cancelled.set()
        if threads is not None:
            threads.shutdown(cancel_futures=True)


def allowed_threads() -> int:
    """Count the threads that the caller allows, within a team or not."""
    return _state.team.size if _state.team else _thread_count(_default.get())


def has_executor() -> bool:
    """Tell whether `task_map` would use the caller's own executor."""
    return (_state.team or _ALONE).executor is not None


def shows_progress() -> bool:
    """Tell whether the public call asked for progress bars."""
    return (_state.team or _ALONE).progress


def checkpoint() -> None:
    """End a worker thread's task if its caller has given up, as on Ctrl-C."""
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def _result(future: Future[T]) -> T:
    """Wait in short spells: a Ctrl-C that another thread got ends no long one."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=0.005)
    return future.result()


def _ordered_map(
    submit: Callable[[Any], Future[T]], window: int, items: Iterable
) -> Iterator[T]:
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) > window:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def _submit(threads: Executor, function: Callable[[Any], T], item: Any) -> Future[T]:
    try:
        return threads.submit(function, item)
    except RuntimeError as error:  # Pools close once the main thread has ended.
        if "interpreter shutdown" not in str(error):
            raise
    future: Future[T] = Future()
    future.set_result(function(item))
    return future


def thread_map(function: Callable[[Any], T], items: Iterable) -> Iterator[T]:
    """Map lazily and in order on the team's threads, with BLAS on one thread."""
    current = _state.team or _ALONE
    with serial_blas:
        if current.threads is not None:
            submit = partial(_submit, current.threads, function)
            yield from _ordered_map(submit, 2 * current.size, items)
            return
        for item in items:
            checkpoint()
            yield function(item)


def _task(function: Callable[[Any], T], named: tuple[Any, str]) -> T:
    return function(named[0])


@contextmanager
def large_tasks() -> Iterator[None]:
    """Keep Dask from advising to scatter data, which it could not then recover."""
    limit = {"distributed.admin.large-graph-warning-threshold": 2**62}
    with _dask_settings, sys.modules["dask"].config.set(limit):
        yield


def task_map(
    function: Callable[[Any], T], items: Iterable, is_large: bool = False
) -> Iterator[T]:
    """Map a picklable function, on the caller's executor if there is one.

    An executor may share its results and its inputs with others. Change neither. Dask
    sends a function that `is_large` once to each worker.
    """
    executor = (_state.team or _ALONE).executor
    if executor is None:
        yield from thread_map(function, items)
        return
    if is_large and (client := getattr(executor, "_client", None)):
        with large_tasks():
            function = client.submit(partial, function, key=f"hss-{uuid.uuid4().hex}")

    def submit(item: Any) -> Future[T]:
        # Dask takes equal tasks for one, and would release or cancel them together.
        return executor.submit(_task, function, (item, uuid.uuid4().hex))

    with serial_blas:  # The executor's threads may be ours, and cannot set that.
        yield from _ordered_map(submit, _EXECUTOR_WINDOW, items)
