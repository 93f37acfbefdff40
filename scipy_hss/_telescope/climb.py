"""The one pass from the leaves to the root, with subtrees as independent tasks.

Matrix functions and the factorization have the same shape, that of the paper's
Algorithm 4. A *rule* reduces each node's block to a smaller one, and two siblings'
reduced blocks with their coupling make the block of their parent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._runtime.blas import serial_blas
from .._runtime.progress import progress_bar
from .._runtime.workers import checkpoint, has_executor, task_map
from . import stacks
from .blocks import Blocks, chunks
from .stacks import Array
from .standard import couplings
from .telescope import Telescope

# A task's lowest level holds at most this many entries, which bounds its memory,
_MOST_ENTRIES = 2**20
# and at least this many, below which Python's overhead outweighs a second core.
_LEAST_ENTRIES = 2**15
# Above the leaves, reduced blocks are about this large even if A's own are tiny.
_TYPICAL_SIZE = 48
# From this size on, BLAS's own threads speed up a node that runs alone.
_THREADED_BLAS_SIZE = 384


class Step(NamedTuple):
    """What a rule makes of a run of nodes.

    Attributes
    ----------
    reduced : (count, k, k) ndarray
        The block that goes up to the parent.
    embedding : (count, k, r) ndarray
        The node's basis in the coordinates of `reduced`.
    kept : tuple of ndarray
        Stacks that are collected for the caller.
    total : ndarray or float
        Added up over all nodes.
    peak : ndarray or float
        Maximized over the nodes of each level.
    """

    reduced: Array
    embedding: Array
    kept: tuple[Array, ...] = ()
    total: Array | float = 0.0
    peak: Array | float = 0.0


# A rule takes stacks (D, U, V), followed by S if couplings were asked for.
Rule: TypeAlias = Callable[..., Iterable[Step]]
_State: TypeAlias = tuple[Blocks, Blocks]


@dataclass
class Level:
    """The steps of one level, combined."""

    runs: list[tuple[Array, ...]] = field(default_factory=list)
    total: Any = 0.0
    peak: Any = 0.0

    def add(
        self, runs: list[tuple[Array, ...]], total: Array | float, peak: Array | float
    ) -> None:
        """Append the results of the next nodes."""
        self.runs += filter(None, runs)
        self.total = self.total + total
        self.peak = np.maximum(self.peak, peak)

    def kept(self) -> list[Blocks]:
        """Return one matrix for each position in `Step.kept`."""
        return [Blocks.gather(column) for column in zip(*self.runs, strict=True)]


class _Subtrees(NamedTuple):
    """A task: some levels of neighbouring subtrees, and nothing else of A."""

    D: list[Blocks]
    U: list[Blocks]
    V: list[Blocks] | None
    top_coupling: Blocks | None
    children: _State | None


class _Stage(NamedTuple):
    """Levels that are cut into tasks together."""

    levels: range
    width: int  # A task's number of nodes on the lowest level.


def _assemble(H: Array, J: Array, D: Array, *bases: Array) -> list[Array]:
    """Express a parent in the coordinates of its children's reduced blocks."""
    return [H + J @ D @ stacks.adjoint(J), *(J @ basis for basis in bases)]


def _run(rule: Rule, shift: float, task: _Subtrees) -> tuple[list[Level], _State, int]:
    state = task.children
    size = state[0].total(0) if state and len(task.D[0]) == 1 else 0
    large = size >= _THREADED_BLAS_SIZE
    levels = []
    with nullcontext() if large else serial_blas:
        weighted = task.top_coupling is not None
        S = couplings(task.D, task.U, task.top_coupling) if weighted else []
        for index, D in enumerate(task.D):
            operands = [D, task.U[index], *([task.V[index]] if task.V else [])]
            if state is not None:
                operands = [state[0].paired(), state[1].paired(), *operands]
            level, reduced, embeddings = Level(), [], []
            for piece in chunks(*operands, *S[index : index + 1]):
                checkpoint()
                node, weights = piece[: len(operands)], piece[len(operands) :]
                block, *bases = node if state is None else _assemble(*node)
                if shift and state is None:
                    block = stacks.add_diagonal(block, -shift)
                for step in rule(block, bases[0], bases[-1], *weights):
                    reduced.append(step.reduced)
                    embeddings.append(step.embedding)
                    level.add([step.kept], step.total, step.peak)
            state = Blocks.gather(reduced), Blocks.gather(embeddings)
            levels.append(level)
    assert state is not None
    return levels, state, sum(map(len, task.D))


def _read_only(runs: list[tuple[Array, ...]]) -> list[tuple[Array, ...]]:
    """Guard an executor's results, which it may share: a later pass then copies them."""
    return [tuple(np.broadcast_to(stack, stack.shape) for stack in run) for run in runs]


def _stages(A: Telescope, most_entries: int) -> Iterator[_Stage]:
    """Cut the tree into tasks. The workers have no say, so the result is the same."""
    first = 0
    while first < len(A.D):
        count = len(A.D[first])
        typical = _TYPICAL_SIZE if first else 1
        entries = max(A.D[first].nbytes // (8 * count), typical**2)
        work = count * entries
        tasks = max(-(-work // most_entries), min(work // (4 * _LEAST_ENTRIES), 8), 2)
        if count == 1 or (work < 2 * _LEAST_ENTRIES and (not first or A.rank < 16)):
            yield _Stage(range(first, len(A.D)), count)
            return
        width = -(-count // (tasks + tasks % 2))
        # A task ends on several nodes if that evens out the tasks' widths, or if there
        # are so many tasks that their sparse top levels are best done together.
        roots = 8 if tasks > 8 else 1 if width.bit_count() == 1 else 3
        height = max((width // roots).bit_length(), 1)
        unit = 1 << (height - 1)
        yield _Stage(range(first, first + height), -(-width // unit) * unit)
        first += height


def _regroup(states: Iterable[_State], size: int) -> Iterator[_State]:
    """Cut a stream of nodes anew, into groups of `size`."""
    held = Blocks([]), Blocks([])
    for reduced, embedding in states:
        held = (
            Blocks.gather(held[0].stacks + reduced.stacks),
            Blocks.gather(held[1].stacks + embedding.stacks),
        )
        while len(held[0]) >= size:
            yield held[0][:size], held[1][:size]
            held = held[0][size:], held[1][size:]
    if len(held[0]):
        yield held


def climb(
    A: Telescope,
    rule: Rule,
    *,
    shift: float = 0.0,
    weighted: bool = False,
    lean: bool = False,
    label: str | None = None,
) -> list[Level]:
    """Apply `rule` to every node, children before parents.

    Stages are chained lazily, so memory beyond what the rule keeps does not grow
    with the number of leaves.

    Parameters
    ----------
    A : Telescope
    rule : callable
        Pure and picklable; see `Step`.
    shift : float
        Work on A − shift·I.
    weighted : bool
        Whether the rule also takes the nodes' `couplings`.
    lean : bool
        Take smaller tasks, which saves a few megabytes and costs a little time.
    label : str, optional
        The text of the progress bar.
    """
    stages = list(_stages(A, _MOST_ENTRIES // (4 if lean else 1)))
    lowest = stages[0].levels[-1]
    S = couplings(A.D[lowest:], A.U[lowest:]) if weighted else []
    levels = [Level() for _ in A.D]

    def tasks(stage: _Stage, below: Iterator[_State] | None) -> Iterator[_Subtrees]:
        groups = None if below is None else _regroup(below, 2 * stage.width)
        for start in range(0, len(A.D[stage.levels[0]]), stage.width):
            spans = {
                level: slice(start >> up, -(-(start + stage.width) >> up))
                for up, level in enumerate(stage.levels)
            }
            D, U, V = (
                [part[level][span] for level, span in spans.items()]
                for part in (A.D, A.U, A.V)
            )
            top = stage.levels[-1]
            coupling = S[top - lowest][spans[top]] if weighted else None
            children = None if groups is None else next(groups)
            yield _Subtrees(D, U, None if A.V is A.U else V, coupling, children)
        if groups is not None:
            next(groups, None)  # Lets the stage below finish and free BLAS.

    def outcomes(stage: _Stage, below: Iterator[_State] | None) -> Iterator[_State]:
        run, todo = partial(_run, rule, shift), tasks(stage, below)
        single = stage.width >= len(A.D[stage.levels[0]]) and not has_executor()
        results = (run(task) for task in list(todo)) if single else task_map(run, todo)
        with closing(results):  # type: ignore[type-var]
            for parts, state, nodes in results:
                for index, part in zip(stage.levels, parts, strict=True):
                    runs = _read_only(part.runs) if has_executor() else part.runs
                    levels[index].add(runs, part.total, part.peak)
                advance(nodes)
                yield state

    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(label, A.nodes))
        stream = None
        for stage in stages:
            stream = outcomes(stage, stream)
            stack.callback(stream.close)  # type: ignore[attr-defined]
        list(stream or ())
    return levels
