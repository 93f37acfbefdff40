"""Dask's task graphs. The package imports Dask here alone, and only on use.

Everything is a task, and nothing is scattered, so Dask can compute again what it loses.
"""

from __future__ import annotations

import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from .blas import serial_blas
from .errors import optional
from .progress import progress_bar
from .scratch import recycling
from .workers import Workers, allowed_threads, large_tasks, shows_progress, team


def dask(module: str) -> Any:
    """Import a part of Dask."""
    return optional(f"dask.{module}", "DaskHSSMatrix", '"dask[array,distributed]"')


def _run(function: Callable, given: tuple, *found: Any) -> Any:
    """Run a task on one thread, as Dask has one task for each."""
    with team(1), serial_blas, recycling(), np.errstate(all="ignore"):
        return function(*given, *found)


def _collect(function: Callable, *found: Any) -> Any:
    return function(found)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A list of values that Dask holds, or can compute. No task may change one."""

    graph: dict[Any, Any]
    keys: list[tuple]

    @classmethod
    def of_array(cls, x: Any, sizes: Sequence[int], axis: int = 0) -> Pieces:
        """Cut a Dask or NumPy array along one axis."""
        chunks = tuple(tuple(sizes) if k == axis else -1 for k in range(x.ndim))
        if isinstance(x, np.ndarray):
            parts = np.split(x, np.cumsum(sizes)[:-1], axis)
            return each("array", np.asarray, [part.copy() for part in parts])
        (x,) = dask("base").optimize(x.rechunk(chunks, method="tasks"))
        keys = list(dask("core").flatten(x.__dask_keys__()))
        return cls(dict(x.__dask_graph__()), keys)

    def array(self, sizes: Sequence[int], dtype: np.dtype, *columns: int) -> Any:
        """Return the Dask array that has these pieces on top of each other."""
        name, zeros = f"hss-array-{uuid.uuid4().hex}", (0,) * len(columns)
        cast = partial(np.asarray, dtype=dtype)
        blocks = {(name, k, *zeros): (cast, key) for k, key in enumerate(self.keys)}
        chunks = tuple(sizes), *((k,) for k in columns)
        return dask("array").Array(self.graph | blocks, name, chunks, dtype)

    def item(self, index: int) -> Pieces:
        """Return one member of each value."""
        return each("item", itemgetter(index), self)

    def together(self, name: str, function: Callable[[Sequence], list]) -> Pieces:
        """Map all values to as many others, in a single task."""
        key = f"hss-{name}-{uuid.uuid4().hex}", 0
        task = partial(_run, _collect, (function,)), *self.keys
        whole = Pieces(self.graph | {key: task}, [key] * len(self.keys))
        return each("item", lambda k, x: x[k], range(len(self.keys)), whole)


def _joined(all_pieces: Sequence[Pieces]) -> dict:
    """Return one graph for all. Each begins with a future, if it has any."""
    for pieces in all_pieces:
        first = next(iter(pieces.graph.values()))
        if (client := getattr(first, "client", None)) and (
            client.status in ("closing", "closed") or first.cancelled()
        ):
            raise RuntimeError(
                "This matrix was on a cluster whose Client is closed, or has "
                "restarted. Make it again. To keep one, call its save or compute first."
            )
    return {key: task for x in all_pieces for key, task in x.graph.items()}


def each(name: str, function: Callable, *columns: Sequence | Pieces) -> Pieces:
    """Map a function lazily. Its arguments are from lists first, then from `Pieces`."""
    pieces = [x for x in columns if isinstance(x, Pieces)]
    lists = [x for x in columns if not isinstance(x, Pieces)]
    graph = _joined(pieces)
    # A name of our own saves Dask from hashing the arguments.
    name = f"hss-{name}-{uuid.uuid4().hex}"
    keys = [(name, k) for k in range(len(lists[0] if lists else pieces[0].keys))]
    for k, key in enumerate(keys):
        given = tuple(x[k] for x in lists)
        graph[key] = partial(_run, function, given), *(x.keys[k] for x in pieces)
    return Pieces(graph, keys)


def _on_a_cluster(
    client: Any, graph: dict, keys: list[list], advance: Callable
) -> list[list]:
    with large_tasks():
        futures = [list(x) for x in client.get(graph, keys, sync=False)]
    # A bare `gather` would spin while lost values are computed again.
    as_completed = import_module("distributed").as_completed
    try:
        for future in as_completed(futures[0], loop=client.loop):
            if future.status == "error":
                break
            advance(1)
        return [client.gather(futures[0]), *futures[1:]]
    except BaseException:
        for future in chain(*futures):
            future.release()
        raise


def _here(get: Callable, graph: dict, keys: list[list], advance: Callable) -> list:
    counted = set(keys[0])
    counter = dask("callbacks").Callback(posttask=lambda x, *_: advance(x in counted))
    with serial_blas, counter if shows_progress() else nullcontext():
        return get(graph, keys, num_workers=allowed_threads())


def computed(
    wanted: Pieces, *kept: Pieces, label: str | None = None
) -> tuple[list, list[Pieces]]:
    """Return some values, and leave others where they are made, in one round trip."""
    get = dask("base").get_scheduler() or dask("threaded").get
    graph = _joined([wanted, *kept])
    keys, client = [x.keys for x in (wanted, *kept)], getattr(get, "__self__", None)
    is_client = hasattr(client, "gather")
    run = partial(_on_a_cluster, client) if is_client else partial(_here, get)
    with progress_bar(label, len(wanted.keys), "shards") as advance:
        values, *held = run(graph, keys, advance)
    return list(values), [
        Pieces(dict(zip(names, found, strict=True)), names)
        for names, found in zip(keys[1:], held, strict=True)
    ]


@contextmanager
def serving(workers: Workers = None, progress: bool = False) -> Iterator[None]:
    """Do as `team`. After an error, the workers may forget what the call has made."""
    try:
        with team(workers, progress):
            yield
    except BaseException as error:
        # A traceback would keep it alive, and a notebook keeps the traceback.
        traceback.clear_frames(error.__traceback__)
        raise
